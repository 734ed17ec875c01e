"""Draws the pictures of routes: that of all the traffic, and that of one source and target."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import count_with_noun
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.findings import Findings, box_of_lines
from ray_hodge.report.headlines import COLOURS, Headlines, choose_headlines
from ray_hodge.report.pictures.canvas import Z_LINES, Canvas, box_of, corners_of, safe_text
from ray_hodge.report.pictures.lines import busy_window, draw_lines
from ray_hodge.report.scene import FEW_GATES, Json
from ray_hodge.trips.records import RouteClass, Trip

_MAX_TRIPS = 5000
_MAX_OTHER_ROUTES = 300  # main routes that are no headlines
_MAX_PLACE_CHARS = 24

_OTHER_ROUTE_COLOUR = "#9db0cc"
_TRIP_COLOUR = "#c3c9d3"
_IDLE_COLOUR = "#dcd6e6"  # of tracks that made no trip

# The widths of routes, in points.
_MIN_OTHER_WIDTH = 0.5
_MIN_HEADLINE_WIDTH = 1.4
_MAX_WIDTH = 8.0

_WIGGLE_POINTS = 0.7  # smaller wiggles of a route are smoothed away
_ARROWHEAD = Outline([(1.2, 0), (-0.7, 0.75), (-0.25, 0), (-0.7, -0.75), (1.2, 0)], closed=True)

# The key, in inches.
_KEY_WIDTH = 4.3
_KEY_LINE_HEIGHT = 0.15
_KEY_ENTRY_GAP = 0.13


class _KeyEntry(NamedTuple):
    """One entry in a picture's key: a text beside a stroke of colour, or a heading, which has no colour."""

    colour: str | None
    text: str


def draw_routes(findings: Findings, scene: Json) -> Canvas:
    """Draw the picture of all a result's classes.

    The trips are faint lines. Over them go the main routes, wider for more trips, with the headline routes in colour.
    """
    headlines = findings.headlines
    colours = headlines.colours
    other_routes = [route for route in findings.classes if not route.rare and route.class_id not in colours]
    other_routes = _busiest_first(other_routes)[:_MAX_OTHER_ROUTES]
    idle_colour = _IDLE_COLOUR if findings.trips else COLOURS[0]
    key = _headlines_key(headlines) + _background_key(findings, other_routes, idle_colour)

    window = busy_window(findings, scene)
    if len(scene["gates"]) > FEW_GATES and headlines.routes:
        headline_ends = {end for route in headlines.routes for end in (route.source, route.target)}
        scene = _name_only_gates(scene, headline_ends)
        window = findings.headline_box

    title = f"{count_with_noun(len(findings.trips), 'trip')} in {count_with_noun(len(findings.classes), 'class')}"
    canvas = _canvas_with_key(scene, window, title, findings.trips, key, headlines)
    draw_lines(canvas, findings.idle_lines, [idle_colour] * len(findings.idle_lines), linewidths=0.5, alpha=0.5)
    _draw_trips(canvas, findings.trips, colours={} if other_routes else colours)
    _draw_route_lines(canvas, [*reversed(other_routes), *_busiest_first(headlines.routes)], colours)
    return canvas


def draw_pair(findings: Findings, scene: Json, pair: Sequence[RouteClass]) -> Canvas:
    """Draw the trips between one source and one target, with those two gates and the landmarks that part the routes."""
    ends = (pair[0].source, pair[0].target)
    trips = [trip for trip in findings.trips if (trip.source, trip.target) == ends]
    scene = scene | {"gates": [gate for gate in scene["gates"] if gate["name"] in ends]}
    headlines = choose_headlines([pair])
    colours = headlines.colours

    key = [_KeyEntry(colours[route.class_id], _key_text(route, route.label, pair)) for route in headlines.routes]
    uncoloured = pair[len(colours) :]
    if uncoloured:
        key.append(
            _KeyEntry(_TRIP_COLOUR, f"{count_with_noun(len(uncoloured), 'other class')}: {_trips_text(uncoloured)}")
        )

    framed_routes = main_routes(headlines.routes) or [pair[0]]
    window = _pair_window(framed_routes, trips, scene["gates"])
    title = f"{_ends_text(pair[0])}: {count_with_noun(len(trips), 'trip')}"
    canvas = _canvas_with_key(scene, window, title, trips, key, headlines)
    _draw_trips(canvas, trips, colours)
    _draw_route_lines(canvas, headlines.routes, colours)
    return canvas


def _pair_window(routes: Sequence[RouteClass], trips: Sequence[Trip], gates: Sequence[Json]) -> Floats:
    """Choose the box that the picture of one source and target shows: some routes, most trips, and the two gates."""
    routes_box = box_of_lines([route.central.line for route in routes], outlier_share=0)
    trips_box = box_of_lines([trip.line for trip in trips], outlier_share=0.05)
    anchors = [gate["place"] for gate in gates]
    window = box_of(np.vstack([routes_box, trips_box, *anchors]))

    if any(gate.get("is_zone") for gate in gates):
        return window
    return box_of(np.vstack([window, corners_of(gates)]))


def _canvas_with_key(
    scene: Json, window: Floats, title: str, trips: Sequence[Trip], key: list[_KeyEntry], headlines: Headlines
) -> Canvas:
    """Make the canvas for a picture of routes, with its subtitle and key, and with names that avoid the routes."""
    subtitle = "A route is drawn as its most central trip, wider for more trips. Figures are medians."
    if not trips:
        subtitle = "These are the tracks."
    elif len(trips) > _MAX_TRIPS:
        subtitle += " The thin lines are a sample."

    key_height = sum(_KEY_LINE_HEIGHT * (entry.text.count("\n") + 1) + _KEY_ENTRY_GAP for entry in key)
    route_lines = [route.central.line for route in headlines.routes]
    canvas = Canvas(scene, window, title, subtitle, (_KEY_WIDTH, key_height), lines_to_avoid=route_lines)

    handles = [Line2D([], [], color=entry.colour or "none", linewidth=3) for entry in key]
    canvas.add_key(handles, [entry.text for entry in key], are_headings=[entry.colour is None for entry in key])
    return canvas


def _headlines_key(headlines: Headlines) -> list[_KeyEntry]:
    """List the entries of a picture's key for the coloured routes.

    Flows (the only main route between two places) and choices (one of several) get headings, if there are both.
    """
    colours = headlines.colours
    flows = [
        _KeyEntry(colours[route.class_id], _key_text(route, _ends_text(route), [route])) for route in headlines.flows
    ]
    choices = [
        _KeyEntry(colours[route.class_id], _key_text(route, f"{_ends_text(route)}: {route.label}", pair))
        for pair in headlines.choices
        for route in pair
    ]

    if flows and choices:
        return [_KeyEntry(None, "Busiest flows"), *flows, _KeyEntry(None, "Choices of route"), *choices]
    return flows + choices


def _background_key(findings: Findings, other_routes: Sequence[RouteClass], idle_colour: str) -> list[_KeyEntry]:
    """List the key's entries for what is drawn in grey: other main routes, other trips, and tracks with no trip."""
    key = []
    if other_routes:
        text = f"{count_with_noun(len(other_routes), 'other main route')}: {_trips_text(other_routes)}"
        key.append(_KeyEntry(_OTHER_ROUTE_COLOUR, text))

    drawn_routes = [*findings.headlines.routes, *other_routes]
    other_trip_count = len(findings.trips) - sum(route.count for route in drawn_routes)
    if other_trip_count:
        key.append(_KeyEntry(_TRIP_COLOUR, f"{count_with_noun(other_trip_count, 'trip')} in smaller classes"))

    if findings.idle_lines:
        key.append(_KeyEntry(idle_colour, f"{count_with_noun(len(findings.no_trip), 'track')} with no trip"))
    return key


def _key_text(route: RouteClass, name: str, pair: Sequence[RouteClass]) -> str:
    """Write a route's text for a picture's key: its name, and below that its trips, duration and length."""
    trips = count_with_noun(route.count, "trip")
    if route.share < 1:
        trips += f" ({route.share:.0%})"

    duration = duration_text(route.median_duration)
    if route is quickest(pair):
        duration += " (quickest)"

    wrapped_name = textwrap.fill(safe_text(name, 220), width=56)
    return f"{wrapped_name}\n{trips} · {duration} · {length_text(route.median_length)}"


def _ends_text(route: RouteClass) -> str:
    return f"{safe_text(route.source, _MAX_PLACE_CHARS)} → {safe_text(route.target, _MAX_PLACE_CHARS)}"


def _trips_text(routes: Sequence[RouteClass]) -> str:
    return count_with_noun(sum(route.count for route in routes), "trip")


def _busiest_first(routes: Sequence[RouteClass]) -> list[RouteClass]:
    return sorted(routes, key=lambda route: -route.count)


def _name_only_gates(scene: Json, names: set[str]) -> Json:
    """Copy a map's scene with the names of all gates but some made blank, so that only those are written."""
    gates = [gate if gate["name"] in names else gate | {"name": ""} for gate in scene["gates"]]
    return scene | {"gates": gates}


def _draw_trips(canvas: Canvas, trips: Sequence[Trip], colours: dict[str, str]) -> None:
    """Draw an even sample of trips as thin lines, fainter if there are many. Trips of coloured classes go on top."""
    step = max(1, math.ceil(len(trips) / _MAX_TRIPS))
    sample = sorted(trips[::step], key=lambda trip: trip.class_id in colours)

    alpha = float(np.clip(4 / math.sqrt(len(sample) or 1), 0.15, 0.5))
    trip_colours = [colours.get(trip.class_id, _TRIP_COLOUR) for trip in sample]
    draw_lines(canvas, [trip.line for trip in sample], trip_colours, linewidths=0.6, alpha=alpha)


def _draw_route_lines(canvas: Canvas, routes: Sequence[RouteClass], colours: dict[str, str]) -> None:
    """Draw routes in order, each as its most central trip with an arrowhead, and wider for more trips.

    Each keeps to the right of its line, so that the way back shows beside it.
    """
    max_count = max((route.count for route in routes), default=1)
    max_width = min(_MAX_WIDTH, _MIN_HEADLINE_WIDTH + math.sqrt(max_count))

    for index, route in enumerate(routes):
        is_headline = route.class_id in colours
        colour = colours.get(route.class_id, _OTHER_ROUTE_COLOUR)
        min_width = _MIN_HEADLINE_WIDTH if is_headline else _MIN_OTHER_WIDTH
        width = max(max_width * (route.count / max_count) ** 0.75, min_width)

        line = _shift_right(canvas, route.central.line, width / 2)
        casing = [withStroke(linewidth=width + 1.2, foreground="white")] if is_headline else []
        draw_lines(canvas, [line], [colour], linewidths=width, path_effects=casing, alpha=1 if is_headline else 0.7)

        if is_headline or width > _MIN_HEADLINE_WIDTH:
            share = 0.4 + 0.1 * (index % 3)  # staggered, so that the arrowheads of like routes do not meet
            _draw_arrowhead(canvas, line, share, colour, width, is_headline)


def _shift_right(canvas: Canvas, line: Floats, distance: float) -> Floats:
    """Shift a drawn route to its right by some points on paper, so that it does not hide the opposite direction.

    A line of only x and y loses its finest wiggles.
    """
    on_paper = line[:, :2] * canvas.points_per_unit
    if line.shape[1] == 2 and len(line) > 2:
        on_paper = shapely.get_coordinates(shapely.simplify(shapely.linestrings(on_paper), _WIGGLE_POINTS))
    if len(on_paper) < 2:
        return line

    # At each point, the line heads halfway between the segments before and after it.
    directions = _unit_vectors(np.diff(on_paper, axis=0))
    headings = _unit_vectors(np.vstack([directions[:1], directions[:-1] + directions[1:], directions[-1:]]))
    rightwards = headings[:, ::-1] * [1, -1]

    shifted = (on_paper + distance * rightwards) / canvas.points_per_unit
    if line.shape[1] > 2:
        return np.column_stack([shifted, line[:, 2:]])
    return shifted


def _unit_vectors(vectors: Floats) -> Floats:
    lengths = np.hypot(*vectors.T).clip(min=1e-12)
    return vectors / lengths[:, None]


def _draw_arrowhead(canvas: Canvas, line: Floats, share: float, colour: str, width: float, is_headline: bool) -> None:
    """Draw an arrowhead on a route's line, at some share of the way along it."""
    steps = np.diff(line[:, :2] * canvas.points_per_unit, axis=0)
    arc_lengths = np.append(0, np.hypot(*steps.T).cumsum())
    if not arc_lengths[-1]:
        return

    arc_length = share * arc_lengths[-1]
    segment = int(np.searchsorted(arc_lengths, arc_length)) - 1
    x = np.interp(arc_length, arc_lengths, line[:, 0])
    y = np.interp(arc_length, arc_lengths, line[:, 1])
    angle = math.degrees(math.atan2(steps[segment, 1], steps[segment, 0]))

    floor = int(line[segment, 2]) if canvas.scene["floors"] else 0
    base_size = 11 if is_headline else 5
    canvas.maps[floor].plot(
        x,
        y,
        marker=MarkerStyle(_ARROWHEAD).rotated(deg=angle),
        markersize=base_size + 1.5 * width,
        color=colour,
        markeredgecolor="white",
        markeredgewidth=0.7,
        zorder=Z_LINES + 0.5 if is_headline else Z_LINES,
    )
