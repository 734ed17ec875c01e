"""Makes the paper's test meshes, discs with round holes, and tries the solver on random edge weights on them."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from ray_hodge.api.inputs.domains import open_domain
from ray_hodge.api.inputs.options import engine_of
from ray_hodge.api.inputs.prepare import prepare_network
from ray_hodge.base.arrays import Floats, Ints, offsets_of, rows_of
from ray_hodge.client.client import Client
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.region.solver.bases import random_forms
from ray_hodge.topology.forms import gradient

# The holes of `disc_with_holes` are spaced evenly, this far from the middle of the unit disc.
_HOLE_DISTANCE = 0.55
_HOLE_RADIUS = 0.14


@dataclass(frozen=True)
class Trials:
    """The results of trying the solver on random sets of edge weights (forms).

    Each array has a column for each form.
    """

    harmonic: Floats  # on half-edges
    iterations: Ints  # for the gradient part df, and for the curl part δg
    errors: Floats  # the largest curl dh on a face, and the largest divergence δh at a node


def disc(centres: Floats, radius: float, nodes: int, seed: int) -> dict[str, Any]:
    """Mesh the unit disc with round holes at the given centres, and return the mesh's points and faces.

    The inner nodes are drawn uniformly. A lattice would make the faces nearly bipartite, and gossip would oscillate.
    """
    spacing = np.sqrt(np.pi / nodes)
    rim = _circle(np.zeros(2), 1, spacing)
    circles = [rim, *(_circle(centre, radius, spacing) for centre in centres)]
    circle_sizes = [len(circle) for circle in circles]

    candidates = np.random.default_rng(seed).uniform(-1, 1, (4 * nodes, 2))
    is_clear_of_rim = np.hypot(*candidates.T) < 1 - spacing / 4
    is_clear_of_holes = (cdist(candidates, centres) > radius + spacing / 4).all(axis=1)
    inner = candidates[is_clear_of_rim & is_clear_of_holes][: nodes - sum(circle_sizes)]
    points = np.vstack([*circles, inner])
    faces = Delaunay(points).simplices

    # A face is in a hole if all its corners are on that hole's circle. The rim is group 0, and inner nodes the last.
    corner_groups = rows_of(offsets_of([*circle_sizes, len(inner)]))[faces]
    group = corner_groups[:, 0]
    is_in_hole = (np.ptp(corner_groups, axis=1) == 0) & (group > 0) & (group < len(circles))
    return {"points": points, "faces": faces[~is_in_hole]}


def _circle(centre: Floats, radius: float, spacing: float) -> Floats:
    """Put at least four points evenly round a circle, about a given distance apart."""
    count = max(4, round(2 * np.pi * radius / spacing))
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def make_layout(mesh: dict[str, Any], options: Any) -> Layout:
    """Divide a test mesh of points and faces among regions, for experiments that supply edge weights of their own."""
    options = options | {"forms": 0}
    layout = prepare_network(open_domain(mesh, options), False, options, None, False)
    assert isinstance(layout, Layout)
    return layout


def disc_with_holes(holes: int, nodes: int, options: Any) -> Layout:
    """Make the paper's test mesh, divided among regions: a unit disc with so many nodes and holes."""
    angles = 2 * np.pi * np.arange(holes) / holes
    centres = _HOLE_DISTANCE * np.column_stack([np.cos(angles), np.sin(angles)])
    mesh = disc(centres, _HOLE_RADIUS, nodes, options.get("seed", 0))
    return make_layout(mesh, options)


def run_trials(layout: Layout, epsilon: float | None, trials: int, options: Any, damping: float = 1.0) -> Trials:
    """Test the solver by decomposing random edge weights (forms), and measuring how nearly harmonic the rest is.

    With an ε they use gossip, which by default is undamped as in the paper. With none, they use the layout's solver.
    """
    if epsilon:
        gossip = replace(layout.method, solver="gossip", epsilon=epsilon, damping=damping)
        layout = replace(layout, method=gossip)
    surface = layout.mesh.surface
    forms = random_forms(surface.tails, surface.heads, range(trials), layout.method.seed)

    with closing(engine_of(options).start(layout.regions, layout.method.seed)) as engine:
        client = Client(engine.connect(), layout, None)
        client.solve()
        parts = client.split(forms)

    harmonic = forms - parts.gradient - parts.curl
    curl = harmonic.reshape(-1, 3, trials).sum(axis=1)
    divergence = gradient(surface.faces).T @ harmonic / 2
    errors = np.array([np.abs(curl).max(axis=0), np.abs(divergence).max(axis=0)])
    return Trials(harmonic, parts.steps, errors)
