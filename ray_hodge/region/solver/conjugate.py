"""The default solver: preconditioned conjugate gradients on the values that regions share, for all forms at once.

Each region first eliminates its interior (see `condense`). That leaves a far smaller system S x = b for the values on
the borders, where S is the sum of the regions' Schur complements. Conjugate gradients solve that system, and each
region then fills in its interior.

The preconditioner is *balancing Neumann-Neumann*, and has two steps:

1. Each region solves for its weighted part of the residual as if it stood alone, and neighbours average the answers
   with the same weights (see `Border.averaging_weights`).
2. A region that stands alone cannot tell by what constant its values are off. A small *coarse problem* puts those
   constants right. It has one unknown for each connected part of each region, and every region solves its own copy.

Messages cost far more than arithmetic, so a step uses the Chronopoulos-Gear recurrences, which take all its inner
products at one time. A step then needs two exchanges between neighbours and one global sum, which carries the coarse
problem and the stopping test too.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ray_hodge.base.arrays import Bools, Floats
from ray_hodge.base.errors import EngineError
from ray_hodge.region.solver.condense import Condensed
from ray_hodge.region.solver.problem import Problem, Solution
from ray_hodge.region.solver.rounds import PAUSE, Program, Tree

TOLERANCE = 1e-9  # of the residual, relative to the load, for each form
MAX_STEPS = 500
_COARSE_ZERO = 1e-9  # the coarse matrix may be singular, and an eigenvalue below this counts as 0


class _StepSums(NamedTuple):
    """The inner products that one step of conjugate gradients needs, for each form, summed over all regions.

    Here r is the residual, z its preconditioned form before the coarse correction, and Z the coarse basis.
    """

    coarse_residual: Floats  # Zᵀ r
    coarse_flux: Floats  # Zᵀ S z
    residual_squares: Floats  # rᵀ r
    rho: Floats  # rᵀ z
    energy: Floats  # zᵀ S z


class ConjugateGradients:
    """Solves a Laplace equation by eliminating each region's interior, and iterating on the values that they share."""

    def __init__(self, tree: Tree, problem: Problem) -> None:
        self._tree = tree
        self._border = problem.border
        self._local = Condensed(problem.laplacian, problem.border.nodes, problem.points)

    def prepare(self) -> Program[None]:
        """Set up the preconditioner with the other regions: the averaging weights, and the coarse problem.

        The coarse basis has a function for each connected part of each region: 1 on that part's border, weighted.
        """
        tree = self._tree
        border = self._border
        local = self._local
        self._weights = yield from border.averaging_weights(local.schur)

        # Number the parts of all regions, in the order of the regions.
        own_count = np.where(np.arange(tree.size) == tree.rank, local.part_count, 0)
        (part_counts,) = yield from tree.total(own_count)
        part_of_node = part_counts[: tree.rank].sum() + local.border_part

        node_count = len(border.nodes)
        shape = (node_count, int(part_counts.sum()))
        indicators = sparse.csr_array((np.ones(node_count), (np.arange(node_count), part_of_node)), shape=shape)
        self._coarse_basis = yield from border.add_up_sparse(sparse.csr_array(self._weights @ indicators))

        own_terms = self._coarse_basis.T.tocsr() @ sparse.csr_array(local.schur @ self._coarse_basis)
        (coarse_matrix,) = yield from tree.total(own_terms)
        self._coarse_inverse = linalg.pinvh(coarse_matrix.toarray(), atol=_COARSE_ZERO)

    def solve(self, load: Floats) -> Program[Solution]:
        """Solve the regions' joint linear system for all right-hand sides at once, by conjugate gradients.

        It stops at a relative residual of TOLERANCE. The right-hand sides, `load`, are overwritten.
        """
        coarse_basis = self._coarse_basis
        form_count = load.shape[1]

        yield PAUSE
        eliminated, border_load = self._local.condense_load(load)
        own_squares = yield from self._border.squared_norms(load)
        load_squares, coarse_load = yield from self._tree.total(own_squares, coarse_basis.T @ border_load)

        # Start from the solution of the coarse problem.
        values = coarse_basis @ (self._coarse_inverse @ coarse_load)
        direction = np.zeros_like(values)
        last_rho = np.zeros(form_count)
        last_curvature = np.zeros(form_count)

        for step in range(MAX_STEPS + 1):
            preconditioned, sums = yield from self._precondition(border_load - self._local.schur @ values)

            relative_residual = np.sqrt(sums.residual_squares / np.maximum(load_squares, 1))
            has_converged = relative_residual <= TOLERANCE
            if has_converged.all():
                yield PAUSE
                all_values = self._local.extend(eliminated, values, out=load)
                return Solution(all_values, np.full(form_count, step), relative_residual.max())

            # The sums were taken before the coarse correction, so add its effect on each.
            correction = self._coarse_inverse @ (sums.coarse_residual - sums.coarse_flux)
            rho = sums.rho + _dot(correction, sums.coarse_residual)
            energy = sums.energy + _dot(correction, sums.coarse_residual + sums.coarse_flux)

            # The curvature pᵀ S p of the new direction p follows from the last one's, with no further global sum.
            beta = _ratio(rho, last_rho, has_converged)
            curvature = energy - beta**2 * last_curvature
            direction = preconditioned + coarse_basis @ correction + beta * direction
            alpha = _ratio(rho, curvature, has_converged)
            values = values + alpha * direction

            last_rho = rho
            last_curvature = curvature

        raise EngineError(f"the solver's residual is still {relative_residual.max():.1e} after {MAX_STEPS} steps")

    def _precondition(self, own_residual: Floats) -> Program[tuple[Floats, _StepSums]]:
        """Precondition the residual for one step of conjugate gradients, which takes all of that step's messages.

        It is given this region's terms of the residual on its border. Returns the average of the regions' stand-alone
        solutions for that residual, and the step's inner products.
        """
        border = self._border
        residual = yield from border.add_up(own_residual)

        stand_alone = self._local.solve_alone(self._weights.T @ residual)
        preconditioned = yield from border.add_up(self._weights @ stand_alone)

        # Every region that holds a node has its whole residual, which must count only once in the global sum.
        residual_part = residual / border.holder_counts
        flux = self._local.schur @ preconditioned
        own_sums = _StepSums(
            coarse_residual=self._coarse_basis.T @ residual_part,
            coarse_flux=self._coarse_basis.T @ flux,
            residual_squares=_dot(residual_part, residual),
            rho=_dot(residual_part, preconditioned),
            energy=_dot(flux, preconditioned),
        )
        sums = yield from self._tree.total(*own_sums)
        return preconditioned, _StepSums(*sums)


def _dot(first: Floats, second: Floats) -> Floats:
    """Take the dot product of each column of one matrix with the same column of another."""
    return np.einsum("ij,ij->j", first, second)


def _ratio(numerator: Floats, denominator: Floats, has_converged: Bools) -> Floats:
    """Compute a step size of conjugate gradients for each right-hand side, as a ratio that is safe to take.

    It is 0 if the denominator is not positive or that form has converged. A step size of 0 holds a converged form still
    while the others go on.
    """
    is_wanted = ~has_converged & (denominator > 0)
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=is_wanted)
