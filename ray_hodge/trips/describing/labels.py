"""Putting one class of trips into plain words, such as "north of Isle", from the map alone.

A winding only says how a class differs from the direct way, which is the straight line between the two gates. So a
label starts from where the landmarks lie about that line. Suppose that it runs east, and passes south of Isle:

    turns about Isle    label
     0                  south of Isle, which is the side of the direct way
    -1                  north of Isle, which is the other side
    -2                  twice clockwise round Isle

Sides are used only for a landmark that is abreast of the direct way, and neither behind its start nor beyond its end.

A label names the landmarks that the class turns about, and those that the direct way runs through. If there are none,
it names the landmark that is nearest to the direct way.

These labels are for live trips, and for a class that has no other to be told from. In a batch, `analysis/pair_labels`
compares the classes between two gates, and names only the landmarks that tell them apart.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, cross
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.trips.describing.wording import NOT_BY, Wording, rightwards, with_cut_order
from ray_hodge.trips.records import Word

ANY_WAY = "by any way"  # no landmark counts, so nothing is known of how many ways there are
_MAX_NAMES = 5  # in one phrase
_MAX_LANDMARKS_IN_BRIEF = 4  # beyond which a brief label names only half as many
_ID_DIGITS_IN_LABEL = 4


@dataclass(frozen=True)
class DirectWay:
    """Where the landmarks lie about the direct way between two gates, so that labels can name the side a trip took.

    Landmarks are known by number.
    """

    ends: Floats | None  # None if it is not a straight line
    other_side: NDArray[Any]  # for each name, the turn that passes it on the other side; or 0 if it is not abreast
    sides: dict[int, str]  # the phrase for that other side, by the turn: 1 or -1
    in_the_way: list[int]  # the landmarks that it runs through, which every label names
    nearest: list[int]  # the landmark that is named if no other is. It may be empty
    crossings: dict[int, int]  # of each landmark's cut; for a ladder, how often it goes up
    has_choice: bool  # whether any landmark counts
    detours: dict[int, float]  # how far it goes along each landmark's outline, with the landmark on its left


class Labeller:
    """Labels classes of trips in words such as "north of Isle".

    It compares each class with the direct way between its gates.
    """

    def __init__(self, layout: Layout) -> None:
        self.wording = Wording(layout)
        solids = layout.domain.solids
        self.inside = shapely.get_coordinates(shapely.point_on_surface(solids))  # a point inside each obstacle
        self._perimeter = shapely.length(solids)
        self._diameter = 2 * shapely.minimum_bounding_radius(solids)

    def direct_way(
        self, ends: Floats | None, detours: dict[int, float], crossings: dict[int, int], counted: Bools
    ) -> DirectWay:
        """Work out on which side of the direct way between two gates each `counted` landmark lies, to label trips."""
        other_side = np.zeros(len(counted), np.int8)
        sides: dict[int, str] = {}
        in_the_way: list[int] = []
        nearest: list[int] = []

        if ends is not None:
            direction = ends[1] - ends[0]
            leftness, is_abreast = self._positions_about(ends[0], direction, detours)
            holes = self.wording.holes
            turn_to_other_side = np.where(leftness > 0, -1, 1)
            other_side[:holes] = np.where(is_abreast & counted[:holes], turn_to_other_side, 0)

            middle = ends.mean(axis=0)
            sides = {turn: self.wording.side(turn * rightwards(direction), middle) for turn in (1, -1)}
            in_the_way = self._landmarks_in_the_way(np.hypot(*direction), detours, counted)

            abreast = np.flatnonzero(other_side)
            nearest_first = abreast[np.argsort(np.abs(leftness[abreast]))]
            nearest = nearest_first[:1].tolist()

        return DirectWay(
            ends=ends,
            other_side=other_side,
            sides=sides,
            in_the_way=in_the_way[:_MAX_NAMES],
            nearest=nearest,
            crossings=crossings,
            has_choice=bool(counted.any()),
            detours=detours,
        )

    def label(self, class_id: str, winding: Mapping[str, int], word: Word | None, direct: DirectWay) -> str:
        """Write the full label of a class of trips, which says how they passed each landmark of note.

        A label that counts some landmarks without naming them may fit several classes, so it ends in a part of the id.
        """
        wording = self.wording
        turns = self._turns_to_name(winding, direct)
        if wording.domain.ladders:
            direct_ladders = [number for number in direct.crossings if number >= wording.holes]
            turns = dict.fromkeys(direct_ladders, 0) | turns
        if not turns:
            turns = dict.fromkeys(direct.nearest, 0)

        # The ladders that were not taken are named only if there is nothing else to say.
        clauses = [(number, self.phrase(number, count, direct)) for number, count in turns.items()]
        telling_clauses = [(number, phrase) for number, phrase in clauses if phrase != NOT_BY]
        letters = word or []
        label = with_cut_order(wording.join_clauses(telling_clauses or clauses, _MAX_NAMES), letters)
        if not label:
            label = "the direct way" if direct.has_choice else ANY_WAY

        is_cut_short = " more" in label and len(clauses) + len(letters) > _MAX_NAMES
        return f"{label} ({class_id[:_ID_DIGITS_IN_LABEL]})" if is_cut_short else label

    def label_in_brief(self, class_id: str, winding: Mapping[str, int], word: Word | None, direct: DirectWay) -> str:
        """Write a short label for the only class between two gates, which needs to name few landmarks."""
        if len(winding) + len(direct.in_the_way) <= _MAX_LANDMARKS_IN_BRIEF:
            return self.label(class_id, winding, word, direct)

        turns = self._turns_to_name(winding, direct)
        largest = sorted(turns)[: _MAX_LANDMARKS_IN_BRIEF // 2]  # larger obstacles have lower numbers
        clauses = [(number, self.phrase(number, turns[number], direct)) for number in largest]
        return self.wording.join_clauses(clauses, _MAX_NAMES)

    def phrase(self, number: int, turns: int, direct: DirectWay) -> str:
        """Say how a trip with so many turns passed a landmark, such as "north of" or "twice clockwise round"."""
        turn_to_other_side = int(direct.other_side[number])
        if turn_to_other_side:
            if turns == turn_to_other_side:
                return direct.sides[turn_to_other_side]
            if turns == 0:
                return direct.sides[-turn_to_other_side]
        return self.wording.turning(number, turns, direct.crossings.get(number, 0))

    def _turns_to_name(self, winding: Mapping[str, int], direct: DirectWay) -> dict[int, int]:
        """Choose the landmarks that a route's label names, and give the route's turns round each, by landmark number.

        They are those that it turns about, and with 0 turns any others that the direct way runs through.
        """
        turns = {self.wording.number[name]: count for name, count in winding.items()}
        return dict.fromkeys(direct.in_the_way, 0) | turns

    def _positions_about(self, start: Floats, direction: Floats, detours: dict[int, float]) -> tuple[Floats, Bools]:
        """Find how far to the left of a straight way each obstacle lies, and whether it is abreast of that way."""
        from_start = self.inside - start
        leftness = cross(direction, from_start)
        ahead = from_start @ direction
        is_abreast = (ahead > 0) & (ahead < direction @ direction)

        # An obstacle that the way runs through is on whichever side the detour leaves it.
        blocking = list(detours)
        leftness[blocking] = list(detours.values())
        is_abreast[blocking] = True
        return leftness, is_abreast

    def _landmarks_in_the_way(self, way_length: float, detours: dict[int, float], counted: Bools) -> list[int]:
        """List the landmarks that block the straight way between two gates, so that labels say how trips passed them.

        A mainland whose shore that way only clips is left out.
        """
        in_the_way = []
        for obstacle, detour in sorted(detours.items()):
            if not counted[obstacle]:
                continue
            is_small = self._diameter[obstacle] < way_length
            is_long_detour = abs(detour) > self._perimeter[obstacle] / 10
            if is_small or is_long_detour:
                in_the_way.append(obstacle)
        return in_the_way
