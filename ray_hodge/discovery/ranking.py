"""The landmarks of each pair of places in order of weight, and the levels of detail that this gives."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.records import Trip, changed

Detail: TypeAlias = int | Literal["all"] | None  # None is the default
Pair: TypeAlias = tuple[str, str]  # the names of a source and a target
_STEPS = 1, 2, 3, 5, 8, 12


@dataclass
class PairLandmarks:
    """One pair's landmarks in four tiers, each in order of weight. The first two count by default."""

    choices: list[str] = field(default_factory=list)  # shared holes that part its trips
    passed: list[str] = field(default_factory=list)  # shared holes that it only passes
    proven: list[str] = field(default_factory=list)  # its own lesser forks, and the lanes that touch
    gaps: list[str] = field(default_factory=list)  # any other clear ground between its trips


@dataclass(frozen=True)
class Ranking:
    """The levels of detail, which nest: a higher one only adds landmarks, for every pair.

    The first levels each give every pair one more of its choices, up to the default. The next give it one more of its
    proven holes, and once no pair has another of those, one more of its gaps.
    """

    landmarks: dict[Pair, PairLandmarks]
    fixed: frozenset[str]  # the user's own, which count everywhere and at every level

    @cached_property
    def default_level(self) -> int:
        return max([1, *(len(each.choices) for each in self.landmarks.values())])

    @cached_property
    def _proven_levels(self) -> int:
        return max((len(each.proven) for each in self.landmarks.values()), default=0)

    def at(self, detail: Detail) -> dict[Pair, list[str]]:
        """The landmarks of each pair at a level."""
        return {pair: self._taken(own, detail) for pair, own in self.landmarks.items()}

    def of_pair(self, pair: Pair, detail: Detail) -> frozenset[str]:
        """All that count for one pair at a level."""
        return self.fixed.union(self._taken(self.landmarks.get(pair, PairLandmarks()), detail))

    def pairs_by_landmark(self, detail: Detail) -> dict[str, list[Pair]]:
        found = defaultdict(list)
        for pair, names in self.at(detail).items():
            for name in names:
                found[name].append(pair)
        return dict(found)

    def levels(self, chosen: Detail) -> list[Detail]:
        """Some levels that differ, from coarse to fine, with the chosen one among them."""
        last_proven = self.default_level + self._proven_levels
        by_size: dict[int, Detail] = {}
        details: list[Detail] = [chosen, None, "all", last_proven, *_STEPS]
        for detail in details:
            by_size.setdefault(sum(map(len, self.at(detail).values())), detail)
        return [by_size[size] for size in sorted(by_size)]

    def coarsened(self, trips: Sequence[Trip], detail: Detail, ids: ClassIds) -> Iterator[Trip]:
        """Trips as at a level, from those at the finest. Forgetting landmarks is all that it takes."""
        kept = {pair: self.of_pair(pair, detail) for pair in self.landmarks}
        shown = self.fixed.union(*kept.values())
        ranked = set(self.pairs_by_landmark("all"))
        numbers = Counter[str]()
        for trip in trips:
            own = kept.get((trip.source, trip.target), self.fixed)
            winding = {name: turns for name, turns in trip.winding.items() if name in own}
            if not winding and trip._needs_winding:
                continue
            numbers[trip.track] += 1
            yield changed(
                trip,
                trip=numbers[trip.track],
                class_id=ids.of(trip.source, trip.target, winding),
                winding=winding,
                h={name: value for name, value in trip.h.items() if name in shown},
                uncertain=[name for name in trip.uncertain if name in own or name not in ranked],
            )

    def _taken(self, own: PairLandmarks, detail: Detail) -> list[str]:
        if detail == "all":
            return [*own.choices, *own.passed, *own.proven, *own.gaps]
        level = detail or self.default_level
        if level < self.default_level:
            return own.choices[:level]
        beyond_default = level - self.default_level
        beyond_proven = max(0, beyond_default - self._proven_levels)
        return [*own.choices, *own.passed, *own.proven[:beyond_default], *own.gaps[:beyond_proven]]
