"""A class in plain words. A label depends on the domain and the class alone, never on the other trips."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, cross
from ray_hodge.base.notes import listed
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.records import Word

_COMPASS = "east", "north", "west", "south"
_MOST_NAMES = 5  # in one phrase
_MOST_LETTERS = 8


@dataclass(frozen=True)
class DirectWay:
    in_the_way: dict[int, str]  # the side on which it passes the obstacles that every label names
    other_side: Ints  # for each name, the turn that passes it on the other side; or 0 if it is not abreast
    sides: dict[int, str]  # by that turn
    crossings: dict[int, int]  # of cuts; for a ladder, how often it goes up


class Labeller:
    def __init__(self, domain: Plan | Graph) -> None:
        self._names, self._is_plan = domain.names, isinstance(domain, Plan)
        self._holes = len(domain.obstacles) if isinstance(domain, Plan) else domain.holes
        solids = domain.solids if isinstance(domain, Plan) else []
        self._inside = shapely.get_coordinates(shapely.point_on_surface(solids))
        self._outline, self._diameter = shapely.length(solids), 2 * shapely.minimum_bounding_radius(solids)

    def direct_way(self, ends: Floats | None, detours: dict[int, float], crossings: dict[int, int]) -> DirectWay:
        """Describe a direct way. It has `ends` if it is straight, and `detours` with each landmark on the left."""
        other_side = np.zeros(len(self._names), np.int64)
        if ends is None:
            return DirectWay({}, other_side, {}, crossings)
        way, offsets = ends[1] - ends[0], self._inside - ends[0]
        leftness, ahead = cross(way, offsets), offsets @ way
        abreast = (ahead > 0) & (ahead < way @ way)
        leftness[list(detours)], abreast[list(detours)] = list(detours.values()), True
        other_side[: self._holes] = np.where(leftness > 0, -1, 1) * abreast
        sides = {1: _side(way, True), -1: _side(way, False)}
        # Every label names the landmarks in the way, but for a mainland whose shore the direct way only clips.
        in_the_way = [
            (obstacle, sides[1 if length > 0 else -1])
            for obstacle, length in sorted(detours.items())
            if self._diameter[obstacle] < np.hypot(*way) or abs(length) > self._outline[obstacle] / 10
        ]
        return DirectWay(dict(in_the_way[:_MOST_NAMES]), other_side, sides, crossings)

    def label(self, numbers: Ints, turns: Ints, direct: DirectWay) -> str:
        """Put in words the winding with these turns about the names with these numbers."""
        named: dict[str, list[int]] = defaultdict(list)
        is_side, holes = direct.other_side[numbers] == turns, np.searchsorted(numbers, self._holes)
        for turn, phrase in direct.sides.items():
            named[phrase] += numbers[is_side & (turns == turn)].tolist()
        for obstacle, phrase in direct.in_the_way.items():
            named[phrase] += [] if obstacle in numbers else [obstacle]
        for at in np.flatnonzero(~is_side[:holes]).tolist():
            named[f"{_times(turns[at])}{'counter-' * int(turns[at] > 0)}clockwise round"].append(numbers[at])
        others = dict(zip(numbers[holes:].tolist(), turns[holes:].tolist(), strict=True))
        if self._is_plan:
            for ladder in range(self._holes, len(self._names)):
                if climbs := others.get(ladder, 0) + direct.crossings.get(ladder, 0):
                    named[f"{_times(climbs)}{'up' if climbs > 0 else 'down'}"].append(ladder)
        else:
            for cut, turn in others.items():
                named[f"{_times(turn)}{'forwards' if turn > 0 else 'backwards'} over"].append(cut)
        phrases = self._phrases(named)
        if len(numbers):
            return phrases or "not by the direct way's ladders"
        return f"{phrases} (the direct way)" if phrases else "the direct way"

    def _phrases(self, named: dict[str, list[int]]) -> str:
        """The largest obstacles are named first, and the smallest are only counted."""
        phrases = []
        for numbers, phrase in sorted((sorted(each), phrase) for phrase, each in named.items() if each):
            names = sorted(self._names[number] for number in numbers[:_MOST_NAMES])
            phrases.append(f"{phrase} {listed(names + [''] * (len(numbers) - len(names)), _MOST_NAMES)}")
        return "; ".join(phrases)


def with_order(label: str, word: Word) -> str:
    if len(word) < 2:
        return label
    letters = [f"{'+' if sign > 0 else '-'}{listed([name])}" for name, sign in word[:_MOST_LETTERS]]
    more = f" and {len(word) - _MOST_LETTERS:,} more" if len(word) > _MOST_LETTERS else ""
    net = label.removesuffix(" (the direct way)").replace("the direct way", "no net turn")
    return f"{net}; cuts crossed: {', '.join(letters)}{more}"


def _times(turns: int) -> str:
    return {1: "", 2: "twice "}.get(abs(turns), f"{abs(turns)} times ")


def _side(way: Floats, obstacle_on_left: bool) -> str:
    quarter_turns = np.arctan2(way[1], way[0]) / (np.pi / 2) + (-1 if obstacle_on_left else 1)
    return f"{_COMPASS[int(np.floor(quarter_turns + 0.5)) % 4]} of"
