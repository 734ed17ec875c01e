"""The default solver, for all forms at once.

It is conjugate gradients on the border values, with a balancing Neumann-Neumann preconditioner: each
region solves as if it stood alone, and a small coarse problem, with one unknown for each connected part of
a region, puts right the constants. Every region solves its own copy of that problem.

Messages cost far more than arithmetic, so a step uses the Chronopoulos-Gear recurrences. They need two
neighbour exchanges and one global sum, which carries the coarse problem and the stopping test too.
"""

import numpy as np
from scipy import linalg, sparse

from ray_hodge.base.arrays import Bools, Floats
from ray_hodge.base.errors import EngineError
from ray_hodge.region.solver.condense import Condensed
from ray_hodge.region.solver.problem import Problem, Solution
from ray_hodge.region.solver.rounds import PAUSE, Program, Tree

TOLERANCE = 1e-9  # of the residual, relative to the load, for each form
MAX_STEPS = 500


class ConjugateGradients:
    def __init__(self, tree: Tree, problem: Problem) -> None:
        self._tree, self._border = tree, problem.border
        self._local = Condensed(problem.laplacian, problem.border.nodes, problem.points)

    def prepare(self) -> Program[None]:
        """Set up the coarse problem: one function for each connected part of each region, its share of the border."""
        tree, border, local = self._tree, self._border, self._local
        self._share = yield from border.share(local.schur)
        (counts,) = yield from tree.total(np.where(np.arange(tree.size) == tree.rank, local.part_count, 0))
        columns = counts[: tree.rank].sum() + local.border_part
        shape = len(border.nodes), int(counts.sum())
        own = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=shape)
        self._coarse = yield from border.add_up_sparse(sparse.csr_array(self._share @ own))
        (matrix,) = yield from tree.total(self._coarse.T.tocsr() @ sparse.csr_array(local.schur @ self._coarse))
        self._coarse_inverse = linalg.pinvh(matrix.toarray(), atol=1e-9)

    def solve(self, load: Floats) -> Program[Solution]:
        tree, border, local, share, coarse = self._tree, self._border, self._local, self._share, self._coarse
        yield PAUSE
        eliminated, condensed = local.eliminated(load)
        squares = yield from border.squares(load)
        scale, coarse_load = yield from tree.total(squares, coarse.T @ condensed)
        values = coarse @ (self._coarse_inverse @ coarse_load)
        direction = np.zeros_like(values)
        last_rho, last_curvature = np.zeros((2, len(scale)))

        for step in range(MAX_STEPS + 1):
            residual = yield from border.add_up(condensed - local.schur @ values)
            owned = residual / border.holders
            guess = yield from border.add_up(share @ local.neumann(share.T @ residual))
            flux = local.schur @ guess
            coarse_residual, coarse_flux, error, rho, energy = yield from tree.total(
                coarse.T @ owned, coarse.T @ flux, _dot(owned, residual), _dot(owned, guess), _dot(flux, guess)
            )
            relative = np.sqrt(error / np.maximum(scale, 1))
            if (done := relative <= TOLERANCE).all():
                yield PAUSE
                return Solution(local.extend(eliminated, values, load), np.full(len(scale), step), relative.max())

            # The sums above were taken before the coarse correction, so add its effect on each.
            correction = self._coarse_inverse @ (coarse_residual - coarse_flux)
            rho = rho + _dot(correction, coarse_residual)
            energy = energy + _dot(correction, coarse_residual + coarse_flux)
            beta = _ratio(rho, last_rho, done)
            curvature = energy - beta**2 * last_curvature
            direction = guess + coarse @ correction + beta * direction
            values = values + _ratio(rho, curvature, done) * direction
            last_rho, last_curvature = rho, curvature

        raise EngineError(f"the solver's residual is still {relative.max():.1e} after {MAX_STEPS} steps")


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


def _ratio(above: Floats, below: Floats, done: Bools) -> Floats:
    """Zero for a form that has converged, which holds it still."""
    return np.divide(above, below, out=np.zeros_like(above), where=~done & (below > 0))
