"""Pictures of trips: by class, and as traffic."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.base.notes import counted
from ray_hodge.domain.plan import Plan
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import COLOURS, LINES, Canvas, box_of, corners_of, label, whole_window
from ray_hodge.report.pictures.traffic import links_between_nodes, links_between_places
from ray_hodge.report.scene import FEW_GATES, Json
from ray_hodge.report.units import duration_text, length_text
from ray_hodge.trips.lengths import lines_of
from ray_hodge.trips.records import RouteClass

MOST_TRIPS = 5000
_OTHERS, _IDLE = "#9aa3b1", "#dcd6e6"
_PLACES_ACROSS = 50
_WIDEST = 10.0  # points


def draw_classes(findings: Findings, scene: Json) -> Canvas:
    trips, classes = findings.trips, findings.largest_first
    named = [
        each for each in classes[: len(COLOURS)] if not each.rare or len(classes) <= len(COLOURS) or classes[0].rare
    ]
    others = classes[len(named) :]
    colour = {each.class_id: COLOURS[number] for number, each in enumerate(named)}
    texts = [_described(each) for each in named]
    if others:
        texts.append(f"{counted(len(others), 'other class')}: {counted(sum(c.count for c in others), 'trip')}")
    idle, key = findings.idle_lines, [*colour.values(), *[_OTHERS] * bool(others)]
    if idle:
        texts, key = (
            [*texts, f"{counted(len(findings.no_trip), 'track')} with no trip"],
            [*key, _IDLE if trips else COLOURS[0]],
        )
    drawn = trips[:: max(1, math.ceil(len(trips) / MOST_TRIPS))]
    title = f"{counted(len(trips), 'trip')} in {counted(len(classes), 'class')}"
    subtitle = "Bold lines are typical trips. Durations and lengths are medians." if trips else "These are the tracks."
    subtitle += f" An even sample of {len(drawn):,} is drawn." * (len(drawn) < len(trips))
    height = sum(0.15 * (text.count("\n") + 1) + 0.13 for text in texts)
    ends = {end for each in named for end in (each.source, each.target)}
    if len(scene["gates"]) > FEW_GATES:
        scene = scene | {"gates": [gate | ({} if gate["name"] in ends else {"name": ""}) for gate in scene["gates"]]}
    canvas = Canvas(scene, _window(findings, scene), title, subtitle, (4.2, height))
    drawn = sorted(drawn, key=lambda trip: trip.class_id in colour)
    alpha = float(np.clip(6 / math.sqrt(len(drawn) or 1), 0.12, 0.7))
    _draw_lines(canvas, idle, [_IDLE if trips else COLOURS[0]] * len(idle), linewidths=0.5, alpha=0.5)
    _draw_lines(
        canvas,
        [trip.line for trip in drawn],
        [colour.get(trip.class_id, _OTHERS) for trip in drawn],
        linewidths=0.7,
        alpha=alpha,
    )
    casing = [withStroke(linewidth=3.4, foreground="white")]
    _draw_lines(
        canvas, [c.typical.line for c in named[::-1]], [*colour.values()][::-1], linewidths=2, path_effects=casing
    )
    canvas.add_key([Line2D([], [], color=each, linewidth=3) for each in key], texts)
    return canvas


def draw_traffic(findings: Findings, scene: Json) -> Canvas:
    trips, window = findings.trips, _window(findings, scene)
    subtitle = "A line's width is the number of trips that pass there, in either direction."
    canvas = Canvas(scene, window, f"Traffic of {counted(len(trips), 'trip')}", subtitle, (1.5, 1.5))
    if not trips:
        return canvas
    lines, scale = _on_floors([trip.line for trip in trips], scene), np.array([scene["x_scale"], 1, 1])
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


def _described(route: RouteClass) -> str:
    gates = f"{label(route.source, 24)} → {label(route.target, 24)}"
    words = textwrap.fill(label(f"{gates}: {route.label}", 220), 54)
    figures = duration_text(route.median_duration), length_text(route.median_length)
    return f"{words}\n{counted(route.count, 'trip')} ({route.share:.0%}) · {' · '.join(figures)}"


def _window(findings: Findings, scene: Json) -> Floats:
    """The gates and most of the trips; and the whole domain, if that is not much more."""
    whole = whole_window(scene)
    if (most := findings.busy_box) is None:
        return whole
    busy = box_of(np.vstack([most, corners_of(scene["gates"] if len(scene["gates"]) <= FEW_GATES else [])]))
    both = box_of(np.vstack([busy, whole]))
    return both if (np.ptp(busy, axis=0) / np.ptp(both, axis=0).clip(1e-300)).max() > 0.6 else busy


def _on_floors(parts: Sequence[Floats], scene: Json) -> Lines:
    """Some lines, with x, y and floor."""
    lines = lines_of(parts)
    floors = lines.points[:, 2] if scene["floors"] else np.zeros(len(lines.points))
    return Lines(np.column_stack([lines.points[:, :2], floors]), lines.offsets)


def _draw_lines(canvas: Canvas, trips: Sequence[Floats], colours: Sequence[str], **style: Any) -> None:
    if not trips:
        return
    lines = _on_floors(trips, canvas.scene)
    stretches, trip = lines.split_by(lines.points[:, 2])
    parts = np.split(stretches.points[:, :2], stretches.offsets[1:-1])
    for floor, axes in enumerate(canvas.maps):
        here = np.flatnonzero(stretches.first[:, 2] == floor)
        drawn = LineCollection([parts[row] for row in here], colors=[colours[row] for row in trip[here]], **style)
        drawn.set(zorder=LINES, capstyle="round", joinstyle="round")
        axes.add_collection(drawn)
