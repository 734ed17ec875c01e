"""What the report holds, ready for JSON. Counts cover every trip; lists and lines are thinned to a bounded size."""

import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ray_hodge.base.notes import clipped
from ray_hodge.base.units import length_text
from ray_hodge.report.answers import period_names
from ray_hodge.report.findings import Findings
from ray_hodge.report.level_contents import LevelContents, TripKey, key_of
from ray_hodge.report.packing import Pool, packed
from ray_hodge.report.places import coordinates_text, gates_of, landmarks_of
from ray_hodge.report.scene import FEW_GATES, Json, scene_of
from ray_hodge.trips.records import Trip

MOST_TRIPS = 20_000
MOST_TRACKS = 25_000
MOST_NOTES = 200
_FOLDERS = re.compile(r"""(?<![^\s('"])[^\s/('"]*/(?:[^/\n]{0,255}/)*""")  # and perhaps words after them


def contents_of(findings: Findings) -> Json:
    by_name = {level.name: level.findings() for level in findings.levels} or {findings.level: findings}
    levels = [LevelContents(name, each) for name, each in by_name.items()]
    finest = list(by_name.values())[-1]

    every_trip = {key_of(trip): trip for trip in finest.trips}
    keys = _sample(list(every_trip), {key_of(trip) for level in levels for trip in level.needed_trips})
    trips = [every_trip[key] for key in keys]
    tracks = _listed_tracks(trips, findings)
    pool = Pool()
    written_levels = [level.written({key: at for at, key in enumerate(keys)}, tracks, pool) for level in levels]

    scene = scene_of(finest.solved.layout, with_regions=False, traffic=findings.lines_box)
    if len(scene["gates"]) > FEW_GATES and findings.trips:
        scene["opening"] = findings.headline_box.ravel().tolist()
    lines = packed([*(trip.line for trip in trips), *finest.idle_lines], scene)
    calendar = findings.calendar
    return {
        "scene": scene,
        "coordinates": _coordinates(finest),
        "zone": calendar.clock.name,
        "period": _period(findings),
        "periods": period_names(calendar) if calendar.splits else [],
        "totals": {"tracks": len(findings.track_totals), "fixes": findings.audit.read, "notes": len(findings.notes)},
        "levels": written_levels,
        "level": list(by_name).index(findings.level),
        "tracks": [clipped(track, 200) for track in tracks],
        "trips": _trip_rows(trips, tracks, findings, pool),
        "lines": lines.stretches[: len(trips)],
        "idle": lines.stretches[len(trips) :],
        "unit": lines.unit,
        "error": length_text(math.ceil(100 * lines.error) / 100),
        "fixes": [["used", findings.audit.used], *([why, int(count)] for why, count in findings.audit.dropped.items())],
        "breaks": int(findings.audit.breaks),
        "notes": [clipped(without_folders(note), 1000) for note in findings.notes[:MOST_NOTES]],
        "pool": pool.items,
    }


def without_folders(note: str) -> str:
    """A note in which files have only their names. A page is shown to others, and a path may tell them too much."""
    position = 0
    while found := _FOLDERS.search(note, position):
        # A folder's name may hold spaces, so only the disk can tell where a path ends.
        ends = [slash.end() for slash in re.finditer("/", found[0])]
        length = max((end for end in ends if os.access(found[0][:end], os.F_OK)), default=0)
        if length and found[0].startswith("/"):  # the rest may have been deleted since, or be inside an archive
            length += len(re.split(r"\s", found[0][length:])[0].rpartition("/")[0])
            length += found[0][length : length + 1] == "/"
        note = note[: found.start()] + note[found.start() + length :]
        position = found.start() + 1
    return note


def _sample(keys: list[TripKey], needed: set[TripKey]) -> list[TripKey]:
    """The trips that are needed, and an even sample of the others."""
    others = [key for key in keys if key not in needed]
    room = min(len(others), max(MOST_TRIPS - len(needed), MOST_TRIPS // 4))
    kept = needed | {others[number * len(others) // room] for number in range(room)}
    return [key for key in keys if key in kept]


def _listed_tracks(trips: Sequence[Trip], findings: Findings) -> list[str]:
    """The tracks of some trips, and as many others as there is room for."""
    own = dict.fromkeys(trip.track for trip in trips)
    others = [each.track for each in findings.track_totals if each.track not in own]
    return [*own, *others[: max(0, MOST_TRACKS - len(own))]]


def _trip_rows(trips: Sequence[Trip], tracks: Sequence[str], findings: Findings, pool: Pool) -> list[list[Any]]:
    """For each trip: its track's number, its start in minutes on the user's clock, its seconds, metres and columns."""
    track_numbers = {track: number for number, track in enumerate(tracks)}
    minutes = findings.calendar.clock.local_seconds(np.array([trip.start.timestamp() for trip in trips])) // 60
    rows = []
    for trip, start in zip(trips, minutes.astype(int).tolist(), strict=True):
        times = [None, None] if trip.duration is None else [start, round(trip.duration)]
        carried = " · ".join(clipped(value, 40) for value in trip.columns.values() if value)
        row = [track_numbers[trip.track], *times, float(f"{trip.length or 0:.3g}")]
        rows.append([*row, pool.number_of(carried)] if carried else row)
    return rows


def _coordinates(findings: Findings) -> Json:
    """The text of each gate's and each landmark's coordinates, as pairs with its name."""
    frame = findings.solved.layout.domain.frame
    kinds = {"gates": list(gates_of(findings).values()), "landmarks": list(landmarks_of(findings).values())}
    return {kind: [[each.name, coordinates_text(each, frame)] for each in places] for kind, places in kinds.items()}


def _period(findings: Findings) -> str:
    clock = findings.calendar.clock
    timed = [trip for trip in findings.trips if trip.duration is not None]
    if not timed:
        return ""
    first = min(trip.start for trip in timed)
    last = max(trip.end for trip in timed)
    return f"Trips from {clock.text(first)} to {clock.text(last)} {clock.name}"
