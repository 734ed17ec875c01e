"""A region's Laplace problem, condensed on to its border: the nodes that it shares with neighbours."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.region.solver.fronts import Fronts
from ray_hodge.region.solver.ordering import low_fill_order


class Condensed:
    """A region's equations with its interior eliminated: `schur @ x` = the condensed load, for border values x."""

    def __init__(self, laplacian: Sparse, border: Ints, points: Floats) -> None:
        size = laplacian.shape[0]
        part = csgraph.connected_components(laplacian, connection="strong")[1]  # needs no transpose
        bordering, self.border_part = np.unique(part[border], return_inverse=True)
        self.part_count = len(bordering)

        # In a floating part with no border, adding to the diagonal fixes the constant, which no form depends on.
        grounded = np.zeros(size)
        floating = np.bincount(part, laplacian.sum(axis=1)) < 0.25  # no boundary holds its values down
        alone = np.setdiff1d(np.flatnonzero(floating), bordering)
        if len(alone):
            grounded[np.unique(part, return_index=True)[1][alone]] = 1
        inner = low_fill_order(laplacian, points)
        order, self._inner = np.concatenate([inner[~np.isin(inner, border)], border]), size - len(border)
        self._fronts = Fronts(laplacian + sparse.diags_array(grounded) if len(alone) else laplacian, order, self._inner)
        self.schur, self._order = self._fronts.schur, self._fronts.order

        same_part = self.border_part[:, None] == self.border_part
        constants = same_part / same_part.sum(axis=1) * floating[part[border]]
        self._neumann = linalg.cho_factor(self.schur + constants)

    def eliminated(self, load: Floats) -> tuple[Floats, Floats]:
        """What `extend` needs of a load, and the condensed load."""
        values = load.take(self._order, axis=0)
        self._fronts.forward(values)
        return values, values[self._inner :].copy()

    def neumann(self, flux: Floats) -> Floats:
        """Border values that would drive this flux if the region stood alone, up to constants."""
        return linalg.cho_solve(self._neumann, flux, check_finite=False)

    def extend(self, eliminated: Floats, border_values: Floats, values: Floats) -> Floats:
        """Fill in the values at all nodes, given those on the border. Uses up `eliminated`."""
        eliminated[self._inner :] = border_values
        self._fronts.backward(eliminated)
        values[self._order] = eliminated
        return values
