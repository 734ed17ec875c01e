"""Trips written to a file, in the format that its name says."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ray_hodge.domain.frame import Frame
from ray_hodge.formats.results.trip_frames import table_of
from ray_hodge.formats.results.trip_layers import as_geojson, as_geopackage, as_geoparquet, shapes_of
from ray_hodge.formats.writing import check_file_writable, replacing
from ray_hodge.trips.records import Trip, fields_of

TRIP_SUFFIXES = ".jsonl", ".csv", ".geojson", ".gpkg", ".parquet"


def write_trips(path: Path, trips: Sequence[Trip], frame: Frame) -> None:
    check_file_writable(path, *TRIP_SUFFIXES)
    suffix, records = path.suffix.lower(), (trip.record() for trip in trips)
    with replacing(path) as temporary:
        if suffix == ".jsonl":
            with temporary.open("w", encoding="utf-8", newline="") as file:
                file.writelines(json.dumps(record) + "\n" for record in records)
        elif suffix == ".csv":
            with temporary.open("w", encoding="utf-8", newline="") as file:
                writer, columns = csv.writer(file), fields_of(trips)
                writer.writerow(columns)
                writer.writerows([cell(record[column]) for column in columns] for record in records)
        elif suffix == ".geojson":
            temporary.write_bytes(as_geojson(trips, frame))
        else:
            encoded = as_geopackage if suffix == ".gpkg" else as_geoparquet
            temporary.write_bytes(encoded(table_of(trips), shapes_of(trips, frame), frame))


def cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) and not value[1:].isdigit():
        return f"'{value}"
    return value
