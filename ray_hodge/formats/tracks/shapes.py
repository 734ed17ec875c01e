"""Columns of geometries: WKT, WKB, or GeoArrow's points."""

from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.tables.table import Table, without_missing

_WKT = r"(?i)^(SRID=\d+;)?\s*(POINT|(MULTI)?LINESTRING)\s*(Z?M?\s*\(|EMPTY)"
_LINES = [shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING]


def holds_shapes(table: Table, column: int) -> bool:
    cells = table.column(column)
    if cells.dtype == pl.String:
        return bool(cells.drop_nulls().head(100).str.strip_chars().str.contains(_WKT).any())
    return cells.dtype == pl.Binary


def shapes_in(table: Table, column: int) -> tuple[NDArray[Any], str | None]:
    """The shapes in a column, with None for an empty cell; and their CRS, if the cells name one."""
    cells, crs = table.column(column), None
    if isinstance(cells.dtype, pl.Struct):
        return shapely.points(cells.struct.unnest().to_numpy()[:, :3]), None
    if cells.dtype == pl.Binary:
        shapes = shapely.from_wkb(cells.to_numpy(), on_invalid="ignore")
    else:
        cells = without_missing(table.texts(column))
        codes = cells.str.extract(r"(?i)^SRID=(\d+);")
        if code := codes.drop_nulls().first():
            crs = f"EPSG:{code!s}"
            table.refuse(column, codes != code, f"is not in {crs}, as others are", "Give all in one system.")
        known = cells.str.replace(r"(?i)^SRID=\d+;", "").set(~cells.str.contains(_WKT).fill_null(False), None)
        shapes = shapely.from_wkt(known.to_numpy(), on_invalid="ignore")
    if (bad := cells.is_not_null().to_numpy() & shapely.is_missing(shapes)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()))}: {table.header[column]} is no point or line. Write it as POINT (x y)."
        )
    return shapes, crs


def are_lines(shapes: NDArray[Any], name: str) -> bool:
    """Whether the shapes are lines, and not points."""
    given = shapes[~(shapely.is_missing(shapes) | shapely.is_empty(shapes))]
    kinds = np.unique(shapely.get_type_id(given))
    if not kinds.any() or np.isin(kinds, _LINES).all():
        return bool(kinds.any())
    found = listed([shapely.GeometryType(kind).name.lower() for kind in kinds])
    raise InputError(f"{name} holds {found} shapes. Give only points or only lines; the domain comes before them.")


def points_of(shapes: NDArray[Any], axes: tuple[str, ...]) -> pl.DataFrame:
    coordinates, rows = shapely.get_coordinates(shapes, include_z=len(axes) == 3, return_index=True)
    points = np.full((len(shapes), len(axes)), np.nan)
    points[rows] = np.where(np.isfinite(coordinates), coordinates, np.nan)
    return pl.DataFrame(points, list(axes), orient="row").fill_nan(None)
