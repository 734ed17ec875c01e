"""From records as they were sent to fixes on the domain. Each record becomes a fix, or gets a reason."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, convert
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import floor_name
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.feeds import reasons
from ray_hodge.formats.tracks.rows import ACCURACY, ID_COLUMNS
from ray_hodge.live.columns import RecordColumns
from ray_hodge.region.homes.requests import Fixes

MAX_ID = 128  # characters
_MAX_NODE_ID = 256
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# In the order of precedence, each with its cure.
FAULTS = {
    reasons.NO_ID: 'Give each fix a "track"',
    reasons.BAD_ID: f"Use up to {MAX_ID} characters, and no control characters",
    reasons.BAD_TIME: 'Give "time" as ISO 8601 or as seconds since 1970',
    reasons.WRONG_AXES: "Send lon and lat to a network in degrees and x and y to any other, or build it with --crs",
    reasons.NO_POSITION: 'Give "lon" and "lat" (not both 0), or "x" and "y"; a surface needs "z" too, or "node"',
    reasons.BAD_POSITION: "Give numbers within the range of the coordinate system",
    reasons.UNKNOWN_FLOOR: 'Give "floor" as the domain names it',
    reasons.UNKNOWN_NODE: "Give the id of a node that has links",
    reasons.INACCURATE: 'Its "accuracy" is beyond --max-error',
}
SOUND = -1  # in place of a fault's number


def is_id(text: str) -> bool:
    """Whether a track could have this name."""
    return 0 < len(text) <= MAX_ID and not _CONTROL.search(text) and text.encode(errors="replace").decode() == text


class Intake:
    def __init__(self, layout: Layout, max_error: float) -> None:
        self._domain, self._layout, self._max_error = layout.domain, layout, max_error
        self._dimensions = layout.facts.box.shape[1]
        self._holds_origin = self._domain.frame.holds_origin(layout.facts.box)

    def read(self, records: Sequence[Mapping[str, Any]]) -> tuple[Fixes, Ints]:
        """The sound fixes, and for each record its place among `FAULTS`, or SOUND."""
        columns = RecordColumns(records)
        (names, track), times = columns.labels("track"), columns.times("time")
        places, found = self._places(columns)
        lengths = np.fromiter(map(len, names), np.int64, len(names))
        controls = np.zeros(len(names), bool)
        if _CONTROL.search("".join(names)):
            controls[:] = list(map(bool, map(_CONTROL.search, names)))
        found |= {
            reasons.NO_ID: lengths[track] == 0,
            reasons.BAD_ID: (controls | (lengths > MAX_ID))[track],
            reasons.BAD_TIME: np.isnan(times),
        }
        if self._max_error < np.inf:
            found[reasons.INACCURATE] = columns.points([ACCURACY])[1][:, 0] > self._max_error
        faults = np.full(len(times), SOUND)
        for number, reason in reversed(list(enumerate(FAULTS))):
            faults[found.get(reason, [])] = number
        sound = faults == SOUND
        return Fixes(names, track[sound], times[sound], places[sound]), faults

    def _places(self, columns: RecordColumns) -> tuple[Floats, dict[str, Bools]]:
        domain, (points, found) = self._domain, self._points(columns)
        if isinstance(domain, Plan):
            floors = self._floors(domain, columns) if domain.floors else np.zeros(len(points))
            return np.column_stack([points, floors]), found | {reasons.UNKNOWN_FLOOR: floors < 0}
        nodes, usable = np.zeros(len(points)), np.flatnonzero(~np.any(list(found.values()), axis=0))
        nodes[usable] = self._layout.meshing.locator.nodes_at(points[usable], domain.has_given_edges)
        for key in filter(columns.has, reversed(ID_COLUMNS)):
            ids, which = columns.labels(key)
            texts = np.array(ids, f"U{min(max(map(len, ids)), _MAX_NODE_ID) + 1}")
            named = (texts != "")[which]
            nodes[named] = domain.nodes_named(texts)[which[named]]
            found = {reason: holds & ~named for reason, holds in found.items()}
        return nodes[:, None], found | {reasons.UNKNOWN_NODE: nodes < 0}

    def _points(self, columns: RecordColumns) -> tuple[Floats, dict[str, Bools]]:
        """The fixes' points in the plane, and which fixes are faulty, by reason."""
        frame = self._domain.frame
        plain, points = columns.points("xyz"[: self._dimensions])
        wrong, none = plain & (not frame.suits("x, y")), ~plain
        wild: Any = (np.abs(points[:, :2]) > [360, 90]).any(axis=1) & bool(frame.centre)
        if self._dimensions == 2 and columns.has("lon"):
            given, degrees = columns.points(["lon", "lat"])
            given &= ~(plain & (frame.crs == LOCAL))
            points[given] = convert(degrees[given], DEGREES, frame.crs)
            wrong[given], none[given] = not frame.suits("lon, lat"), ~(degrees[given].any(axis=1) | self._holds_origin)
            wild[given] = (np.abs(degrees[given]) > [360, 90]).any(axis=1) & (frame.crs != LOCAL)
        with np.errstate(invalid="ignore", over="ignore"):
            points = frame.to_plane(points)
        wild |= ~(np.abs(points) <= MAX_COORDINATE).all(axis=1)
        return points, {reasons.WRONG_AXES: wrong, reasons.NO_POSITION: none, reasons.BAD_POSITION: wild}

    @staticmethod
    def _floors(plan: Plan, columns: RecordColumns) -> Floats:
        number = {name: floor for floor, name in enumerate(plan.floors)} | ({} if plan.floors[1:] else {"": 0})
        texts, which = columns.labels("floor")
        return np.array([number.get(floor_name(text), -1) for text in texts], float)[which]
