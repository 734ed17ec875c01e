"""Gathers the data that the HTML report holds, ready for JSON.

Counts cover every trip, but lists and lines are thinned, so that the page has a bounded size. A report may have several
levels of detail. They share one list of trips, taken from the finest level, and refer to a trip by its index there.
"""

import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ray_hodge.base.notes import clip_text
from ray_hodge.base.units import length_text
from ray_hodge.report.answers import period_names
from ray_hodge.report.findings import Findings
from ray_hodge.report.level_contents import LevelContents, TripKey, trip_key
from ray_hodge.report.packing import Pool, pack_lines
from ray_hodge.report.places import coordinates_text, gates_of, landmarks_of
from ray_hodge.report.scene import FEW_GATES, Json, scene_of
from ray_hodge.trips.records import Trip

MAX_TRIPS = 20_000
MAX_TRACKS = 25_000
MAX_NOTES = 200
_MAX_TRACK_CHARS = 200
_MAX_NOTE_CHARS = 1000
_MAX_VALUE_CHARS = 40  # of a carried column

# The folders of what may be a path. It ends at a slash, but may run on through words after the path to reach one.
_FOLDERS = re.compile(r"""(?<![^\s('"])[^\s/('"]*/(?:[^/\n]{0,255}/)*""")


def contents_of(findings: Findings) -> Json:
    """Gather all the data that the HTML report shows of a result, at every level of detail."""
    findings_by_level = {level.name: level.findings() for level in findings.levels} or {findings.level: findings}
    levels = [LevelContents(name, level_findings) for name, level_findings in findings_by_level.items()]
    finest = list(findings_by_level.values())[-1]

    trip_by_key = {trip_key(trip): trip for trip in finest.trips}
    needed_keys = {trip_key(trip) for level in levels for trip in level.needed_trips}
    listed_keys = _sample_trips(list(trip_by_key), needed_keys)
    trips = [trip_by_key[key] for key in listed_keys]
    trip_indices = {key: index for index, key in enumerate(listed_keys)}
    tracks = _listed_tracks(trips, findings)

    pool = Pool()
    level_data = [level.to_json(trip_indices, tracks, pool) for level in levels]

    scene = scene_of(finest.solved.layout, with_regions=False, traffic=findings.lines_box)
    if len(scene["gates"]) > FEW_GATES and findings.trips:
        scene["opening"] = findings.headline_box.ravel().tolist()
    lines = pack_lines([*(trip.line for trip in trips), *finest.idle_lines], scene)

    calendar = findings.calendar
    audit = findings.audit
    dropped_fixes = [[reason, int(count)] for reason, count in audit.dropped.items()]
    return {
        "scene": scene,
        "coordinates": _site_coordinates(finest),
        "zone": calendar.clock.name,
        "period": _time_span_text(findings),
        "periods": period_names(calendar) if calendar.splits else [],
        "totals": {"tracks": len(findings.track_totals), "fixes": audit.read, "notes": len(findings.notes)},
        "levels": level_data,
        "level": list(findings_by_level).index(findings.level),
        "tracks": [clip_text(track, _MAX_TRACK_CHARS) for track in tracks],
        "trips": _trip_rows(trips, tracks, findings, pool),
        "lines": lines.stretches[: len(trips)],
        "idle": lines.stretches[len(trips) :],
        "unit": lines.unit,
        "error": length_text(math.ceil(100 * lines.error) / 100),
        "fixes": [["used", audit.used], *dropped_fixes],
        "breaks": int(audit.breaks),
        "notes": [clip_text(without_folders(note), _MAX_NOTE_CHARS) for note in findings.notes[:MAX_NOTES]],
        "pool": pool.items,
    }


def without_folders(note: str) -> str:
    """Remove the folders from the file paths in a message, leaving only the files' names.

    A report is shown to others, and a path may tell them too much.
    """
    match = _FOLDERS.search(note)
    while match:
        start = match.start()
        note = note[:start] + note[start + _folders_length(match[0]) :]
        match = _FOLDERS.search(note, start + 1)
    return note


def _folders_length(text: str) -> int:
    """Count the characters at the start of a text that are the folders of a path, or give 0 if it is no path."""
    # A folder's name may hold spaces, so only the disk can tell where a path ends.
    slash_ends = [slash.end() for slash in re.finditer("/", text)]
    length = max((end for end in slash_ends if os.access(text[:end], os.F_OK)), default=0)

    # The rest of an absolute path may have been deleted since, or be inside an archive.
    if length and text.startswith("/"):
        rest_of_word = re.split(r"\s", text[length:])[0]
        missing_folders, _, _ = rest_of_word.rpartition("/")
        length += len(missing_folders)
        if text.startswith("/", length):
            length += 1
    return length


def _sample_trips(keys: list[TripKey], needed: set[TripKey]) -> list[TripKey]:
    """Choose the trips that a report lists: all that are needed, and an even sample of the others, in their order."""
    others = [key for key in keys if key not in needed]
    room = max(MAX_TRIPS - len(needed), MAX_TRIPS // 4)
    sample_size = min(len(others), room)

    kept = needed | {others[number * len(others) // sample_size] for number in range(sample_size)}
    return [key for key in keys if key in kept]


def _listed_tracks(trips: Sequence[Trip], findings: Findings) -> list[str]:
    """Choose the tracks that a report lists: those of its listed trips, and as many others as there is room for."""
    needed = dict.fromkeys(trip.track for trip in trips)
    others = [totals.track for totals in findings.track_totals if totals.track not in needed]
    room = max(0, MAX_TRACKS - len(needed))
    return [*needed, *others[:room]]


def _trip_rows(trips: Sequence[Trip], tracks: Sequence[str], findings: Findings, pool: Pool) -> list[list[Any]]:
    """Write a compact row for each trip that a report lists.

    A row has the track's index, the start in minutes on the user's clock, the seconds and the metres. If the trip has
    values in carried columns, the row ends with the pool's index of their text.
    """
    track_indices = {track: index for index, track in enumerate(tracks)}
    timestamps = np.array([trip.start.timestamp() for trip in trips])
    start_minutes = findings.calendar.clock.local_seconds(timestamps) // 60

    rows = []
    for trip, start in zip(trips, start_minutes.astype(int).tolist(), strict=True):
        times = [None, None] if trip.duration is None else [start, round(trip.duration)]
        metres = float(f"{trip.length or 0:.3g}")
        row = [track_indices[trip.track], *times, metres]

        carried = " · ".join(clip_text(value, _MAX_VALUE_CHARS) for value in trip.columns.values() if value)
        if carried:
            row.append(pool.add(carried))
        rows.append(row)
    return rows


def _site_coordinates(findings: Findings) -> Json:
    """List the name of each gate and each landmark, with its coordinates as text."""
    frame = findings.solved.layout.domain.frame
    return {
        "gates": [[site.name, coordinates_text(site, frame)] for site in gates_of(findings).values()],
        "landmarks": [[site.name, coordinates_text(site, frame)] for site in landmarks_of(findings).values()],
    }


def _time_span_text(findings: Findings) -> str:
    """Say when the first trip started and the last one ended, or nothing if no trip has times."""
    clock = findings.calendar.clock
    timed_trips = [trip for trip in findings.trips if trip.duration is not None]
    if not timed_trips:
        return ""

    first = min(trip.start for trip in timed_trips)
    last = max(trip.end for trip in timed_trips)
    return f"Trips from {clock.text(first)} to {clock.text(last)} {clock.name}"
