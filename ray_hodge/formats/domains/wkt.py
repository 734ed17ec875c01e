"""Reads shapes in well-known text (WKT), written one after another or as a column of a delimited table."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.sources import Source
from ray_hodge.formats.text import to_utf8

_KINDS = r"(?:MULTI|CURVE)?(?:POINT|LINESTRING|POLYGON|SURFACE|CURVE)|GEOMETRYCOLLECTION|LINEARRING"

# The start of a shape. It captures the SRID that may come first, and then the start of the WKT itself.
_START = re.compile(rf"(?:SRID=(\d+) ?; ?)?\b((?:{_KINDS}) ?(?:ZM|Z|M)?\s?(?:\(\s*[-+.\d(A-Z]|EMPTY))", re.IGNORECASE)

_HEAD_BYTES = 65_536  # in which the first shape is looked for
_MAX_LINES_BEFORE_SHAPE = 1000  # in a table
_MAX_SRID_DIGITS = 9
_COLLECTION_LIMIT = 100  # a shape must have fewer, as GEOS recurses without a limit
_MAX_CSV_FIELD = 2**31 - 1


class _Entry(NamedTuple):
    """The well-known text of one shape in a file, with the line on which it starts and its properties."""

    line: int
    wkt: str
    properties: dict[str, Any]


class _TableLayout(NamedTuple):
    """How a delimited table with a column of shapes is laid out: its separator, its header and that column."""

    separator: str
    header: list[str]
    header_line: int  # the last line of the header
    shape_column: int


def holds_wkt(source: Source) -> bool:
    """Tell whether a shape in well-known text (WKT) starts anywhere near the top of a file."""
    head = source.data[:_HEAD_BYTES].replace(b"\0", b"").decode("latin-1")
    return bool(_START.search(head))


def read_wkt(source: Source, options: LayerOptions) -> Records:
    """Read the shapes of a file in well-known text (WKT). In a table, the other columns are their properties."""
    text = re.sub(r"\r\n?", "\n", to_utf8(source).decode())
    head_without_comments = re.sub(r"(?m)^\s*#.*", "", text[:_HEAD_BYTES])
    starts_with_shape = _START.match(head_without_comments.lstrip())
    entries = _split_bare_shapes(text) if starts_with_shape else _split_table(text, source.name)

    records = []
    srids = set()
    unclosed = 0
    for entry in entries:
        where = f"{source.name}, line {entry.line}"
        srid, wkt = _split_srid(entry.wkt)
        geometry, was_open = _parse_geometry(wkt, where)
        records.append(Record(where, geometry, entry.properties))
        if srid:
            srids.add(srid)
        if was_open:
            unclosed += 1
        check_count(len(records), source.name)

    if len(srids) > 1:
        raise InputError(f"{source.name} mixes the SRIDs {min(srids)} and {max(srids)}. Export it in one of them.")
    crs = options.crs or None
    if not crs and srids:
        crs = parse_crs(f"EPSG:{min(srids)}", source.name)
    return Records(source.name, records, crs, unclosed)


def _split_srid(text: str) -> tuple[int, str]:
    """Split a prefix such as "SRID=4326;" from well-known text, and return its number, or 0 if none, and the rest."""
    start = _START.match(text)
    if not start:
        return 0, text
    srid = int(start[1][:_MAX_SRID_DIGITS]) if start[1] else 0
    return srid, text[start.start(2) :]


def _parse_geometry(text: str, where: str) -> tuple[shapely.Geometry | None, bool]:
    """Parse one shape in well-known text (WKT), and return it and whether a polygon's outline had to be closed."""
    if not text:
        return None, False

    fault = "it has curves, or nests too deeply"
    if text.upper().count("COLLECTION") < _COLLECTION_LIMIT and "CURVE" not in text.upper():
        try:
            geometry = shapely.from_wkt(text, on_invalid="ignore")
            if geometry is not None:
                return geometry, False
            geometry = shapely.from_wkt(text, on_invalid="fix")
            if geometry is None:
                geometry = shapely.from_wkt(text)  # to raise the error that says what is wrong
            return geometry, True
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            fault = str(error).strip()[:100]
    raise InputError(f"{where}: {text[:30]!r} cannot be read as WKT ({fault}). Correct it, or export it again.")


def _split_bare_shapes(text: str) -> Iterator[_Entry]:
    """Split a file of well-known text into its shapes, each of which may run over several lines."""
    shape_lines: list[str] = []
    first_line = 0
    open_brackets = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        if not shape_lines:
            first_line = number
        shape_lines.append(line)

        open_brackets += line.count("(") - line.count(")")
        if open_brackets <= 0 and (")" in line or "EMPTY" in line.upper()):
            yield _Entry(first_line, " ".join(shape_lines).rstrip(";,"), {})
            shape_lines = []
    if shape_lines:
        yield _Entry(first_line, " ".join(shape_lines), {})


def _split_table(text: str, origin: str) -> Iterator[_Entry]:
    """Yield the well-known text in each row of a delimited table, with the row's other cells as properties."""
    longest_cell = min(len(text), _MAX_CSV_FIELD)  # a whole coast may be one cell
    csv.field_size_limit(max(csv.field_size_limit(), longest_cell))
    separator, header, header_line, shape_column = _detect_layout(text, origin)

    reader = _csv_reader(text, separator)
    line = 1
    for cells in reader:
        is_data = line > header_line and any(map(str.strip, cells)) and cells != header
        if is_data:
            extra_cells = cells[len(header) :]
            if any(map(str.strip, extra_cells)):
                raise InputError(
                    f"{origin}, line {line}: there are {len(cells)} cells for {len(header)} columns. "
                    f"Put a cell that holds {separator!r} in quotation marks."
                )
            named_cells = enumerate(zip(header, cells, strict=False))
            properties = {name: cell for column, (name, cell) in named_cells if column != shape_column}
            yield _Entry(line, _cell_at(cells, shape_column).strip(), properties)
        line = reader.line_num + 1


def _detect_layout(text: str, origin: str) -> _TableLayout:
    """Find the layout of a table with a column of well-known text, by the separator that gives the widest header."""
    attempts = [_try_separator(text, separator) for separator in ",;\t|"]
    layouts = [layout for layout in attempts if layout]
    if not layouts:
        raise InputError(
            f"{origin} has WKT, but not as a column under a header. Put each shape in quotation marks, under a name."
        )
    return max(layouts, key=lambda layout: len(layout.header))


def _try_separator(text: str, separator: str) -> _TableLayout | None:
    """Try one separator on a table with a column of WKT shapes, and return the table's layout if the separator fits.

    It fits if the first shape is then a whole cell under a header.
    """
    reader = _csv_reader(text, separator)
    rows_above: list[tuple[list[str], int]] = []  # each with its last line
    for cells in reader:
        for column, cell in enumerate(cells):
            if not _START.match(cell.strip()):
                continue
            if cell.count("(") != cell.count(")"):
                return None

            # The header names the shapes' column. It is the first row as full as this one, or else the nearest row.
            full_rows = [(row, line) for row, line in rows_above if _count_filled(row) >= _count_filled(cells)]
            for row, line in full_rows or reversed(rows_above):
                if _cell_at(row, column):
                    return _TableLayout(separator, header=row, header_line=line, shape_column=column)
            return None

        rows_above.append((cells, reader.line_num))
        if reader.line_num > _MAX_LINES_BEFORE_SHAPE:
            break
    return None


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _csv_reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
