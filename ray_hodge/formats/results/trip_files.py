"""Trips and classes written to a file, in the format that its name says."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ray_hodge.domain.frame import Frame
from ray_hodge.formats.results.trip_frames import table_of
from ray_hodge.formats.results.trip_layers import as_geojson, as_geopackage, as_geoparquet, shapes_of
from ray_hodge.formats.writing import check_file_writable, replacing
from ray_hodge.trips.records import RouteClass, Trip, fields_of

CLASS_SUFFIXES = ".jsonl", ".csv"
TRIP_SUFFIXES = *CLASS_SUFFIXES, ".geojson", ".gpkg", ".parquet"
_CLASS_FIELDS = (
    "source", "target", "class", "label", "count", "share", "rare", "uncertain", "median_duration", "median_length",
    "typical_track", "typical_trip", "winding", "word", "shares_by",
)  # fmt: skip


def write_trips(path: Path, trips: Sequence[Trip], frame: Frame) -> None:
    check_file_writable(path, *TRIP_SUFFIXES)
    if (suffix := path.suffix.lower()) in CLASS_SUFFIXES:
        _write_records(path, (trip.record() for trip in trips), fields_of(trips))
        return
    with replacing(path) as temporary:
        if suffix == ".geojson":
            temporary.write_bytes(as_geojson(trips, frame))
        else:
            encoded = as_geopackage if suffix == ".gpkg" else as_geoparquet
            temporary.write_bytes(encoded(table_of(trips), shapes_of(trips, frame), frame))


def write_classes(path: Path, classes: Sequence[RouteClass]) -> None:
    check_file_writable(path, *CLASS_SUFFIXES)
    records = (
        vars(each) | {"class": each.class_id, "typical_track": each.typical.track, "typical_trip": each.typical.trip}
        for each in classes
    )
    _write_records(path, ({name: record[name] for name in _CLASS_FIELDS} for record in records), _CLASS_FIELDS)


def _write_records(path: Path, records: Iterable[dict[str, Any]], columns: Sequence[str]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".jsonl":
            file.writelines(json.dumps(record) + "\n" for record in records)
        else:
            writer = csv.writer(file)
            writer.writerow(map(cell, columns))
            writer.writerows([cell(record[column]) for column in columns] for record in records)


def cell(value: Any) -> Any:
    if isinstance(value, bool | dict | list):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) and not value[1:].isdigit():
        return f"'{value}"
    return value
