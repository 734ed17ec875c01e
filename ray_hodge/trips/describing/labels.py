"""A class in plain words, from the domain alone: for live trips, and where there is no other class to tell it from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, cross
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.trips.describing.wording import NOT_BY, Wording, rightwards, with_order
from ray_hodge.trips.records import Word

ANY_WAY = "by any way"  # no landmark counts, so nothing is known of how many ways there are
_MOST_NAMES = 5  # in one phrase
_MOST_ALONE = 4  # landmarks, for a class that has no other to be told from


@dataclass(frozen=True)
class DirectWay:
    """How the direct way between two gates stands to the landmarks, which are known by their numbers."""

    ends: Floats | None  # if it is a straight line
    other_side: NDArray[Any]  # for each name, the turn that passes it on the other side; or 0 if it is not abreast
    sides: dict[int, str]  # by that turn
    in_the_way: list[int]  # those that every label names
    nearest: list[int]  # the one that is named if no other is
    crossings: dict[int, int]  # of cuts; for a ladder, how often it goes up
    has_choice: bool  # whether any landmark counts
    detours: dict[int, float]  # how far it goes along each landmark, with that on its left


class Labeller:
    def __init__(self, layout: Layout) -> None:
        self.wording = Wording(layout)
        solids = layout.domain.solids
        self.inside = shapely.get_coordinates(shapely.point_on_surface(solids))  # a point of each obstacle
        self._outline, self._diameter = shapely.length(solids), 2 * shapely.minimum_bounding_radius(solids)

    def direct_way(
        self, ends: Floats | None, detours: dict[int, float], crossings: dict[int, int], counted: Bools
    ) -> DirectWay:
        """Describe a direct way, by the landmarks that are counted."""
        other_side, holes = np.zeros(len(counted), np.int8), self.wording.holes
        if ends is None:
            return DirectWay(None, other_side, {}, [], [], crossings, bool(counted.any()), detours)
        way, offsets = ends[1] - ends[0], self.inside - ends[0]
        leftness, ahead = cross(way, offsets), offsets @ way
        abreast = (ahead > 0) & (ahead < way @ way)
        leftness[list(detours)], abreast[list(detours)] = list(detours.values()), True
        other_side[:holes] = np.where(leftness > 0, -1, 1) * (abreast & counted[:holes])
        sides = {turn: self.wording.side(turn * rightwards(way), ends.mean(axis=0)) for turn in (1, -1)}
        # A mainland whose shore the direct way only clips is not in its way.
        in_the_way = [
            obstacle
            for obstacle, length in sorted(detours.items())
            if counted[obstacle]
            and (self._diameter[obstacle] < np.hypot(*way) or abs(length) > self._outline[obstacle] / 10)
        ]
        beside = np.flatnonzero(other_side)
        nearest = beside[np.argsort(np.abs(leftness[beside]))[:1]].tolist()
        return DirectWay(
            ends, other_side, sides, in_the_way[:_MOST_NAMES], nearest, crossings, bool(counted.any()), detours
        )

    def label(self, key: str, winding: Mapping[str, int], word: Word | None, direct: DirectWay) -> str:
        """The label of the class with this id. If it only counts some landmarks, it ends in a part of the id."""
        wording = self.wording
        turns = dict.fromkeys(direct.in_the_way, 0) | {wording.number[name]: turn for name, turn in winding.items()}
        if wording.domain.ladders:
            turns = {number: 0 for number in direct.crossings if number >= wording.holes} | turns
        clauses = [(n, self.phrase(n, turn, direct)) for n, turn in (turns or dict.fromkeys(direct.nearest, 0)).items()]
        label = wording.joined([each for each in clauses if each[1] != NOT_BY] or clauses, _MOST_NAMES)
        label = with_order(label, word or []) or ("the direct way" if direct.has_choice else ANY_WAY)
        return f"{label} ({key[:4]})" if " more" in label and len(clauses) + len(word or []) > _MOST_NAMES else label

    def label_in_brief(self, key: str, winding: Mapping[str, int], word: Word | None, direct: DirectWay) -> str:
        """The label of a class that has no other to be told from, and so needs few landmarks."""
        if len(winding) + len(direct.in_the_way) <= _MOST_ALONE:
            return self.label(key, winding, word, direct)
        turns = dict.fromkeys(direct.in_the_way, 0) | {
            self.wording.number[name]: turn for name, turn in winding.items()
        }
        largest = sorted(turns)[: _MOST_ALONE // 2]
        return self.wording.joined(
            [(number, self.phrase(number, turns[number], direct)) for number in largest], _MOST_NAMES
        )

    def phrase(self, number: int, turns: int, direct: DirectWay) -> str:
        """How a trip with these turns passed a landmark, as seen from the direct way."""
        if (other := int(direct.other_side[number])) and turns in (0, other):
            return direct.sides[turns or -other]
        return self.wording.turning(number, turns, direct.crossings.get(number, 0))
