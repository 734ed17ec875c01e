"""Trips written as JSON lines or CSV."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ray_hodge.files.writing import check_file_writable, replacing
from ray_hodge.trips.records import Trip

TRIP_SUFFIXES = ".jsonl", ".csv"
_COLUMNS = "track", "trip", "source", "target", "start", "end", "class", "label", "winding", "h", "uncertain"


def write_trips(path: Path, trips: Sequence[Trip]) -> None:
    check_file_writable(path, *TRIP_SUFFIXES)
    records = (trip.record() for trip in trips)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".csv":
            writer, columns = csv.writer(file), list(trips[0].record()) if trips else _COLUMNS
            writer.writerow(columns)
            writer.writerows([cell(record[column]) for column in columns] for record in records)
        else:
            file.writelines(json.dumps(record) + "\n" for record in records)


def cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) and not value[1:].isdigit():
        return f"'{value}"
    return value
