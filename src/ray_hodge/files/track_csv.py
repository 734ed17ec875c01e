"""Tracks in CSV: one row a fix."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from ray_hodge.errors import InputError
from ray_hodge.files.table import Table
from ray_hodge.notes import counted
from ray_hodge.trips.tracks import Reading, Tracks

ID_COLUMNS = "node", "sensor"


def read_tracks(paths: Sequence[Path], reading: Reading) -> Tracks:
    """Rows with the same `track` are one track, whatever file they are in."""
    choices = [[name] for name in ID_COLUMNS] if reading.nodes else []
    if reading.dimensions is None:
        choices = [["lon", "lat"], ["x", "y", "z"], ["x", "y"], *choices]
    else:
        choices += [["x", "y", "z"]] if reading.dimensions == 3 else [["lon", "lat"], ["x", "y"]]
    others = ["track", "time", *["floor"] * (reading.floors > 1)]
    places = ", or ".join(" and ".join(choice) for choice in choices)
    tables = [Table(path, "fix", f"Name the columns {', '.join(others)}, and {places}.") for path in paths]
    axes = tables[0].choose(*choices)
    for table in tables:
        table.choose(others)
        if (own := table.choose(axes, *choices)) != axes:
            raise InputError(
                f"{table.path} has {', '.join(own)}, but {paths[0]} has {', '.join(axes)}. Classify them apart."
            )

    def texts(name: str) -> pl.Series:
        return pl.concat([table.texts(name) for table in tables])

    of_fixes = texts("track")
    names = of_fixes.unique(maintain_order=True)
    track = of_fixes.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
    times = np.concatenate([table.times("time") for table in tables])
    if axes[0] in ID_COLUMNS:
        points = texts(axes[0]).to_numpy().astype(str)
    else:
        points = np.vstack([np.column_stack([table.numbers(axis) for axis in axes]) for table in tables])
    has_floors = reading.floors and all("floor" in table.header for table in tables)
    floors = texts("floor").to_numpy().astype(str) if has_floors else None
    origin = str(paths[0]) + (f" and {counted(len(paths) - 1, 'more file')}" if paths[1:] else "")
    return Tracks.in_order(origin, names.to_list(), track, times, points, ", ".join(axes), floors)
