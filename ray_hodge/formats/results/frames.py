"""Converts tables of results to data frames of Polars, pandas or GeoPandas."""

from importlib import import_module
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.geojson import crs_for_export
from ray_hodge.formats.results.layers import ResultLayer


def to_data_frame(layer: ResultLayer, library: str) -> Any:
    """Convert a table of results to a data frame of the named library. Only a GeoPandas frame includes the shapes."""
    if library not in ("polars", "pandas", "geopandas"):
        raise InputError(f"{library!r} is no library of data frames. Use 'polars', 'pandas' or 'geopandas'.")
    try:
        module = import_module(library)
    except ImportError:
        raise InputError(f"{library} is not installed. Run `pip install {library}`, or use 'polars'.") from None
    if library == "polars":
        return layer.table

    # Through NumPy, as polars' own conversion needs pyarrow.
    columns = {column.name: column.to_numpy() for column in layer.table}
    plain = import_module("pandas").DataFrame(columns)
    utc_times = {name: plain[name].dt.tz_localize("UTC") for name in layer.time_columns}
    plain = plain.assign(**utc_times)
    if library == "pandas":
        return plain
    if layer.shapes is None:
        raise InputError("this table has no shapes. Use 'pandas' or 'polars'.")
    return module.GeoDataFrame(plain, geometry=layer.shapes(), crs=crs_for_export(layer.crs))


def with_id_type(table: pl.DataFrame, type_name: str) -> pl.DataFrame:
    """Cast the columns of track ids in a table of results back to the type that the ids had in the input.

    They stay as they are if a repair has made some of the ids no numbers.
    """
    columns = [name for name in ("track", "typical_track", "central_track") if name in table.columns]
    if not (type_name and columns):
        return table
    ids = table.select(pl.col(columns).cast(getattr(pl, type_name), strict=False))
    if any(column.null_count() for column in ids):
        return table
    return table.with_columns(ids)
