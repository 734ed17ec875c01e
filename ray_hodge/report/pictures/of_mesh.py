"""Pictures of what lies on the mesh: the regions, and a harmonic form."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize, hsv_to_rgb, to_rgba_array
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import counted
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.report.headlines import COLOURS
from ray_hodge.report.pictures.canvas import FIELD, INK, Canvas, box_of, corners_of, label, whole_window
from ray_hodge.report.scene import Json, upper_faces
from ray_hodge.topology.forms import edge_ends

_STEPS = 24  # level lines in one turn
_MOST_IN_KEY = 24
_HUES = hsv_to_rgb(np.column_stack([(np.arange(120) / 120 + 0.55) % 1, np.full(120, 0.42), np.full(120, 0.97)]))


def draw_regions(layout: Layout, scene: Json) -> Canvas:
    sizes = np.bincount(layout.face_region[: len(layout.mesh.floor_surface.faces)], minlength=layout.regions)
    nodes, named = layout.mesh.surface.node_count, min(layout.regions, _MOST_IN_KEY)
    title = f"{counted(layout.regions, 'region')} on a mesh of {counted(nodes, 'node')}"
    subtitle = "Each region holds its own faces, and talks only to its neighbours."
    canvas = Canvas(scene, whole_window(scene), title, subtitle, (2.3, 0.26 * named))
    tints = 0.55 + 0.45 * to_rgba_array(list(COLOURS))
    for floor, (axes, faces, corners) in enumerate(_floors(layout, canvas)):
        colours = tints[layout.face_region[faces] % len(tints)]
        patches = PolyCollection(
            list(corners), facecolors=colours, edgecolors=colours * [0.86, 0.86, 0.86, 1], linewidths=0.2
        )
        axes.add_collection(patches).set(zorder=FIELD, rasterized=True)
        borders = [np.reshape(line, (-1, 2)) for line in scene["borders"][floor]]
        axes.add_collection(LineCollection(borders, colors=INK, linewidths=1, zorder=FIELD))
    for region in scene["regions"]:
        ring = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK, "linewidth": 0.6}
        axes = canvas.maps[region["floor"]]
        axes.annotate(str(region["id"]), region["place"], ha="center", va="center", fontsize=8, bbox=ring, zorder=9)
    canvas.add_key(
        [Patch(color=tints[region % len(tints)]) for region in range(named)],
        [f"region {region}: {counted(sizes[region], 'face')}" for region in range(named)],
    )
    return canvas


def draw_form(solved: SolvedNetwork, form: int, scene: Json) -> Canvas:
    layout, name = solved.layout, solved.form_names[form]
    subtitle = f"Colour is the form's sum along a path, in turns. Each line crossed adds 1/{_STEPS} of a turn."
    canvas = Canvas(scene, _window(scene, name), f"The harmonic form of {label(name, 40)}", subtitle, (1.0, 3.0))
    turns = turns_at_corners(solved, form)
    # The colours go round three times, as a face's corners may lie on both sides of a whole turn.
    colours, norm = ListedColormap(np.tile(_HUES, (3, 1))), Normalize(-1, 2)
    for axes, faces, corners in _floors(layout, canvas):
        if not len(faces):
            continue
        x, y = corners.reshape(-1, 2).T
        apart, values = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)), turns[faces].ravel()
        shades = axes.tripcolor(
            apart, values, shading="gouraud", cmap=colours, norm=norm, zorder=FIELD, rasterized=True
        )
        levels = (np.arange(-_STEPS, 2 * _STEPS) + 0.5) / _STEPS
        axes.tricontour(apart, values, levels, colors=INK, linewidths=0.6, linestyles="solid", alpha=0.7, zorder=FIELD)
    bar = canvas.figure.colorbar(
        shades, canvas.axes(*canvas.key_at, 0.2, 2.8), ticks=np.linspace(0, 1, 5), label="turns"
    )
    bar.ax.set_ylim(0, 1)
    return canvas


def turns_at_corners(solved: SolvedNetwork, form: int) -> Floats:
    """The form summed up to each face's corners. Sums along two paths differ by whole turns, so any path will do."""
    surface = solved.layout.mesh.surface
    (tails, heads), values, count = edge_ends(surface).T, solved.on_edges()[:, form], surface.node_count
    ends = np.concatenate([tails, heads]), np.concatenate([heads, tails])
    links = csr_array((np.ones(2 * len(tails)), ends), (count, count))
    along = csr_array((np.concatenate([values, -values]), ends), (count, count))
    roots = np.unique(connected_components(links)[1], return_index=True)[1]
    parent = dijkstra(links, indices=roots, min_only=True, return_predecessors=True)[1]
    parent[roots] = roots
    sums = along[parent, np.arange(count)]
    while (parent != parent[parent]).any():
        sums, parent = sums + sums[parent], parent[parent]
    first, second, third = solved.layout.mesh.floor_surface.faces.T
    return (sums[first] % 1)[:, None] + np.column_stack([0 * first, along[first, second], along[first, third]])


def _floors(layout: Layout, canvas: Canvas) -> Iterator[tuple[Axes, Ints, Floats]]:
    """Each map, the faces that show on it from the lowest up, and their corners."""
    mesh, faces = layout.mesh, layout.mesh.floor_surface.faces
    corners = layout.domain.frame.from_plane(mesh.points[:, :2])[faces]
    shows = ((corners.max(axis=1) >= canvas.window[0]) & (corners.min(axis=1) <= canvas.window[1])).all(axis=1)
    order = np.argsort(mesh.points[faces, 2:].sum(axis=(1, 2)), kind="stable")
    order = order[(shows & upper_faces(mesh))[order]]
    for floor, axes in enumerate(canvas.maps):
        here = order[mesh.floor[faces[order, 0]] == floor]
        yield axes, here, corners[here]


def _window(scene: Json, name: str) -> Floats:
    """The landmark's surroundings, if it is a small part of the domain."""
    whole, scale = whole_window(scene), np.array([scene["x_scale"], 1])
    if scene["floors"] or not (own := [each for each in scene["obstacles"] if each["name"] == name and each["rings"]]):
        return whole
    box = box_of(corners_of(own))
    size = (np.ptp(box, axis=0) * scale).max()
    return (
        whole
        if size > 0.1 * (np.ptp(whole, axis=0) * scale).max()
        else box.mean(axis=0) + np.outer([-1, 1], size / scale)
    )
