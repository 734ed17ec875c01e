"""The allowed routes in a file: class ids, trip records, or example tracks."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from ray_hodge.errors import InputError
from ray_hodge.files.text import read_utf8

CLASS_ID = re.compile(r"[0-9a-f]{12}")
_CURE = "Give class ids, one a line; or trips as classify writes them; or a CSV of example tracks."


def read_routes(path: Path) -> list[Any] | None:
    """Class ids as text, and trip records as dicts. None if the file holds tracks."""
    text = read_utf8(path).decode()
    lines = [(number, line.strip()) for number, line in enumerate(re.split(r"\r\n?|\n", text), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path} names no route. {_CURE}")
    header = set(re.findall(r"[a-z]+", lines[0][1].lower()))
    try:
        if lines[0][1].startswith("["):
            return [_route(each, f"{path}, item {n}") for n, each in enumerate(json.loads(text), 1)]
        if lines[0][1].startswith("{"):
            return [_route(json.loads(line), f"{path}, line {n}") for n, line in lines]
        if "class" in header:
            separator = max(",;\t", key=lines[0][1].count)
            rows = csv.DictReader(io.StringIO("\n".join(line for _, line in lines)), delimiter=separator)
            rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or []]
            return [_route(_with_json(row), f"{path}, row {n}") for n, row in enumerate(rows, 1) if any(row.values())]
    except (csv.Error, RecursionError, ValueError) as error:
        raise (
            error if isinstance(error, InputError) else InputError(f"{path} cannot be read ({error}). {_CURE}")
        ) from None
    if "time" in header:
        return None
    return [_route(re.split(r"[\s,;#]", line)[0], f"{path}, line {n}") for n, line in lines]


def _with_json(row: dict[str, Any]) -> dict[str, Any]:
    return row | {key: json.loads(row[key]) for key in ("winding", "word") if row.get(key)}


def _route(value: Any, place: str) -> Any:
    key = value.get("class") if isinstance(value, dict) else value
    if not (isinstance(key, str) and CLASS_ID.fullmatch(key := key.strip().lower())):
        raise InputError(f"{place}: {str(key)[:40]!r} is no class id, which has 12 hex digits. {_CURE}")
    return value | {"class": key} if isinstance(value, dict) else key
