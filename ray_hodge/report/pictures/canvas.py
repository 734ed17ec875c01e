"""The canvas on which every picture is drawn: a figure with a title, a map of each floor, and a key on the right.

Three kinds of length occur. The scene is in the user's coordinates, where a unit of x is `x_scale` times as long as a
unit of y. The page is laid out in inches from its top left corner. Names and lines are sized in points, 72 to an inch.
A *window* is the low and high corner of what a map shows, in the user's coordinates.
"""

import io
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import clip_text, escape_controls
from ray_hodge.base.units import length_text
from ray_hodge.report.scene import Json
from ray_hodge.report.scene_writer import FlatLine

INK = "#1c2430"
_FAINT_INK = "#66707f"
_GROUND_COLOUR = "#fbfcfd"
_OUTSIDE_COLOUR = "#e9ebee"
_EDGE_COLOUR = "#d5dae2"

# The order of drawing, from the bottom up.
Z_GROUND, Z_FIELD, Z_OBSTACLES, Z_LINES, Z_MARKS = range(5)

# The page, in inches.
_MAX_MAPS_SIZE = (10.0, 8.5)  # of all floors together, across and down
_MIN_MAP_HEIGHT = 3.0
_MIN_FIGURE_WIDTH = 8
_MARGIN = 0.3
_HEADER_HEIGHT = 0.95
_FLOOR_TITLE_HEIGHT = 0.2
_MAP_GAP = 0.35
_POINTS_PER_INCH = 72

# As shares of a window's longer side.
_MIN_SHORT_SIDE = 0.4
_PADDING = 0.12

_MAX_DECIDING_NAMES = 56  # on a map, of the landmarks that classes' labels name
_MAX_OTHER_NAMES = 14  # of other landmarks, which are named only if none of those is in view
_MIN_INCHES_TO_HOLD_NAME = 0.3  # the name of a smaller landmark goes beside it

# The directions from a thing in which its name is tried, in order.
_BEARINGS = (0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)


class _Caption(NamedTuple):
    """A name that is to be written on a map, beside the gate, ladder or landmark that it belongs to."""

    item: Json  # from the scene, with a name and a place
    style: dict[str, Any]
    gap: float  # the points between the item's position and its name. With 0, the name may cover the position


class _NotebookFigure(Figure):
    """A matplotlib figure that a notebook can show, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


class Canvas:
    """A matplotlib figure with a title and a map of each floor, on which a picture draws its own lines and key.

    The ground, the obstacles, the gates, their names and a scale bar are drawn when it is made.
    """

    def __init__(
        self,
        scene: Json,
        window: Floats,
        title: str,
        subtitle: str,
        key_size: tuple[float, float],
        lines_to_avoid: Sequence[Floats] = (),
    ) -> None:
        """Lay out and draw a picture's background maps, which show at least the box `window`, with room for a key.

        The key's width and height are in inches. Names on the maps cover as little of `lines_to_avoid` as they can.
        """
        self.scene = scene
        self._lines_to_avoid = [line[:, :2] for line in lines_to_avoid if len(line) > 1]
        key_width, key_height = key_size
        floor_count = max(1, len(scene["floors"]))

        # Fit the maps to the page. A map's extent is in units of y, both ways.
        extent = _padded_extent(np.ptp(window, axis=0) * axis_scales(scene))
        grid = _best_grid(extent, floor_count)
        self._inches_per_unit = _inches_per_unit(extent, grid)
        if floor_count == 1:
            extent[1] = max(extent[1], max(key_height, _MIN_MAP_HEIGHT) / self._inches_per_unit)
        self.window = window.mean(axis=0) + np.outer([-0.5, 0.5], extent / axis_scales(scene))

        # Size the figure to hold the maps and the key.
        map_size = extent * self._inches_per_unit
        maps_width, maps_height = grid * (map_size + _MAP_GAP) - _MAP_GAP
        maps_top = _HEADER_HEIGHT
        if floor_count > 1:
            maps_top += _FLOOR_TITLE_HEIGHT
        self._width = max(maps_width + key_width + 3 * _MARGIN, _MIN_FIGURE_WIDTH)
        self._height = max(maps_height, key_height) + maps_top + _MARGIN
        self.key_corner = (maps_width + 2 * _MARGIN, maps_top)  # its left and top, in inches

        self.figure = _NotebookFigure(figsize=(self._width, self._height))
        self._draw_titles(title, subtitle)

        self.maps: list[Axes] = []  # by floor
        for floor in range(floor_count):
            row, column = divmod(floor, grid[0])
            left, top = (_MARGIN, maps_top) + (map_size + _MAP_GAP) * (column, row)
            self.maps.append(self.add_axes(left, top, *map_size))

        for floor, axes in enumerate(self.maps):
            self._draw_ground(axes, floor)
            self._draw_marks(axes, floor)
        self._draw_scale_bar(self.maps[-1], extent[0])

    @property
    def points_per_unit(self) -> Floats:
        """The length on paper, in points, of one unit of the user's x and of one unit of the user's y."""
        return _POINTS_PER_INCH * self._inches_per_unit * axis_scales(self.scene)

    def add_axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add axes to the figure, at a rectangle that is measured in inches from the top left corner."""
        bottom_left = self._figure_position(left, top + height)
        return self.figure.add_axes((*bottom_left, width / self._width, height / self._height))

    def add_key(self, handles: Sequence[Any], texts: Sequence[str], are_headings: Sequence[bool] = ()) -> None:
        """Draw a picture's key to the right of its maps, with any headings in bold."""
        if not handles:
            return

        legend = self.figure.legend(
            handles,
            texts,
            loc="upper left",
            bbox_to_anchor=self._figure_position(*self.key_corner),
            borderaxespad=0,
            borderpad=0,
            frameon=False,
            fontsize=9,
            labelspacing=0.9,
            labelcolor=INK,
        )
        for text in compress(legend.get_texts(), are_headings):
            text.set_fontweight("bold")

    def _figure_position(self, left: float, top: float) -> tuple[float, float]:
        """Convert a position in inches from the top left corner to shares of the figure from its bottom left."""
        return left / self._width, 1 - top / self._height

    def _items_on(self, floor: int, kind: str) -> list[Json]:
        """List the areas, obstacles or gates that are to be drawn on one floor's map."""
        return [item for item in self.scene[kind] if item["floor"] == floor]

    def _draw_titles(self, title: str, subtitle: str) -> None:
        title_position = self._figure_position(_MARGIN, 0.42)
        subtitle_position = self._figure_position(_MARGIN, 0.72)
        self.figure.text(*title_position, safe_text(title, 70), fontsize=16, weight="bold", color=INK)
        self.figure.text(*subtitle_position, subtitle, fontsize=10, color=_FAINT_INK)

    def _draw_ground(self, axes: Axes, floor: int) -> None:
        """Draw what lies under the trips on one floor's map: its frame, its areas, a graph's edges and obstacles."""
        areas = self._items_on(floor, "areas")
        axes.set(xlim=self.window[:, 0], ylim=self.window[:, 1], xticks=[], yticks=[])
        axes.set_facecolor(_OUTSIDE_COLOUR if areas else _GROUND_COLOUR)
        axes.spines[:].set_color(_EDGE_COLOUR)
        if self.scene["floors"]:
            axes.set_title(safe_text(f"Floor {self.scene['floors'][floor]}", 30), loc="left", fontsize=10, pad=4)

        _draw_shapes(axes, areas, facecolor=_GROUND_COLOUR, edgecolor="none", zorder=Z_GROUND)
        _draw_shapes(axes, areas, facecolor="none", edgecolor="#566070", linewidth=1, zorder=Z_OBSTACLES)
        edges = np.reshape(self.scene["edges"], (-1, 2, 2))
        axes.add_collection(LineCollection(list(edges), colors=_EDGE_COLOUR, linewidths=0.4, zorder=Z_GROUND))

        obstacles = self._items_on(floor, "obstacles")
        _draw_obstacles(axes, [item for item in obstacles if not item["landmark"]], fill="#e7e4dc", rim="#c3beb1")
        _draw_obstacles(axes, [item for item in obstacles if item["landmark"]], fill="#d8d1bf", rim="#8f866e")

    def _draw_marks(self, axes: Axes, floor: int) -> None:
        """Draw what lies over the trips on one floor's map: its gates, zones and ladders, and all names."""
        gates = self._items_on(floor, "gates")
        zones = [gate for gate in gates if gate.get("is_zone")]
        plain_gates = [gate for gate in gates if not gate.get("is_zone")]
        ladders = [
            {"name": ladder["name"], "place": ladder["feet"][ladder["floors"].index(floor)]}
            for ladder in self.scene["ladders"]
            if floor in ladder["floors"]
        ]

        _draw_shapes(
            axes, zones, facecolor="none", edgecolor="#1c243066", linewidth=0.7, linestyle="--", zorder=Z_MARKS
        )
        _draw_shapes(axes, plain_gates, facecolor="#1c243014", edgecolor=INK, linewidth=1, zorder=Z_MARKS)
        _draw_dots(axes, [item["place"] for item in gates + ladders], fill="white", rim=INK)
        self._draw_captions(axes, self._captions(gates, ladders, self._landmarks_to_name(floor)))

    def _landmarks_to_name(self, floor: int) -> list[Json]:
        """Choose the landmarks that a map names: those in view that classes' labels name, or else the first few."""
        obstacles = self._items_on(floor, "obstacles")
        in_view = [item for item in obstacles if item["landmark"] and self._is_in_view(item["place"])]
        deciding = [item for item in in_view if item["deciding"]]
        return deciding[:_MAX_DECIDING_NAMES] if deciding else in_view[:_MAX_OTHER_NAMES]

    def _captions(self, gates: list[Json], ladders: list[Json], landmarks: list[Json]) -> list[_Caption]:
        """List the names to write on a map, the most important first, each with its style and distance."""
        on_plate = {"color": "white", "bbox": {"boxstyle": "round,pad=0.3", "facecolor": INK, "edgecolor": "none"}}
        with_halo = {"color": "#574f3b", "path_effects": [withStroke(linewidth=2.5, foreground="white")]}

        captions = []
        for gate in gates:
            if gate.get("is_zone"):
                captions.append(_Caption(gate, on_plate, gap=5))
            else:
                radius = _POINTS_PER_INCH / 2 * self._inches_across(gate)
                captions.append(_Caption(gate, on_plate, gap=min(radius, 60) + 3))

        captions += [_Caption(ladder, with_halo, gap=4) for ladder in ladders]
        for landmark in landmarks:
            holds_name = self._inches_across(landmark) > _MIN_INCHES_TO_HOLD_NAME
            captions.append(_Caption(landmark, with_halo, gap=0 if holds_name else 4))
        return [caption for caption in captions if caption.item["name"] and self._is_in_view(caption.item["place"])]

    def _draw_captions(self, axes: Axes, captions: Sequence[_Caption]) -> None:
        """Write names on a map, each beside its item, where it covers no earlier name and the least of the routes.

        A name that finds no free room is left out.
        """
        map_size = np.ptp(self.window, axis=0) * self.points_per_unit
        lines = shapely.MultiLineString([self._to_points(line) for line in self._lines_to_avoid])
        covered = shapely.Polygon()

        for item, style, gap in captions:
            text = safe_text(item["name"], 28)
            position = self._to_points(item["place"])
            half_size = np.array([2.7 * len(text) + 4, 7])  # an estimate, in points

            bearings = np.array(_BEARINGS if gap else [(0, 0), *_BEARINGS])
            centres = np.clip(position + bearings * (half_size + gap), half_size, map_size - half_size)
            boxes = shapely.box(*(centres - half_size).T, *(centres + half_size).T)
            free = np.flatnonzero(~shapely.intersects(boxes, covered))
            if not len(free):
                continue

            hidden_lengths = shapely.length(shapely.intersection(boxes[free], lines))
            best = free[hidden_lengths.argmin()]
            covered |= boxes[best]
            axes.annotate(
                text,
                item["place"],
                xytext=centres[best] - position,
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=8.5,
                zorder=Z_MARKS + 1,
                **style,
            )

    def _to_points(self, positions: Floats | FlatLine) -> Floats:
        """Convert positions from the user's coordinates to points on paper, from a map's bottom left corner."""
        return (positions - self.window[0]) * self.points_per_unit

    def _is_in_view(self, position: FlatLine) -> bool:
        low, high = self.window
        return bool(((low <= position) & (position <= high)).all())

    def _inches_across(self, item: Json) -> float:
        """Measure the longer side of a gate or an obstacle on paper, in inches."""
        extent = np.ptp(corners_of([item]) * axis_scales(self.scene), axis=0)
        return self._inches_per_unit * extent.max()

    def _draw_scale_bar(self, axes: Axes, map_width: float) -> None:
        """Draw a map's scale bar, of a round length that is up to a fifth of the map's width."""
        map_metres = map_width * self.scene["metres_per_unit"]
        max_metres = map_metres / 5
        power = 10 ** math.floor(math.log10(max_metres))
        metres = max((step * power for step in (2, 5) if step * power <= max_metres), default=power)

        inset = 0.02  # as a share of the map
        style: dict[str, Any] = {"transform": axes.transAxes, "color": INK, "zorder": Z_MARKS}
        axes.plot([inset, inset + metres / map_metres], [inset, inset], linewidth=2, solid_capstyle="butt", **style)
        axes.text(inset, 0.028, length_text(metres), fontsize=8, va="bottom", **style)


def safe_text(text: str, max_chars: int) -> str:
    """Shorten a text for a picture, and escape its control characters, which an SVG file has no way to hold."""
    return clip_text(escape_controls(text), max_chars)


def axis_scales(scene: Json) -> Floats:
    """Give the factors for a map's x and y that make their units equally long on the ground."""
    return np.array([scene["x_scale"], 1])


def corners_of(items: Sequence[Json]) -> Floats:
    """Gather the positions and the outlines' corners of some gates or obstacles on a map, as one array of points."""
    flat_lines = [line for item in items for line in (item["place"], *item["rings"])]
    return np.concatenate([[], *flat_lines]).reshape(-1, 2)


def box_of(points: Floats) -> Floats:
    """Give the low and high corner of the bounding box of some points."""
    return np.array([points.min(axis=0), points.max(axis=0)])


def whole_window(scene: Json) -> Floats:
    """Give the low and high corner of a map that shows a whole domain and all its gates."""
    return box_of(np.vstack([np.reshape(scene["bounds"], (2, 2)), corners_of(scene["gates"])]))


def _padded_extent(extent: Floats) -> Floats:
    """Enlarge the width and height of what a map shows, so that it has a margin and is not too thin."""
    longer_side = extent.max()
    min_side = _MIN_SHORT_SIDE * longer_side or 1
    return np.maximum(extent, min_side) + _PADDING * longer_side


def _best_grid(extent: Floats, floor_count: int) -> Ints:
    """Choose the numbers of columns and rows in which the maps of a building's floors come out largest."""
    grids = [np.array([columns, math.ceil(floor_count / columns)]) for columns in range(1, floor_count + 1)]
    return max(grids, key=lambda grid: _inches_per_unit(extent, grid))


def _inches_per_unit(extent: Floats, grid: Ints) -> float:
    """Find the largest scale at which a grid of maps, each of the same width and height, fits on the page."""
    return (_MAX_MAPS_SIZE / (extent * grid)).min()


def _draw_obstacles(axes: Axes, obstacles: Sequence[Json], fill: str, rim: str) -> None:
    """Draw obstacles on a map as filled shapes, or as dots if they have no outline."""
    _draw_shapes(axes, obstacles, facecolor=fill, edgecolor=rim, linewidth=0.6, zorder=Z_OBSTACLES)
    _draw_dots(axes, [item["place"] for item in obstacles if not item["rings"]], fill=rim, rim="white")


def _draw_shapes(axes: Axes, items: Sequence[Json], **style: Any) -> None:
    """Draw the outlines of some of a map's items, such as obstacles or gates, as one matplotlib patch."""
    rings = [Outline(np.reshape(ring, (-1, 2)), closed=True) for item in items for ring in item["rings"]]
    if rings:
        axes.add_artist(PathPatch(Outline.make_compound_path(*rings), **style))


def _draw_dots(axes: Axes, positions: Sequence[FlatLine], fill: str, rim: str) -> None:
    x, y = np.reshape(positions, (-1, 2)).T
    axes.plot(x, y, "o", markersize=4.5, color=fill, markeredgecolor=rim, zorder=Z_MARKS)
