"""Operators on 1-forms.

The harmonic form of a cut is z - df, where z counts crossings of the cut and f solves δdf = δz. Each
face gives half a unit of weight to each of its edges, so inner edges count 1 and boundary edges 1/2. That
equals the paper's double cover without storing the copy, and it makes the operators of a surface the
plain sums of those of its regions.
"""

import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, Sparse
from ray_hodge.topology.surface import Surface


def difference(pairs: Ints, size: int) -> Sparse:
    """The matrix that takes values to value[j] - value[i] for each pair (i, j). On edges, this is d."""
    signs, indptr = np.tile([-1.0, 1.0], len(pairs)), 2 * np.arange(len(pairs) + 1)
    return sparse.csr_array((signs, pairs.flatten(), indptr), shape=(len(pairs), size))


def laplace_problem(faces: Ints, marks: Ints, at_marks: Ints) -> tuple[Sparse, Floats]:
    """δd and δz, as far as these faces contribute to them."""
    ends = np.column_stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()])
    d = difference(ends, int(faces.max()) + 1)
    delta = d.T.tocsr() / 2
    return delta @ d, (delta @ difference(marks, len(at_marks))) @ at_marks


def edge_ends(surface: Surface) -> Ints:
    return np.column_stack([surface.tails[surface.edges], surface.heads[surface.edges]])


def inner_product_weights(surface: Surface) -> Floats:
    return np.where(surface.twins[surface.edges] < 0, 0.5, 1.0)


def harmonic_forms(surface: Surface, marks: Ints, at_marks: Ints, potentials: Floats) -> Floats:
    """z - df, as an (edges, forms) array."""
    z = difference(marks[surface.edges], len(at_marks)) @ at_marks
    return z - difference(edge_ends(surface), len(potentials)) @ potentials
