"""The paper's test domains, discs with round holes, and its random forms on them."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from ray_hodge.api.inputs.domains import open_domain
from ray_hodge.api.inputs.options import engine_of
from ray_hodge.api.inputs.prepare import prepare
from ray_hodge.base.arrays import Floats, Ints, offsets_of, rows_of
from ray_hodge.client.client import Client
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.region.solver.bases import random_forms
from ray_hodge.topology.forms import gradient


@dataclass(frozen=True)
class Trials:
    """One column for each random form."""

    harmonic: Floats  # on half-edges
    iterations: Ints  # of f, and of g
    errors: Floats  # the largest dh on a face, and δh at a node


def disc(centres: Floats, radius: float, nodes: int, seed: int) -> dict[str, Any]:
    """The unit disc, on nodes drawn uniformly. A lattice would make the faces nearly bipartite, and gossip ring."""
    spacing = np.sqrt(np.pi / nodes)
    circles = []
    for centre, size in ((np.zeros(2), 1), *((centre, radius) for centre in centres)):
        angles = np.linspace(0, 2 * np.pi, max(4, round(2 * np.pi * size / spacing)), endpoint=False)
        circles.append(centre + size * np.column_stack([np.cos(angles), np.sin(angles)]))
    inner = np.random.default_rng(seed).uniform(-1, 1, (4 * nodes, 2))
    clear = np.hypot(*inner.T) < 1 - spacing / 4
    inner = inner[clear & (cdist(inner, centres) > radius + spacing / 4).all(axis=1)][: nodes - sum(map(len, circles))]
    points = np.vstack([*circles, inner])
    faces = Delaunay(points).simplices
    circle = rows_of(offsets_of([*map(len, circles), len(inner)]))[faces]
    in_hole = (np.ptp(circle, axis=1) == 0) & (circle[:, 0] > 0) & (circle[:, 0] < len(circles))
    return {"points": points, "faces": faces[~in_hole]}


def laid_out(mesh: dict[str, Any], options: Any) -> Layout:
    options = options | {"forms": 0}
    layout = prepare(open_domain(mesh, options), False, options, None, False)
    assert isinstance(layout, Layout)
    return layout


def disc_with_holes(holes: int, nodes: int, options: Any) -> Layout:
    angles = 2 * np.pi * np.arange(holes) / holes
    centres = 0.55 * np.column_stack([np.cos(angles), np.sin(angles)])
    return laid_out(disc(centres, 0.14, nodes, options.get("seed", 0)), options)


def run_trials(layout: Layout, epsilon: float | None, trials: int, options: Any, damping: float = 1.0) -> Trials:
    """The regions decompose random forms: by gossip, undamped as in the paper; or with no ε by the default solver."""
    if epsilon:
        layout = replace(layout, method=replace(layout.method, solver="gossip", epsilon=epsilon, damping=damping))
    surface = layout.mesh.surface
    forms = random_forms(surface.tails, surface.heads, range(trials), layout.method.seed)
    with closing(engine_of(options).start(layout.regions, layout.method.seed)) as engine:
        client = Client(engine.connect(), layout, None)
        client.solve()
        parts = client.split(forms)
    harmonic = forms - parts.gradient - parts.curl
    curl, divergence = harmonic.reshape(-1, 3, trials).sum(axis=1), gradient(surface.faces).T @ harmonic / 2
    return Trials(harmonic, parts.steps, np.array([np.abs(curl).max(axis=0), np.abs(divergence).max(axis=0)]))
