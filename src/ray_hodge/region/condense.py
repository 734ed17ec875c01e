"""A region's Laplace problem, condensed on to its border: the nodes that it shares with neighbours.

One sparse factorisation does everything. With the border ordered last, the trailing block of the factors
multiplies out to the Schur complement.
"""

import numpy as np
import pymetis
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ray_hodge.arrays import Floats, Ints, Sparse


class Condensed:
    """`schur @ x = condensed(load)` is this region's share of the equations for the border values x."""

    def __init__(self, laplacian: Sparse, border: Ints) -> None:
        size = laplacian.shape[0]
        part = csgraph.connected_components(laplacian, directed=False)[1]
        bordering, self.border_part = np.unique(part[border], return_inverse=True)
        self.part_count = len(bordering)

        # Adding to the diagonal makes the matrix definite. On the border it is taken off again below. In a
        # floating part with no border it only fixes the constant, which no form depends on.
        grounded = np.zeros(size)
        grounded[border] = 1
        floating = np.bincount(part, laplacian.sum(axis=1)) < 0.25  # no boundary holds its values down
        alone = np.setdiff1d(np.flatnonzero(floating), bordering)
        grounded[np.unique(part, return_index=True)[1][alone]] = 1
        interior = np.delete(np.arange(size), border)
        self._order = np.concatenate([interior[_low_fill_order(laplacian[interior][:, interior])], border])
        self._tail = slice(len(interior), size)
        matrix = (laplacian + sparse.diags_array(grounded))[self._order][:, self._order]
        self._factors = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        assert (self._factors.perm_c == np.arange(size)).all(), "the border must stay last"

        upper = self._factors.U[self._tail, self._tail].toarray()
        self._grounded_schur = (upper.T / upper.diagonal()) @ upper
        self.schur = self._grounded_schur - np.eye(len(border))

        same_part = self.border_part[:, None] == self.border_part
        constants = same_part / same_part.sum(axis=1) * floating[part[border]]
        self._neumann = linalg.cho_factor(self.schur + constants)

    def condensed(self, load: Floats) -> Floats:
        return self._grounded_schur @ self._factors.solve(load[self._order])[self._tail]

    def neumann(self, flux: Floats) -> Floats:
        """Border values that would drive this flux if the region stood alone, up to constants."""
        return linalg.cho_solve(self._neumann, flux, check_finite=False)

    def extend(self, load: Floats, condensed: Floats, border_values: Floats) -> Floats:
        """The values at all nodes, given those on the border."""
        right = load[self._order]
        right[self._tail] += self._grounded_schur @ border_values - condensed
        values = np.empty_like(right)
        values[self._order] = self._factors.solve(right)
        values[self._order[self._tail]] = border_values  # to the bit, so that neighbours agree
        return values


def _low_fill_order(matrix: Sparse) -> Ints:
    graph = matrix - sparse.diags_array(matrix.diagonal())
    if not graph.nnz:
        return np.arange(matrix.shape[0])
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order, np.int64)
