"""Reproduces section 6.2 and tables 3 and 4 of the paper: how finely 3, 5 and 7 holes tell taxi trips apart.

The paper's Shenzhen data is not public, so the experiment runs on a generated city unless the user gives other data.
"""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import shapely

from ray_hodge.api import Result, classify
from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.experiments.drawing import draw_classes
from ray_hodge.report.table import format_columns
from ray_hodge.trips.records import RouteClass


class ClassCounts(NamedTuple):
    """One row of the paper's table 3, which says how finely some obstacles (holes) divide taxi trips into classes."""

    classes: int
    largest: int  # the trips in the largest class
    alone: int  # the classes of one trip


# The paper's rows, by the number of holes.
TABLE_3 = {3: ClassCounts(41, 48, 21), 5: ClassCounts(105, 26, 69), 7: ClassCounts(146, 22, 119)}
_TABLE_4_CLASSES = 4

# The generated city is a grid of streets. A junction is a column and a row. A block goes by its south-west junction.
_GRID_SIZE = 14, 10
_HOLE_BLOCKS = (2, 2), (3, 6), (5, 4), (7, 1), (7, 7), (9, 4), (11, 6)
_SOURCE = 0, 4
_AFTER_SOURCE = 1, 4
_BEFORE_TARGET = 12, 5
_TARGET = 13, 5

_TAXIS = 243
_MEAN_STOPS = 2
_BLOCK_METRES = 200
_GATE_RADIUS_METRES = 60
_NOISE_METRES = 4


class City(NamedTuple):
    """A generated city and its taxis, in the forms that `classify` takes."""

    blocks: dict[str, Any]
    tracks: list[Floats]
    gates: dict[str, Any]


def generate_city(seed: int) -> City:
    """Generate a grid city in which seven blocks are obstacles, and the tracks of taxis between its two gates."""
    blocks = {}
    for number, (column, row) in enumerate(_HOLE_BLOCKS):
        bounds = np.array([column + 0.1, row + 0.1, column + 0.9, row + 0.9])
        blocks[f"block {number}"] = shapely.box(*_BLOCK_METRES * bounds)

    rng = np.random.default_rng(seed)
    streets = nx.grid_2d_graph(*_GRID_SIZE)
    tracks = [_random_ride(streets, rng) for _ in range(_TAXIS)]

    gates = {}
    for name, junction in (("Source", _SOURCE), ("Target", _TARGET)):
        x, y = _BLOCK_METRES * np.array(junction)
        gates[name] = x, y, _GATE_RADIUS_METRES
    return City(blocks, tracks, gates)


def _random_ride(streets: nx.Graph, rng: np.random.Generator) -> Floats:
    """Generate the track of one taxi from gate to gate. It takes nearly shortest ways, by some random stops."""
    weights = rng.uniform(1, 3, len(streets.edges))
    nx.set_edge_attributes(streets, dict(zip(streets.edges, weights, strict=True)), "weight")

    # On the way, the taxi keeps out of both gates.
    inner = [junction for junction in streets if junction not in (_SOURCE, _TARGET)]
    stop_count = rng.poisson(_MEAN_STOPS)
    stops = [inner[i] for i in rng.integers(len(inner), size=stop_count)]

    junctions = [_SOURCE]
    for start, end in pairwise([_AFTER_SOURCE, *stops, _BEFORE_TARGET]):
        junctions += nx.dijkstra_path(streets.subgraph(inner), start, end)
    junctions.append(_TARGET)
    return _BLOCK_METRES * np.array(junctions) + rng.normal(0, _NOISE_METRES, (len(junctions), 2))


def tables_3_and_4(folder: Path, options: Any, domain: Any, tracks: Any) -> str:
    """Reproduce the paper's tables 3 and 4, by classifying the taxi trips between two gates by 3, 5 and 7 obstacles.

    It draws the last classes, and returns the tables.

    With no domain, a city is generated.
    """
    data_name = str(domain)
    if domain is None:
        domain, tracks, gates = generate_city(options.get("seed", 0))
        data_name = "a GENERATED city, not Shenzhen"
        options = options | {"gates": gates}
    ends, holes = _choose_ends_and_holes(domain, tracks, options, data_name)

    rows: list[list[object]] = [
        ["holes", "classes", "(paper)", "largest class", "(paper)", "alone in a class", "(paper)"]
    ]
    for hole_count, papers in TABLE_3.items():
        if hole_count > len(holes):
            continue
        result = classify(domain, tracks, **options | {"landmarks": holes[:hole_count]})
        classes = [route_class for route_class in result.classes if (route_class.source, route_class.target) == ends]
        alone = sum(route_class.count == 1 for route_class in classes)
        ours = ClassCounts(len(classes), classes[0].count, alone)
        rows.append([hole_count, ours.classes, papers.classes, ours.largest, papers.largest, ours.alone, papers.alone])

    # The figure and table 4 show the last result, which has the most holes.
    trips = [trip for trip in result.trips if (trip.source, trip.target) == ends]
    plan = result._domain
    if isinstance(plan, Plan) and not plan.floors:
        draw_classes(folder / "figure-13.png", plan, classes, trips, title=f"Figure 13, on {Path(data_name).name}: ")
    return (
        f"Table 3, on {data_name}: {len(trips):,} trips from {ends[0]} to {ends[1]} (the paper has 243)\n"
        f"{format_columns(rows)}\n\n"
        "Table 4: h for a trip of each of the largest classes. As in the paper, they differ by whole numbers\n"
        f"{_table_4(result, classes[:_TABLE_4_CLASSES])}"
    )


def _choose_ends_and_holes(domain: Any, tracks: Any, options: Any, data_name: str) -> tuple[tuple[Any, Any], list[str]]:
    """Choose the two gates and the obstacles (holes) by which taxi trips are classified for the paper's table 3.

    The gates are the ends of the largest class that is no round trip. The holes are the largest, by name.
    """
    result = classify(domain, tracks, **options | {"forms": max(TABLE_3)})
    between_gates = [route_class for route_class in result.classes if route_class.source != route_class.target]
    if not between_gates or len(result.trips[0].h) < min(TABLE_3):
        raise InputError(f"{data_name}: table 3 needs 3 holes or more, and trips between two gates. Give other data.")

    largest = between_gates[0]
    return (largest.source, largest.target), list(result.trips[0].h)


def _table_4(result: Result, classes: list[RouteClass]) -> str:
    """Write the paper's table 4: the signature h of one trip of each class, and how the first differs from the rest."""
    trips = []
    for route_class in classes:
        trips.append(next(trip for trip in result.trips if trip.class_id == route_class.class_id))

    first = trips[0]
    rows = [["", *first.h]]
    for trip in trips:
        rows.append([f"T({trip.track})", *(f"{value:.6f}" for value in trip.h.values())])
    for trip in trips[1:]:
        # Adding 0 turns -0.0 into 0.0.
        differences = [round(first.h[name] - value, 6) + 0 for name, value in trip.h.items()]
        rows.append([f"T({first.track}) - T({trip.track})", *(f"{value:.6f}" for value in differences)])
    return format_columns(rows)
