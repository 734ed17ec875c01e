"""Draws figures of plans and of their classes of trips, for the demo and the paper's experiments."""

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
from ray_hodge.base.notes import count_with_noun
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.writing import atomic_write
from ray_hodge.trips.records import RouteClass, Trip

_COLUMNS = 8
_MAX_PANELS = 32
_MAX_OBSTACLE_NAMES = 20
_MARGIN = 0.01  # round a plan, as a share of its size

# Sizes in inches.
_WIDTH = 14
_MAX_OVERVIEW_HEIGHT = 9
_TITLE_HEIGHT = 0.45
_GAP_HEIGHT = 0.15
_PANEL_TITLE_HEIGHT = 0.25
_FOOT_HEIGHT = 0.05

# The figure's rows are its title, the overview and a gap. Then titles and panels take turns.
_OVERVIEW_ROW = 1
_FIRST_PANEL_ROW = 4

_INK = "#2b2f36"
_FLOOR = "#f7f5f0"


def colour(number: int) -> Any:
    """Choose the colour of a class from its number. Hues step by the golden angle, so that neighbours differ well."""
    hue = (0.58 + 0.382 * number) % 1
    brightness = 0.85 - 0.12 * (number % 3)
    return hsv_to_rgb([hue, 0.85, brightness])


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=100)


def draw_classes(
    path: Path,
    plan: Plan,
    classes: Sequence[RouteClass],
    trips: Sequence[Trip],
    simplified: Mapping[str, Floats] | None = None,
    title: str = "",
) -> None:
    """Save a picture of all trips on a plan, coloured by class, above a small panel for each of the largest classes.

    `simplified` may give a simplified route for each class id, which its panel shows over the trips.
    """
    lines_by_class: dict[str, list[Floats]] = {route_class.class_id: [] for route_class in classes}
    for trip in trips:
        lines_by_class[trip.class_id].append(plan.frame.to_plane(trip.line))
    colours = {class_id: colour(number) for number, class_id in enumerate(lines_by_class)}
    if not plan.areas and trips:
        plan = _widen_to_tracks(plan, [line for lines in lines_by_class.values() for line in lines])

    shown = classes[:_MAX_PANELS]
    heights = _row_heights(plan, len(shown))
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(_WIDTH, sum(heights)))
        margins: dict[str, Any] = {"left": 0.005, "right": 0.995, "top": 1, "bottom": 0, "hspace": 0, "wspace": 0.03}
        grid = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights, **margins)

        overview = figure.add_subplot(grid[_OVERVIEW_ROW, :])
        draw_plan(overview, plan, stroke=2.5)
        for class_id, lines in lines_by_class.items():
            overview.add_collection(LineCollection(lines, colors=colours[class_id], linewidths=0.6, alpha=0.5))
        _write_names(overview, plan)
        title += f"{count_with_noun(len(trips), 'trip')} in {count_with_noun(len(classes), 'class')}"
        overview.set_title(title, fontsize=15, loc="left", y=1)

        for number, route_class in enumerate(shown):
            row, column = divmod(number, _COLUMNS)
            panel = figure.add_subplot(grid[_FIRST_PANEL_ROW + 2 * row, column])
            class_id = route_class.class_id
            route = simplified[class_id] if simplified else None
            draw_plan(panel, plan, stroke=0.8)
            _draw_one_class(panel, lines_by_class[class_id], route, colours[class_id])
            panel.set_title(
                f"{class_id}: {count_with_noun(route_class.count, 'trip')}", fontsize=9, loc="left", pad=2, y=1
            )
        save_figure(figure, path)


def _widen_to_tracks(plan: Plan, lines: list[Floats]) -> Plan:
    """Widen a plan's extent so that a picture of it shows where nearly all of the tracks go, too."""
    track_corners = np.quantile(np.vstack(lines), [0.001, 0.999], axis=0)
    corners = np.vstack([track_corners, plan.box(0)])
    return replace(plan, extent=(*corners.min(axis=0), *corners.max(axis=0)))


def _row_heights(plan: Plan, panel_count: int) -> list[float]:
    """Work out the height in inches of each row in the picture of a plan's classes.

    Titles have rows of their own, because a layout engine would draw everything twice.
    """
    width, height = np.ptp(plan.box(_MARGIN), axis=0)
    overview_height = min(_WIDTH * height / width, _MAX_OVERVIEW_HEIGHT)
    panel_height = _WIDTH / _COLUMNS * height / width
    panel_rows = [_PANEL_TITLE_HEIGHT, panel_height] * math.ceil(panel_count / _COLUMNS)
    return [_TITLE_HEIGHT, overview_height, _GAP_HEIGHT, *panel_rows, _FOOT_HEIGHT]


def _draw_one_class(axes: Axes, lines: list[Floats], route: Floats | None, class_colour: Any) -> None:
    """Draw the trips of one class. If it has a simplified route, draw that boldly, and the trips faintly."""
    opacity = 1 if route is None else 0.15
    axes.add_collection(LineCollection(lines, colors=class_colour, linewidths=0.5, alpha=opacity))
    if route is not None:
        axes.plot(*route.T, color=class_colour, linewidth=2)


def draw_plan(axes: Axes, plan: Plan, stroke: float) -> None:
    """Draw a plan's areas, obstacles and gates, and fit the axes to it. `stroke` is the width of an area's outline."""
    _fill(axes, [area.geometry for area in plan.areas], facecolor=_FLOOR, edgecolor=_INK, linewidth=stroke)
    _fill(axes, plan.solids, facecolor=_INK, edgecolor=_INK, linewidth=stroke / 2, zorder=3)
    _fill(axes, [gate.geometry for gate in plan.gates], facecolor="white", edgecolor=_INK, zorder=4)

    low, high = plan.box(_MARGIN)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()


def _fill(axes: Axes, shapes: Any, **style: Any) -> None:
    """Draw polygons as one filled patch, leaving their holes open."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
    outlines = [Outline(shapely.get_coordinates(ring), closed=True) for ring in rings]
    axes.add_artist(PathPatch(Outline.make_compound_path(*outlines), **style))


def _write_names(axes: Axes, plan: Plan) -> None:
    """Label a plan's largest obstacles and all its gates with their names."""
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": _INK}
    for obstacle in plan.obstacles[:_MAX_OBSTACLE_NAMES]:
        x, y = shapely.get_coordinates(obstacle.geometry.point_on_surface())[0]
        axes.text(x, y, obstacle.name, ha="center", va="center", fontsize=11, bbox=box, zorder=5)
    for gate in plan.gates:
        just_below = gate.geometry.bounds[1] - 0.006 * plan.size
        axes.text(gate.anchor[0], just_below, gate.name, ha="center", va="top", fontsize=11, bbox=box, zorder=5)
