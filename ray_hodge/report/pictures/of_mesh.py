"""Draws the two pictures that colour a mesh's faces: that of the regions, and that of a harmonic form."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize, hsv_to_rgb, to_rgba_array
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import count_with_noun
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.report.headlines import COLOURS
from ray_hodge.report.pictures.canvas import (
    INK,
    Z_FIELD,
    Canvas,
    axis_scales,
    box_of,
    corners_of,
    safe_text,
    whole_window,
)
from ray_hodge.report.scene import Json
from ray_hodge.report.scene_mesh import upper_faces
from ray_hodge.topology.forms import edge_ends

_MAX_REGIONS_IN_KEY = 24
_CONTOURS_PER_TURN = 24
_SMALL_LANDMARK_SHARE = 0.1  # of the domain's size. The form of a landmark up to this size is shown close up

# The pale colours of one turn, which go once round the colour wheel from blue.
_HUE_COUNT = 120
_HUES = (np.arange(_HUE_COUNT) / _HUE_COUNT + 0.55) % 1
_TURN_COLOURS = hsv_to_rgb(np.column_stack([_HUES, np.full(_HUE_COUNT, 0.42), np.full(_HUE_COUNT, 0.97)]))


class _FloorFaces(NamedTuple):
    """The faces of a mesh that show on one floor's map, from the lowest up."""

    axes: Axes
    faces: Ints
    corners: Floats  # three for each face, in the user's coordinates


def draw_regions(layout: Layout, scene: Json) -> Canvas:
    """Draw a mesh with the faces of each region in a tint of its own, and with the regions' borders and numbers."""
    listed_regions = range(min(layout.regions, _MAX_REGIONS_IN_KEY))
    title = (
        f"{count_with_noun(layout.regions, 'region')} on a mesh of "
        f"{count_with_noun(layout.mesh.surface.node_count, 'node')}"
    )
    subtitle = "Each region holds its own faces, and talks only to its neighbours."
    canvas = Canvas(scene, whole_window(scene), title, subtitle, key_size=(2.3, 0.26 * len(listed_regions)))

    tints = 0.55 + 0.45 * to_rgba_array(list(COLOURS))
    for floor, (axes, faces, corners) in enumerate(_faces_by_floor(layout, canvas)):
        colours = tints[layout.face_region[faces] % len(tints)]
        darker = colours * [0.86, 0.86, 0.86, 1]
        triangles = PolyCollection(list(corners), facecolors=colours, edgecolors=darker, linewidths=0.2)
        axes.add_collection(triangles).set(zorder=Z_FIELD, rasterized=True)

        borders = [np.reshape(line, (-1, 2)) for line in scene["borders"][floor]]
        axes.add_collection(LineCollection(borders, colors=INK, linewidths=1, zorder=Z_FIELD))

    for region in scene["regions"]:
        circle = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK, "linewidth": 0.6}
        axes = canvas.maps[region["floor"]]
        axes.annotate(str(region["id"]), region["place"], ha="center", va="center", fontsize=8, bbox=circle, zorder=9)

    face_counts = np.bincount(layout.face_region[: len(layout.mesh.floor_surface.faces)], minlength=layout.regions)
    canvas.add_key(
        [Patch(color=tints[region % len(tints)]) for region in listed_regions],
        [f"region {region}: {count_with_noun(face_counts[region], 'face')}" for region in listed_regions],
    )
    return canvas


def draw_form(solved: SolvedNetwork, form: int, scene: Json) -> Canvas:
    """Draw the edge weights that count a path's turns round one landmark (its harmonic form), as colours and contours.

    Both show the form's sum along paths.
    """
    name = solved.form_names[form]
    title = f"The harmonic form of {safe_text(name, 40)}"
    subtitle = (
        f"Colour is the form's sum along a path, in turns. Each line crossed adds 1/{_CONTOURS_PER_TURN} of a turn."
    )
    canvas = Canvas(scene, _landmark_window(scene, name), title, subtitle, key_size=(1.0, 3.0))
    turns = turns_at_corners(solved, form)

    # Colours and contours cover three turns, as a face's corners may lie on both sides of a whole turn.
    colour_map = ListedColormap(np.tile(_TURN_COLOURS, (3, 1)))
    norm = Normalize(-1, 2)
    levels = (np.arange(-_CONTOURS_PER_TURN, 2 * _CONTOURS_PER_TURN) + 0.5) / _CONTOURS_PER_TURN

    for axes, faces, corners in _faces_by_floor(solved.layout, canvas):
        if not len(faces):
            continue

        # The triangles share no corners, as neighbours' values at one node may differ by whole turns.
        x, y = corners.reshape(-1, 2).T
        triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
        values = turns[faces].ravel()
        shading = axes.tripcolor(
            triangles, values, shading="gouraud", cmap=colour_map, norm=norm, zorder=Z_FIELD, rasterized=True
        )
        axes.tricontour(
            triangles, values, levels, colors=INK, linewidths=0.6, linestyles="solid", alpha=0.7, zorder=Z_FIELD
        )

    bar_axes = canvas.add_axes(*canvas.key_corner, width=0.2, height=2.8)
    bar = canvas.figure.colorbar(shading, bar_axes, ticks=np.linspace(0, 1, 5), label="turns")
    bar.ax.set_ylim(0, 1)
    return canvas


def turns_at_corners(solved: SolvedNetwork, form: int) -> Floats:
    """Compute how many turns round a landmark a path has made at each corner of each mesh face, to colour a picture.

    It is a harmonic form's sum along a path to the corner. A face's first corner is in [0, 1). Sums along two paths
    differ by whole turns, so any path will do.
    """
    surface = solved.layout.mesh.surface
    node_count = surface.node_count
    tails, heads = edge_ends(surface).T
    edge_values = solved.on_edges()[:, form]

    both_ways = (np.concatenate([tails, heads]), np.concatenate([heads, tails]))
    adjacency = csr_array((np.ones(2 * len(tails)), both_ways), (node_count, node_count))
    form_between = csr_array((np.concatenate([edge_values, -edge_values]), both_ways), (node_count, node_count))

    # Grow a spanning tree in each connected part.
    _, component = connected_components(adjacency)
    _, roots = np.unique(component, return_index=True)
    ancestor = dijkstra(adjacency, indices=roots, min_only=True, return_predecessors=True)[1]
    ancestor[roots] = roots

    # Each node holds the sum from its ancestor. Every round doubles that distance, until all ancestors are roots.
    sums = form_between[ancestor, np.arange(node_count)]
    while (ancestor != ancestor[ancestor]).any():
        sums = sums + sums[ancestor]
        ancestor = ancestor[ancestor]

    first, second, third = solved.layout.mesh.floor_surface.faces.T
    from_first = np.column_stack([np.zeros_like(first), form_between[first, second], form_between[first, third]])
    return (sums[first] % 1)[:, None] + from_first


def _faces_by_floor(layout: Layout, canvas: Canvas) -> Iterator[_FloorFaces]:
    """Find the faces of a mesh that show on each floor's map, ordered so that higher faces are drawn over lower."""
    mesh = layout.mesh
    faces = mesh.floor_surface.faces
    corners = layout.domain.frame.from_plane(mesh.points[:, :2])[faces]
    low, high = canvas.window
    is_in_view = ((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(axis=1)
    is_shown = is_in_view & upper_faces(mesh)

    lowest_first = np.argsort(mesh.points[faces, 2:].sum(axis=(1, 2)), kind="stable")
    lowest_first = lowest_first[is_shown[lowest_first]]
    for floor, axes in enumerate(canvas.maps):
        on_floor = lowest_first[mesh.floor[faces[lowest_first, 0]] == floor]
        yield _FloorFaces(axes, on_floor, corners[on_floor])


def _landmark_window(scene: Json, name: str) -> Floats:
    """Choose the box that the picture of a landmark's harmonic form shows: the surroundings of a small one, or all."""
    whole = whole_window(scene)
    landmarks = [item for item in scene["obstacles"] if item["name"] == name and item["rings"]]
    if scene["floors"] or not landmarks:
        return whole

    scales = axis_scales(scene)
    box = box_of(corners_of(landmarks))
    landmark_size = (np.ptp(box, axis=0) * scales).max()
    domain_size = (np.ptp(whole, axis=0) * scales).max()
    if landmark_size > _SMALL_LANDMARK_SHARE * domain_size:
        return whole
    return box.mean(axis=0) + np.outer([-1, 1], landmark_size / scales)
