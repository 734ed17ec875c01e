"""Operators on 1-forms.

The harmonic form of a cut is z - df, where z counts crossings of the cut and f solves δdf = δz. Each face gives half a
unit of weight to each of its edges, so inner edges count 1 and boundary edges 1/2. That equals the paper's double cover
without storing the copy, and it makes the operators of a surface the plain sums of those of its regions.

So a 1-form is kept as a value on each half-edge, and the inner product of two is half their dot product.
"""

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.topology.surface import Surface


def difference(pairs: Ints, size: int) -> Sparse:
    """The matrix that takes values to value[j] - value[i] for each pair (i, j)."""
    signs, indptr = np.tile([-1.0, 1.0], len(pairs)), 2 * np.arange(len(pairs) + 1)
    return sparse.csr_array((signs, pairs.flatten(), indptr), shape=(len(pairs), size))


def gradient(faces: Ints) -> Sparse:
    """d, from values on nodes to values on half-edges."""
    return difference(np.column_stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()]), int(faces.max()) + 1)


def laplacian_of(faces: Ints) -> Sparse:
    """δd, without making d."""
    tails, size = faces.ravel(), int(faces.max()) + 1
    links = sparse.csr_array((np.full(len(tails), -0.5), (tails, np.roll(faces, -1, axis=1).ravel())), (size, size))
    return links + links.T + sparse.diags_array(np.bincount(tails).astype(float))


def cogradient(beyond: Ints, size: int) -> Sparse:
    """δ, from values on faces to values on half-edges: its own face's, less that of the face beyond it.

    Beyond the boundary (-1) lies the face's mirror image, with the opposite value.
    """
    own = np.arange(len(beyond)) // 3
    matrix = difference(np.column_stack([np.where(beyond < 0, own, beyond), own]), size)
    matrix.data[2 * np.flatnonzero(beyond < 0)] = 1
    matrix.sum_duplicates()
    return matrix


def edge_ends(surface: Surface) -> Ints:
    return np.column_stack([surface.tails[surface.edges], surface.heads[surface.edges]])


def inner_product_weights(surface: Surface) -> Floats:
    return np.where(surface.twins[surface.edges] < 0, 0.5, 1.0)


def on_half_edges(surface: Surface, on_edges: Floats) -> Floats:
    values = np.empty((len(surface.twins), *on_edges.shape[1:]))
    inner = surface.twins[surface.edges] >= 0
    values[surface.edges], values[surface.twins[surface.edges[inner]]] = on_edges, -on_edges[inner]
    return values
