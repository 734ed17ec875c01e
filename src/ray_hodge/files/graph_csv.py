"""Tables of sensors, of edges, and of flows on edges."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.arrays import Floats, Ints
from ray_hodge.errors import InputError
from ray_hodge.files.sources import read_source
from ray_hodge.files.table import Table
from ray_hodge.files.trip_files import cell
from ray_hodge.files.writing import replacing

Lookup = Callable[[NDArray[np.str_]], Ints]  # from ids to nodes, or to numbers below 0


def read_sensors(path: Path) -> tuple[NDArray[Any], Floats, bool]:
    """Ids, positions, and whether those are longitudes and latitudes."""
    table = Table(
        read_source(path), "sensor", "A CSV domain lists sensors: name the columns id, and x and y or lon and lat."
    )
    (name,), axes = table.choose(["id"], ["sensor"], ["node"]), table.choose(["x", "y"], ["lon", "lat"])
    return table.texts(name).to_numpy(), np.column_stack([table.numbers(axis) for axis in axes]), axes[0] == "lon"


def read_edges(path: Path, lookup: Lookup) -> Ints:
    return _ends(Table(read_source(path), "edge", "Name the columns source and target."), lookup)


def is_tracks(path: Path) -> bool:
    return "track" in Table(read_source(path), "", "").header


def read_flow(path: Path, lookup: Lookup) -> tuple[Ints, Floats]:
    table = Table(read_source(path), "edge", "Name the columns source, target and flow; or give tracks.")
    table.choose(["source", "target", "flow"])
    return _ends(table, lookup), table.numbers("flow")


def _ends(table: Table, lookup: Lookup) -> Ints:
    ids = np.column_stack([table.texts(name).to_numpy().astype(str) for name in table.choose(["source", "target"])])
    nodes = lookup(ids.ravel()).reshape(-1, 2)
    if (nodes < 0).any():
        row, end = np.argwhere(nodes < 0)[0]
        raise InputError(f"{table.place(int(row))}: the network has no node {str(ids[row, end])!r}. Check the id.")
    return nodes


def write_edge_values(path: Path, ends: NDArray[Any], values: Mapping[str, Floats]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["source", "target", *values])
        writer.writerows(
            zip(*(map(cell, map(str, ids)) for ids in ends.T), *(v.tolist() for v in values.values()), strict=True)
        )
