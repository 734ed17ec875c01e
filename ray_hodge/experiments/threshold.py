"""Reproduces section 5.4 and figure 8 of the paper: 20 paths in 4 classes, and the thresholds μ that tell them apart.

Two paths count as one class if their sums of each form differ by under μ. So μ must be above the largest difference
within a class, and below the smallest difference between two classes.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from ray_hodge.api import Result, build
from ray_hodge.api.decomposition import flow_of_tracks
from ray_hodge.api.inputs.tracks import as_tracks, place_tracks
from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.experiments.discs import disc, make_layout, run_trials
from ray_hodge.experiments.drawing import colour, save_figure
from ray_hodge.report.table import format_columns
from ray_hodge.topology.forms import edge_ends
from ray_hodge.trips.fixes.tracks import ReadContext

# Three holes stand in a column in the unit disc. Each class passes through one of the gaps, which are given by their y.
_HOLE_CENTRES = np.array([(0, -0.5), (0, 0), (0, 0.5)])
_HOLE_RADIUS = 0.13
_GAPS = -0.8, -0.25, 0.25, 0.8
_PATHS_PER_CLASS = 5
_POINTS_PER_SEGMENT = 40

_MESH_SIZES = 3000, 85
_EPSILON_OF_SOLVER = {
    "gossip, ε = 5e-3": 5e-3,
    "gossip, ε = 5e-4": 5e-4,
    "gossip, ε = 1e-6": 1e-6,
    "default solver": None,
}


def figure_8(folder: Path, options: Any) -> str:
    """Reproduce the paper's figure 8: draw 20 paths by class on a fine and a coarse mesh.

    It reports the range of the threshold μ, on the difference between two paths' sums, that sorts them rightly.
    """
    seed = options.get("seed", 0)
    rng = np.random.default_rng(seed)
    true_classes = np.repeat(np.arange(len(_GAPS)), _PATHS_PER_CLASS)
    paths = [_random_path(_GAPS[gap], rng) for gap in true_classes]

    rows = {solver: [solver] for solver in _EPSILON_OF_SOLVER}
    class_sizes = []
    figure = Figure(figsize=(12, 6.3), layout="constrained")
    for axes, nodes in zip(figure.subplots(1, 2), _MESH_SIZES, strict=True):
        mesh = disc(_HOLE_CENTRES, _HOLE_RADIUS, nodes, seed)
        layout = make_layout(mesh, options)
        flows = np.array([_flow_on_edges(layout, path) for path in paths])
        for solver, epsilon in _EPSILON_OF_SOLVER.items():
            trials = run_trials(layout, epsilon, len(_HOLE_CENTRES), options, layout.method.damping)
            forms = trials.harmonic[layout.mesh.surface.edges]
            rows[solver].append(_range_of_mu(flows @ forms, true_classes))

        with build(mesh, basis="random", **options) as network:
            result = network.classify(paths, ends="nodes")
        sizes = [route_class.count for route_class in result.classes]
        class_sizes.append(f"{sizes} at {nodes:,} nodes")
        _draw_form(axes, layout, forms[:, 0])  # of the last solver
        _draw_trips(axes, result)

    figure.suptitle("Figure 8: edge paths by class, over one random harmonic form (darker is stronger)")
    save_figure(figure, folder / "figure-8.png")
    table = format_columns([["", "3,000 nodes", "85 nodes"], *rows.values()])
    return (
        f"Figure 8: the range of μ that sorts 20 paths into their 4 classes, with 3 random forms\n{table}\n"
        f"The paper: 1e-5 to 1e-4, at both sizes. Class sizes by --basis random: {', '.join(class_sizes)}."
    )


def _random_path(gap: float, rng: np.random.Generator) -> Floats:
    """Make a random path across the disc from west to east, which goes straight through the gap at a given y."""

    def random_bend(side: int) -> tuple[float, float]:
        x = side * rng.uniform(0.45, 0.65)
        y = rng.uniform(-0.3, 0.3) + 0.4 * gap
        return x, y

    west = random_bend(-1)
    east = random_bend(1)
    height = gap + rng.uniform(-0.04, 0.04)
    corners = np.array([(-0.9, 0), west, (-0.25, height), (0.25, height), east, (0.9, 0)])
    return np.linspace(corners[:-1], corners[1:], _POINTS_PER_SEGMENT, axis=1).reshape(-1, 2)


def _flow_on_edges(layout: Layout, path: Floats) -> Floats:
    """Count how often a path goes along each edge of a mesh, less how often it goes against it."""
    tracks = as_tracks([path], ReadContext())
    return flow_of_tracks(layout, place_tracks(layout, tracks))


def _range_of_mu(sums: Floats, true_classes: Ints) -> str:
    """Report which thresholds on the difference between two paths' sums of edge weights give their true classes."""
    is_same_class = pdist(true_classes[:, None]) == 0
    differences = pdist(sums, "chebyshev")
    low = differences[is_same_class].max()
    high = differences[~is_same_class].min()
    return f"{low:.1e} to {high:.1e}" if low < high else "none"


def _draw_form(axes: Any, layout: Layout, form: Floats) -> None:
    """Draw a mesh whose edges are darker where their weight in a harmonic form is larger."""
    mesh = layout.mesh
    axes.set(aspect="equal")
    axes.set_axis_off()
    axes.add_collection(PolyCollection(list(mesh.points[mesh.faces]), color="#efebe2"))

    shades = np.sqrt(np.abs(form) / np.abs(form).max())
    colours = [(0, 0, 0, 0.1 + 0.7 * shade) for shade in shades]
    edges = mesh.points[edge_ends(mesh.surface)]
    axes.add_collection(LineCollection(list(edges), colors=colours, linewidths=0.8))
    axes.set_title(f"{mesh.real_nodes:,} nodes")


def _draw_trips(axes: Any, result: Result) -> None:
    class_ids = [route_class.class_id for route_class in result.classes]
    for trip in result.trips:
        axes.plot(*trip.line.T, color=colour(class_ids.index(trip.class_id)), linewidth=1.5)
