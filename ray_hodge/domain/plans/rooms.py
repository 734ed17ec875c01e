"""Finds the rooms of a plan, which are the connected parts of its free space, from its outlines and with no mesh."""

from functools import cached_property

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.domain.plans.plan import Plan

# Beyond so many of the plan's tolerances from an outline, a mesh agrees on which side of it a point is.
_CLEARANCE = 100


class Rooms:
    """Tells which room of a plan a point is in. A room is a connected part of one floor's free space."""

    def __init__(self, plan: Plan) -> None:
        rooms_by_floor = [shapely.get_parts(storey.free) for storey in plan.storeys]
        room_counts = [len(rooms) for rooms in rooms_by_floor]
        self._plan = plan
        self._shapes = np.concatenate(rooms_by_floor)  # of each room
        self._floor = np.repeat(np.arange(len(rooms_by_floor)), room_counts)  # of each room
        shapely.prepare(self._shapes)

    def at(self, points: Floats) -> Ints:
        """Find the room that each point is in, or else the nearest on its floor. A point is x, y and floor."""
        if len(self._shapes) == 1:
            return np.zeros(len(points), np.int64)

        distinct, distinct_of_point = np.unique(points, axis=0, return_inverse=True)
        floors = distinct[:, 2]
        positions = shapely.points(np.clip(distinct[:, :2], *self._plan.reach))

        rooms = np.full(len(distinct), -1)
        room, point = shapely.STRtree(positions).query(self._shapes, "intersects")
        is_same_floor = self._floor[room] == floors[point]
        rooms[point[is_same_floor]] = room[is_same_floor]

        for floor in np.unique(floors[rooms < 0]):
            in_no_room = np.flatnonzero((rooms < 0) & (floors == floor))
            candidates = np.flatnonzero(self._floor == floor)
            nearest = shapely.STRtree(self._shapes[candidates]).nearest(positions[in_no_room])
            rooms[in_no_room] = candidates[nearest]
        return rooms[distinct_of_point]

    def are_well_inside(self, rooms: Ints, points: Floats) -> Bools:
        """Tell whether each point is inside the room that is given for it, and clear of that room's outline."""
        is_inside = shapely.contains_xy(self._shapes[rooms], points[:, 0], points[:, 1])
        if is_inside.any():
            positions = shapely.points(points[is_inside])
            clearance = _CLEARANCE * self._plan.tolerance
            is_near_outline = shapely.dwithin(self._outlines[rooms[is_inside]], positions, clearance)
            is_inside[is_inside] = ~is_near_outline
        return is_inside

    @cached_property
    def _outlines(self) -> np.ndarray:
        outlines = shapely.boundary(self._shapes)
        shapely.prepare(outlines)
        return outlines
