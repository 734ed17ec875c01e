"""Generates a museum like the paper's, with 15 rooms and 5 free-standing walls, and the tracks of its visitors.

From west to east, five halls alternate with five pairs of rooms. A free-standing wall parts each pair into a north and
a south room, so there are 2⁵ simple routes from the entrance to the exit. Lengths are in metres.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.plans.features import Feature

NODES = 3600
WALLS = 5

# A bay is one hall and the pair of rooms to the east of it.
_BAY_WIDTH = 12
_HALL_WIDTH = 5
_WIDTH = WALLS * _BAY_WIDTH
_DEPTH = 20
_HALF_WALL = 0.15

# The range of y that the doors of the south and north rooms span. One more door joins the last two rooms.
_DOORS = {"south": (2.5, 4.5), "north": (_DEPTH - 4.5, _DEPTH - 2.5)}
_LAST_DOOR = _WIDTH - 2, _WIDTH  # its range of x

ENTRANCE = 2.2, 9.0
EXIT = 58.2, 7.0
_GATE_RADIUS = 0.8
FIRST_ROOM = "hall 1"
LAST_ROOM = f"south {WALLS}"

# How visitors behave.
_OPENING_TIME = 1_767_261_600  # 2026-01-01T10:00:00Z
_ARRIVAL_SECONDS = 60
_MIN_VISITORS_PER_ROUTE = 3  # if there are visitors enough
_SPEED_RANGE = 0.3, 1  # metres a second
_FIX_SPACING = 2
_SIDE_TRIP_CHANCE = 0.03  # in each room
_ELBOW_ROOM = 0.4  # the least distance from the middle of a wall

_X_AXIS = 0
_Y_AXIS = 1


@dataclass(frozen=True)
class Visitor:
    """A generated visitor to the museum, with the route that they take and the track that they leave."""

    name: str
    route: tuple[str, ...]  # the rooms, without the side trips
    times: Floats
    points: Floats


class _Door(NamedTuple):
    """An opening in the wall between two rooms of the museum."""

    axis: int  # along which one walks through it
    wall: float  # the wall's coordinate on that axis
    span: tuple[float, float]  # the opening's range on the other axis


def floor_plan() -> list[Feature]:
    """Make the museum's features, in this order: its area, its five walls, the entrance and the exit."""
    south_door_start, south_door_end = _DOORS["south"]
    north_door_start, north_door_end = _DOORS["north"]

    area = shapely.box(0, 0, _WIDTH, _DEPTH)
    walls = []
    for number in range(1, WALLS + 1):
        # A wall is an H: a bar between the two rooms, and a crossbar towards each hall. The last has only one hall.
        west, east = _room_sides(number)
        bars = [_bar(west, _DEPTH / 2, min(east, _LAST_DOOR[0]), _DEPTH / 2)]
        crossbars = [west, east] if number < WALLS else [west]
        for x in crossbars:
            bars.append(_bar(x, south_door_end, x, north_door_start))
            # Beyond the doors, the wall goes on to the outer wall, so there it is cut from the area.
            area = area - _bar(x, 0, x, south_door_start) - _bar(x, north_door_end, x, _DEPTH)
        walls.append(Feature("museum", shapely.union_all(bars), f"Wall {number}", "obstacle"))

    entrance = Feature("museum", shapely.Point(ENTRANCE), "Entrance", "gate", _GATE_RADIUS)
    exit_gate = Feature("museum", shapely.Point(EXIT), "Exit", "gate", _GATE_RADIUS)
    return [Feature("museum", area, "Museum", "area"), *walls, entrance, exit_gate]


def _room_sides(number: int) -> tuple[int, int]:
    """Give the x of the west and the east side of a pair of the museum's rooms. The pairs count from 1."""
    return _BAY_WIDTH * (number - 1) + _HALL_WIDTH, _BAY_WIDTH * number


def _bar(x0: float, y0: float, x1: float, y1: float) -> shapely.Polygon:
    """Draw a straight length of wall between two points, with its corners rounded to centimetres."""
    bar = shapely.LineString([(x0, y0), (x1, y1)]).buffer(_HALF_WALL, cap_style="flat")
    return shapely.set_precision(bar, 0.01)


def room_graph() -> nx.Graph:
    """Make the graph of the museum's rooms. A node has the two corners of its room as `box`, and an edge a `door`."""
    graph = nx.Graph()
    for number in range(1, WALLS + 1):
        west, east = _room_sides(number)
        hall = f"hall {number}"
        graph.add_node(hall, box=[(west - _HALL_WIDTH, 0), (west, _DEPTH)])

        for side, min_y in (("south", 0), ("north", _DEPTH / 2)):
            room = f"{side} {number}"
            graph.add_node(room, box=[(west, min_y), (east, min_y + _DEPTH / 2)])
            graph.add_edge(hall, room, door=_Door(_X_AXIS, west, _DOORS[side]))
            if number < WALLS:
                graph.add_edge(room, f"hall {number + 1}", door=_Door(_X_AXIS, east, _DOORS[side]))

    graph.add_edge(f"north {WALLS}", LAST_ROOM, door=_Door(_Y_AXIS, _DEPTH / 2, _LAST_DOOR))
    return graph


def simple_routes(graph: nx.Graph) -> list[tuple[str, ...]]:
    """List every sequence of rooms that leads from the museum's entrance to its exit, and has no room twice."""
    return sorted(tuple(route) for route in nx.all_simple_paths(graph, FIRST_ROOM, LAST_ROOM))


def visitors(count: int, seed: int) -> list[Visitor]:
    """Generate visitors as the paper does: a sequence of rooms, then a random point in each. Every route gets some."""
    rng = np.random.default_rng(seed)
    graph = room_graph()
    routes = simple_routes(graph)

    popularity = rng.dirichlet(np.full(len(routes), 2))
    by_popularity = rng.choice(len(routes), count, p=popularity)
    guaranteed = np.tile(np.arange(len(routes)), _MIN_VISITORS_PER_ROUTE)
    chosen = rng.permutation(np.concatenate([guaranteed, by_popularity])[:count])
    return [_make_visitor(graph, routes[route], number, rng) for number, route in enumerate(chosen, 1)]


def _make_visitor(graph: nx.Graph, route: tuple[str, ...], number: int, rng: np.random.Generator) -> Visitor:
    """Generate a visitor who walks a route at a random, steady speed, with a fix every 2 m and at each turn."""
    rooms = _with_side_trips(graph, route, rng)
    corners = walk_through(graph, rooms, ENTRANCE, EXIT, rng)

    segment_lengths = np.hypot(*np.diff(corners, axis=0).T)
    corner_arc_lengths = np.append(0, np.cumsum(segment_lengths))
    fix_arc_lengths = np.union1d(corner_arc_lengths, np.arange(0, corner_arc_lengths[-1], _FIX_SPACING))
    points = np.column_stack([np.interp(fix_arc_lengths, corner_arc_lengths, axis) for axis in corners.T])

    # Each step takes a whole number of seconds, and at least one.
    speed = rng.uniform(*_SPEED_RANGE)
    step_seconds = np.ceil(np.diff(fix_arc_lengths, prepend=0) / speed + 1e-9)
    times = _OPENING_TIME + _ARRIVAL_SECONDS * number + np.cumsum(step_seconds)
    return Visitor(f"visitor {number}", route, times, points.round(2))


def _with_side_trips(graph: nx.Graph, route: tuple[str, ...], rng: np.random.Generator) -> list[str]:
    """Add random detours into neighbouring rooms to a visitor's route.

    Each comes back by the same door, so the class is kept.
    """
    rooms = []
    for room in route[:-1]:
        rooms.append(room)
        neighbour = str(rng.choice(sorted(graph[room])))
        is_away_from_gates = {room, neighbour}.isdisjoint({FIRST_ROOM, LAST_ROOM})
        if rng.random() < _SIDE_TRIP_CHANCE and is_away_from_gates:
            rooms += [neighbour, room]
    return [*rooms, route[-1]]


def walk_through(
    graph: nx.Graph,
    rooms: Sequence[str],
    first: Sequence[float],
    last: Sequence[float],
    rng: np.random.Generator | None,
) -> Floats:
    """Draw a visitor's path from a first to a last point through a sequence of rooms, stopping at one point in each.

    The line is taut through the doors. The stops are random, or with no `rng` they are the centres of the rooms.
    """
    boxes = np.array([graph.nodes[room]["box"] for room in rooms])
    margin = 2 * _ELBOW_ROOM
    stops = rng.uniform(boxes[:, 0] + margin, boxes[:, 1] - margin) if rng else boxes.mean(axis=1)

    corners = [np.array(first), stops[0]]
    for (room, next_room), (start, stop) in zip(pairwise(rooms), pairwise(stops), strict=True):
        door = graph.edges[room, next_room]["door"]
        door_margin = rng.uniform(1, 2) * _ELBOW_ROOM if rng else margin
        corners += _pass_through(door, start, stop, door_margin)
        corners.append(stop)
    return np.array([*corners, last])


def _pass_through(door: _Door, start: Floats, stop: Floats, margin: float) -> list[Floats]:
    """Find the points just before and just after a door, on the way between a point in each of its two rooms.

    They are on the straight line between those points, but moved sideways where needed to keep a margin to the posts.
    """
    axis = door.axis
    other_axis = 1 - axis
    low, high = door.span
    direction = stop - start
    step = np.sign(direction[axis]) * _ELBOW_ROOM

    points = []
    for coordinate in (door.wall - step, door.wall + step):
        point = start + direction * (coordinate - start[axis]) / direction[axis]
        point[other_axis] = np.clip(point[other_axis], low + margin, high - margin)
        points.append(point)
    return points
