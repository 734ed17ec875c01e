"""A canvas: a figure with a map of each floor, drawn from the scene, and room on the right for a key."""

import io
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import clipped, printable
from ray_hodge.base.units import length_text
from ray_hodge.report.scene import Json, Line

INK, FAINT = "#1c2430", "#66707f"
GROUND, FIELD, OBSTACLES, LINES, MARKS = range(5)  # from the bottom up
_MAPS = 10.0, 8.5  # the most inches that the maps take, across and down
_LEAST_HEIGHT = 3.0
_MARGIN, _HEAD, _GAP = 0.3, 0.95, 0.35
_MOST_NAMES = 14
_Name: TypeAlias = tuple[Json, Any, float]  # what is named, the style, and the points from it to its name
_BEARINGS = (0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)  # at which a name is tried, in order


class _ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


class Canvas:
    """A figure with a map of each floor."""

    def __init__(
        self,
        scene: Json,
        window: Floats,
        title: str,
        subtitle: str,
        key: tuple[float, float],
        lines: Sequence[Floats] = (),
    ) -> None:
        """`window` has the low and high corner of what is shown, and `key` the key's inches. Names avoid `lines`."""
        self._lines = [line[:, :2] for line in lines if len(line) > 1]
        self.scene, scale = scene, np.array([scene["x_scale"], 1])
        size = np.ptp(window, axis=0) * scale
        size = np.maximum(size, 0.4 * size.max() or 1) + 0.12 * size.max()
        floors = max(1, len(scene["floors"]))
        columns = max(range(1, floors + 1), key=lambda n: (_MAPS / (size * [n, math.ceil(floors / n)])).min())
        grid = np.array([columns, math.ceil(floors / columns)])
        self.inches = (_MAPS / (size * grid)).min()  # for a unit of y
        if floors == 1:
            size[1] = max(size[1], max(key[1], _LEAST_HEIGHT) / self.inches)
        self.window = window.mean(axis=0) + np.outer([-0.5, 0.5], size / scale)
        panel, top = size * self.inches, _HEAD + 0.2 * (floors > 1)
        across, down = grid * (panel + _GAP) - _GAP
        self._size = np.array([max(across + key[0] + 3 * _MARGIN, 8), max(down, key[1]) + top + _MARGIN])
        self.figure = _ShownFigure(figsize=(self._size[0], self._size[1]))
        self.key_at = across + 2 * _MARGIN, top
        self.figure.text(*self.at(_MARGIN, 0.42), label(title, 70), fontsize=16, weight="bold", color=INK)
        self.figure.text(*self.at(_MARGIN, 0.72), subtitle, fontsize=10, color=FAINT)
        corners = [(_MARGIN, top) + (panel + _GAP) * divmod(floor, columns)[::-1] for floor in range(floors)]
        self.maps = [self.axes(left, upper, *panel) for left, upper in corners]
        for floor, axes in enumerate(self.maps):
            self._draw_ground(axes, floor)
            self._draw_marks(axes, floor)
        self._draw_scale(self.maps[-1], size[0])

    def at(self, left: float, top: float) -> tuple[float, float]:
        """Convert a position from inches to shares of the figure."""
        return left / self._size[0], 1 - top / self._size[1]

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        return self.figure.add_axes((*self.at(left, top + height), width / self._size[0], height / self._size[1]))

    @property
    def points_per_unit(self) -> Floats:
        """How many points on paper a unit of x is, and one of y."""
        return 72 * self.inches * np.array([self.scene["x_scale"], 1])

    def add_key(self, handles: Sequence[Any], texts: Sequence[str], are_headings: Sequence[bool] = ()) -> None:
        place = {"loc": "upper left", "bbox_to_anchor": self.at(*self.key_at), "borderaxespad": 0, "borderpad": 0}
        style: dict[str, Any] = {"frameon": False, "fontsize": 9, "labelspacing": 0.9, "labelcolor": INK, **place}
        if handles:
            legend = self.figure.legend(handles, texts, **style)
            for text in compress(legend.get_texts(), are_headings):
                text.set_fontweight("bold")

    def _on(self, floor: int, kind: str) -> list[Json]:
        return [item for item in self.scene[kind] if item["floor"] == floor]

    def _draw_ground(self, axes: Axes, floor: int) -> None:
        areas, obstacles = self._on(floor, "areas"), self._on(floor, "obstacles")
        axes.set(xlim=self.window[:, 0], ylim=self.window[:, 1], xticks=[], yticks=[])
        axes.set_facecolor("#e9ebee" if areas else "#fbfcfd")
        axes.spines[:].set_color("#d5dae2")
        if self.scene["floors"]:
            axes.set_title(label(f"Floor {self.scene['floors'][floor]}", 30), loc="left", fontsize=10, pad=4)
        _fill(axes, areas, facecolor="#fbfcfd", edgecolor="none", zorder=GROUND)
        _fill(axes, areas, facecolor="none", edgecolor="#566070", linewidth=1, zorder=OBSTACLES)
        edges = np.reshape(self.scene["edges"], (-1, 2, 2))
        axes.add_collection(LineCollection(list(edges), colors="#d5dae2", linewidths=0.4, zorder=GROUND))
        for landmark, fill, rim in (False, "#e7e4dc", "#c3beb1"), (True, "#d8d1bf", "#8f866e"):
            these = [each for each in obstacles if each["landmark"] == landmark]
            _fill(axes, these, facecolor=fill, edgecolor=rim, linewidth=0.6, zorder=OBSTACLES)
            _dots(axes, [each["place"] for each in these if not each["rings"]], rim, "white")

    def _draw_marks(self, axes: Axes, floor: int) -> None:
        gates = self._on(floor, "gates")
        zones = [each for each in gates if each.get("is_zone")]
        plain_gates = [each for each in gates if not each.get("is_zone")]
        _fill(axes, zones, facecolor="none", edgecolor="#1c243066", linewidth=0.7, linestyle="--", zorder=MARKS)
        _fill(axes, plain_gates, facecolor="#1c243014", edgecolor=INK, linewidth=1, zorder=MARKS)
        ladders = [
            {"name": each["name"], "place": each["feet"][each["floors"].index(floor)]}
            for each in self.scene["ladders"]
            if floor in each["floors"]
        ]
        _dots(axes, [each["place"] for each in gates + ladders], "white", INK)
        plate = {"color": "white", "bbox": {"boxstyle": "round,pad=0.3", "facecolor": INK, "edgecolor": "none"}}
        halo = {"color": "#574f3b", "path_effects": [withStroke(linewidth=2.5, foreground="white")]}
        seen = [each for each in self._on(floor, "obstacles") if each["landmark"] and self._shows(each["place"])]
        seen = [each for each in seen if each["deciding"]] or seen[:_MOST_NAMES]
        gaps = [5 if each.get("is_zone") else min(36 * self._span(each), 60) + 3 for each in gates]
        names: list[_Name] = [(each, plate, gap) for each, gap in zip(gates, gaps, strict=True)]
        names += [(each, halo, 4) for each in ladders]
        names += [(each, halo, 0 if self._span(each) > 0.3 else 4) for each in seen[: 4 * _MOST_NAMES]]
        self._write(axes, [name for name in names if name[0]["name"] and self._shows(name[0]["place"])])

    def _write(self, axes: Axes, names: Sequence[_Name]) -> None:
        """Write each name beside its place, where it covers no earlier one, and the least of the lines."""
        size = np.ptp(self.window, axis=0) * self.points_per_unit
        lines = shapely.MultiLineString([(line - self.window[0]) * self.points_per_unit for line in self._lines])
        taken = shapely.Polygon()
        for item, style, gap in names:
            text = label(item["name"], 28)
            place = (item["place"] - self.window[0]) * self.points_per_unit
            half = np.array([2.7 * len(text) + 4, 7])
            bearings = np.array(_BEARINGS if gap else [(0, 0), *_BEARINGS])
            centres = np.clip(place + bearings * (half + gap), half, size - half)
            boxes = shapely.box(*(centres - half).T, *(centres + half).T)
            free = np.flatnonzero(~shapely.intersects(boxes, taken))
            if not len(free):
                continue
            best = free[shapely.length(shapely.intersection(boxes[free], lines)).argmin()]
            taken |= boxes[best]
            where: Any = {
                "xytext": centres[best] - place,
                "textcoords": "offset points",
                "ha": "center",
                "va": "center",
            }
            axes.annotate(text, item["place"], fontsize=8.5, zorder=MARKS + 1, **where, **style)

    def _shows(self, place: Line) -> bool:
        return bool(((self.window[0] <= place) & (place <= self.window[1])).all())

    def _span(self, item: Json) -> float:
        """The width of an item, in inches."""
        return self.inches * np.ptp(corners_of([item]) * [self.scene["x_scale"], 1], axis=0).max()

    def _draw_scale(self, axes: Axes, width: float) -> None:
        across = width * self.scene["metres_per_unit"]
        power = 10 ** math.floor(math.log10(across / 5))
        metres = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= across / 5)
        style: dict[str, Any] = {"transform": axes.transAxes, "color": INK, "zorder": MARKS}
        axes.plot([0.02, 0.02 + metres / across], [0.02, 0.02], linewidth=2, solid_capstyle="butt", **style)
        axes.text(0.02, 0.028, length_text(metres), fontsize=8, va="bottom", **style)


def label(text: str, most: int) -> str:
    """XML has no way to hold a control character."""
    return clipped(printable(text), most)


def corners_of(items: Sequence[Json]) -> Floats:
    """The points of a scene's gates or obstacles."""
    return np.concatenate([[], *(line for item in items for line in (item["place"], *item["rings"]))]).reshape(-1, 2)


def box_of(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def whole_window(scene: Json) -> Floats:
    return box_of(np.vstack([np.reshape(scene["bounds"], (2, 2)), corners_of(scene["gates"])]))


def _fill(axes: Axes, items: Sequence[Json], **style: Any) -> None:
    if rings := [Outline(np.reshape(ring, (-1, 2)), closed=True) for item in items for ring in item["rings"]]:
        axes.add_artist(PathPatch(Outline.make_compound_path(*rings), **style))


def _dots(axes: Axes, places: Sequence[Line], fill: str, rim: str) -> None:
    axes.plot(*np.reshape(places, (-1, 2)).T, "o", markersize=4.5, color=fill, markeredgecolor=rim, zorder=MARKS)
