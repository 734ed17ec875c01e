"""Well-known text: shapes one after another, or a table with a column of them."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.sources import Source
from ray_hodge.formats.text import utf8_of

_KINDS = r"(?:MULTI|CURVE)?(?:POINT|LINESTRING|POLYGON|SURFACE|CURVE)|GEOMETRYCOLLECTION|LINEARRING"
_START = re.compile(rf"(?:SRID=(\d+) ?; ?)?\b((?:{_KINDS}) ?(?:ZM|Z|M)?\s?(?:\(\s*[-+.\d(A-Z]|EMPTY))", re.IGNORECASE)
_HEAD_BYTES = 65_536


def holds_wkt(source: Source) -> bool:
    return bool(_START.search(source.data[:_HEAD_BYTES].replace(b"\0", b"").decode("latin-1")))


def read_wkt(source: Source, choice: LayerOptions) -> Records:
    text = re.sub(r"\r\n?", "\n", utf8_of(source).decode())
    is_bare = _START.match(re.sub(r"(?m)^\s*#.*", "", text[:_HEAD_BYTES]).lstrip())
    records, codes, unclosed = [], set(), 0
    for line, cell, properties in _shapes(text) if is_bare else _rows(text, source.name):
        place, start = f"{source.name}, line {line}", _START.match(cell)
        geometry, was_open = _geometry(cell[start.start(2) :] if start else cell, place)
        codes |= {int(start[1][:9])} - {0} if start and start[1] else set()
        records.append(Record(place, geometry, properties))
        unclosed += was_open
        check_count(len(records), source.name)
    if len(codes) > 1:
        raise InputError(f"{source.name} mixes the SRIDs {min(codes)} and {max(codes)}. Export it in one of them.")
    crs = choice.crs or (crs_named(f"EPSG:{min(codes)}", source.name) if codes else None)
    return Records(source.name, records, crs, unclosed)


def _geometry(text: str, place: str) -> tuple[shapely.Geometry | None, bool]:
    if not text:
        return None, False
    fault = "it has curves, or nests too deeply"
    try:
        if text.upper().count("COLLECTION") < 100 and "CURVE" not in text.upper():  # GEOS recurses without a limit
            if (geometry := shapely.from_wkt(text, on_invalid="ignore")) is not None:
                return geometry, False
            mended = shapely.from_wkt(text, on_invalid="fix")
            return shapely.from_wkt(text) if mended is None else mended, True
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        fault = str(error).strip()[:100]
    raise InputError(f"{place}: {text[:30]!r} cannot be read as WKT ({fault}). Correct it, or export it again.")


def _shapes(text: str) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """A shape may run over several lines."""
    lines: list[str] = []
    first = depth = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("#"):
            first, depth = first if lines else number, depth + line.count("(") - line.count(")")
            lines.append(line)
            if depth <= 0 and (")" in line or "EMPTY" in line.upper()):
                yield first, " ".join(lines).rstrip(";,"), {}
                lines = []
    if lines:
        yield first, " ".join(lines), {}


def _rows(text: str, origin: str) -> Iterator[tuple[int, str, dict[str, Any]]]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))  # a coast is one cell
    found = [each for separator in ",;\t|" if (each := _layout(text, separator))]
    if not found:
        raise InputError(
            f"{origin} has WKT, but not as a column under a header. Put each shape in quotation marks, under a name."
        )
    header, column, skipped, separator = max(found, key=lambda each: len(each[0]))
    reader, line = _reader(text, separator), 1
    for cells in reader:
        if line > skipped and any(map(str.strip, cells)) and cells != header:
            if any(map(str.strip, cells[len(header) :])):
                raise InputError(
                    f"{origin}, line {line}: there are {len(cells)} cells for {len(header)} columns. "
                    f"Put a cell that holds {separator!r} in quotation marks."
                )
            properties = {
                name: cell for at, (name, cell) in enumerate(zip(header, cells, strict=False)) if at != column
            }
            yield line, "".join(cells[column : column + 1]).strip(), properties
        line = reader.line_num + 1


def _layout(text: str, separator: str) -> tuple[list[str], int, int, str] | None:
    """The header, the column of shapes, and the header's last line; if this separator gives a whole shape."""
    reader, above = _reader(text, separator), list[tuple[list[str], int]]()
    for cells in reader:
        for column, cell in enumerate(cells):
            if _START.match(cell.strip()):
                headers = [(row, line) for row, line in above if sum(map(bool, row)) >= sum(map(bool, cells))]
                header, line = next((each for each in headers or above[::-1] if "".join(each[0][column:][:1])), ([], 0))
                return (header, column, line, separator) if header and cell.count("(") == cell.count(")") else None
        above.append((cells, reader.line_num))
        if reader.line_num > 1000:
            break
    return None


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
