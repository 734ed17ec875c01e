"""The program that every region runs to find the potentials f of all forms at once.

It is conjugate gradients on the border values, with a balancing Neumann-Neumann preconditioner: each
region solves as if it stood alone, and a small coarse problem, with one unknown for each connected part of
a region, puts right the constants. Every region solves its own copy of that problem.

Messages cost far more than arithmetic, so a step uses the Chronopoulos-Gear recurrences. They need two
neighbour exchanges and one global sum, which carries the coarse problem and the stopping test too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ray_hodge.arrays import Bools, Floats, Sparse
from ray_hodge.errors import EngineError
from ray_hodge.region.border import Border
from ray_hodge.region.condense import Condensed
from ray_hodge.region.rounds import Program, Tree, agree_on_tree
from ray_hodge.region.shard import Shard
from ray_hodge.topology.forms import laplace_problem

TOLERANCE = 1e-9  # of the residual, relative to δz, for each form
MAX_STEPS = 500


@dataclass(frozen=True)
class Solution:
    potentials: Floats  # (free nodes, forms)
    steps: int
    residual: float


@dataclass(frozen=True)
class Coarse:
    """One function for each connected part of each region: that part's share of each border node."""

    basis: Sparse  # (this region's border nodes, all parts)
    inverse: Floats  # of the Laplacian in that basis


def solve(region: int, shard: Shard) -> Program[Solution]:
    half_edges = 3 * shard.free_faces
    faces = shard.patch.corners[:half_edges].reshape(-1, 3)
    if not shard.at_marks.shape[1]:
        return Solution(np.zeros((faces.max() + 1, 0)), steps=0, residual=0.0)

    tree = yield from agree_on_tree(region, shard.shared)
    border = Border(region, shard.shared)
    laplacian, divergence = laplace_problem(faces, shard.patch.marks[:half_edges], shard.at_marks)
    local = Condensed(laplacian, divergence, border.nodes)

    share = yield from border.share(local.schur)
    coarse = yield from _coarse_problem(tree, border, local, share)

    divergence[border.nodes] = (yield from border.add_up(divergence[border.nodes])) / np.sqrt(border.holders)
    (scale,) = yield from tree.total(_dot(divergence, divergence))
    on_border = yield from _conjugate_gradients(tree, border, local, share, coarse, np.maximum(scale, 1))
    return Solution(local.extend(on_border.potentials), on_border.steps, on_border.residual)


def _coarse_problem(tree: Tree, border: Border, local: Condensed, share: Floats) -> Program[Coarse]:
    (counts,) = yield from tree.total(np.where(np.arange(tree.size) == tree.rank, local.part_count, 0.0))
    columns = int(counts[: tree.rank].sum()) + local.border_part
    shape = len(border.nodes), int(counts.sum())
    own = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=shape)
    basis = yield from border.add_up_sparse(sparse.csr_array(share @ own))
    (matrix,) = yield from tree.total(basis.T.tocsr() @ sparse.csr_array(local.schur @ basis))
    return Coarse(basis, linalg.pinvh(matrix.toarray(), atol=1e-9))


def _conjugate_gradients(
    tree: Tree, border: Border, local: Condensed, share: Floats, coarse: Coarse, scale: Floats
) -> Program[Solution]:
    (coarse_load,) = yield from tree.total(coarse.basis.T @ local.load)
    values = coarse.basis @ (coarse.inverse @ coarse_load)
    direction = np.zeros_like(values)
    last_rho, last_curvature = np.zeros((2, len(scale)))

    for step in range(MAX_STEPS + 1):
        residual = yield from border.add_up(local.load - local.schur @ values)
        owned = residual / border.holders
        guess = yield from border.add_up(share @ local.neumann(share.T @ residual))
        flux = local.schur @ guess
        coarse_residual, coarse_flux, error, rho, energy = yield from tree.total(
            coarse.basis.T @ owned, coarse.basis.T @ flux, _dot(owned, residual), _dot(owned, guess), _dot(flux, guess)
        )
        relative = np.sqrt(error / scale)
        if (done := relative <= TOLERANCE).all():
            return Solution(values, step, float(relative.max()))

        # The sums above were taken before the coarse correction, so add its effect on each.
        correction = coarse.inverse @ (coarse_residual - coarse_flux)
        rho = rho + _dot(correction, coarse_residual)
        energy = energy + _dot(correction, coarse_residual + coarse_flux)
        beta = _ratio(rho, last_rho, done)
        curvature = energy - beta**2 * last_curvature
        direction = guess + coarse.basis @ correction + beta * direction
        values = values + _ratio(rho, curvature, done) * direction
        last_rho, last_curvature = rho, curvature

    raise EngineError(f"the solver's residual is still {relative.max():.1e} after {MAX_STEPS} steps")


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


def _ratio(above: Floats, below: Floats, done: Bools) -> Floats:
    """Zero for a form that has converged, which holds it still."""
    return np.divide(above, below, out=np.zeros_like(above), where=~done & (below > 0))
