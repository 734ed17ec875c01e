"""Helpers for the pictures of trips, which choose the part of the map to show and draw lines floor by floor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import Z_LINES, Canvas, box_of, corners_of, whole_window
from ray_hodge.report.scene import FEW_GATES, Json
from ray_hodge.trips.describing.lengths import concatenate_lines

_LARGE_BUSY_SHARE = 0.6  # if the traffic spans more of the domain's width or height, all of the domain is shown


def busy_window(findings: Findings, scene: Json) -> Floats:
    """Choose the box that a picture of trips shows: most of the trips, and the gates if they are few.

    It takes in the whole domain too, if that is not much more.
    """
    whole = whole_window(scene)
    if findings.busy_box is None:
        return whole

    gates = scene["gates"] if len(scene["gates"]) <= FEW_GATES else []
    busy = box_of(np.vstack([findings.busy_box, corners_of(gates)]))
    both = box_of(np.vstack([busy, whole]))

    busy_shares = np.ptp(busy, axis=0) / np.ptp(both, axis=0).clip(min=1e-300)
    return both if busy_shares.max() > _LARGE_BUSY_SHARE else busy


def lines_with_floors(trip_lines: Sequence[Floats], scene: Json) -> Lines:
    """Gather lines into one array whose points have x, y and floor. The floor is 0 if the map has no floors."""
    lines = concatenate_lines(trip_lines)
    floors = lines.points[:, 2] if scene["floors"] else np.zeros(len(lines.points))
    return Lines(np.column_stack([lines.points[:, :2], floors]), lines.offsets)


def draw_lines(canvas: Canvas, trip_lines: Sequence[Floats], colours: Sequence[str], **style: Any) -> None:
    """Draw lines on a picture, each in its own colour, with each stretch on the map of the floor that it is on."""
    if not trip_lines:
        return

    lines = lines_with_floors(trip_lines, canvas.scene)
    stretches, stretch_line = lines.split_by(lines.points[:, 2])
    stretch_points = np.split(stretches.points[:, :2], stretches.offsets[1:-1])

    for floor, axes in enumerate(canvas.maps):
        on_floor = np.flatnonzero(stretches.first[:, 2] == floor)
        floor_colours = [colours[line] for line in stretch_line[on_floor]]
        collection = LineCollection([stretch_points[row] for row in on_floor], colors=floor_colours, **style)
        collection.set(zorder=Z_LINES, capstyle="round", joinstyle="round")
        axes.add_collection(collection)
