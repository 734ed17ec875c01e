"""Reading columns with a point or a line in each cell: WKT, WKB, GeoJSON, lists of numbers, or encoded polylines."""

from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Ints, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.formats.tables.header import column_key
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tracks.degrees import find_axis_order
from ray_hodge.trips.fixes.tracks import ReadContext

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_COORDINATE = rf"{_NUMBER}°?\s*[NSEW]?"

# The notations for shapes. Each is known by the pattern of its cells.
_WKT = r"(?i)^(SRID=\d+;)?\s*(POINT|(MULTI)?LINESTRING)\s*(Z?M?\s*\(|EMPTY)"
_HEX_WKB = r"(?i)^(\\x|0x)?0(10[125]|1e[9a]03|0[0-9a-f]{2}000[03])[0-9a-f]{20,}$"
_GEOJSON = r'^\{.*"type"\s*:\s*"(Point|(Multi)?LineString)"'
_PAIR = rf"^(?:geo:)?[(\[]?\s*({_COORDINATE})(?:\s*[,;/]\s*|\s+)({_COORDINATE})(?:\s*[,; ]\s*{_NUMBER})?\s*[)\]]?$"
_LIST_OF_PAIRS = rf"^\[\s*(?:[(\[]\s*{_NUMBER}\s*,|\]$)"
_POLYLINE = r"^[?-~]{4,}$"

# A polyline that decodes to at least two points, each of two numbers.
_WHOLE_POLYLINE = r"^(([_-~]{0,6}[?-^]){2}){2,}$"
_POLYLINE_UNITS_PER_DEGREE = 1e5

_LINE_TYPES = [shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING]
_SAMPLE_SHAPES = 1000


def holds_shapes(table: Table, column: int) -> bool:
    """Tell whether a column of a table holds points or lines, in binary or in any known notation."""
    return table.column(column).dtype == pl.Binary or _notation_of(table, column) is not None


def read_shapes(table: Table, column: int, context: ReadContext) -> tuple[NDArray[Any], str | None]:
    """Parse a column as Shapely shapes, with None for an empty cell. Also returns their CRS, if the cells name one."""
    cells = table.column(column)
    notation = _notation_of(table, column)
    if isinstance(cells.dtype, pl.Struct):
        return shapely.points(cells.struct.unnest().to_numpy()[:, :3]), None
    if notation or cells.dtype != pl.Binary:  # a notation shows that a binary column holds text
        cells = without_missing(table.texts(column))

    shapes = _parse(cells, notation)
    if notation in (_PAIR, _LIST_OF_PAIRS):
        shapes = _put_x_first(shapes, table, column, context)

    is_unread = cells.is_not_null().to_numpy() & shapely.is_missing(shapes)
    if is_unread.any():
        where = table.where(int(is_unread.argmax()))
        raise InputError(f"{where}: {table.header[column]} is no point or line. Write it as POINT (x y).")
    return shapes, _common_crs(shapes, table, column)


def are_lines(shapes: NDArray[Any], name: str) -> bool:
    """Tell whether some shapes are all lines or all points, and raise an error that names their file if neither."""
    filled = shapes[~(shapely.is_missing(shapes) | shapely.is_empty(shapes))]
    types = np.unique(shapely.get_type_id(filled))
    if (types == shapely.GeometryType.POINT).all():
        return False
    if np.isin(types, _LINE_TYPES).all():
        return True
    found = join_with_and([shapely.GeometryType(type_id).name.lower() for type_id in types])
    raise InputError(f"{name} holds {found} shapes. Give only points or only lines; the domain comes before them.")


def coordinates_of_points(shapes: NDArray[Any], axes: tuple[str, ...]) -> pl.DataFrame:
    """Put the coordinates of Shapely points in a frame, with null for any that is missing or not finite."""
    coordinates, rows = shapely.get_coordinates(shapes, include_z=len(axes) == 3, return_index=True)
    points = np.full((len(shapes), len(axes)), np.nan)
    points[rows] = np.where(np.isfinite(coordinates), coordinates, np.nan)
    return pl.DataFrame(points, list(axes), orient="row").fill_nan(None)


def _notation_of(table: Table, column: int) -> str | None:
    """Recognise the notation of the shapes in a column by its first cells, and return that notation's pattern."""
    cells = table.sample(column)
    for notation in (_WKT, _HEX_WKB, _GEOJSON):
        if cells.str.contains(notation).any():
            return notation
    if table.sample_matches(column, _LIST_OF_PAIRS) and not table.sample_matches(column, r"^\[\s*\]$"):
        return _LIST_OF_PAIRS
    if table.sample_matches(column, _PAIR) and cells.str.contains(r"[.\[(]").any():  # or else 12,5 might be a pair
        return _PAIR
    if "polyline" in column_key(table.header[column]) and table.sample_matches(column, _POLYLINE):
        return _POLYLINE
    return None


def _parse(cells: pl.Series, notation: str | None) -> NDArray[Any]:
    """Parse cells in one notation as shapes, with None for any that cannot be read. With no notation, text is WKT."""
    if notation:
        cells = cells.set(~cells.str.contains(notation).fill_null(False), None)

    if notation == _HEX_WKB:
        return shapely.from_wkb(cells.str.replace(r"^(\\x|0x)", "").to_numpy(), on_invalid="ignore")
    if cells.dtype == pl.Binary:
        return shapely.from_wkb(cells.to_numpy(), on_invalid="ignore")
    if notation == _GEOJSON:
        return shapely.from_geojson(cells.to_numpy(), on_invalid="ignore")
    if notation == _POLYLINE:
        return _decode_polylines(cells)
    if notation == _PAIR:
        return _parse_pairs(cells)
    if notation == _LIST_OF_PAIRS:
        return _parse_lists_of_pairs(cells)

    shapes = shapely.from_wkt(cells.str.replace(r"(?i)^SRID=\d+;", "").to_numpy(), on_invalid="ignore")
    return shapely.set_srid(shapes, cells.str.extract(r"(?i)^SRID=(\d{1,9});").cast(pl.Int32).fill_null(0))


def _common_crs(shapes: NDArray[Any], table: Table, column: int) -> str | None:
    """Find the coordinate system that a column's shapes name, if any do, and refuse a shape that names another."""
    codes = shapely.get_srid(shapes)
    has_code = codes > 0
    if not has_code.any():
        return None
    first_code = codes[has_code][0]
    crs = f"EPSG:{first_code}"
    is_other = pl.Series(has_code & (codes != first_code))
    table.refuse_bad_cells(column, is_other, f"is not in {crs}, as others are", "Give all in one system.")
    return crs


def _parse_pairs(cells: pl.Series) -> NDArray[Any]:
    """Parse texts such as "(8.5, 47.3)" or "47.3N 8.5W" as points, with the coordinates in their written order."""
    coordinates = cells.str.extract_groups(_PAIR).struct.unnest()
    number = pl.all().str.extract(_NUMBER, 0).cast(pl.Float64)
    is_south_or_west = pl.all().str.contains("[SW]$")
    points = coordinates.select(pl.when(is_south_or_west).then(-number).otherwise(number)).to_numpy()

    shapes = shapely.points(points)
    shapes[np.isnan(points).any(axis=1)] = None
    return shapes


def _parse_lists_of_pairs(cells: pl.Series) -> NDArray[Any]:
    """Parse texts such as "[[1, 2], [3, 4]]" as lines, by rewriting them as WKT."""
    bracketed_pair = rf"[(\[]\s*({_NUMBER})\s*,\s*({_NUMBER})[^)\]]*[)\]]"
    points = cells.str.replace_all(bracketed_pair, "$1 $2").str.strip_chars("[] ")
    points = points.str.replace(r"^([^,]+)$", "$1,$1")  # a point alone is a line that stays where it is
    wkt = ("LINESTRING (" + points + ")").replace("LINESTRING ()", "LINESTRING EMPTY")
    return shapely.from_wkt(wkt.to_numpy(), on_invalid="ignore")


def _put_x_first(shapes: NDArray[Any], table: Table, column: int, context: ReadContext) -> NDArray[Any]:
    """Swap the coordinates of shapes that were written with the latitude first, and record the order that was taken."""
    name = table.header[column]
    sample = shapely.get_coordinates(shapes[:: 1 + len(shapes) // _SAMPLE_SHAPES])
    order = find_axis_order(sample, name, is_list=table.sample_matches(column, r"^\["), context=context)

    meaning = "latitude and longitude" if order.is_latitude_first else "x or longitude, and y or latitude"
    if order.is_sure:
        table.decide("pair", f"took {name} for {meaning}")
    else:
        table.guess("pair", f"took {name} for {meaning}. If not, name it lat_lon or lon_lat")
    return shapely.transform(shapes, lambda points: points[:, ::-1]) if order.is_latitude_first else shapes


def _decode_polylines(cells: pl.Series) -> NDArray[Any]:
    """Decode Google's encoded polylines as lines, with None for a cell that holds no whole line.

    A polyline lists its first point and then the step to each next point, as latitude and longitude to five decimals.
    All cells are decoded at once, as one long text.
    """
    is_whole = cells.str.contains(_WHOLE_POLYLINE).fill_null(False)
    texts = cells.filter(is_whole)
    shapes = np.full(len(cells), None)
    if not len(texts):
        return shapes

    numbers, number_offsets = _decode_numbers(texts.str.join().item())
    steps = numbers.reshape(-1, 2)
    line_offsets = np.searchsorted(number_offsets, offsets_of(texts.str.len_bytes())) // 2
    line_of_point = rows_of(line_offsets)

    # One running sum serves all lines, less the value that it has before each line.
    sums = steps.cumsum(axis=0)
    sum_before_line = (sums - steps)[line_offsets[:-1]]
    lat_lon = (sums - sum_before_line[line_of_point]) / _POLYLINE_UNITS_PER_DEGREE
    shapes[is_whole.to_numpy()] = shapely.linestrings(lat_lon[:, ::-1], indices=line_of_point)
    return shapes


def _decode_numbers(text: str) -> tuple[Ints, Ints]:
    """Decode the signed integers in the text of a polyline. Also returns their offsets in that text.

    Each character, less 63, holds five bits of a number, lowest first. Its sixth bit says that more follow. The lowest
    bit of the whole number says that the rest is inverted, which makes it negative.
    """
    chunks = np.frombuffer(text.encode(), np.uint8).astype(np.int64) - 63
    offsets = np.append(0, np.flatnonzero(chunks < 32) + 1)
    shifts = 5 * (np.arange(len(chunks)) - offsets[rows_of(offsets)])
    unsigned = np.add.reduceat((chunks & 31) << shifts, offsets[:-1])
    return np.where(unsigned & 1, ~(unsigned >> 1), unsigned >> 1), offsets
