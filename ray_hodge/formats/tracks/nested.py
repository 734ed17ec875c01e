"""JSON records as a table, with as much of what is nested in them as it takes to find the fixes."""

import json
from contextlib import suppress
from typing import Any, TypeAlias

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.header import key_of
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import ColumnMatcher, known_names
from ray_hodge.formats.tracks.shapes import holds_shapes
from ray_hodge.trips.fixes.tracks import ReadContext

Record: TypeAlias = dict[str, Any]
_DEEPEST = 5
_ALL_FOUND = True, True, True


def frame_of(records: list[Record]) -> pl.DataFrame:
    """Put records in a frame as text, like a CSV file's, so that a long id keeps its digits."""
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) * len(records) > 100 * sum(map(len, records)):
        raise InputError("the JSON objects have hardly a key in common. Give each fix the same keys.")
    return pl.DataFrame([pl.Series(_text(key), [_text(each.get(key)) for each in records], pl.String) for key in keys])


def unnested(records: list[Record], reading: ReadContext) -> pl.DataFrame:
    """Lift what is nested, a level at a time, until the columns give a position, a time and a track."""
    best, known = frame_of(records), known_names(reading.hints)
    most, names = _found(best, reading), {key: key for key in best.columns}
    for _ in range(_DEEPEST):
        if most == _ALL_FOUND or not any(_members(value) for record in records for value in record.values()):
            break
        records = [row for record in records for row in _lifted(record, spread=not most[0])]
        paths = dict.fromkeys(key for record in records for key in record)
        names = {path: name for path, name in names.items() if path in paths}
        taken = {key_of(name) for name in names.values()}
        for path in (path for path in paths if path not in names):
            *_, parent, leaf = ["", *path.split(".")]
            choices = [each for each in (path, f"{parent}.{leaf}") if key_of(each) in known] + [leaf]
            names[path] = next((each for each in choices if key_of(each) not in taken), path)
            taken.add(key_of(names[path]))
        frame = frame_of([{names[path]: value for path, value in record.items()} for record in records])
        if (found := _found(frame, reading)) > most:
            best, most = frame, found
    return best


def _found(frame: pl.DataFrame, reading: ReadContext) -> tuple[bool, bool, bool]:
    table = Table.of_frame("", frame)
    columns = ColumnMatcher(table, reading)
    has_place = has_time = has_track = False
    with suppress(InputError):
        has_place = bool(columns.axes()) or any(holds_shapes(table, at) for at in range(frame.width))
        has_time = columns.one("time") is not None
        has_track = bool(columns.track())
    return has_place, has_time, has_track


def _lifted(record: Record, spread: bool) -> list[Record]:
    """A record with the members of its objects as its own. With `spread`, its longest list of objects gives rows."""
    lists = [key for key, value in record.items() if spread and isinstance(value, list) and _members(value)]
    longest = max(lists, key=lambda key: len(record[key]), default=None)
    flat = {key: value for key, value in record.items() if key != longest and not _is_object(value)}
    flat |= {
        f"{key}.{name}": each for key, value in record.items() if _is_object(value) for name, each in value.items()
    }
    if longest is None:
        return [flat]
    return [flat | {f"{longest}.{name}": each for name, each in item.items()} for item in record[longest]]


def _is_object(value: Any) -> bool:
    return isinstance(value, dict) and not {"type", "coordinates"} <= value.keys()


def _members(value: Any) -> bool:
    """Whether a value is an object, or a list of them."""
    return all(map(_is_object, value)) and bool(value) if isinstance(value, list) else _is_object(value)


def _text(value: Any) -> str | None:
    if value is None or _members(value):
        return None
    text = json.dumps(value, default=str) if isinstance(value, dict | list) else str(value)
    return text.encode(errors="replace").decode()
