"""Converting the stored positions of live fixes to tracks for classifying, and to records for the user.

A stored position is a row of floats: x, y and floor on a plan, or just the number of a node on a graph.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import iso, time_from_seconds

_DEGREE_DECIMALS = 9


def points_of(positions: Floats) -> NDArray[Any]:
    """Convert the stored positions of live fixes to the form trips use: unchanged on a map, integers on a graph."""
    is_on_plan = positions.shape[1] > 1
    return positions if is_on_plan else positions[:, 0].astype(np.int64)


def tracks_of(positions: Lines, times: Floats) -> Tracks:
    """Wrap runs of stored live fixes as nameless tracks, to cut them into trips. They are in the mesh's coordinates."""
    points = points_of(positions.points)
    floors = None
    if points.ndim > 1:
        floors = points[:, 2].astype(np.int64)
        points = points[:, :2]
    return Tracks(origin="", names=[], lines=Lines(points, positions.offsets), times=times, axes=None, floors=floors)


def fix_record(classifier: Classifier, time: float, position: Floats | None) -> dict[str, Any]:
    """Describe a live fix as users see it in JSON: its time, and its position in the domain's coordinates if known."""
    record: dict[str, Any] = {"time": iso(time_from_seconds(time)) if math.isfinite(time) else None}
    if position is None or np.isnan(position).any():
        return record

    domain = classifier.solved.layout.domain
    points = points_of(position[None])
    coordinates = classifier.segmenter.drawn(points)[0].tolist()
    if domain.frame.centre:
        longitude = (coordinates[0] + 180) % 360 - 180
        record["lon"] = round(longitude, _DEGREE_DECIMALS)
        record["lat"] = round(coordinates[1], _DEGREE_DECIMALS)
    else:
        axes = "xy" if isinstance(domain, Plan) else "xyz"
        record.update(zip(axes, coordinates, strict=False))

    if not isinstance(domain, Plan):
        record["node"] = str(domain.ids[int(position[0])])
    elif domain.floors:
        record["floor"] = domain.floors[int(coordinates[2])]
    return record
