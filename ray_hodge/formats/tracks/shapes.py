"""Columns with a point or a line in each cell: WKT, WKB, GeoJSON, lists of numbers, or encoded polylines."""

from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.tables.header import key_of
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tracks.degrees import is_latitude_first
from ray_hodge.trips.fixes.tracks import ReadContext

_WKT = r"(?i)^(SRID=\d+;)?\s*(POINT|(MULTI)?LINESTRING)\s*(Z?M?\s*\(|EMPTY)"
_HEX = r"(?i)^(\\x|0x)?0(10[125]|1e[9a]03|0[0-9a-f]{2}000[03])[0-9a-f]{20,}$"
_GEOJSON = r'^\{.*"type"\s*:\s*"(Point|(Multi)?LineString)"'
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_DECIMAL = rf"{_NUMBER}°?\s*[NSEW]?"
_PAIR = rf"^(?:geo:)?[(\[]?\s*({_DECIMAL})(?:\s*[,;/]\s*|\s+)({_DECIMAL})(?:\s*[,; ]\s*{_NUMBER})?\s*[)\]]?$"
_PAIRS = rf"^\[\s*(?:[(\[]\s*{_NUMBER}\s*,|\]$)"
_POLYLINE = r"^[?-~]{4,}$"
_LINES = [shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING]


def holds_shapes(table: Table, column: int) -> bool:
    return table.column(column).dtype == pl.Binary or _form_of(table, column) is not None


def shapes_in(table: Table, column: int, reading: ReadContext) -> tuple[NDArray[Any], str | None]:
    """The shapes in a column, with None for an empty cell; and their CRS, if the cells name one."""
    cells, form = table.column(column), _form_of(table, column)
    if isinstance(cells.dtype, pl.Struct):
        return shapely.points(cells.struct.unnest().to_numpy()[:, :3]), None
    cells = cells if cells.dtype == pl.Binary else without_missing(table.texts(column))
    known = cells.set(~cells.str.contains(form).fill_null(False), None) if form else cells
    if cells.dtype == pl.Binary or form == _HEX:
        data = known.str.replace(r"^(\\x|0x)", "") if form else known
        shapes = shapely.from_wkb(data.to_numpy(), on_invalid="ignore")
    elif form == _GEOJSON:
        shapes = shapely.from_geojson(known.to_numpy(), on_invalid="ignore")
    elif form == _POLYLINE:
        shapes = _decoded(known)
    elif form in (_PAIR, _PAIRS):
        shapes = _in_order(_points(known) if form == _PAIR else _lines(known), table, column, reading)
    else:
        shapes = shapely.from_wkt(known.str.replace(r"(?i)^SRID=\d+;", "").to_numpy(), on_invalid="ignore")
        shapes = shapely.set_srid(shapes, known.str.extract(r"(?i)^SRID=(\d{1,9});").cast(pl.Int32).fill_null(0))
    if (bad := cells.is_not_null().to_numpy() & shapely.is_missing(shapes)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()))}: {table.header[column]} is no point or line. Write it as POINT (x y)."
        )
    if not (is_named := (codes := shapely.get_srid(shapes)) > 0).any():
        return shapes, None
    crs = f"EPSG:{codes[is_named][0]}"
    is_other = pl.Series(is_named & (codes != codes[is_named][0]))
    table.refuse(column, is_other, f"is not in {crs}, as others are", "Give all in one system.")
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


def _form_of(table: Table, column: int) -> str | None:
    """The pattern of a column's shapes."""
    cells = table.sample(column)
    if form := next((each for each in (_WKT, _HEX, _GEOJSON) if cells.str.contains(each).any()), None):
        return form
    if table.holds(column, _PAIRS) and not table.holds(column, r"^\[\s*\]$"):
        return _PAIRS
    if table.holds(column, _PAIR) and cells.str.contains(r"[.\[(]").any():  # or else 12,5 might be a pair
        return _PAIR
    return _POLYLINE if "polyline" in key_of(table.header[column]) and table.holds(column, _POLYLINE) else None


def _points(cells: pl.Series) -> NDArray[Any]:
    texts = cells.str.extract_groups(_PAIR).struct.unnest()
    sizes = pl.all().str.extract(_NUMBER, 0).cast(pl.Float64)
    points = texts.select(sizes * (1 - 2 * pl.all().str.contains("[SW]$"))).to_numpy()
    shapes = shapely.points(points)
    shapes[np.isnan(points).any(axis=1)] = None
    return shapes


def _lines(cells: pl.Series) -> NDArray[Any]:
    """Lines from lists such as [[x, y], [x, y]]. A point alone is a line that stays where it is."""
    pairs = cells.str.replace_all(rf"[(\[]\s*({_NUMBER})\s*,\s*({_NUMBER})[^)\]]*[)\]]", "$1 $2").str.strip_chars("[] ")
    text = ("LINESTRING (" + pairs.str.replace(r"^([^,]+)$", "$1,$1") + ")").replace(
        "LINESTRING ()", "LINESTRING EMPTY"
    )
    return shapely.from_wkt(text.to_numpy(), on_invalid="ignore")


def _in_order(shapes: NDArray[Any], table: Table, column: int, reading: ReadContext) -> NDArray[Any]:
    points, name = shapely.get_coordinates(shapes[:: 1 + len(shapes) // 1000]), table.header[column]
    is_turned, is_sure = is_latitude_first(points, name, table.holds(column, r"^\["), reading)
    note = f"took {name} for {'latitude and longitude' if is_turned else 'x or longitude, and y or latitude'}"
    (table.decide if is_sure else table.guess)("pair", note + ". If not, name it lat_lon or lon_lat" * (not is_sure))
    return shapely.transform(shapes, lambda each: each[:, ::-1]) if is_turned else shapes


def _decoded(cells: pl.Series) -> NDArray[Any]:
    """Lines from Google's encoding: steps in latitude and longitude, to five decimals, in groups of five bits."""
    is_whole = cells.str.contains(r"^(([_-~]{0,6}[?-^]){2}){2,}$").fill_null(False)
    texts, shapes = cells.filter(is_whole), np.full(len(cells), None)
    if not len(texts):
        return shapes
    groups = np.frombuffer(texts.str.join().item().encode(), np.uint8).astype(np.int64) - 63
    starts = np.append(0, np.flatnonzero(groups < 32) + 1)
    numbers = np.add.reduceat((groups & 31) << 5 * (np.arange(len(groups)) - starts[rows_of(starts)]), starts[:-1])
    steps = np.where(numbers & 1, ~(numbers >> 1), numbers >> 1).reshape(-1, 2)
    offsets = np.searchsorted(starts, offsets_of(texts.str.len_bytes())) // 2
    sums, line = steps.cumsum(axis=0), rows_of(offsets)
    points = (sums - (sums - steps)[offsets[:-1]][line]) / 1e5
    shapes[is_whole.to_numpy()] = shapely.linestrings(points[:, ::-1], indices=line)
    return shapes
