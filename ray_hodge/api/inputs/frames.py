"""Reads tracks from the data frames of polars, pandas, GeoPandas and MovingPandas.

The last three libraries are never imported. Their objects are recognised by their members alone.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, convert, parse_crs
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import ColumnMatcher
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.formats.tracks.tables import has_axis_flags, rows_of_frame, rows_of_shapes
from ray_hodge.trips.fixes.tracks import ReadContext

# NumPy's codes for kinds of dtype.
_DATETIME_KIND = "M"
_DURATION_KIND = "m"
_NUMBER_KINDS = "iuf"


def is_frame(value: Any) -> bool:
    """Say whether a value is a data frame of polars, pandas or GeoPandas, or holds MovingPandas trajectories."""
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or _is_pandas(value) or _trajectories_of(value) is not None


def has_geometry(frame: Any) -> bool:
    return _geometry_of(frame) is not None


def has_positions(frame: Any, context: ReadContext) -> bool:
    """Say whether a data frame has a geometry or named coordinates. One with neither may still be read as an array."""
    if _trajectories_of(frame) is not None or has_geometry(frame):
        return True
    header = Table.of_frame("tracks", as_polars(frame.head(0)))
    columns = ColumnMatcher(header, context)
    return bool(columns.axes() or columns.paired_axes())


def rows_of_any_frame(frame: Any, where: str, context: ReadContext, track_name: str | None = None) -> list[Rows]:
    """Read the fixes in a data frame of any library. If no column names the tracks, all rows get the `track_name`."""
    trajectories = _trajectories_of(frame)
    if trajectories is not None:
        if not trajectories:
            raise InputError(f"{where} holds no trajectories. Give at least one.")
        return [_rows_of_trajectory(trajectory, where, context) for trajectory in trajectories]

    geometry = _geometry_of(frame)
    cells = as_polars(frame)
    row_count = None if geometry is None else len(geometry)  # the geometry may be the only column
    table = Table.of_frame(where, cells, row_count)
    if track_name is not None and not ColumnMatcher(table, context).track_columns():
        cells = cells.with_columns(track=pl.repeat(track_name, len(table), eager=True))
        table = Table.of_frame(where, cells)

    source = Source(where, b"")
    if geometry is None or has_axis_flags(context):
        return [rows_of_frame(cells, source, context)]
    return [rows_of_shapes(table, np.asarray(geometry), _crs_of(geometry, where), source, context)]


def live_fixes_of(frame: Any) -> list[dict[str, Any]]:
    """Convert the rows of a data frame to the dicts that a stream takes as live fixes."""
    trajectories = _trajectories_of(frame)
    if trajectories is not None:
        return [fix for trajectory in trajectories for fix in _live_fixes_of_trajectory(trajectory)]

    cells = as_polars(frame)
    geometry = _geometry_of(frame)
    if geometry is not None:
        points = np.column_stack([shapely.get_x(geometry), shapely.get_y(geometry)])
        crs = _crs_of(geometry, "fixes") or LOCAL
        axes = ("x", "y") if crs == LOCAL else ("lon", "lat")
        coordinates = dict(zip(axes, convert(points, crs, DEGREES).T, strict=True))
        cells = cells.with_columns(**coordinates)
    return cells.to_dicts()


def trajectory_ids(value: Any) -> list[Any]:
    """List the ids of the MovingPandas trajectories in a value. A value of any other kind has none."""
    return [trajectory.id for trajectory in _trajectories_of(value) or []]


def as_polars(frame: Any) -> pl.DataFrame:
    """Convert a frame of polars, pandas or GeoPandas to an eager polars frame, leaving out its geometry.

    This goes column by column, as polars' own conversion needs pyarrow.
    """
    if not _is_pandas(frame):
        return frame.lazy().collect()
    if len(set(map(str, frame.columns))) < len(frame.columns):
        raise InputError("tracks: two columns have one name. Rename one.")

    geometry = _geometry_of(frame)
    columns = {str(name): column for name, column in frame.items() if geometry is None or name != geometry.name}

    # A level of the index becomes a column too, if it has a name or holds times.
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is not None or index.dtype.kind == _DATETIME_KIND:
            column_name = "time" if name is None else str(name)
            columns.setdefault(column_name, index.to_series())
    return pl.DataFrame({name: _as_polars_series(column) for name, column in columns.items()})


def _as_polars_series(column: Any) -> pl.Series:
    """Convert a pandas column to polars. Times, durations and numbers keep their kind, and the rest become text."""
    if column.dtype.kind == _DATETIME_KIND:
        if column.dt.tz is None:
            return pl.Series(column.to_numpy("datetime64[us]"))
        naive_utc = column.dt.tz_convert("UTC").dt.tz_localize(None)
        return _as_polars_series(naive_utc).dt.replace_time_zone("UTC")
    if column.dtype.kind == _DURATION_KIND:
        return pl.Series(column.to_numpy("timedelta64[us]"))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in _NUMBER_KINDS:
        return pl.Series(column.to_numpy())

    # What is left is nullable, categorical or plain objects, which may still all be whole numbers.
    values = column.astype(object).where(column.notna(), None).tolist()
    fit_int64 = all(type(value) is int and abs(value) < 2**63 for value in values if value is not None)
    if fit_int64 and any(values):
        return pl.Series(values, dtype=pl.Int64)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _is_pandas(value: Any) -> bool:
    return all(hasattr(type(value), member) for member in ("iloc", "columns"))


def _geometry_of(frame: Any) -> Any:
    """Return the active geometry column of a GeoDataFrame, or None for a frame that has none."""
    if not hasattr(type(frame), "active_geometry_name"):
        return None
    name = frame.active_geometry_name
    return frame[name] if name is not None and name in frame.columns else None


def _crs_of(geometry: Any, where: str) -> str | None:
    return None if geometry.crs is None else parse_crs(geometry.crs.to_string(), where)


def _trajectories_of(value: Any) -> list[Any] | None:
    """List the trajectories of a MovingPandas collection or single trajectory. Any other value gives None."""
    if hasattr(type(value), "to_traj_gdf"):
        return list(getattr(value, "trajectories", [value]))
    return None


def _points_of(trajectory: Any) -> Any:
    """Return the points of a MovingPandas trajectory as a GeoDataFrame, whose geometry is made only on request."""
    return trajectory.to_point_gdf()


def _time_zone_of(trajectory: Any) -> Any:
    """Return the time zone of a MovingPandas trajectory, or None. Its times are on the local clock, with no zone."""
    return getattr(trajectory, "df_orig_tz", None)


def _rows_of_trajectory(trajectory: Any, where: str, context: ReadContext) -> Rows:
    """Read the fixes of one MovingPandas trajectory, as a track that is named by the trajectory's id."""
    hints = {**context.hints, "track_column": "track", "time_column": "time"}
    time_zone = _time_zone_of(trajectory)
    if time_zone:
        hints["timezone"] = str(time_zone)
    context = replace(context, hints=hints)

    points = _points_of(trajectory)
    geometry = points.geometry
    times = _as_polars_series(points.index.to_series())
    needs_other_columns = context.floors or "carry" in context.hints
    cells = as_polars(points).with_columns(time=times) if needs_other_columns else times.to_frame("time")
    cells = cells.with_columns(track=pl.lit(str(trajectory.id)))

    table = Table.of_frame(f"{where}, trajectory {trajectory.id}", cells)
    return rows_of_shapes(table, np.asarray(geometry), _crs_of(geometry, where), Source(where, b""), context)


def _live_fixes_of_trajectory(trajectory: Any) -> list[dict[str, Any]]:
    points = _points_of(trajectory).tz_localize(_time_zone_of(trajectory)).rename_axis("time")
    return [fix | {"track": trajectory.id} for fix in live_fixes_of(points)]
