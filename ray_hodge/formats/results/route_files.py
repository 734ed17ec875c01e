"""Reads the file that lists the routes which trips are allowed to take, as route class ids or records of trips.

It also recognises a file that gives the routes as example tracks.
"""

import csv
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.tables.header import column_key
from ray_hodge.formats.tables.parquet import is_parquet
from ray_hodge.formats.tables.workbook import is_workbook
from ray_hodge.formats.text import to_utf8
from ray_hodge.formats.tracks.reading import is_table

CLASS_ID = re.compile(r"[0-9a-f]{12}")
_TITLE_LINES = 20  # the header of a table is looked for in this many lines
_BEFORE_JSON = b"\xef\xbb\xbf\xfe\xff \t\r\n"  # byte order marks and white space
_COMMENT_STARTS = ("#", "//", "```")
_POSITION_FIELDS = {"geometry", "temporalgeometry", "features", "coordinates", "lat", "latitude", "y"}
_ADVICE = "Give class ids, one a line; or trips as classify writes them; or a file of example tracks."


class _Line(NamedTuple):
    """A line of a text file, with its line number for messages."""

    number: int
    text: str


def read_routes(path: Path) -> list[Any] | None:
    """Read a file of allowed routes, giving class ids as text and trip records as dicts.

    Returns None if the file holds example tracks, for the caller to read as such.
    """
    if path.is_dir():
        return None
    source = read_source(path)
    if is_workbook(source) or is_parquet(source):
        return None
    if not is_table(source) and not _starts_like_json(source.data):
        return None

    lines = _content_lines(to_utf8(source).decode())
    if not lines:
        raise InputError(f"{path} names no route. {_ADVICE}")
    try:
        if lines[0].text.lstrip().startswith(("[", "{")):
            return _routes_from_json(path, lines)
        return _routes_from_rows(path, lines)
    except InputError:
        raise
    except (csv.Error, RecursionError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). {_ADVICE}") from None


def _starts_like_json(data: bytes) -> bool:
    return data.replace(b"\0", b"").lstrip(_BEFORE_JSON).startswith((b"[", b"{"))


def _content_lines(text: str) -> list[_Line]:
    """Split a text into numbered lines, leaving out blank lines and comments."""
    lines = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        line = line.strip(" ")
        if line.strip() and not line.startswith(_COMMENT_STARTS):
            lines.append(_Line(number, line))
    return lines


def _routes_from_json(path: Path, lines: list[_Line]) -> list[Any] | None:
    """Read the routes that trips are allowed to take from a JSON array, one object, or an object on each line.

    Returns None if the file holds example tracks instead.
    """
    try:
        document = json.loads("\n".join(line.text for line in lines))
    except ValueError as error:
        if lines[0].text.startswith("{") and lines[0].text.endswith("}"):
            return _routes_from_json_lines(path, lines)
        faulty_line = lines[getattr(error, "lineno", 1) - 1]
        raise InputError(f"{_where(path, faulty_line)}: this is not valid JSON. {_ADVICE}") from None

    items = [document] if isinstance(document, dict) else document
    if items and _is_track(items[0]):
        return None
    return [_check_route(item, f"{path}, item {number}") for number, item in enumerate(items, 1)]


def _routes_from_json_lines(path: Path, lines: list[_Line]) -> list[Any] | None:
    """Read allowed routes from a file with a JSON object on each line. Return None if the objects are tracks."""
    first_item = _parse_json(lines[0].text, _where(path, lines[0]))
    if _is_track(first_item):
        return None

    routes = []
    for line in lines:
        where = _where(path, line)
        routes.append(_check_route(_parse_json(line.text, where), where))
    return routes


def _is_track(value: Any) -> bool:
    """Tell whether a JSON value is a track or a fix, rather than the record of a classified trip."""
    return isinstance(value, dict) and "class" not in value and _has_position(value)


def _has_position(field_names: Iterable[str]) -> bool:
    return not _POSITION_FIELDS.isdisjoint(map(column_key, field_names))


def _routes_from_rows(path: Path, lines: list[_Line]) -> list[Any] | None:
    """Read the routes that trips are allowed to take from a list of class ids, or a table with a `class` column.

    Returns None if the file holds example tracks instead.

    An id may have a remark after it, and a table may have a title above it.
    """
    first_words = [_Line(line.number, _first_word(line.text)) for line in lines]
    if CLASS_ID.fullmatch(first_words[0].text.lower()):
        return [_check_route(word.text, _where(path, word)) for word in first_words if word.text]

    top_lines = lines[:_TITLE_LINES]
    for index, line in enumerate(top_lines):
        separator = max(",;\t", key=line.text.count)
        header = [name.strip('" ').lower() for name in line.text.split(separator)]
        if "time" in header:
            return None
        if "class" in header:
            is_table_of_fixes = "winding" not in header and _has_position(header)
            if is_table_of_fixes:
                return None
            return _routes_from_table(path, lines[index:], header, separator)

    if any(re.search(r"[,;\t|<]", line.text) for line in top_lines):
        return None
    # Nothing looks like tracks, so the error should name the word that is no class id.
    return [_check_route(word.text, _where(path, word)) for word in first_words]


def _first_word(text: str) -> str:
    return re.split(r"[\s,;#]", text)[0].strip("\"'")


def _routes_from_table(path: Path, lines: list[_Line], header: list[str], separator: str) -> list[Any]:
    """Read the records of trips from the lines of a delimited table, of which the first is the header."""
    reader = csv.DictReader((line.text + "\n" for line in lines[1:]), header, delimiter=separator)
    routes = []
    for row in reader:
        if not any(row.values()):
            continue
        where = _where(path, lines[reader.line_num])
        parsed_cells = {key: _parse_json(row[key], where) for key in ("winding", "word") if row.get(key)}
        routes.append(_check_route(row | parsed_cells, where))
    return routes


def _parse_json(text: str, where: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f"{where}: {text[:40]!r} is not valid JSON. {_ADVICE}") from None


def _check_route(value: Any, where: str) -> Any:
    """Check one entry in a file of allowed routes, and return it with the id of its route class in lower case.

    The entry must be a class id, or a trip's record with one.
    """
    class_id = value.get("class") if isinstance(value, dict) else value
    if isinstance(class_id, str):
        class_id = class_id.strip().lower()
    if not (isinstance(class_id, str) and CLASS_ID.fullmatch(class_id)):
        raise InputError(f"{where}: {str(class_id)[:40]!r} is no class id, which has 12 hex digits. {_ADVICE}")
    return value | {"class": class_id} if isinstance(value, dict) else class_id


def _where(path: Path, line: _Line) -> str:
    return f"{path}, line {line.number}"
