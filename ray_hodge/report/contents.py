"""What the report holds, ready for JSON. Counts cover every trip; lists and lines are thinned to a bounded size."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely

from ray_hodge.base.arrays import Lines, groups_of, offsets_of, rows_of
from ray_hodge.base.notes import clipped, listed
from ray_hodge.report.findings import Findings
from ray_hodge.report.outlines import points_of
from ray_hodge.report.scene import Json, scene_of
from ray_hodge.report.table import duration_text, length_text
from ray_hodge.trips.lengths import lines_of
from ray_hodge.trips.records import RouteClass, Trip, iso

MOST_CLASSES = 1000
MOST_TRIPS = 3000
MOST_LISTED = 200  # of rare trips, of uncertain trips, and of notes
MOST_POINTS = 120_000
RARE_SHARE = 0.05
_RESOLUTION = 1e-5  # of the trips' typical extent


def contents_of(findings: Findings) -> Json:
    trips, audit = findings.trips, findings.audit
    classes = findings.largest_first[:MOST_CLASSES]
    by_id = {each.class_id: each for each in findings.classes}
    row_of = {(trip.track, trip.trip): row for row, trip in enumerate(trips)}
    typical = [row_of[each.typical.track, each.typical.trip] for each in classes]
    rare = [row for row, trip in enumerate(trips) if _is_rare(by_id[trip.class_id])]
    rare.sort(key=lambda row: by_id[trips[row].class_id].share)
    uncertain = [row for row, trip in enumerate(trips) if trip.uncertain]
    kept = _sample(len(trips), {*typical, *rare[:MOST_LISTED], *uncertain[:MOST_LISTED]})
    place = {row: number for number, row in enumerate(kept)}
    scene = scene_of(findings.solved.layout, with_regions=False)
    lines, unit, error = _packed([trips[row] for row in kept], scene)
    untimed = set(audit.untimed)
    timed = [trip for trip in trips if trip.track not in untimed]
    return {
        "scene": scene,
        "totals": {
            "trips": len(trips),
            "classes": len(findings.classes),
            "tracks": len({trip.track for trip in trips}) + len(findings.no_trip),
            "fixes": audit.read,
            "rare": len(rare),
            "uncertain": len(uncertain),
            "notes": len(findings.notes),
        },
        "period": [iso(min(trip.start for trip in timed)), iso(max(trip.end for trip in timed))] if timed else None,
        "classes": [_class(each) | {"typical": place[row]} for each, row in zip(classes, typical, strict=True)],
        "trips": [
            _trip(trips[row], findings.lengths[row], trips[row].track not in untimed) | {"stretches": stretches}
            for row, stretches in zip(kept, lines, strict=True)
        ],
        "unit": unit,
        "error": length_text(math.ceil(100 * error) / 100),
        "rare_share": RARE_SHARE,
        "rare": [{"trip": place[row], "why": _why_rare(by_id[trips[row].class_id])} for row in rare[:MOST_LISTED]],
        "uncertain": [{"trip": place[row], "why": listed(trips[row].uncertain, 3)} for row in uncertain[:MOST_LISTED]],
        "fixes": [["used", audit.used], *([reason, int(count)] for reason, count in audit.dropped.items())],
        "breaks": int(audit.breaks),
        "no_trip": _by_reason(findings),
        "notes": [clipped(note, 1000) for note in findings.notes[:MOST_LISTED]],
    }


def _is_rare(route: RouteClass) -> bool:
    return route.share < RARE_SHARE or route.count == 1


def _why_rare(route: RouteClass) -> str:
    return f"{_route(route)} ({route.count:,} of {round(route.count / route.share):,})"


def _route(route: RouteClass) -> str:
    return f"{clipped(route.source, 80)} → {clipped(route.target, 80)}: {clipped(route.label, 300)}"


def _sample(count: int, needed: set[int]) -> list[int]:
    """The rows that are needed, and an even sample of the others."""
    others = np.setdiff1d(np.arange(count), list(needed))
    room = min(len(others), MOST_TRIPS - len(needed))
    return sorted([*needed, *others[np.arange(room) * len(others) // max(room, 1)].tolist()])


def _class(route: RouteClass) -> Json:
    duration = "" if route.median_duration is None else f"{duration_text(route.median_duration)}, "
    return {
        "class": route.class_id,
        "source": route.source,
        "target": route.target,
        "label": clipped(route.label, 300),
        "count": route.count,
        "pair_count": round(route.count / route.share),
        "uncertain": route.uncertain,
        "figures": f"median {duration}{length_text(route.median_length)} · "
        f"typical {clipped(route.typical.track, 80)} #{route.typical.trip}",
    }


def _trip(trip: Trip, length: float, is_timed: bool) -> Json:
    times = [f"{trip.start:%Y-%m-%d %H:%M} UTC", duration_text((trip.end - trip.start).total_seconds())] * is_timed
    name = f"{clipped(trip.track, 80)} #{trip.trip}"
    return {"name": name, "class": trip.class_id, "figures": " · ".join([*times, length_text(length)])}


def _by_reason(findings: Findings) -> list[tuple[str, int, str]]:
    tracks = defaultdict(list)
    for track, reason in findings.no_trip.items():
        tracks[reason].append(track)
    return sorted(((reason, len(names), listed(names)) for reason, names in tracks.items()), key=lambda row: -row[1])


def _packed(trips: Sequence[Trip], scene: Json) -> tuple[list[list[list[int]]], float, float]:
    """Each trip's stretches; the unit that they are in; and how many metres they may be off.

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
