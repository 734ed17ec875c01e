"""The sparse elimination, against a dense solve."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ray_hodge.region.solver.fronts import Fronts
from ray_hodge.region.solver.ordering import low_fill_order


@pytest.mark.parametrize("is_ordered", [True, False])
@pytest.mark.parametrize(
    ("size", "last", "dimensions", "reach"),
    [
        (1, 0, 2, 1),
        (3, 3, 2, 1),
        (40, 5, 2, 0),
        (900, 0, 2, 0.06),
        (900, 70, 2, 0.03),
        (700, 200, 3, 0.2),
        (600, 1, 1, 0.01),
    ],
)
def test_the_schur_complement_and_the_solution_are_those_of_a_dense_solve(size, last, dimensions, reach, is_ordered):
    dice, inner = np.random.default_rng(size), size - last
    points = dice.random((size, dimensions))
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    links = sparse.coo_array((dice.uniform(0.5, 2, len(pairs)), pairs.T), shape=(size, size))
    matrix = sparse.csr_array(csgraph.laplacian(links + links.T) + 0.01 * sparse.eye_array(size))
    order = low_fill_order(matrix[:inner][:, :inner], points[:inner]) if is_ordered else dice.permutation(inner)
    fronts = Fronts(matrix, np.concatenate([order, np.arange(inner, size)]), inner)

    dense, loads = matrix.toarray(), dice.normal(size=(size, 3))
    coupling = dense[:inner, inner:]
    schur = dense[inner:, inner:] - coupling.T @ np.linalg.solve(dense[:inner, :inner], coupling)
    assert fronts.schur == pytest.approx(schur, abs=1e-10)
    fronts.forward(values := loads[fronts.order])
    values[inner:] = np.linalg.solve(schur, values[inner:])
    fronts.backward(values)
    assert values == pytest.approx(np.linalg.solve(dense, loads)[fronts.order], abs=1e-8)
