"""Section 6.1: the museum's 32 classes, and a museum of three floors."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import shapely
from matplotlib.figure import Figure

from ray_hodge.api import build, double_cover
from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import LOCAL
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.experiments import museum
from ray_hodge.experiments.demo import VISITORS
from ray_hodge.experiments.drawing import colour, draw_classes, draw_plan, save_figure
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.report.table import aligned

FLOORS = "1", "2", "3"
_STAIRWELL = shapely.box(25.8, 9, 27.2, 11)
_LADDERS = {"West": ("hall 1", (0.6, 19.4)), "East": (f"north {museum.WALLS}", (59.4, 19.4))}  # their rooms and feet
_CLIMBS = ("West", "East"), ("East", "West"), ("East", "West")  # each visitor's ladders


def one_floor(folder: Path, options: Any) -> str:
    write_geojson(folder / "museum.geojson", museum.floor_plan(), LOCAL)
    visitors, rooms = museum.visitors(VISITORS, options.get("seed", 0)), museum.room_graph()
    routes = {
        route: museum.walk_through(rooms, route, museum.ENTRANCE, museum.EXIT, None)
        for route in museum.simple_routes(rooms)
    }
    with build(folder / "museum.geojson", nodes=3625, **options) as network:
        result = network.classify({visitor.name: visitor.points for visitor in visitors})
        simple = network.classify(list(routes.values())).trips
        about = network.info()
    route_of = {trip.class_id: route for trip, route in zip(simple, routes, strict=True)}
    assert isinstance(result._domain, Plan)
    simplified = {key: routes[route] for key, route in route_of.items()}
    draw_classes(folder / "figure-10.png", result._domain, result.classes, result.trips, simplified, "Figure 10: ")

    rows: list[list[object]] = [["class", "trips", "simplified route: the side of walls 1 to 5"]]
    for each in result.classes:
        sides = {room[-1]: room.split()[0] for room in route_of[each.class_id][::-1] if not room.startswith("hall")}
        rows.append([each.class_id, each.count, " ".join(sides[wall] for wall in sorted(sides))])
    facts: list[list[object]] = [
        ["", "ours", "paper"],
        ["nodes", f"{about['nodes']:,}", "3,625"],
        ["mean degree", f"{2 * about['edges'] / about['nodes']:.3f}", "5.565"],
        ["classes", len(result.classes), 32],
    ]
    return f"The museum (figure 10)\n{aligned(facts)}\n\n{aligned(rows)}"


def three_floor_plan() -> list[Feature]:
    """Each floor has the five walls and a stairwell. Two ladders join each floor to the next."""
    *ground, entrance, exit_gate = museum.floor_plan()
    ground.append(Feature("museum", _STAIRWELL, "Stairwell", "obstacle"))
    features = [replace(feature, floors=(floor,)) for floor in FLOORS for feature in ground]
    features += [
        Feature("museum", shapely.Point(foot), name, "ladder", floors=FLOORS) for name, (_, foot) in _LADDERS.items()
    ]
    return [*features, replace(entrance, floors=FLOORS[:1]), replace(exit_gate, floors=FLOORS[-1:])]


def _climber(rooms: nx.Graph, by: tuple[str, str], dice: np.random.Generator) -> Floats:
    """Rows of x, y and floor, from the entrance up to the exit."""
    ladders = [_LADDERS[name] for name in by]
    stops = [(museum.FIRST_ROOM, museum.ENTRANCE), *ladders, (museum.LAST_ROOM, museum.EXIT)]
    lines = []
    for floor, ((first_room, first), (last_room, last)) in zip(FLOORS, pairwise(stops), strict=True):
        nx.set_edge_attributes(rooms, dict(zip(rooms.edges, dice.random(len(rooms.edges)), strict=True)), "weight")
        line = museum.walk_through(rooms, nx.dijkstra_path(rooms, first_room, last_room), first, last, dice)
        lines.append(np.column_stack([line, np.full(len(line), float(floor))]))
    return np.vstack(lines)


def three_floors(folder: Path, options: Any) -> str:
    write_geojson(folder / "three-floors.geojson", three_floor_plan(), LOCAL)
    dice, rooms = np.random.default_rng(options.get("seed", 0)), museum.room_graph()
    with build(folder / "three-floors.geojson", nodes=13_626, **options) as network:
        result, about = network.classify([_climber(rooms, by, dice) for by in _CLIMBS]), network.info()
        cover = double_cover(network._layout.mesh.surface.faces)
    handles = (2 - len(cover.origin) + len(cover.edges) - len(cover.faces)) // 2

    assert isinstance(result._domain, Plan)
    figure = Figure(figsize=(11, 12), layout="constrained")
    for axes, floor in zip(figure.subplots(len(FLOORS)), reversed(range(len(FLOORS))), strict=True):
        draw_plan(axes, result._domain.storeys[floor], 2)
        for number, trip in enumerate(result.trips):
            axes.plot(*trip.line[trip.line[:, 2] == floor, :2].T, color=colour(number), linewidth=2)
        axes.plot(*np.transpose([foot for _, foot in _LADDERS.values()]), "ks", markersize=9)
        axes.set_title(f"Floor {FLOORS[floor]}", loc="left")
    figure.suptitle(
        "Figure 11: three visitors, from the entrance on floor 1 to the exit on floor 3; squares are ladders"
    )
    save_figure(figure, folder / "figure-11.png")
    facts: list[list[object]] = [
        ["", "ours", "paper"],
        ["nodes", f"{about['nodes']:,}", "13,626"],
        ["forms", about["forms"], ""],
        ["handles of the double cover", handles, 20],
        ["classes of 3 visitors", len(result.classes), 3],
    ]
    return f"Three floors (figure 11), each with five walls and a stairwell\n{aligned(facts)}"
