"""Trips as data frames."""

import json
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.domain.frame import Frame
from ray_hodge.formats.geojson import system_named
from ray_hodge.formats.results.trip_layers import shapes_of
from ray_hodge.trips.records import Trip, fields_of

_TYPES = {"trip": pl.Int64, "duration": pl.Float64, "length": pl.Float64, "longest_gap": pl.Float64, "rare": pl.Boolean}


def table_of(trips: Sequence[Trip]) -> pl.DataFrame:
    """Lists and objects are JSON text, so that the columns' types do not depend on the domain."""
    records = [trip.record() for trip in trips]
    columns = {name: [_flat(record.get(name)) for record in records] for name in fields_of(trips)}
    table = pl.DataFrame(columns, schema={name: _TYPES.get(name, pl.String) for name in columns})
    moment = pl.Datetime("ms", "UTC")
    return table.with_columns(
        start=pl.Series([trip.start for trip in trips], dtype=moment),
        end=pl.Series([trip.end for trip in trips], dtype=moment),
    )


def frame_of(trips: Sequence[Trip], frame: Frame, library: str) -> Any:
    if library not in ("polars", "pandas", "geopandas"):
        raise InputError(f"{library!r} is no library of data frames. Use 'polars', 'pandas' or 'geopandas'.")
    try:
        module = import_module(library)
    except ImportError:
        raise InputError(f"{library} is not installed. Run `pip install {library}`, or use 'polars'.") from None
    table = table_of(trips)
    if library == "polars":
        return table
    # Through NumPy, as polars' own conversion needs pyarrow.
    plain = import_module("pandas").DataFrame({column.name: column.to_numpy() for column in table})
    plain = plain.assign(**{name: plain[name].dt.tz_localize("UTC") for name in ("start", "end")})
    if library == "pandas":
        return plain
    return module.GeoDataFrame(plain, geometry=shapes_of(trips, frame), crs=system_named(frame.crs))


def _flat(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
