"""A museum like the paper's, with 15 rooms and 5 free-standing walls, and its visitors.

From west to east, five halls alternate with five pairs of rooms. A free-standing wall parts each pair, so
there are 2⁵ simple routes from the entrance to the exit. Lengths are in metres.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.plans.features import Feature

NODES = 3600
WALLS = 5
_PITCH, _HALL, _DEPTH, _HALF_WALL = 12, 5, 20, 0.15
_EAST = WALLS * _PITCH
_DOORS = {"south": (2.5, 4.5), "north": (_DEPTH - 4.5, _DEPTH - 2.5)}
ENTRANCE, EXIT, _GATE_RADIUS = (2.2, 9.0), (58.2, 7.0), 0.8
FIRST_ROOM, LAST_ROOM = "hall 1", f"south {WALLS}"
_ELBOW_ROOM = 0.4
_OPENING = 1_767_261_600  # 2026-01-01T10:00:00Z


@dataclass(frozen=True)
class Visitor:
    name: str
    route: tuple[str, ...]  # the rooms, without the side trips
    times: Floats
    points: Floats


def floor_plan() -> list[Feature]:
    def bar(x0: float, y0: float, x1: float, y1: float) -> shapely.Polygon:
        return shapely.set_precision(
            shapely.LineString([(x0, y0), (x1, y1)]).buffer(_HALF_WALL, cap_style="flat"), 0.01
        )

    floor, walls = shapely.box(0, 0, _EAST, _DEPTH), []
    for number in range(1, WALLS + 1):
        west, east = _PITCH * (number - 1) + _HALL, _PITCH * number
        parts = [bar(west, _DEPTH / 2, min(east, _EAST - 2), _DEPTH / 2)]
        for x in (west, east)[: 1 + (number < WALLS)]:
            parts.append(bar(x, _DOORS["south"][1], x, _DOORS["north"][0]))
            floor = floor - bar(x, 0, x, _DOORS["south"][0]) - bar(x, _DOORS["north"][1], x, _DEPTH)
        walls.append(Feature("museum", shapely.union_all(parts), f"Wall {number}", "obstacle"))
    gates = [
        Feature("museum", shapely.Point(place), name, "gate", _GATE_RADIUS)
        for name, place in (("Entrance", ENTRANCE), ("Exit", EXIT))
    ]
    return [Feature("museum", floor, "Museum", "area"), *walls, *gates]


def room_graph() -> nx.Graph:
    """Rooms with their `box`. A `door` is the axis across it, its place on that axis, and its span on the other."""
    graph = nx.Graph()
    for number in range(1, WALLS + 1):
        hall, west, east = _PITCH * (number - 1), _PITCH * (number - 1) + _HALL, _PITCH * number
        graph.add_node(f"hall {number}", box=[(hall, 0), (west, _DEPTH)])
        for side, low in (("south", 0), ("north", _DEPTH / 2)):
            graph.add_node(f"{side} {number}", box=[(west, low), (east, low + _DEPTH / 2)])
            graph.add_edge(f"hall {number}", f"{side} {number}", door=(0, west, _DOORS[side]))
            if number < WALLS:
                graph.add_edge(f"{side} {number}", f"hall {number + 1}", door=(0, east, _DOORS[side]))
    graph.add_edge(f"north {WALLS}", LAST_ROOM, door=(1, _DEPTH / 2, (_EAST - 2, _EAST)))
    return graph


def simple_routes(graph: nx.Graph) -> list[tuple[str, ...]]:
    return sorted(map(tuple, nx.all_simple_paths(graph, FIRST_ROOM, LAST_ROOM)))


def visitors(count: int, seed: int) -> list[Visitor]:
    """Generate visitors as the paper does: a sequence of rooms, then a random point in each. Every route gets some."""
    dice, graph = np.random.default_rng(seed), room_graph()
    routes = simple_routes(graph)
    popular = dice.choice(len(routes), count, p=dice.dirichlet(np.full(len(routes), 2)))
    chosen = dice.permutation(np.concatenate([np.tile(np.arange(len(routes)), 3), popular])[:count])
    made = []
    for number, route in enumerate(chosen, 1):
        corners = walk_through(graph, _with_side_trips(graph, routes[route], dice), ENTRANCE, EXIT, dice)
        passed = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
        marks = np.union1d(passed, np.arange(0, passed[-1], 2))  # a fix every 2 m, and at each turn
        points = np.column_stack([np.interp(marks, passed, along) for along in corners.T])
        times = _OPENING + 60 * number + np.cumsum(np.ceil(np.diff(marks, prepend=0) / dice.uniform(0.3, 1) + 1e-9))
        made.append(Visitor(f"visitor {number}", routes[route], times, points.round(2)))
    return made


def _with_side_trips(graph: nx.Graph, route: tuple[str, ...], dice: np.random.Generator) -> list[str]:
    """Some look into a room and come back by the same door, which leaves their class as it was."""
    rooms = []
    for room in route[:-1]:
        rooms.append(room)
        other = str(dice.choice(sorted(graph[room])))
        if dice.random() < 0.03 and {room, other}.isdisjoint({FIRST_ROOM, LAST_ROOM}):
            rooms += [other, room]
    return [*rooms, route[-1]]


def walk_through(
    graph: nx.Graph,
    rooms: Sequence[str],
    first: Sequence[float],
    last: Sequence[float],
    dice: np.random.Generator | None,
) -> Floats:
    """A point in each room, joined by taut lines through the doors. With no dice, it is the room's centre."""
    boxes = np.array([graph.nodes[room]["box"] for room in rooms])
    stops = dice.uniform(boxes[:, 0] + 2 * _ELBOW_ROOM, boxes[:, 1] - 2 * _ELBOW_ROOM) if dice else boxes.mean(axis=1)
    corners = [np.array(first), stops[0]]
    for (room, following), (start, stop) in zip(pairwise(rooms), pairwise(stops), strict=True):
        axis, wall, (low, high) = graph.edges[room, following]["door"]
        run, elbow = stop - start, (dice.uniform(1, 2) if dice else 2) * _ELBOW_ROOM
        for face in wall + np.sign(run[axis]) * _ELBOW_ROOM * np.array([-1, 1]):
            point = start + run * (face - start[axis]) / run[axis]
            point[1 - axis] = np.clip(point[1 - axis], low + elbow, high - elbow)
            corners.append(point)
        corners.append(stop)
    return np.array([*corners, last])
