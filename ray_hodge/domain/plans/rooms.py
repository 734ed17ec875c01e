"""The pieces into which a plan's free space falls, told from its outlines and not from a mesh."""

from functools import cached_property

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.domain.plans.plan import Plan

_CLEARANCE = 100  # tolerances from an outline, beyond which a mesh agrees on which side a point is


class Rooms:
    """Points are x, y and floor."""

    def __init__(self, plan: Plan) -> None:
        parts = [shapely.get_parts(storey.free) for storey in plan.storeys]
        self._plan, self._shapes = plan, np.concatenate(parts)
        self._floor = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        shapely.prepare(self._shapes)

    def at(self, points: Floats) -> Ints:
        """The room that each point is in, or else the nearest."""
        if len(self._shapes) == 1:
            return np.zeros(len(points), np.int64)
        points, which = np.unique(points, axis=0, return_inverse=True)
        places, rooms = shapely.points(np.clip(points[:, :2], *self._plan.reach)), np.full(len(points), -1)
        room, point = shapely.STRtree(places).query(self._shapes, "intersects")
        is_level = self._floor[room] == points[point, 2]
        rooms[point[is_level]] = room[is_level]
        for floor in np.unique(points[rooms < 0, 2]):
            lost, level = np.flatnonzero((rooms < 0) & (points[:, 2] == floor)), np.flatnonzero(self._floor == floor)
            rooms[lost] = level[shapely.STRtree(self._shapes[level]).nearest(places[lost])]
        return rooms[which]

    def hold(self, rooms: Ints, points: Floats) -> Bools:
        """Whether each point is well inside its room."""
        is_held = shapely.contains_xy(self._shapes[rooms], points[:, 0], points[:, 1])
        if is_held.any():
            places, clearance = shapely.points(points[is_held]), _CLEARANCE * self._plan.tolerance
            is_held[is_held] = ~shapely.dwithin(self._outlines[rooms[is_held]], places, clearance)
        return is_held

    @cached_property
    def _outlines(self) -> np.ndarray:
        shapely.prepare(outlines := shapely.boundary(self._shapes))
        return outlines
