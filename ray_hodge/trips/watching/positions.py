"""The places of live fixes, which are rows of x, y and floor on a plan, and of one node's number on a graph."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import iso, moment


def points_of(places: Floats) -> NDArray[Any]:
    """Places as the points of legs."""
    return places if places.shape[1] > 1 else places[:, 0].astype(np.int64)


def tracks_of(places: Lines, times: Floats) -> Tracks:
    """Lines of places as tracks that lie on their domain."""
    points = points_of(places.points)
    if points.ndim == 1:
        return Tracks("", [], Lines(points, places.offsets), times, None)
    return Tracks("", [], Lines(points[:, :2], places.offsets), times, None, points[:, 2].astype(np.int64))


def fix_record(classifier: Classifier, time: float, place: Floats | None) -> dict[str, Any]:
    """A fix as users see it, in the domain's coordinates."""
    fix: dict[str, Any] = {"time": iso(moment(time)) if math.isfinite(time) else None}
    if place is None or np.isnan(place).any():
        return fix
    domain, point = classifier.solved.layout.domain, classifier.segmenter.drawn(points_of(place[None]))[0].tolist()
    if domain.frame.centre:
        fix |= {"lon": round((point[0] + 180) % 360 - 180, 9), "lat": round(point[1], 9)}
    else:
        fix |= dict(zip("xy" if isinstance(domain, Plan) else "xyz", point, strict=False))
    if isinstance(domain, Plan):
        return fix | ({"floor": domain.floors[int(point[2])]} if domain.floors else {})
    return fix | {"node": str(domain.ids[int(place[0])])}
