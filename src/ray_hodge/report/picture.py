"""A picture of the classes: all trips together, then each of the largest classes alone."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from ray_hodge.arrays import Floats
from ray_hodge.domain.plan import Plan
from ray_hodge.files.text import replacing
from ray_hodge.notes import counted
from ray_hodge.trips.records import RouteClass, Trip

_COLUMNS, _MOST_PANELS = 8, 32
_WIDTH = 14  # inches
_INK, _FLOOR = "#2b2f36", "#f7f5f0"


def draw_classes(path: Path, plan: Plan, classes: Sequence[RouteClass], trips: Sequence[Trip]) -> None:
    lines: dict[str, list[Floats]] = {each.class_id: [] for each in classes}
    for trip in trips:
        lines[trip.class_id].append(plan.frame.to_plane(trip.line))
    colours = {key: hsv_to_rgb([(0.58 + 0.382 * i) % 1, 0.85, 0.85 - 0.12 * (i % 3)]) for i, key in enumerate(lines)}
    shown = classes[:_MOST_PANELS]
    rows = math.ceil(len(shown) / _COLUMNS)
    width, height = np.ptp(plan.box(0.01), axis=0)
    heights = [_WIDTH * height / width + 0.4, *[_WIDTH / _COLUMNS * height / width + 0.25] * rows]

    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
        grid = figure.add_gridspec(1 + rows, _COLUMNS, height_ratios=heights)
        whole = figure.add_subplot(grid[0, :])
        _draw_plan(whole, plan, 2.5)
        for key, group in lines.items():
            whole.add_collection(LineCollection(group, colors=colours[key], linewidths=0.6, alpha=0.5))
        _write_names(whole, plan)
        whole.set_title(f"{counted(len(trips), 'trip')} in {counted(len(classes), 'class')}", fontsize=15, loc="left")
        for number, each in enumerate(shown):
            panel = figure.add_subplot(grid[1 + number // _COLUMNS, number % _COLUMNS])
            _draw_plan(panel, plan, 0.8)
            panel.add_collection(LineCollection(lines[each.class_id], colors=colours[each.class_id], linewidths=0.5))
            panel.set_title(f"{each.class_id}: {counted(each.count, 'trip')}", fontsize=9, loc="left", pad=2)
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=100)


def _draw_plan(axes: Axes, plan: Plan, stroke: float) -> None:
    if plan.area:
        _fill(axes, plan.area.geometry, facecolor=_FLOOR, edgecolor=_INK, linewidth=stroke)
    _fill(axes, plan.solids, facecolor=_INK, edgecolor=_INK, linewidth=stroke / 2, zorder=3)
    _fill(axes, [gate.geometry for gate in plan.gates], facecolor="white", edgecolor=_INK, zorder=4)
    low, high = plan.box(0.01)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()


def _fill(axes: Axes, shapes: Any, **style: Any) -> None:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
    outline = Outline.make_compound_path(*(Outline(shapely.get_coordinates(ring), closed=True) for ring in rings))
    axes.add_artist(PathPatch(outline, **style))


def _write_names(axes: Axes, plan: Plan) -> None:
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": _INK}
    for obstacle in plan.obstacles[:20]:
        x, y = shapely.get_coordinates(obstacle.geometry.point_on_surface())[0]
        axes.text(x, y, obstacle.name, ha="center", va="center", fontsize=11, bbox=box, zorder=5)
    for gate in plan.gates:
        below = gate.anchor[0], gate.geometry.bounds[1] - 0.006 * plan.size
        axes.text(*below, gate.name, ha="center", va="top", fontsize=11, bbox=box, zorder=5)
