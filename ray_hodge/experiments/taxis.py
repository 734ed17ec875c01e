"""Section 6.2, tables 3 and 4: how finely 3, 5 and 7 holes tell trips apart. The Shenzhen data is not public."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import shapely

from ray_hodge.api import Result, classify
from ray_hodge.base.errors import InputError
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.experiments.drawing import draw_classes
from ray_hodge.report.table import aligned
from ray_hodge.trips.records import RouteClass

TABLE_3 = {3: (41, 48, 21), 5: (105, 26, 69), 7: (146, 22, 119)}  # classes, the largest, and those of one trip
_TAXIS, _STREETS, _BLOCK = 243, (14, 10), 200  # the block in metres
_HOLES = (2, 2), (3, 6), (5, 4), (7, 1), (7, 7), (9, 4), (11, 6)


def generated_city(seed: int) -> tuple[dict[str, Any], list[Any], dict[str, Any]]:
    """Blocks, tracks and gates. A taxi takes near-shortest ways, by some random stops."""
    dice, streets = np.random.default_rng(seed), nx.grid_2d_graph(*_STREETS)
    blocks = {f"block {i}": shapely.box(*_BLOCK * np.add(at * 2, (0.1, 0.1, 0.9, 0.9))) for i, at in enumerate(_HOLES)}
    first, last, tracks = (0, 4), (_STREETS[0] - 1, 5), []
    inner = [corner for corner in streets if corner not in (first, last)]
    for _ in range(_TAXIS):
        nx.set_edge_attributes(
            streets, dict(zip(streets.edges, dice.uniform(1, 3, len(streets.edges)), strict=True)), "weight"
        )
        stops = [(1, 4), *(inner[i] for i in dice.integers(len(inner), size=dice.poisson(2))), (last[0] - 1, 5)]
        corners = [corner for pair in pairwise(stops) for corner in nx.dijkstra_path(streets.subgraph(inner), *pair)]
        tracks.append(_BLOCK * np.array([first, *corners, last]) + dice.normal(0, 4, (len(corners) + 2, 2)))
    return blocks, tracks, {name: (*_BLOCK * np.array(at), 60) for name, at in (("Source", first), ("Target", last))}


def tables_3_and_4(folder: Path, options: Any, domain: Any, tracks: Any) -> str:
    about = str(domain)
    if domain is None:
        domain, tracks, gates = generated_city(options.get("seed", 0))
        about, options = "a GENERATED city, not Shenzhen", options | {"gates": gates}
    whole = classify(domain, tracks, **options | {"forms": max(TABLE_3)})
    between = [each for each in whole.classes if each.source != each.target]
    if not between or len(holes := list(whole.trips[0].h)) < min(TABLE_3):
        raise InputError(f"{about}: table 3 needs 3 holes or more, and trips between two gates. Give other data.")
    ends = between[0].source, between[0].target

    rows: list[list[object]] = [
        ["holes", "classes", "(paper)", "largest class", "(paper)", "alone in a class", "(paper)"]
    ]
    for count, papers in TABLE_3.items():
        if count <= len(holes):
            result = classify(domain, tracks, **options | {"landmarks": holes[:count]})
            classes = [each for each in result.classes if (each.source, each.target) == ends]
            ours = len(classes), classes[0].count, sum(each.count == 1 for each in classes)
            rows.append([count, *(value for pair in zip(ours, papers, strict=True) for value in pair)])
    trips = [trip for trip in result.trips if (trip.source, trip.target) == ends]
    if isinstance(plan := result._domain, Plan) and not plan.floors:
        draw_classes(folder / "figure-13.png", plan, classes, trips, title=f"Figure 13, on {Path(about).name}: ")
    return (
        f"Table 3, on {about}: {len(trips):,} trips from {ends[0]} to {ends[1]} (the paper has 243)\n"
        f"{aligned(rows)}\n\n"
        f"Table 4: h for a trip of each of the largest classes. As in the paper, they differ by whole numbers\n"
        f"{_table_4(result, classes[:4])}"
    )


def _table_4(result: Result, classes: list[RouteClass]) -> str:
    trips = [next(trip for trip in result.trips if trip.class_id == each.class_id) for each in classes]
    rows = [["", *trips[0].h], *([f"T({trip.track})", *(f"{v:.6f}" for v in trip.h.values())] for trip in trips)]
    for trip in trips[1:]:
        less = (round(trips[0].h[name] - value, 6) + 0 for name, value in trip.h.items())
        rows.append([f"T({trips[0].track}) - T({trip.track})", *(f"{value:.6f}" for value in less)])
    return aligned(rows)
