"""Condensing a region's Laplace equation on to its border, which is the nodes that it shares with its neighbours.

With the interior nodes first, the region's equations are

    [A  Bᵀ] [x_interior]   [b_interior]
    [B  C ] [x_border  ] = [b_border  ]

No other region has terms in the first row. So this region can eliminate x_interior by itself, which leaves
S x_border = b_border - B A⁻¹ b_interior. Here S = C - B A⁻¹ Bᵀ is the *Schur complement*, which is small and dense, and
the right-hand side is the *condensed load*. Once the regions have agreed on x_border, the first row gives the rest.

A region may be in several connected *parts*. A part is *floating* if adding a constant to all its values changes none
of its equations, which are then singular. On nodes that is always so. On faces, the mesh's boundary prevents it.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.region.solver.fronts import Fronts
from ray_hodge.region.solver.ordering import low_fill_order

_MAX_FLOATING_SUM = 0.25  # the entries of a floating part add up to 0, and those of any other to well over this


class Condensed:
    """A region's Laplace equation with its interior eliminated, so that only the values on its border are unknown."""

    def __init__(self, laplacian: Sparse, border: Ints, points: Floats) -> None:
        # The matrix is symmetric, so its strong components are the plain ones, and finding them needs no transpose.
        _, part = csgraph.connected_components(laplacian, connection="strong")
        is_floating = np.bincount(part, laplacian.sum(axis=1)) < _MAX_FLOATING_SUM

        # The parts that reach the border are numbered anew, and `border_part` has that of each border node.
        bordering_parts, self.border_part = np.unique(part[border], return_inverse=True)
        self.part_count = len(bordering_parts)

        order = _interior_first(laplacian, border, points)
        self._interior_count = laplacian.shape[0] - len(border)
        isolated_parts = np.setdiff1d(np.flatnonzero(is_floating), bordering_parts)
        self._fronts = Fronts(_ground(laplacian, part, isolated_parts), order, self._interior_count)
        self.schur = self._fronts.schur

        # S is singular on the constants of each floating part. Adding the projection on to those makes it definite.
        is_same_part = self.border_part[:, None] == self.border_part
        on_constants = is_same_part / is_same_part.sum(axis=1) * is_floating[part[border]]
        self._schur_factor = linalg.cho_factor(self.schur + on_constants)

    def condense_load(self, load: Floats) -> tuple[Floats, Floats]:
        """Reduce the right-hand side of a region's equations to its border nodes, by eliminating the interior.

        Returns what `extend` will need, and the reduced right-hand side, which is the border's load.
        """
        eliminated = load.take(self._fronts.order, axis=0)
        self._fronts.forward(eliminated)
        return eliminated, eliminated[self._interior_count :].copy()

    def solve_alone(self, border_load: Floats) -> Floats:
        """Solve a region's equations on its border as if it had no neighbours, as a step of the preconditioner.

        This is the region's Neumann problem, and its solution is only fixed up to constants.
        """
        return linalg.cho_solve(self._schur_factor, border_load, check_finite=False)

    def extend(self, eliminated: Floats, border_values: Floats, out: Floats) -> Floats:
        """Compute the values at all of a region's nodes from those on its border, into `out`, which is returned.

        `eliminated` comes from `condense_load`, and is overwritten.
        """
        eliminated[self._interior_count :] = border_values
        self._fronts.backward(eliminated)
        out[self._fronts.order] = eliminated
        return out


def _interior_first(laplacian: Sparse, border: Ints, points: Floats) -> Ints:
    """Order a region's nodes for elimination: the interior, so that the factors stay sparse, and then the border."""
    order = low_fill_order(laplacian, points)
    return np.concatenate([order[~np.isin(order, border)], border])


def _ground(laplacian: Sparse, part: Ints, isolated_parts: Ints) -> Sparse:
    """Make a region's Laplacian invertible, by pinning one node of each component that nothing else holds in place.

    Those are the floating parts with no border, and each gets 1 added to the diagonal at its first node. That only
    fixes the part's constant, on which no form depends.
    """
    if not len(isolated_parts):
        return laplacian
    _, first_nodes = np.unique(part, return_index=True)
    diagonal = np.zeros(laplacian.shape[0])
    diagonal[first_nodes[isolated_parts]] = 1
    return laplacian + sparse.diags_array(diagonal)
