"""Writes trips and other records to a file, in the format that the suffix of its name stands for."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.formats.results.layers import (
    PART_ROWS,
    ResultLayer,
    is_any_cut,
    make_line_shapes,
    table_from_records,
    write_geojson_trips,
    write_geopackage,
    write_geoparquet,
)
from ray_hodge.formats.writing import atomic_write, check_file_writable
from ray_hodge.trips.records import Trip, column_names_of

RECORD_SUFFIXES = ".jsonl", ".csv"
CLASS_SUFFIXES = *RECORD_SUFFIXES, ".gpkg"
TRIP_SUFFIXES = *RECORD_SUFFIXES, ".geojson", ".gpkg", ".parquet"

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[-+](\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)

# The types of the columns of trips. Any other column is text.
_COLUMN_TYPES = {
    "trip": pl.Int64,
    "rare": pl.Boolean,
    "start": pl.Datetime("ms", "UTC"),
    "end": pl.Datetime("ms", "UTC"),
    "duration": pl.Float64,
    "length": pl.Float64,
    "longest_gap": pl.Float64,
    "unusual": pl.Float64,
}


def trip_layer(trips: Sequence[Trip], frame: Frame, are_multiple: bool = False) -> ResultLayer:
    """Build a table of results for export, with a row for each trip and the trip's path as that row's shape."""
    records = [trip.record() | {"start": trip.start, "end": trip.end} for trip in trips]
    schema = {name: _COLUMN_TYPES.get(name, pl.String) for name in column_names_of(trips)}
    make_shapes = partial(make_line_shapes, [trip.line for trip in trips], frame, are_multiple)
    return ResultLayer(table_from_records(records, schema), make_shapes, frame.crs)


def write_trips(path: Path, trips: Sequence[Trip], frame: Frame) -> None:
    """Write trips to a file in the format that its suffix names.

    They are written a part at a time, so that their text and their shapes are never all in memory.
    """
    check_file_writable(path, *TRIP_SUFFIXES)
    suffix = path.suffix.lower()
    if suffix in RECORD_SUFFIXES:
        write_records(path, (trip.record() for trip in trips), column_names_of(trips))
        return

    part_starts = range(0, max(len(trips), 1), PART_ROWS)  # with no trips, there is one empty part
    parts = [trips[start : start + PART_ROWS] for start in part_starts]
    are_multiple = is_any_cut((trip.line for trip in trips), frame)  # as a layer has one type of shape
    layers = (trip_layer(part, frame, are_multiple) for part in parts)
    with atomic_write(path) as temporary:
        if suffix == ".geojson":
            write_geojson_trips(temporary, parts, frame, are_multiple)
        elif suffix == ".gpkg":
            write_geopackage(temporary, (("trips", layer) for layer in layers))
        else:
            write_geoparquet(temporary, layers)


def write_records(path: Path, records: Iterable[dict[str, Any]], columns: Sequence[str]) -> None:
    """Write records as JSON Lines or as CSV, by the suffix of the path. A CSV file has only the given columns."""
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".jsonl":
            file.writelines(json.dumps(record) + "\n" for record in records)
        else:
            writer = csv.writer(file)
            writer.writerow(map(csv_cell, columns))
            writer.writerows([csv_cell(record[column]) for column in columns] for record in records)


def csv_cell(value: Any) -> Any:
    """Prepare a value for a cell of a CSV file.

    Booleans, lists and objects become JSON. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if isinstance(value, bool | dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
