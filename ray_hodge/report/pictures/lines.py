"""What the pictures of trips share: where they look, and how they draw lines floor by floor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import LINES, Canvas, box_of, corners_of, whole_window
from ray_hodge.report.scene import FEW_GATES, Json
from ray_hodge.trips.describing.lengths import lines_of


def busy_window(findings: Findings, scene: Json) -> Floats:
    """The gates and most of the trips; and the whole domain, if that is not much more."""
    whole = whole_window(scene)
    if (most := findings.busy_box) is None:
        return whole
    busy = box_of(np.vstack([most, corners_of(scene["gates"] if len(scene["gates"]) <= FEW_GATES else [])]))
    both = box_of(np.vstack([busy, whole]))
    return both if (np.ptp(busy, axis=0) / np.ptp(both, axis=0).clip(1e-300)).max() > 0.6 else busy


def on_floors(parts: Sequence[Floats], scene: Json) -> Lines:
    """Some lines, with x, y and floor."""
    lines = lines_of(parts)
    floors = lines.points[:, 2] if scene["floors"] else np.zeros(len(lines.points))
    return Lines(np.column_stack([lines.points[:, :2], floors]), lines.offsets)


def draw_lines(canvas: Canvas, trips: Sequence[Floats], colours: Sequence[str], **style: Any) -> None:
    if not trips:
        return
    lines = on_floors(trips, canvas.scene)
    stretches, trip = lines.split_by(lines.points[:, 2])
    parts = np.split(stretches.points[:, :2], stretches.offsets[1:-1])
    for floor, axes in enumerate(canvas.maps):
        here = np.flatnonzero(stretches.first[:, 2] == floor)
        drawn = LineCollection([parts[row] for row in here], colors=[colours[row] for row in trip[here]], **style)
        drawn.set(zorder=LINES, capstyle="round", joinstyle="round")
        axes.add_collection(drawn)
