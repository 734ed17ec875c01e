"""The allowed routes in a file: class ids, trip records, or example tracks."""

import csv
import json
import re
from pathlib import Path
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.tables.header import key_of
from ray_hodge.formats.tables.parquet import is_parquet
from ray_hodge.formats.tables.workbook import is_workbook
from ray_hodge.formats.text import utf8_of
from ray_hodge.formats.tracks.reading import is_table

CLASS_ID = re.compile(r"[0-9a-f]{12}")
_TITLE_LINES = 20
_BEFORE_JSON = b"\xef\xbb\xbf\xfe\xff \t\r\n"
_PLACES = {"geometry", "temporalgeometry", "features", "coordinates", "lat", "latitude", "y"}
_Lines = list[tuple[int, str]]  # each with its number
_CURE = "Give class ids, one a line; or trips as classify writes them; or a file of example tracks."


def read_routes(path: Path) -> list[Any] | None:
    """Class ids as text, and trip records as dicts. None if the file holds tracks."""
    if path.is_dir() or is_workbook(source := read_source(path)) or is_parquet(source):
        return None
    if not is_table(source) and not source.data.replace(b"\0", b"").lstrip(_BEFORE_JSON).startswith((b"[", b"{")):
        return None
    text = utf8_of(source).decode()
    lines = [(number, line.strip(" ")) for number, line in enumerate(re.split(r"\r\n?|\n", text), 1)]
    lines = [(number, line) for number, line in lines if line.strip() and not line.startswith(("#", "//", "```"))]
    if not lines:
        raise InputError(f"{path} names no route. {_CURE}")
    try:
        return _from_json(path, lines) if lines[0][1].lstrip().startswith(("[", "{")) else _from_rows(path, lines)
    except InputError:
        raise
    except (csv.Error, RecursionError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). {_CURE}") from None


def _from_json(path: Path, lines: _Lines) -> list[Any] | None:
    """An array, one object, or an object on each line."""
    try:
        whole = json.loads("\n".join(line for _, line in lines))
    except ValueError as error:
        if not (lines[0][1].startswith("{") and lines[0][1].endswith("}")):
            number = lines[getattr(error, "lineno", 1) - 1][0]
            raise InputError(f"{path}, line {number}: this is not valid JSON. {_CURE}") from None
        if _is_track(_json(lines[0][1], f"{path}, line {lines[0][0]}")):
            return None
        return [_route(_json(line, f"{path}, line {n}"), f"{path}, line {n}") for n, line in lines]
    if _is_track(whole[0] if isinstance(whole, list) and whole else whole):
        return None
    return [
        _route(each, f"{path}, item {n}") for n, each in enumerate([whole] if isinstance(whole, dict) else whole, 1)
    ]


def _is_track(value: Any) -> bool:
    """Whether a JSON value is a track, or a fix of one."""
    return isinstance(value, dict) and "class" not in value and bool(_PLACES & set(map(key_of, value)))


def _from_rows(path: Path, lines: _Lines) -> list[Any] | None:
    """Ids, each with a remark if it likes; or a table with a `class` column, under a title if it likes."""
    firsts = [(number, re.split(r"[\s,;#]", line)[0].strip("\"'")) for number, line in lines]
    if CLASS_ID.fullmatch(firsts[0][1].lower()):
        return [_route(first, f"{path}, line {n}") for n, first in firsts if first]
    for at, (_, line) in enumerate(lines[:_TITLE_LINES]):
        separator = max(",;\t", key=line.count)
        header = [name.strip('" ').lower() for name in line.split(separator)]
        if "time" in header or ("class" in header and "winding" not in header and _PLACES & set(map(key_of, header))):
            return None
        if "class" in header:
            rows = csv.DictReader((line + "\n" for _, line in lines[at + 1 :]), header, delimiter=separator)
            found = ((row, f"{path}, line {lines[at + rows.line_num][0]}") for row in rows if any(row.values()))
            return [_route(_with_json(row, place), place) for row, place in found]
    if any(re.search(r"[,;\t|<]", line) for _, line in lines[:_TITLE_LINES]):
        return None
    return [_route(first, f"{path}, line {n}") for n, first in firsts]


def _json(text: str, place: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f"{place}: {text[:40]!r} is not valid JSON. {_CURE}") from None


def _with_json(row: dict[str, Any], place: str) -> dict[str, Any]:
    return row | {key: _json(row[key], place) for key in ("winding", "word") if row.get(key)}


def _route(value: Any, place: str) -> Any:
    key = value.get("class") if isinstance(value, dict) else value
    if not (isinstance(key, str) and CLASS_ID.fullmatch(key := key.strip().lower())):
        raise InputError(f"{place}: {str(key)[:40]!r} is no class id, which has 12 hex digits. {_CURE}")
    return value | {"class": key} if isinstance(value, dict) else key
