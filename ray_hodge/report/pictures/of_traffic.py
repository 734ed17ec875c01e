"""Draws the picture of traffic, in which a line's width shows how many trips pass there."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.notes import count_with_noun
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import Z_LINES, Canvas
from ray_hodge.report.pictures.lines import busy_window, lines_with_floors
from ray_hodge.report.pictures.traffic import links_between_clusters, links_between_nodes
from ray_hodge.report.scene import Json

_CLUSTERS_ACROSS = 50  # along a map's longer side

# The widths of links, in points.
_MIN_WIDTH = 0.4
_MAX_WIDTH = 10.0
_MAX_WIDTH_PER_TRIP = 2.5

# The colours of the quietest and the busiest links, as red, green and blue.
_PALE_BLUE = (0.62, 0.76, 0.93)
_DARK_BLUE = (0.06, 0.25, 0.58)


def draw_traffic(findings: Findings, scene: Json) -> Canvas:
    """Draw a result's traffic as a web of short links, each wider and darker the more trips pass along it."""
    title = f"Traffic of {count_with_noun(len(findings.trips), 'trip')}"
    subtitle = "A line's width is the number of trips that pass there, in either direction."
    canvas = Canvas(scene, busy_window(findings, scene), title, subtitle, key_size=(1.5, 1.5))
    if not findings.trips:
        return canvas

    ends, counts = _count_traffic(findings, canvas)
    max_count = int(counts.max(initial=1))

    quietest_first = np.argsort(counts, kind="stable")
    for floor, axes in enumerate(canvas.maps):
        is_on_floor = (ends[quietest_first, :, 2] == floor).all(axis=1)
        links = quietest_first[is_on_floor]
        widths, colours = _link_style(counts[links], max_count)
        collection = LineCollection(list(ends[links, :, :2]), linewidths=widths, colors=colours, capstyle="round")
        axes.add_collection(collection).set_zorder(Z_LINES)

    _add_key(canvas, max_count)
    return canvas


def _count_traffic(findings: Findings, canvas: Canvas) -> tuple[Floats, Ints]:
    """Find the links that a picture of traffic draws, and give the two ends of each and its number of trips."""
    lines = lines_with_floors([trip.line for trip in findings.trips], canvas.scene)
    if not isinstance(findings.solved.layout.domain, Plan):
        return links_between_nodes(lines)

    # Clustering needs x and y in units of the same length.
    scales = np.array([canvas.scene["x_scale"], 1, 1])
    window = canvas.window * scales[:2]
    spacing = np.ptp(window, axis=0).max() / _CLUSTERS_ACROSS
    ends, counts = links_between_clusters(Lines(lines.points * scales, lines.offsets), window, spacing)
    return ends / scales, counts


def _link_style(counts: Ints | int, max_count: int) -> tuple[Any, Any]:
    """Give the line width and the colour that stand for a number of trips, or for each of an array of numbers.

    The least width that shows stands for a range of counts, so lower counts are paler too.
    """
    max_width = min(_MAX_WIDTH, _MAX_WIDTH_PER_TRIP * max_count)
    widths = np.maximum(max_width * counts / max_count, _MIN_WIDTH)

    darkness = np.sqrt(np.asarray(counts) / max_count)[..., None]
    colours = (1 - darkness) * _PALE_BLUE + darkness * _DARK_BLUE
    return widths, colours


def _add_key(canvas: Canvas, max_count: int) -> None:
    """Draw the key of a picture of traffic, with sample lines for the highest count and a few round ones below it."""
    counts = {max_count}
    for divisor in (2, 5, 20):
        round_count = int(float(f"{max_count / divisor:.1g}"))  # to one significant digit
        counts.add(max(1, round_count))

    handles = []
    texts = []
    for count in sorted(counts, reverse=True):
        width, colour = _link_style(count, max_count)
        handles.append(Line2D([], [], linewidth=width, color=colour, solid_capstyle="butt"))
        texts.append(count_with_noun(count, "trip"))
    canvas.add_key(handles, texts)
