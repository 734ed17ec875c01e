"""The picture of traffic: how many trips pass each place."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ray_hodge.base.arrays import Lines
from ray_hodge.base.notes import counted
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import LINES, Canvas
from ray_hodge.report.pictures.lines import busy_window, on_floors
from ray_hodge.report.pictures.traffic import links_between_nodes, links_between_places
from ray_hodge.report.scene import Json

_PLACES_ACROSS = 50
_WIDEST = 10.0  # points


def draw_traffic(findings: Findings, scene: Json) -> Canvas:
    trips, window = findings.trips, busy_window(findings, scene)
    subtitle = "A line's width is the number of trips that pass there, in either direction."
    canvas = Canvas(scene, window, f"Traffic of {counted(len(trips), 'trip')}", subtitle, (1.5, 1.5))
    if not trips:
        return canvas
    lines, scale = on_floors([trip.line for trip in trips], scene), np.array([scene["x_scale"], 1, 1])
    if isinstance(findings.solved.layout.domain, Plan):
        window = canvas.window * scale[:2]
        spacing = np.ptp(window, axis=0).max() / _PLACES_ACROSS
        ends, counts = links_between_places(Lines(lines.points * scale, lines.offsets), window, spacing)
        ends = ends / scale
    else:
        ends, counts = links_between_nodes(lines)
    most = int(counts.max(initial=1))
    widest = min(_WIDEST, 2.5 * most)

    def style(count: Any) -> tuple[Any, Any]:
        """The least width that shows stands for a range of counts, so those are paler too."""
        depth = np.sqrt(np.asarray(count) / most)[..., None]
        return np.maximum(widest * count / most, 0.4), (1 - depth) * [0.62, 0.76, 0.93] + depth * [0.06, 0.25, 0.58]

    order = np.argsort(counts, kind="stable")
    for floor, axes in enumerate(canvas.maps):
        here = order[(ends[order, :, 2] == floor).all(axis=1)]
        widths, colours = style(counts[here])
        links = LineCollection(list(ends[here, :, :2]), linewidths=widths, colors=colours, capstyle="round")
        axes.add_collection(links).set_zorder(LINES)
    levels = sorted({most, *(max(1, int(float(f"{most / part:.1g}"))) for part in (2, 5, 20))}, reverse=True)
    handles = [
        Line2D([], [], linewidth=style(level)[0], color=style(level)[1], solid_capstyle="butt") for level in levels
    ]
    canvas.add_key(handles, [counted(level, "trip") for level in levels])
    return canvas
