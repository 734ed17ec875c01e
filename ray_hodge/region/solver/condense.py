"""A region's Laplace problem, condensed on to its border: the nodes that it shares with neighbours.

One sparse factorisation does everything. With the border ordered last, the trailing block of the factors
multiplies out to the Schur complement.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.base.kernels import compiled
from ray_hodge.region.solver.ordering import low_fill_order


class Condensed:
    """A region's equations with its interior eliminated: `schur @ x` = the condensed load, for border values x."""

    def __init__(self, laplacian: Sparse, border: Ints, points: Floats) -> None:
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
        inner = low_fill_order(laplacian[interior][:, interior], points[interior])
        self._order, self._inner = np.concatenate([interior[inner], border]), len(interior)
        upper = _upper_factor((laplacian + sparse.diags_array(grounded))[self._order][:, self._order])
        self._upper = upper.indptr, upper.indices, upper.data, upper.diagonal()
        corner = upper[:, self._inner :][self._inner :].toarray()
        self.schur = (corner.T / corner.diagonal()) @ corner - np.eye(len(border))

        same_part = self.border_part[:, None] == self.border_part
        constants = same_part / same_part.sum(axis=1) * floating[part[border]]
        self._neumann = linalg.cho_factor(self.schur + constants)

    def eliminated(self, load: Floats) -> tuple[Floats, Floats]:
        """What `extend` needs of a load, and the condensed load."""
        values = load.take(self._order, axis=0)
        _forward(*self._upper, self._inner, values)
        return values, values[self._inner :].copy()

    def neumann(self, flux: Floats) -> Floats:
        """Border values that would drive this flux if the region stood alone, up to constants."""
        return linalg.cho_solve(self._neumann, flux, check_finite=False)

    def extend(self, eliminated: Floats, border_values: Floats) -> Floats:
        """The values at all nodes, given those on the border. Uses up `eliminated`."""
        eliminated[self._inner :] = border_values
        _backward(*self._upper, self._inner, eliminated)
        values = np.empty_like(eliminated)
        values[self._order] = eliminated
        return values


def _upper_factor(matrix: Sparse) -> Sparse:
    """U, by columns, where the symmetric matrix is Uᵀ diag(U)⁻¹ U."""
    factors = splu(matrix.T, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True, "Equil": False})
    assert (factors.perm_c == np.arange(matrix.shape[0])).all(), "the border must stay last"
    return factors.U


# SuperLU's own substitutions go both ways each time. The solver needs each way only once.
@compiled
def _forward(starts: Ints, rows: Ints, entries: Floats, diagonal: Floats, inner: int, values: Floats) -> None:
    for column in range(len(values)):
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            if row < column and row < inner:
                factor = entries[entry] / diagonal[row]
                for form in range(values.shape[1]):
                    values[column, form] -= factor * values[row, form]


@compiled
def _backward(starts: Ints, rows: Ints, entries: Floats, diagonal: Floats, inner: int, values: Floats) -> None:
    for column in range(len(values) - 1, -1, -1):
        for form in range(values.shape[1] if column < inner else 0):
            values[column, form] /= diagonal[column]
        for entry in range(starts[column], starts[column + 1]):
            row = rows[entry]
            if row < column and row < inner:
                factor = entries[entry]
                for form in range(values.shape[1]):
                    values[row, form] -= factor * values[column, form]
