"""The landmarks of each pair of gates in order of weight, and the levels of detail that this gives."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from ray_hodge.trips.records import Trip, class_id

Detail: TypeAlias = int | Literal["all"] | None  # None is the default
Pair: TypeAlias = tuple[str, str]  # the names of a source and a target
_STEPS = 1, 2, 3, 5, 8, 12


@dataclass(frozen=True)
class Ranking:
    """Each level takes the first few landmarks of every pair. So within a pair, levels nest."""

    landmarks: dict[Pair, list[str]]
    mains: dict[Pair, int]  # how many of them count by default
    fixed: frozenset[str]  # the user's own, which count everywhere and at every level

    def at(self, detail: Detail) -> dict[Pair, list[str]]:
        """The landmarks of each pair at a level. Level 1 takes none where the traffic shows no real choice."""
        if detail == "all":
            return self.landmarks
        return {
            pair: names[: self.mains[pair] if detail is None else detail - (not self.mains[pair])]
            for pair, names in self.landmarks.items()
        }

    def pairs_by_landmark(self, detail: Detail) -> dict[str, list[Pair]]:
        found = defaultdict(list)
        for pair, names in self.at(detail).items():
            for name in names:
                found[name].append(pair)
        return dict(found)

    def levels(self, chosen: Detail) -> list[Detail]:
        """Some levels that differ, from coarse to fine, with the chosen one among them."""
        distinct: list[Detail] = []
        for detail in chosen, None, "all", *_STEPS:
            if all(self.at(detail) != self.at(other) for other in distinct):
                distinct.append(detail)
        return sorted(distinct, key=lambda detail: sum(map(len, self.at(detail).values())))

    def coarsened(self, trips: Sequence[Trip], detail: Detail) -> Iterator[Trip]:
        """Trips as at a level, from those at the finest. Forgetting landmarks is all that it takes."""
        kept = {pair: self.fixed.union(names) for pair, names in self.at(detail).items()}
        shown, numbers = self.fixed.union(*kept.values()), Counter[str]()
        ranked = {name for names in self.landmarks.values() for name in names}
        for trip in trips:
            own = kept.get((trip.source, trip.target), self.fixed)
            winding = {name: turns for name, turns in trip.winding.items() if name in own}
            if winding or trip.source != trip.target:
                numbers[trip.track] += 1
                yield replace(
                    trip,
                    trip=numbers[trip.track],
                    class_id=class_id(trip.source, trip.target, list(winding.items())),
                    winding=winding,
                    h={name: value for name, value in trip.h.items() if name in shown},
                    uncertain=[name for name in trip.uncertain if name in own or name not in ranked],
                )
