"""Turning records, as senders sent them, into fixes on the domain. Each record becomes a fix or gets a reason why not.

The work is done on whole columns. Each check gives a mask of the records that fail it, under its reason, and a record
that fails several checks is rejected for the first of them in `FAULTS`.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, convert
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import floor_name
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.feeds import reasons
from ray_hodge.formats.tracks.rows import ACCURACY, NODE_AXES
from ray_hodge.live.columns import RecordColumns
from ray_hodge.region.homes.requests import Fixes

MAX_ID = 128  # characters in a track's name
_MAX_NODE_ID = 256  # characters
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_MAX_DEGREES = [360, 90]  # of longitude and of latitude, either way
_UNKNOWN_FLOOR = -1

# The reasons for rejecting a record, in the order of precedence, each with its cure.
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
NO_FAULT = -1  # in place of a fault's number

_FaultMasks: TypeAlias = dict[str, Bools]  # for some of the reasons, which records have that fault


def is_valid_id(text: str) -> bool:
    """Whether a text could be a track's name: short, not empty, valid Unicode, and free of control characters."""
    if not 0 < len(text) <= MAX_ID or _CONTROL_CHARACTER.search(text):
        return False
    return text.encode(errors="replace").decode() == text


class Intake:
    """Checks live records, and converts the sound ones into fixes with positions on one domain."""

    def __init__(self, layout: Layout, max_error: float) -> None:
        self._domain = layout.domain
        self._layout = layout
        self._max_error = max_error
        self._dimensions = layout.facts.box.shape[1]

        # Elsewhere, a longitude and latitude of 0 stand for no position.
        self._holds_origin = self._domain.frame.holds_origin(layout.facts.box)

    def read(self, records: Sequence[Mapping[str, Any]]) -> tuple[Fixes, Ints]:
        """Convert records into fixes. Returns the sound fixes, and each record's index in `FAULTS` or NO_FAULT."""
        columns = RecordColumns(records)
        names, track = columns.labels("track")
        times = columns.times("time")
        positions, masks = self._read_positions(columns)

        masks |= _check_names(names, track)
        masks[reasons.BAD_TIME] = np.isnan(times)
        if self._max_error < np.inf:
            _, accuracy = columns.numbers([ACCURACY])
            masks[reasons.INACCURATE] = accuracy[:, 0] > self._max_error

        faults = _first_faults(masks, len(times))
        is_sound = faults == NO_FAULT
        return Fixes(names, track[is_sound], times[is_sound], positions[is_sound]), faults

    def _read_positions(self, columns: RecordColumns) -> tuple[Floats, _FaultMasks]:
        """Read each record's position, with its faults: x, y and floor on a plan, or a node's number on a graph."""
        domain = self._domain
        points, masks = self._read_points(columns)
        if not isinstance(domain, Plan):
            return self._find_nodes(domain, columns, points, masks)

        floors = _read_floors(domain, columns) if domain.floors else np.zeros(len(points))
        return np.column_stack([points, floors]), masks | {reasons.UNKNOWN_FLOOR: floors < 0}

    def _find_nodes(
        self, graph: Graph, columns: RecordColumns, points: Floats, masks: _FaultMasks
    ) -> tuple[Floats, _FaultMasks]:
        """Find the graph node at which each incoming fix lies: the node that it names, or else that of its position."""
        nodes = np.zeros(len(points))
        has_bad_point = np.any(list(masks.values()), axis=0)
        usable = np.flatnonzero(~has_bad_point)
        nodes[usable] = self._layout.meshing.locator.nodes_at(points[usable], graph.has_given_edges)

        for key in reversed(NODE_AXES):  # so that the first key overrides the others
            if not columns.has(key):
                continue
            ids, id_of_record = columns.labels(key)
            width = min(max(map(len, ids)), _MAX_NODE_ID) + 1  # a longer id is cut, so that the array stays small
            id_texts = np.array(ids, f"U{width}")
            names_node = (id_texts != "")[id_of_record]
            nodes[names_node] = graph.nodes_named(id_texts)[id_of_record[names_node]]

            # A record that names its node needs no point.
            masks = {reason: has_fault & ~names_node for reason, has_fault in masks.items()}
        return nodes[:, None], masks | {reasons.UNKNOWN_NODE: nodes < 0}

    def _read_points(self, columns: RecordColumns) -> tuple[Floats, _FaultMasks]:
        """Read each record's x and y, or its lon and lat, as a point in the mesh's coordinates, with its faults."""
        frame = self._domain.frame
        has_xy, points = columns.numbers("xyz"[: self._dimensions])
        has_wrong_axes = has_xy & (not frame.suits_axes("x, y"))
        has_no_position = ~has_xy
        is_in_degrees = bool(frame.centre)
        is_out_of_range = _is_beyond_degrees(points[:, :2]) & is_in_degrees

        if self._dimensions == 2 and columns.has("lon"):
            # Where a record has both pairs, lon and lat count, unless the domain has only local coordinates.
            uses_degrees, degrees = columns.numbers(["lon", "lat"])
            uses_degrees &= ~(has_xy & (frame.crs == LOCAL))
            points[uses_degrees] = convert(degrees[uses_degrees], DEGREES, frame.crs)

            is_nonzero = degrees[uses_degrees].any(axis=1)
            has_wrong_axes[uses_degrees] = not frame.suits_axes("lon, lat")
            has_no_position[uses_degrees] = ~(is_nonzero | self._holds_origin)
            is_out_of_range[uses_degrees] = _is_beyond_degrees(degrees[uses_degrees]) & (frame.crs != LOCAL)

        with np.errstate(invalid="ignore", over="ignore"):
            points = frame.to_plane(points)
        is_out_of_range |= ~(np.abs(points) <= MAX_COORDINATE).all(axis=1)  # NaN fails this test too

        masks = {
            reasons.WRONG_AXES: has_wrong_axes,
            reasons.NO_POSITION: has_no_position,
            reasons.BAD_POSITION: is_out_of_range,
        }
        return points, masks


def _is_beyond_degrees(points: Floats) -> Any:
    """Mark the points whose two coordinates are too large to be a longitude and a latitude."""
    return (np.abs(points) > _MAX_DEGREES).any(axis=1)


def _read_floors(plan: Plan, columns: RecordColumns) -> Floats:
    """Read the number of each record's floor, which is negative if the plan has no floor of that name."""
    number_of = {name: number for number, name in enumerate(plan.floors)}
    if len(plan.floors) <= 1:
        number_of[""] = 0  # the only floor need not be named

    texts, text_of_record = columns.labels("floor")
    numbers = [number_of.get(floor_name(text), _UNKNOWN_FLOOR) for text in texts]
    return np.array(numbers, float)[text_of_record]


def _check_names(names: list[str], track: Ints) -> _FaultMasks:
    """Mark the records whose track has no name or a bad one. `track` is each record's index among the names."""
    lengths = np.fromiter(map(len, names), np.int64, len(names))
    has_control = np.zeros(len(names), bool)
    if _CONTROL_CHARACTER.search("".join(names)):  # one search clears all names in the usual case
        has_control[:] = list(map(bool, map(_CONTROL_CHARACTER.search, names)))

    is_bad = has_control | (lengths > MAX_ID)
    return {reasons.NO_ID: lengths[track] == 0, reasons.BAD_ID: is_bad[track]}


def _first_faults(masks: _FaultMasks, record_count: int) -> Ints:
    """Choose the reason for rejecting each record: the index of the first of `FAULTS` that it has, or NO_FAULT."""
    faults = np.full(record_count, NO_FAULT)
    for number, reason in reversed(list(enumerate(FAULTS))):  # so that an earlier fault overwrites a later one
        if reason in masks:
            faults[masks[reason]] = number
    return faults
