"""Tracks in frames of polars, pandas, GeoPandas and MovingPandas. The last three are known by their members alone."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, convert, crs_named
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import ColumnMatcher
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.formats.tracks.tables import names_axes, rows_of_frame, rows_of_shapes
from ray_hodge.trips.fixes.tracks import ReadContext


def is_frame(value: Any) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or _is_pandas(value) or _trajectories(value) is not None


def has_geometry(frame: Any) -> bool:
    return _geometry(frame) is not None


def says_where(frame: Any, context: ReadContext) -> bool:
    """Whether a frame has a geometry or named coordinates. If not, it may still be an array."""
    if _trajectories(frame) is not None or _geometry(frame) is not None:
        return True
    columns = ColumnMatcher(Table.of_frame("tracks", as_polars(frame.head(0))), context)
    return bool(columns.axes() or columns.paired_axes())


def rows_of_any_frame(frame: Any, where: str, context: ReadContext, name: str | None = None) -> list[Rows]:
    """The rows of a frame of any library. `name` is the track's, if no column has one."""
    if (trajectories := _trajectories(frame)) is not None:
        if not trajectories:
            raise InputError(f"{where} holds no trajectories. Give at least one.")
        return [_of_trajectory(each, where, context) for each in trajectories]
    source, geometry, cells = Source(where, b""), _geometry(frame), as_polars(frame)
    table = Table.of_frame(where, cells, None if geometry is None else len(geometry))
    if name is not None and not ColumnMatcher(table, context).track():
        cells = cells.with_columns(track=pl.repeat(name, len(table), eager=True))
        table = Table.of_frame(where, cells)
    if geometry is None or names_axes(context):
        return [rows_of_frame(cells, source, context)]
    return [rows_of_shapes(table, np.asarray(geometry), _crs(geometry, where), source, context)]


def records_of(frame: Any) -> list[dict[str, Any]]:
    """A frame's rows as live fixes."""
    if (trajectories := _trajectories(frame)) is not None:
        zoned = ((each, _points_of(each).tz_localize(getattr(each, "df_orig_tz", None))) for each in trajectories)
        return [fix | {"track": each.id} for each, rows in zoned for fix in records_of(rows.rename_axis("time"))]
    cells = as_polars(frame)
    if (geometry := _geometry(frame)) is not None:
        points, crs = (
            np.column_stack([shapely.get_x(geometry), shapely.get_y(geometry)]),
            _crs(geometry, "fixes") or LOCAL,
        )
        axes = ("x", "y") if crs == LOCAL else ("lon", "lat")
        cells = cells.with_columns(**dict(zip(axes, convert(points, crs, DEGREES).T, strict=True)))
    return cells.to_dicts()


def trajectory_ids(value: Any) -> list[Any]:
    """The ids of MovingPandas trajectories. Anything else has none."""
    return [each.id for each in _trajectories(value) or ()]


def _is_pandas(value: Any) -> bool:
    return all(hasattr(type(value), member) for member in ("iloc", "columns"))


def _trajectories(value: Any) -> list[Any] | None:
    if hasattr(type(value), "to_traj_gdf"):
        return list(getattr(value, "trajectories", [value]))
    return None


def _geometry(frame: Any) -> Any:
    name = frame.active_geometry_name if hasattr(type(frame), "active_geometry_name") else None
    return frame[name] if name is not None and name in frame.columns else None


def _crs(geometry: Any, where: str) -> str | None:
    return None if geometry.crs is None else crs_named(geometry.crs.to_string(), where)


def _points_of(trajectory: Any) -> Any:
    """The GeoDataFrame of a MovingPandas trajectory, which makes its geometry only when it is asked for it."""
    return trajectory.to_point_gdf()


def _of_trajectory(trajectory: Any, where: str, context: ReadContext) -> Rows:
    """The rows of a MovingPandas trajectory, which keeps the time on the local clock and the zone beside it."""
    zone = getattr(trajectory, "df_orig_tz", None)
    points = _points_of(trajectory)
    geometry = points.geometry
    hints = {"track_column": "track", "time_column": "time"} | ({"timezone": str(zone)} if zone else {})
    context = replace(context, hints={**context.hints, **hints})
    times = _series(points.index.to_series())
    cells = (
        as_polars(points).with_columns(time=times)
        if context.floors or "carry" in context.hints
        else times.to_frame("time")
    )
    table = Table.of_frame(f"{where}, trajectory {trajectory.id}", cells.with_columns(track=pl.lit(str(trajectory.id))))
    return rows_of_shapes(table, np.asarray(geometry), _crs(geometry, where), Source(where, b""), context)


def as_polars(frame: Any) -> pl.DataFrame:
    """Convert a frame column by column, as polars' own conversion needs pyarrow."""
    if not _is_pandas(frame):
        return frame.lazy().collect()
    if len(set(map(str, frame.columns))) < len(frame.columns):
        raise InputError("tracks: two columns have one name. Rename one.")
    geometry = _geometry(frame)
    columns = {str(name): column for name, column in frame.items() if geometry is None or name != geometry.name}
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is not None or index.dtype.kind == "M":
            columns.setdefault("time" if name is None else str(name), index.to_series())
    return pl.DataFrame({name: _series(column) for name, column in columns.items()})


def _series(column: Any) -> pl.Series:
    if column.dtype.kind == "M":
        if column.dt.tz is None:
            return pl.Series(column.to_numpy("datetime64[us]"))
        return _series(column.dt.tz_convert("UTC").dt.tz_localize(None)).dt.replace_time_zone("UTC")
    if column.dtype.kind == "m":
        return pl.Series(column.to_numpy("timedelta64[us]"))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return pl.Series(column.to_numpy())
    values = column.astype(object).where(column.notna(), None).tolist()
    if all(type(value) is int and abs(value) < 2**63 for value in values if value is not None) and any(values):
        return pl.Series(values, dtype=pl.Int64)  # nullable, categorical or plain objects
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
