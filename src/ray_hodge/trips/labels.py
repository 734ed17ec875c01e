"""A class in plain words. A label depends on the domain and the class alone, never on the other trips."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely

from ray_hodge.arrays import Floats, cross
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.plan import Plan
from ray_hodge.notes import listed
from ray_hodge.trips.records import Word

_COMPASS = "east", "north", "west", "south"
_MOST_NAMES = 5  # in one phrase
_MOST_LETTERS = 8


@dataclass(frozen=True)
class DirectWay:
    ends: Floats | None  # if it is a straight line
    detours: dict[int, float]  # how far it goes along each landmark that it cuts, with that on the left
    crossings: dict[int, int]  # of cuts; for a ladder, how often it goes up


class Labeller:
    def __init__(self, domain: Plan | Graph) -> None:
        self._names, self._is_plan = domain.names, isinstance(domain, Plan)
        self._holes = len(domain.obstacles) if isinstance(domain, Plan) else domain.holes
        solids = domain.solids if isinstance(domain, Plan) else []
        self._inside = shapely.get_coordinates(shapely.point_on_surface(solids))
        self._outline, self._diameter = shapely.length(solids), 2 * shapely.minimum_bounding_radius(solids)

    def label(self, winding: dict[int, int], direct: DirectWay) -> str:
        words = {} if direct.ends is None else self._sides(winding, direct.ends, direct.detours)
        for number, turns in winding.items():
            if number < self._holes:
                words.setdefault(number, f"{_times(turns)}{'counter-' * (turns > 0)}clockwise round")
            elif not self._is_plan:
                words[number] = f"{_times(turns)}{'forwards' if turns > 0 else 'backwards'} over"
        for ladder in range(self._holes, len(self._names)) if self._is_plan else ():
            if climbs := winding.get(ladder, 0) + direct.crossings.get(ladder, 0):
                words[ladder] = f"{_times(climbs)}{'up' if climbs > 0 else 'down'}"
        phrases = self._phrases(words)
        if winding:
            return phrases or "not by the direct way's ladders"
        return f"{phrases} (the direct way)" if phrases else "the direct way"

    def _sides(self, winding: dict[int, int], ends: Floats, detours: dict[int, float]) -> dict[int, str]:
        way = ends[1] - ends[0]
        # Every label names the landmarks in the way, but for a mainland whose shore the direct way only clips.
        in_the_way = [
            obstacle
            for obstacle, length in sorted(detours.items())
            if self._diameter[obstacle] < np.hypot(*way) or abs(length) > self._outline[obstacle] / 10
        ]
        words = {each: _side(way, detours[each] > 0) for each in in_the_way[:_MOST_NAMES] if each not in winding}
        for obstacle in (number for number in winding if number < self._holes):
            offset = self._inside[obstacle] - ends[0]
            on_left = detours.get(obstacle, cross(way, offset)) > 0
            abreast = obstacle in detours or 0 < way @ offset < way @ way
            if abreast and winding[obstacle] == (-1 if on_left else 1):
                words[obstacle] = _side(way, not on_left)
        return words

    def _phrases(self, words: dict[int, str]) -> str:
        """The largest obstacles are named first, and the smallest are only counted."""
        names = defaultdict(list)
        for number in sorted(words):
            names[words[number]].append(self._names[number])
        return "; ".join(
            f"{phrase} {listed(sorted(each[:_MOST_NAMES]) + each[_MOST_NAMES:], _MOST_NAMES)}"
            for phrase, each in names.items()
        )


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
