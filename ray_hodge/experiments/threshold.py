"""Section 5.4 and figure 8: 20 paths in 4 classes, and the thresholds μ that tell them apart."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from ray_hodge.api import build
from ray_hodge.api.decomposition import flow_of_tracks
from ray_hodge.api.inputs.tracks import as_tracks, placed
from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.experiments.discs import disc, laid_out, run_trials
from ray_hodge.experiments.drawing import colour, save_figure
from ray_hodge.report.table import aligned
from ray_hodge.topology.forms import edge_ends
from ray_hodge.trips.fixes.tracks import ReadContext

_HOLES, _GAPS, _PATHS_A_CLASS = np.array([(0, -0.5), (0, 0), (0, 0.5)]), (-0.8, -0.25, 0.25, 0.8), 5
_SOLVERS = {"gossip, ε = 5e-3": 5e-3, "gossip, ε = 5e-4": 5e-4, "gossip, ε = 1e-6": 1e-6, "default solver": None}


def figure_8(folder: Path, options: Any) -> str:
    dice = np.random.default_rng(options.get("seed", 0))
    truth = np.repeat(np.arange(len(_GAPS)), _PATHS_A_CLASS)
    lines = [_path(_GAPS[gap], dice) for gap in truth]
    same = pdist(truth[:, None]) == 0
    rows, found = [["", "3,000 nodes", "85 nodes"], *([name] for name in _SOLVERS)], []
    figure = Figure(figsize=(12, 6.3), layout="constrained")
    for axes, nodes in zip(figure.subplots(1, 2), (3000, 85), strict=True):
        mesh = disc(_HOLES, 0.13, nodes, options.get("seed", 0))
        layout = laid_out(mesh, options)
        flows = np.array([flow_of_tracks(layout, placed(layout, as_tracks([line], ReadContext()))) for line in lines])
        for row, epsilon in zip(rows[1:], _SOLVERS.values(), strict=True):
            forms = run_trials(layout, epsilon, len(_HOLES), options, layout.method.damping).harmonic[
                layout.mesh.surface.edges
            ]
            apart = pdist(flows @ forms, "chebyshev")
            low, high = apart[same].max(), apart[~same].min()
            row.append(f"{low:.1e} to {high:.1e}" if low < high else "none")

        with build(mesh, basis="random", **options) as network:
            result = network.classify(lines, ends="nodes")
        found.append(f"{[each.count for each in result.classes]} at {nodes:,} nodes")
        _draw(axes, layout, forms[:, 0])
        classes = [each.class_id for each in result.classes]
        for trip in result.trips:
            axes.plot(*trip.line.T, color=colour(classes.index(trip.class_id)), linewidth=1.5)
    figure.suptitle("Figure 8: edge paths by class, over one random harmonic form (darker is stronger)")
    save_figure(figure, folder / "figure-8.png")
    return (
        f"Figure 8: the range of μ that sorts 20 paths into their 4 classes, with 3 random forms\n{aligned(rows)}\n"
        f"The paper: 1e-5 to 1e-4, at both sizes. Class sizes by --basis random: {', '.join(found)}."
    )


def _path(gap: float, dice: np.random.Generator) -> Floats:
    """A path from west to east, straight through one gap."""
    west, east = ((side * dice.uniform(0.45, 0.65), dice.uniform(-0.3, 0.3) + 0.4 * gap) for side in (-1, 1))
    height = gap + dice.uniform(-0.04, 0.04)
    corners = np.array([(-0.9, 0), west, (-0.25, height), (0.25, height), east, (0.9, 0)])
    return np.linspace(corners[:-1], corners[1:], 40, axis=1).reshape(-1, 2)


def _draw(axes: Any, layout: Layout, form: Floats) -> None:
    axes.set(aspect="equal")
    axes.set_axis_off()
    axes.add_collection(PolyCollection(list(layout.mesh.points[layout.mesh.faces]), color="#efebe2"))
    shade = np.sqrt(np.abs(form) / np.abs(form).max())
    edges = layout.mesh.points[edge_ends(layout.mesh.surface)]
    axes.add_collection(
        LineCollection(list(edges), colors=[(0, 0, 0, 0.1 + 0.7 * each) for each in shade], linewidths=0.8)
    )
    axes.set_title(f"{layout.mesh.real_nodes:,} nodes")
