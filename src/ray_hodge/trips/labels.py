"""A class in plain words. A label depends on the domain and the class alone, never on the other trips."""

from collections import defaultdict

import numpy as np
import shapely

from ray_hodge.arrays import Floats, cross
from ray_hodge.domain.plan import Plan
from ray_hodge.notes import listed

_COMPASS = "east", "north", "west", "south"
_MOST_NAMES = 5  # in one phrase


class Labeller:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._inside = shapely.get_coordinates(shapely.point_on_surface(plan.solids))
        self._outline = shapely.length(plan.solids)
        self._diameter = 2 * shapely.minimum_bounding_radius(plan.solids)

    def label(self, source: int, target: int, winding: dict[int, int], detours: dict[int, float]) -> str:
        """`detours`: how far the direct way goes along each landmark that it cuts, with it on the left."""
        start, stop = (np.array(self._plan.gates[gate].anchor) for gate in (source, target))
        way = stop - start
        # Every label names the landmarks in the way, but for a mainland whose shore the direct way only clips.
        in_the_way = [
            obstacle
            for obstacle, length in sorted(detours.items())
            if self._diameter[obstacle] < np.hypot(*way) or abs(length) > self._outline[obstacle] / 10
        ]
        words = {obstacle: _side(way, detours[obstacle] > 0) for obstacle in in_the_way[:_MOST_NAMES]}
        if not winding:
            return f"{self._phrases(words)} (the direct way)" if words else "the direct way"

        for obstacle, turns in winding.items():
            offset = self._inside[obstacle] - start
            on_left = detours.get(obstacle, cross(way, offset)) > 0
            abreast = obstacle in detours or 0 < way @ offset < way @ way
            if abreast and turns == (-1 if on_left else 1):
                words[obstacle] = _side(way, not on_left)
            else:
                times = {1: "", 2: "twice "}.get(abs(turns), f"{abs(turns)} times ")
                words[obstacle] = f"{times}{'counter-' * (turns > 0)}clockwise round"
        return self._phrases(words)

    def _phrases(self, words: dict[int, str]) -> str:
        """The largest obstacles are named first, and the smallest are only counted."""
        names = defaultdict(list)
        for obstacle in sorted(words):
            names[words[obstacle]].append(self._plan.obstacles[obstacle].name)
        return "; ".join(
            f"{phrase} {listed(sorted(each[:_MOST_NAMES]) + each[_MOST_NAMES:], _MOST_NAMES)}"
            for phrase, each in names.items()
        )


def _side(way: Floats, obstacle_on_left: bool) -> str:
    quarter_turns = np.arctan2(way[1], way[0]) / (np.pi / 2) + (-1 if obstacle_on_left else 1)
    return f"{_COMPASS[int(np.floor(quarter_turns + 0.5)) % 4]} of"
