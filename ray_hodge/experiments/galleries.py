"""Reproduces section 6.1 of the paper: the 32 classes of visitors to a museum, and a museum of three floors."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import shapely
from matplotlib.figure import Figure

from ray_hodge.api import Result, build, double_cover
from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import LOCAL
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.experiments import museum
from ray_hodge.experiments.demo import VISITORS
from ray_hodge.experiments.drawing import colour, draw_classes, draw_plan, save_figure
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.report.table import format_columns


class _Spot(NamedTuple):
    """A position in the museum, with the name of the room that it is in."""

    room: str
    position: tuple[float, float]


# The sizes of the paper's meshes.
_ONE_FLOOR_NODES = 3625
_THREE_FLOOR_NODES = 13_626

FLOORS = "1", "2", "3"
_STAIRWELL = shapely.box(25.8, 9, 27.2, 11)
_LADDERS = {"West": _Spot("hall 1", (0.6, 19.4)), "East": _Spot(f"north {museum.WALLS}", (59.4, 19.4))}
_CLIMBS = ("West", "East"), ("East", "West"), ("East", "West")  # the two ladders that each visitor takes


def one_floor(folder: Path, options: Any) -> str:
    """Classify the museum's visitors, draw figure 10, and report each class with the simple route that it equals."""
    write_geojson(folder / "museum.geojson", museum.floor_plan(), LOCAL)
    visitors = museum.visitors(VISITORS, options.get("seed", 0))
    rooms = museum.room_graph()
    line_of_route = {
        route: museum.walk_through(rooms, route, museum.ENTRANCE, museum.EXIT, rng=None)
        for route in museum.simple_routes(rooms)
    }

    with build(folder / "museum.geojson", nodes=_ONE_FLOOR_NODES, **options) as network:
        result = network.classify({visitor.name: visitor.points for visitor in visitors})
        simple_trips = network.classify(list(line_of_route.values())).trips
        info = network.info()

    route_of_class = {trip.class_id: route for trip, route in zip(simple_trips, line_of_route, strict=True)}
    simplified = {class_id: line_of_route[route] for class_id, route in route_of_class.items()}
    assert isinstance(result._domain, Plan)
    draw_classes(folder / "figure-10.png", result._domain, result.classes, result.trips, simplified, "Figure 10: ")

    class_rows: list[list[object]] = [["class", "trips", "simplified route: the side of walls 1 to 5"]]
    for route_class in result.classes:
        sides = _sides_of_walls(route_of_class[route_class.class_id])
        class_rows.append([route_class.class_id, route_class.count, sides])
    comparison: list[list[object]] = [
        ["", "ours", "paper"],
        ["nodes", f"{info['nodes']:,}", f"{_ONE_FLOOR_NODES:,}"],
        ["mean degree", f"{2 * info['edges'] / info['nodes']:.3f}", "5.565"],
        ["classes", len(result.classes), 32],
    ]
    return f"The museum (figure 10)\n{format_columns(comparison)}\n\n{format_columns(class_rows)}"


def _sides_of_walls(route: Sequence[str]) -> str:
    """Label a route through the museum by the side on which it first comes to each wall, as in "north south south"."""
    side_of_wall: dict[str, str] = {}
    for room in route:
        kind, wall = room.split()
        if kind != "hall":
            side_of_wall.setdefault(wall, kind)
    return " ".join(side_of_wall[wall] for wall in sorted(side_of_wall))


def three_floor_plan() -> list[Feature]:
    """Make the features of a museum of three floors, each with five walls and a stairwell, and of its two ladders."""
    *storey, entrance, exit_gate = museum.floor_plan()
    storey.append(Feature("museum", _STAIRWELL, "Stairwell", "obstacle"))

    features = [replace(feature, floors=(floor,)) for floor in FLOORS for feature in storey]
    for name, foot in _LADDERS.items():
        features.append(Feature("museum", shapely.Point(foot.position), name, "ladder", floors=FLOORS))
    return [*features, replace(entrance, floors=FLOORS[:1]), replace(exit_gate, floors=FLOORS[-1:])]


def _random_climb(rooms: nx.Graph, ladders: tuple[str, str], rng: np.random.Generator) -> Floats:
    """Generate a visitor's track from the entrance, up two named ladders, to the exit, as rows of x, y and floor."""
    entrance = _Spot(museum.FIRST_ROOM, museum.ENTRANCE)
    exit_gate = _Spot(museum.LAST_ROOM, museum.EXIT)
    stops = [entrance, *(_LADDERS[name] for name in ladders), exit_gate]

    lines = []
    for floor, (start, end) in zip(FLOORS, pairwise(stops), strict=True):
        weights = rng.random(len(rooms.edges))
        nx.set_edge_attributes(rooms, dict(zip(rooms.edges, weights, strict=True)), "weight")
        route = nx.dijkstra_path(rooms, start.room, end.room)
        line = museum.walk_through(rooms, route, start.position, end.position, rng)
        lines.append(np.column_stack([line, np.full(len(line), float(floor))]))
    return np.vstack(lines)


def three_floors(folder: Path, options: Any) -> str:
    """Classify three visitors to a museum of three floors, draw figure 11, and compare the numbers with the paper's."""
    write_geojson(folder / "three-floors.geojson", three_floor_plan(), LOCAL)
    rng = np.random.default_rng(options.get("seed", 0))
    rooms = museum.room_graph()

    with build(folder / "three-floors.geojson", nodes=_THREE_FLOOR_NODES, **options) as network:
        result = network.classify([_random_climb(rooms, ladders, rng) for ladders in _CLIMBS])
        info = network.info()
        cover = double_cover(network._layout.mesh.surface.faces)
    euler_characteristic = len(cover.origin) - len(cover.edges) + len(cover.faces)
    handles = (2 - euler_characteristic) // 2

    _draw_floors(result, folder / "figure-11.png")
    comparison: list[list[object]] = [
        ["", "ours", "paper"],
        ["nodes", f"{info['nodes']:,}", f"{_THREE_FLOOR_NODES:,}"],
        ["forms", info["forms"], ""],
        ["handles of the double cover", handles, 20],
        ["classes of 3 visitors", len(result.classes), 3],
    ]
    return f"Three floors (figure 11), each with five walls and a stairwell\n{format_columns(comparison)}"


def _draw_floors(result: Result, path: Path) -> None:
    """Save a picture of the museum's three floors, the top one first, with the ladders and each visitor's trip."""
    assert isinstance(result._domain, Plan)
    feet = np.array([foot.position for foot in _LADDERS.values()])
    figure = Figure(figsize=(11, 12), layout="constrained")
    for axes, floor in zip(figure.subplots(len(FLOORS)), reversed(range(len(FLOORS))), strict=True):
        draw_plan(axes, result._domain.storeys[floor], stroke=2)
        for number, trip in enumerate(result.trips):
            is_on_floor = trip.line[:, 2] == floor
            axes.plot(*trip.line[is_on_floor, :2].T, color=colour(number), linewidth=2)
        axes.plot(*feet.T, "ks", markersize=9)
        axes.set_title(f"Floor {FLOORS[floor]}", loc="left")

    figure.suptitle(
        "Figure 11: three visitors, from the entrance on floor 1 to the exit on floor 3; squares are ladders"
    )
    save_figure(figure, path)
