"""Tracks in tables and data frames: one row a fix."""

import polars as pl

from ray_hodge.files.sources import Source
from ray_hodge.files.table import Table, seconds_of
from ray_hodge.files.tracks.rows import ID_COLUMNS, Rows
from ray_hodge.trips.tracks import Reading


def read_table_tracks(source: Source, reading: Reading) -> Rows:
    choices = [[name] for name in ID_COLUMNS] if reading.nodes else []
    if reading.dimensions is None:
        choices = [["lon", "lat"], ["x", "y", "z"], ["x", "y"], *choices]
    else:
        choices += [["x", "y", "z"]] if reading.dimensions == 3 else [["lon", "lat"], ["x", "y"]]
    others = ["track", "time", *["floor"] * (reading.floors > 1)]
    places = ", or ".join(" and ".join(choice) for choice in choices)
    table = Table(source, "fix", f"Name the columns {', '.join(others)}, and {places}.")
    axes = table.choose(*choices)
    table.choose(others)
    columns = {"track": table.texts("track"), "time": table.times("time")}
    columns |= {axis: table.texts(axis) if axis in ID_COLUMNS else table.numbers(axis) for axis in axes}
    columns |= {"floor": table.texts("floor")} if reading.floors and "floor" in table.header else {}
    return Rows(source.name, pl.DataFrame(columns), tuple(axes))


def rows_of_frame(frame: pl.DataFrame, source: Source, reading: Reading, place: pl.DataFrame | None = None) -> Rows:
    """`place` has the axes, for rows whose geometry says where they are."""
    place = frame.select("lon", "lat").cast(pl.Float64) if place is None else place
    return Rows(source.name, place.with_columns(track=frame["track"], time=seconds_of(frame["time"])), ("lon", "lat"))
