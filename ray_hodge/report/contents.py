"""What the report holds, ready for JSON. Counts cover every trip; lists and lines are thinned to a bounded size."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Lines, groups_of, offsets_of, rows_of
from ray_hodge.base.notes import clipped, listed
from ray_hodge.report.findings import Findings
from ray_hodge.report.outlines import points_of
from ray_hodge.report.scene import FEW_GATES, Json, scene_of
from ray_hodge.report.shares import shares_of
from ray_hodge.report.totals import advice_lines
from ray_hodge.report.units import duration_text, length_text
from ray_hodge.trips.lengths import lines_of
from ray_hodge.trips.records import RouteClass, Trip, iso

MOST_CLASSES = 1000  # of the level that was asked for; the others get a fifth of these limits
MOST_TRIPS = 3000
MOST_LISTED = 200  # of rare trips, of uncertain trips, and of notes
MOST_POINTS = 120_000
_RESOLUTION = 1e-5  # of the trips' typical extent
_Key: TypeAlias = tuple[str, datetime, datetime, str]  # of a trip, at any level of detail


def contents_of(findings: Findings) -> Json:
    audit, chosen = findings.audit, findings.level
    levels = {level.name: level.findings() for level in findings.levels} or {chosen: findings}
    lists = {name: _Listed(each, 1 if name == chosen else 5) for name, each in levels.items()}
    finest = list(levels.values())[-1]
    trips = {_key(trip): trip for each in (finest, findings) for trip in each.trips}
    kept = _sample(list(trips), {_key(trip) for each in lists.values() for trip in each.trips})
    scene = scene_of(finest.solved.layout, with_regions=False, traffic=findings.lines_box)
    lines, unit, error = _packed([*(trips[key].line for key in kept), *findings.idle_lines], scene)
    if len(scene["gates"]) > FEW_GATES and findings.busy_box is not None:
        scene["opening"] = findings.busy_box.ravel().tolist()
    timed = [trip for trip in findings.trips if trip.duration is not None]
    return {
        "scene": scene,
        "totals": {
            "tracks": len({trip.track for trip in findings.trips}) + len(findings.no_trip),
            "idle": len(findings.no_trip),
            "fixes": audit.read,
            "notes": len(findings.notes),
        },
        "period": [iso(min(trip.start for trip in timed)), iso(max(trip.end for trip in timed))] if timed else None,
        "levels": [_level(name, each, lists[name], kept) for name, each in levels.items()],
        "level": list(levels).index(chosen),
        "trips": [_trip(trips[key]) | {"stretches": stretches} for key, stretches in zip(kept, lines, strict=False)],
        "idle": lines[len(kept) :],
        "unit": unit,
        "error": length_text(math.ceil(100 * error) / 100),
        "fixes": [["used", audit.used], *([reason, int(count)] for reason, count in audit.dropped.items())],
        "breaks": int(audit.breaks),
        "no_trip": _by_reason(findings),
        "notes": [clipped(note, 1000) for note in findings.notes[:MOST_LISTED]],
    }


class _Listed:
    """The classes and trips that one level lists."""

    def __init__(self, findings: Findings, fewer: int) -> None:
        self.by_id = {each.class_id: each for each in findings.classes}
        self.classes = findings.largest_first[: MOST_CLASSES // fewer]
        rare = sorted((trip for trip in findings.trips if trip.rare), key=lambda trip: self.by_id[trip.class_id].share)
        self.rare = rare[: MOST_LISTED // fewer]
        self.uncertain = [trip for trip in findings.trips if trip.uncertain][: MOST_LISTED // fewer]
        self.trips = [*(each.typical for each in self.classes), *self.rare, *self.uncertain]


def _level(name: str, findings: Findings, own: _Listed, kept: Sequence[_Key]) -> Json:
    place, trips = {key: number for number, key in enumerate(kept)}, {_key(trip): trip for trip in findings.trips}
    names = findings.classifier.labeller.wording.names
    return {
        "name": name,
        "landmarks": [names[number] for number in findings.solved.layout.landmark_numbers] if name else None,
        "deciding": [names[number] for number in sorted(findings.summary.deciding)],
        "totals": {
            "trips": len(findings.trips),
            "classes": len(findings.classes),
            "rare": sum(bool(trip.rare) for trip in findings.trips),
            "uncertain": sum(bool(trip.uncertain) for trip in findings.trips),
        },
        "advice": advice_lines(findings),
        "classes": [_class(each) | {"typical": place[_key(each.typical)]} for each in own.classes],
        "trip_classes": [trips[key].class_id if key in trips else None for key in kept],
        "rare": [{"trip": place[_key(trip)], "why": _why_rare(own.by_id[trip.class_id])} for trip in own.rare],
        "uncertain": [{"trip": place[_key(trip)], "why": listed(trip.uncertain, 3)} for trip in own.uncertain],
        "shares": shares_of(findings.trips, findings.classes),
    }


def _key(trip: Trip) -> _Key:
    return trip.track, trip.start, trip.end, trip.source


def _why_rare(route: RouteClass) -> str:
    return f"{_route(route)} ({route.count:,} of {round(route.count / route.share):,})"


def _route(route: RouteClass) -> str:
    return f"{clipped(route.source, 80)} → {clipped(route.target, 80)}: {clipped(route.label, 300)}"


def _sample(keys: list[_Key], needed: set[_Key]) -> list[_Key]:
    """The trips that are needed, and an even sample of the others."""
    others = [key for key in keys if key not in needed]
    room = min(len(others), max(MOST_TRIPS - len(needed), MOST_TRIPS // 3))
    kept = needed | {others[number * len(others) // room] for number in range(room)}
    return [key for key in keys if key in kept]


def _class(route: RouteClass) -> Json:
    duration = "" if route.median_duration is None else f"{duration_text(route.median_duration)}, "
    return {
        "class": route.class_id,
        "source": route.source,
        "target": route.target,
        "label": clipped(route.label, 300),
        "count": route.count,
        "pair_count": round(route.count / route.share),
        "rare": route.rare,
        "uncertain": route.uncertain,
        "figures": f"median {duration}{length_text(route.median_length)} · "
        f"typical {clipped(route.typical.track, 80)} #{route.typical.trip}",
    }


def _trip(trip: Trip) -> Json:
    times = [] if trip.duration is None else [f"{trip.start:%Y-%m-%d %H:%M} UTC", duration_text(trip.duration)]
    figures = [*times, length_text(trip.length or 0), *(clipped(value, 40) for value in trip.columns.values() if value)]
    return {"name": f"{clipped(trip.track, 80)} #{trip.trip}", "figures": " · ".join(figures)}


def _by_reason(findings: Findings) -> list[tuple[str, int, str]]:
    tracks = defaultdict(list)
    for track, reason in findings.no_trip.items():
        tracks[reason].append(track)
    return sorted(((reason, len(names), listed(names)) for reason, names in tracks.items()), key=lambda row: -row[1])


def _packed(trips: Sequence[Floats], scene: Json) -> tuple[list[list[list[int]]], float, float]:
    """Each line's stretches; the unit that they are in; and how many metres they may be off.

    A stretch is its floor, then x and y of its first point, then the steps to its other points.
    """
    if not trips:
        return [], 1.0, 0.0
    lines = lines_of(trips)
    floors = lines.points[:, 2] if scene["floors"] else np.zeros(len(lines.points))
    stretches, trip = Lines(lines.points[:, :2] * [scene["x_scale"], 1], lines.offsets).split_by(floors)
    floor = floors[stretches.offsets[:-1]].astype(int).tolist()
    low, high = Lines(stretches.points, lines.offsets).boxes()
    unit = tolerance = _RESOLUTION * (
        float(np.median(np.hypot(*(high - low).T))) or math.dist(*np.reshape(scene["bounds"], (2, 2))) or 1
    )

    stretches = stretches.between(stretches.first, stretches.last)  # so that a lone point is a line too
    whole = shapely.linestrings(stretches.points, indices=rows_of(stretches.offsets))
    while len((thin := points_of(shapely.simplify(whole, tolerance, preserve_topology=False))).points) > max(
        MOST_POINTS, 4 * len(whole)
    ):
        tolerance *= 3
    grid = np.rint(thin.points / unit).astype(np.int64)
    steps = np.diff(grid, axis=0, prepend=0)
    steps[thin.offsets[:-1]] = grid[thin.offsets[:-1]]
    numbers = steps.ravel().tolist()
    packed = [[at, *numbers[a:b]] for at, (a, b) in zip(floor, pairwise(offsets_of(2 * thin.sizes)), strict=True)]
    by_trip = [[packed[row] for row in rows] for rows in groups_of(trip, len(trips))]
    return by_trip, unit, (tolerance + unit) * scene["metres_per_unit"]
