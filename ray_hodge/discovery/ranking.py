"""Ranks the landmarks that tell routes apart between each two places, so that --detail can choose how many count.

Levels nest: a higher one only adds landmarks, for every pair, and so only splits classes. The first levels each give
every pair one more of its choices, up to the default level. The next give it one more of its proven holes. Once no pair
has another of those, each level gives it one more of its gaps.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.records import Trip, copy_with

Detail: TypeAlias = int | Literal["all"] | None  # None is the default
Pair: TypeAlias = tuple[str, str]  # the names of a source and a target
_OFFERED_LEVELS = 1, 2, 3, 5, 8, 12


@dataclass
class PairLandmarks:
    """The landmarks that tell routes apart between two places, in four ranks (tiers) of importance.

    Each tier is in order of weight. The first two count by default.
    """

    choices: list[str] = field(default_factory=list)  # shared holes that part its trips
    passed: list[str] = field(default_factory=list)  # shared holes that it only passes
    proven: list[str] = field(default_factory=list)  # its own lesser forks, and the lanes that touch
    gaps: list[str] = field(default_factory=list)  # any other clear ground between its trips


@dataclass(frozen=True)
class Ranking:
    """Tells which discovered landmarks classify the trips between each two places, at each level of --detail."""

    landmarks: dict[Pair, PairLandmarks]
    fixed: frozenset[str]  # the user's own, which count everywhere and at every level

    @cached_property
    def default_level(self) -> int:
        """The default --detail: the lowest at which each two places get all shared landmarks that split their trips."""
        counts = [len(tiers.choices) for tiers in self.landmarks.values()]
        return max([1, *counts])

    @cached_property
    def _proven_levels(self) -> int:
        """How many levels of --detail beyond the default add lesser landmarks for which the traffic gives evidence."""
        return max((len(tiers.proven) for tiers in self.landmarks.values()), default=0)

    def at(self, detail: Detail) -> dict[Pair, list[str]]:
        """List the discovered landmarks that classify the trips between each two places, at a level of --detail."""
        return {pair: self._select(tiers, detail) for pair, tiers in self.landmarks.items()}

    def of_pair(self, pair: Pair, detail: Detail) -> frozenset[str]:
        """Name all landmarks that classify the trips between two places at a level of --detail, with the user's own."""
        tiers = self.landmarks.get(pair, PairLandmarks())
        return self.fixed.union(self._select(tiers, detail))

    def pairs_by_landmark(self, detail: Detail) -> dict[str, list[Pair]]:
        """List for each discovered landmark the pairs of places whose trips it classifies, at a level of --detail."""
        pairs = defaultdict(list)
        for pair, names in self.at(detail).items():
            for name in names:
                pairs[name].append(pair)
        return dict(pairs)

    def levels(self, chosen: Detail) -> list[Detail]:
        """List distinct levels of --detail to offer the user, from few landmarks to many, including the chosen one."""
        last_proven = self.default_level + self._proven_levels
        details: list[Detail] = [chosen, None, "all", last_proven, *_OFFERED_LEVELS]

        # As levels nest, two with as many landmarks are the same. The one that is listed first is kept.
        by_size: dict[int, Detail] = {}
        for detail in details:
            size = sum(len(names) for names in self.at(detail).values())
            by_size.setdefault(size, detail)
        return [by_size[size] for size in sorted(by_size)]

    def at_coarser_level(self, trips: Sequence[Trip], detail: Detail, ids: ClassIds) -> Iterator[Trip]:
        """Reclassify trips from the finest level of detail at a coarser one, by forgetting the other landmarks."""
        counted_by_pair = {pair: self.of_pair(pair, detail) for pair in self.landmarks}
        counted_anywhere = self.fixed.union(*counted_by_pair.values())
        ranked = set(self.pairs_by_landmark("all"))

        trips_by_track = Counter[str]()
        for trip in trips:
            counted = counted_by_pair.get((trip.source, trip.target), self.fixed)
            winding = {name: turns for name, turns in trip.winding.items() if name in counted}
            if not winding and trip._needs_winding:
                continue  # it was a trip only because it went round a landmark that is forgotten

            trips_by_track[trip.track] += 1
            yield copy_with(
                trip,
                trip=trips_by_track[trip.track],
                class_id=ids.of(trip.source, trip.target, winding),
                winding=winding,
                h={name: value for name, value in trip.h.items() if name in counted_anywhere},
                uncertain=[name for name in trip.uncertain if name in counted or name not in ranked],
            )

    def _select(self, tiers: PairLandmarks, detail: Detail) -> list[str]:
        """Take from the ranked landmarks between two places those that classify their trips at a level of --detail."""
        if detail == "all":
            return [*tiers.choices, *tiers.passed, *tiers.proven, *tiers.gaps]
        level = detail or self.default_level
        if level < self.default_level:
            return tiers.choices[:level]

        beyond_default = level - self.default_level
        beyond_proven = max(0, beyond_default - self._proven_levels)
        return [*tiers.choices, *tiers.passed, *tiers.proven[:beyond_default], *tiers.gaps[:beyond_proven]]
