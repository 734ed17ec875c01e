"""Turning JSON records into a table, flattening as much of what is nested in them as it takes to find the fixes.

For example, `{"id": 7, "points": [{"t": 0, "x": 1, "y": 2}, ...]}` has no position at its top. One level down, its list
gives a row for each point, with the *paths* `id`, `points.t`, `points.x` and `points.y`. Each path then gets a short
name for its column, such as `x`, by which the column's role can be recognised.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.header import column_key
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import ColumnMatcher, known_column_names
from ray_hodge.formats.tracks.shapes import holds_shapes
from ray_hodge.trips.fixes.tracks import ReadContext

Record: TypeAlias = dict[str, Any]

_MAX_DEPTH = 5
_MAX_CELLS_PER_VALUE = 100  # beyond this, the table would be nearly all empty


class _FoundRoles(NamedTuple):
    """Whether a table has columns for a fix's position, time and track id, to judge if its JSON is flattened enough.

    In a comparison, earlier fields count before later ones.
    """

    position: bool
    time: bool
    track: bool


def frame_of_records(records: list[Record]) -> pl.DataFrame:
    """Put JSON records in a data frame as text, like a CSV file's cells, so that a long id keeps its digits."""
    keys = _all_keys(records)
    if len(keys) * len(records) > _MAX_CELLS_PER_VALUE * sum(map(len, records)):
        raise InputError("the JSON objects have hardly a key in common. Give each fix the same keys.")
    columns = [pl.Series(_to_text(key), [_to_text(record.get(key)) for record in records], pl.String) for key in keys]
    return pl.DataFrame(columns)


def flatten_records(records: list[Record], context: ReadContext) -> pl.DataFrame:
    """Flatten nested JSON records a level at a time, until their columns give a position, a time and a track.

    If no level gives all three, the shallowest of the best levels is returned.
    """
    best = frame_of_records(records)
    known = known_column_names(context.hints)
    best_roles = _find_roles(best, context)
    name_by_path = {key: key for key in best.columns}

    for _ in range(_MAX_DEPTH):
        if all(best_roles) or not any(_is_nested(value) for record in records for value in record.values()):
            break
        records = [row for record in records for row in _flatten_level(record, spread_list=not best_roles.position)]
        name_by_path = _name_paths(_all_keys(records), name_by_path, known)

        frame = frame_of_records([{name_by_path[path]: value for path, value in row.items()} for row in records])
        roles = _find_roles(frame, context)
        if roles > best_roles:
            best = frame
            best_roles = roles
    return best


def _all_keys(records: list[Record]) -> Collection[str]:
    """Collect the keys of all records, in the order in which they first appear."""
    return dict.fromkeys(key for record in records for key in record)


def _name_paths(paths: Collection[str], earlier_names: Mapping[str, str], known: Collection[str]) -> dict[str, str]:
    """Choose a column name for each dotted path into JSON records, keeping the names that were chosen earlier.

    A new path is named in full or by its last two keys if that is a known name, and else by its last key. If those
    names are taken, it is named in full.
    """
    names = {path: name for path, name in earlier_names.items() if path in paths}
    taken = {column_key(name) for name in names.values()}
    for path in paths:
        if path in names:
            continue
        *_, parent, leaf = ["", *path.split(".")]
        choices = [name for name in (path, f"{parent}.{leaf}") if column_key(name) in known] + [leaf]
        names[path] = next((name for name in choices if column_key(name) not in taken), path)
        taken.add(column_key(names[path]))
    return names


def _find_roles(frame: pl.DataFrame, context: ReadContext) -> _FoundRoles:
    """Tell whether a table of flattened JSON has columns for a fix's position, time and track id.

    They are checked in turn. An ambiguous one and those after it count as absent.
    """
    table = Table.of_frame("", frame)
    matcher = ColumnMatcher(table, context)
    has_position = False
    has_time = False
    has_track = False
    with suppress(InputError):
        has_position = bool(matcher.axes()) or any(holds_shapes(table, column) for column in range(frame.width))
        has_time = matcher.find("time") is not None
        has_track = bool(matcher.track_columns())
    return _FoundRoles(has_position, has_time, has_track)


def _flatten_level(record: Record, spread_list: bool) -> list[Record]:
    """Lift the members of a JSON record's objects into the record itself, under dotted paths.

    With `spread_list`, the record's longest list of objects gives one row for each of its items.
    """
    longest = None
    if spread_list:
        list_keys = [key for key, value in record.items() if isinstance(value, list) and _is_nested(value)]
        longest = max(list_keys, key=lambda key: len(record[key]), default=None)

    flat = {key: value for key, value in record.items() if key != longest and not _is_object(value)}
    for key, value in record.items():
        if _is_object(value):
            flat |= _prefix_keys(key, value)

    if longest is None:
        return [flat]
    return [flat | _prefix_keys(longest, item) for item in record[longest]]


def _prefix_keys(prefix: str, record: Record) -> Record:
    return {f"{prefix}.{key}": value for key, value in record.items()}


def _is_object(value: Any) -> bool:
    """Tell whether a JSON value is an object, other than a GeoJSON geometry, which stays whole in one cell."""
    return isinstance(value, dict) and not {"type", "coordinates"} <= value.keys()


def _is_nested(value: Any) -> bool:
    """Tell whether a JSON value can be flattened, because it is an object or a list of objects."""
    if isinstance(value, list):
        return bool(value) and all(map(_is_object, value))
    return _is_object(value)


def _to_text(value: Any) -> str | None:
    """Write a JSON value as the text of a cell, or give None for a null and for a value that can be flattened."""
    if value is None or _is_nested(value):
        return None
    text = json.dumps(value, default=str) if isinstance(value, dict | list) else str(value)
    return text.encode(errors="replace").decode()  # JSON can escape half of a surrogate pair
