"""Pictures of routes: where the traffic goes, and the routes of one pair of places."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from ray_hodge.analysis.summary import quickest
from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import counted
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.findings import Findings, box_of_lines
from ray_hodge.report.headlines import COLOURS, Headlines, headlines_of
from ray_hodge.report.pictures.canvas import LINES, Canvas, box_of, corners_of, label
from ray_hodge.report.pictures.lines import busy_window, draw_lines
from ray_hodge.report.scene import FEW_GATES, Json
from ray_hodge.trips.records import RouteClass, Trip

MOST_TRIPS = 5000
_MOST_OTHER_ROUTES = 300
_OTHER_ROUTES, _TRIPS, _IDLE = "#9db0cc", "#c3c9d3", "#dcd6e6"
_NARROWEST, _WIDEST = 1.4, 8.0  # points
_ARROWHEAD = Outline([(1.2, 0), (-0.7, 0.75), (-0.25, 0), (-0.7, -0.75), (1.2, 0)], closed=True)
_KEY_WIDTH = 4.3  # inches
_Key = list[tuple[str | None, str]]  # colours with their texts. A heading has no colour


def draw_routes(findings: Findings, scene: Json) -> Canvas:
    """All the trips, faintly; over them the main routes, wider for more trips; and the headlines in colour."""
    headlines = findings.headlines
    colours = headlines.colours
    others = [each for each in findings.classes if not each.rare and each.class_id not in colours]
    others = sorted(others, key=lambda each: -each.count)[:_MOST_OTHER_ROUTES]
    rest = len(findings.trips) - sum(each.count for each in [*headlines.routes, *others])
    idle_colour = _IDLE if findings.trips else COLOURS[0]

    key = _key_of(headlines)
    if others:
        key.append((_OTHER_ROUTES, f"{counted(len(others), 'other main route')}: {_trips_in(others)}"))
    if rest:
        key.append((_TRIPS, f"{counted(rest, 'trip')} in smaller classes"))
    if findings.idle_lines:
        key.append((idle_colour, f"{counted(len(findings.no_trip), 'track')} with no trip"))

    title = f"{counted(len(findings.trips), 'trip')} in {counted(len(findings.classes), 'class')}"
    ends = {end for each in headlines.routes for end in (each.source, each.target)}
    window = busy_window(findings, scene)
    if len(scene["gates"]) > FEW_GATES and headlines.routes:
        scene = _naming_gates(scene, ends)
        window = findings.headline_box
    canvas = _canvas(scene, window, title, findings.trips, key, headlines)
    draw_lines(canvas, findings.idle_lines, [idle_colour] * len(findings.idle_lines), linewidths=0.5, alpha=0.5)
    _draw_trips(canvas, findings.trips, {} if others else colours)
    _draw_flows(canvas, [*others[::-1], *sorted(headlines.routes, key=lambda each: -each.count)], colours)
    return canvas


def draw_pair(findings: Findings, scene: Json, pair: Sequence[RouteClass]) -> Canvas:
    """The trips between one source and one target, with their own gates and the landmarks that part them."""
    ends = pair[0].source, pair[0].target
    trips = [trip for trip in findings.trips if (trip.source, trip.target) == ends]
    headlines = headlines_of([pair])
    colours = headlines.colours
    key = [(colours[each.class_id], _described(each, each.label, pair)) for each in headlines.routes]
    if pair[len(colours) :]:
        rest = pair[len(colours) :]
        key.append((_TRIPS, f"{counted(len(rest), 'other class')}: {_trips_in(rest)}"))

    scene = scene | {"gates": [gate for gate in scene["gates"] if gate["name"] in ends]}
    places = [gate["place"] for gate in scene["gates"]]
    lines = [each.central.line for each in headlines.routes if not each.rare] or [pair[0].central.line]
    window = box_of(np.vstack([box_of_lines(lines, 0), box_of_lines([trip.line for trip in trips], 0.05), *places]))
    if not any(gate.get("is_zone") for gate in scene["gates"]):
        window = box_of(np.vstack([window, corners_of(scene["gates"])]))
    title = f"{label(ends[0], 24)} → {label(ends[1], 24)}: {counted(len(trips), 'trip')}"
    canvas = _canvas(scene, window, title, trips, list(key), headlines)
    _draw_trips(canvas, trips, colours)
    _draw_flows(canvas, headlines.routes, colours)
    return canvas


def _canvas(scene: Json, window: Floats, title: str, trips: Sequence[Trip], key: _Key, headlines: Headlines) -> Canvas:
    subtitle = "A route is drawn as its most central trip, wider for more trips. Figures are medians."
    if not trips:
        subtitle = "These are the tracks."
    elif len(trips) > MOST_TRIPS:
        subtitle += " The thin lines are a sample."
    height = sum(0.15 * (text.count("\n") + 1) + 0.13 for _, text in key)
    canvas = Canvas(
        scene, window, title, subtitle, (_KEY_WIDTH, height), [each.central.line for each in headlines.routes]
    )
    handles = [Line2D([], [], color=colour or "none", linewidth=3) for colour, _ in key]
    canvas.add_key(handles, [text for _, text in key], [colour is None for colour, _ in key])
    return canvas


def _key_of(headlines: Headlines) -> _Key:
    colours = headlines.colours
    has_both = bool(headlines.flows and headlines.choices)
    key: _Key = [(None, "Busiest flows")] if has_both else []
    key += [(colours[each.class_id], _described(each, _ends_of(each), [each])) for each in headlines.flows]
    key += [(None, "Choices of route")] if has_both else []
    for pair in headlines.choices:
        key += [(colours[each.class_id], _described(each, f"{_ends_of(each)}: {each.label}", pair)) for each in pair]
    return key


def _ends_of(route: RouteClass) -> str:
    return f"{label(route.source, 24)} → {label(route.target, 24)}"


def _described(route: RouteClass, name: str, pair: Sequence[RouteClass]) -> str:
    figures = [
        counted(route.count, "trip") + (f" ({route.share:.0%})" if route.share < 1 else ""),
        duration_text(route.median_duration) + (" (quickest)" if route is quickest(pair) else ""),
        length_text(route.median_length),
    ]
    return f"{textwrap.fill(label(name, 220), 56)}\n{' · '.join(figures)}"


def _trips_in(routes: Sequence[RouteClass]) -> str:
    return counted(sum(each.count for each in routes), "trip")


def _naming_gates(scene: Json, names: set[str]) -> Json:
    return scene | {"gates": [gate if gate["name"] in names else gate | {"name": ""} for gate in scene["gates"]]}


def _draw_trips(canvas: Canvas, trips: Sequence[Trip], colours: dict[str, str]) -> None:
    sample = trips[:: max(1, math.ceil(len(trips) / MOST_TRIPS))]
    sample = sorted(sample, key=lambda trip: trip.class_id in colours)
    alpha = float(np.clip(4 / math.sqrt(len(sample) or 1), 0.15, 0.5))
    own_colours = [colours.get(trip.class_id, _TRIPS) for trip in sample]
    draw_lines(canvas, [trip.line for trip in sample], own_colours, linewidths=0.6, alpha=alpha)


def _draw_flows(canvas: Canvas, routes: Sequence[RouteClass], colours: dict[str, str]) -> None:
    """Draw routes in order. Each keeps to the right of its line, so that the way back shows beside it."""
    most = max((each.count for each in routes), default=1)
    widest = min(_WIDEST, _NARROWEST + math.sqrt(most))
    for number, route in enumerate(routes):
        is_named = route.class_id in colours
        colour = colours.get(route.class_id, _OTHER_ROUTES)
        width = max(widest * (route.count / most) ** 0.75, _NARROWEST if is_named else 0.5)
        line = _shifted_right(canvas, route.central.line, width / 2)
        casing = [withStroke(linewidth=width + 1.2, foreground="white")] if is_named else []
        draw_lines(canvas, [line], [colour], linewidths=width, path_effects=casing, alpha=1 if is_named else 0.7)
        if is_named or width > _NARROWEST:
            _draw_arrow(canvas, line, 0.4 + 0.1 * (number % 3), colour, width, is_named)


def _shifted_right(canvas: Canvas, line: Floats, points: float) -> Floats:
    """A line without its finest wiggles, moved to its right by so many points on paper."""
    on_paper = line[:, :2] * canvas.points_per_unit
    if line.shape[1] == 2 and len(line) > 2:
        on_paper = shapely.get_coordinates(shapely.simplify(shapely.linestrings(on_paper), 0.7))
    if len(on_paper) < 2:
        return line
    runs = _unit(np.diff(on_paper, axis=0))
    headings = _unit(np.vstack([runs[:1], runs[:-1] + runs[1:], runs[-1:]]))
    shifted = (on_paper + points * headings[:, ::-1] * [1, -1]) / canvas.points_per_unit
    return np.column_stack([shifted, line[:, 2:]]) if line.shape[1] > 2 else shifted


def _unit(vectors: Floats) -> Floats:
    return vectors / np.hypot(*vectors.T).clip(1e-12)[:, None]


def _draw_arrow(canvas: Canvas, line: Floats, share: float, colour: str, width: float, is_named: bool) -> None:
    """Draw an arrowhead at some share of the way along a line."""
    runs = np.diff(line[:, :2] * canvas.points_per_unit, axis=0)
    along = np.append(0, np.hypot(*runs.T).cumsum())
    if not along[-1]:
        return
    segment = int(np.searchsorted(along, share * along[-1])) - 1
    x, y = (np.interp(share * along[-1], along, axis) for axis in line[:, :2].T)
    angle = math.degrees(math.atan2(runs[segment, 1], runs[segment, 0]))
    axes = canvas.maps[int(line[segment, 2]) if canvas.scene["floors"] else 0]
    style: dict[str, Any] = {
        "color": colour,
        "markeredgecolor": "white",
        "markeredgewidth": 0.7,
        "zorder": LINES + 0.5 * is_named,
    }
    axes.plot(
        x,
        y,
        marker=MarkerStyle(_ARROWHEAD).rotated(deg=angle),
        markersize=(11 if is_named else 5) + 1.5 * width,
        **style,
    )
