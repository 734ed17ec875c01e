"""Figures for the demo and the paper. The classes are drawn all together, then each of the largest alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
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

from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import counted
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.writing import replacing
from ray_hodge.trips.records import RouteClass, Trip

_COLUMNS, _MOST_PANELS = 8, 32
_WIDTH = 14  # inches
_INK, _FLOOR = "#2b2f36", "#f7f5f0"


def colour(number: int) -> Any:
    return hsv_to_rgb([(0.58 + 0.382 * number) % 1, 0.85, 0.85 - 0.12 * (number % 3)])


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=100)


def draw_classes(
    path: Path,
    plan: Plan,
    classes: Sequence[RouteClass],
    trips: Sequence[Trip],
    simplified: Mapping[str, Floats] | None = None,
    title: str = "",
) -> None:
    """A class with a simplified route shows that over its trips."""
    lines: dict[str, list[Floats]] = {each.class_id: [] for each in classes}
    for trip in trips:
        lines[trip.class_id].append(plan.frame.to_plane(trip.line))
    colours = {key: colour(number) for number, key in enumerate(lines)}
    shown = classes[:_MOST_PANELS]
    rows = math.ceil(len(shown) / _COLUMNS)
    if not plan.areas and trips:  # show where most of the tracks go, too
        corners = np.quantile(np.vstack([line for group in lines.values() for line in group]), [0.001, 0.999], axis=0)
        corners = np.vstack([corners, plan.box(0)])
        plan = replace(plan, extent=(*corners.min(axis=0), *corners.max(axis=0)))
    width, height = np.ptp(plan.box(0.01), axis=0)
    # Titles have rows of their own: a layout engine would draw all twice.
    heights = [0.45, min(_WIDTH * height / width, 9), 0.15, *[0.25, _WIDTH / _COLUMNS * height / width] * rows, 0.05]

    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(_WIDTH, sum(heights)))
        margins: dict[str, Any] = {"left": 0.005, "right": 0.995, "top": 1, "bottom": 0, "hspace": 0, "wspace": 0.03}
        grid = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights, **margins)
        whole = figure.add_subplot(grid[1, :])
        draw_plan(whole, plan, 2.5)
        for key, group in lines.items():
            whole.add_collection(LineCollection(group, colors=colours[key], linewidths=0.6, alpha=0.5))
        _write_names(whole, plan)
        title += f"{counted(len(trips), 'trip')} in {counted(len(classes), 'class')}"
        whole.set_title(title, fontsize=15, loc="left", y=1)
        for number, each in enumerate(shown):
            panel = figure.add_subplot(grid[4 + number // _COLUMNS * 2, number % _COLUMNS])
            draw_plan(panel, plan, 0.8)
            style = {"colors": colours[each.class_id], "linewidths": 0.5, "alpha": 0.15 if simplified else 1}
            panel.add_collection(LineCollection(lines[each.class_id], **style))
            if simplified:
                panel.plot(*simplified[each.class_id].T, color=colours[each.class_id], linewidth=2)
            panel.set_title(f"{each.class_id}: {counted(each.count, 'trip')}", fontsize=9, loc="left", pad=2, y=1)
        save_figure(figure, path)


def draw_plan(axes: Axes, plan: Plan, stroke: float) -> None:
    _fill(axes, [area.geometry for area in plan.areas], facecolor=_FLOOR, edgecolor=_INK, linewidth=stroke)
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
