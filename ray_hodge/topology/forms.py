"""The matrices of discrete calculus on a triangle mesh, such as the gradient and the Laplacian, for flows on edges.

A *1-form* gives each directed edge a number, which changes sign with the direction, as a flow does. The gradient d
takes values on nodes to their differences along edges. Its adjoint δ takes a 1-form to its divergence at each node, and
δd is the graph Laplacian. A form is *harmonic* if it has no divergence at any node, and sums to 0 round each face.

The harmonic form of a cut is z - df, where z counts crossings of the cut, and f solves δdf = δz.

Each face gives half a unit of weight to each of its edges, so inner edges count 1 and boundary edges 1/2. That equals
the paper's double cover without storing the copy, and it makes the operators of a surface the plain sums of those of
its regions. So a 1-form is kept as a value on each half-edge, and the inner product of two is half their dot product.
"""

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.topology.surface import Surface


def difference(pairs: Ints, size: int) -> Sparse:
    """Build the sparse matrix that takes `size` values to value[j] - value[i], for each pair (i, j)."""
    signs = np.tile([-1.0, 1.0], len(pairs))
    row_starts = 2 * np.arange(len(pairs) + 1)
    return sparse.csr_array((signs, pairs.flatten(), row_starts), shape=(len(pairs), size))


def gradient(faces: Ints) -> Sparse:
    """Build the gradient matrix d, which takes values on nodes to their differences along half-edges."""
    node_count = int(faces.max()) + 1
    ends = np.column_stack([faces.ravel(), _heads(faces)])
    return difference(ends, node_count)


def laplacian_of(faces: Ints) -> Sparse:
    """Build the Laplacian δd of a mesh's nodes, straight from its faces and without making d."""
    tails = faces.ravel()
    node_count = int(faces.max()) + 1
    one_way = sparse.csr_array((np.full(len(tails), -0.5), (tails, _heads(faces))), (node_count, node_count))
    return one_way + one_way.T + sparse.diags_array(np.bincount(tails).astype(float))


def cogradient(beyond: Ints, size: int) -> Sparse:
    """Build the matrix δ that gives a flow's curl part: across each half-edge, its face's value less the one beyond.

    `beyond` has the face on the other side of each half-edge, or -1 on the boundary. Beyond the boundary lies the
    face's mirror image, with the opposite value.
    """
    own_face = np.arange(len(beyond)) // 3
    is_boundary = beyond < 0
    matrix = difference(np.column_stack([np.where(is_boundary, own_face, beyond), own_face]), size)

    # A boundary row has its own face twice. Turning the -1 into +1 subtracts the opposite value.
    matrix.data[2 * np.flatnonzero(is_boundary)] = 1
    matrix.sum_duplicates()
    return matrix


def edge_ends(surface: Surface) -> Ints:
    """List the two nodes of each edge of a surface, as (edges, 2)."""
    return np.column_stack([surface.tails[surface.edges], surface.heads[surface.edges]])


def inner_product_weights(surface: Surface) -> Floats:
    """Weight each mesh edge for the inner product of two flows (forms): 1/2 on the boundary, and 1 elsewhere."""
    return np.where(surface.twins[surface.edges] < 0, 0.5, 1.0)


def on_half_edges(surface: Surface, on_edges: Floats) -> Floats:
    """Convert a flow's values on mesh edges to values on half-edges, with opposite signs in the two directions."""
    is_inner = surface.twins[surface.edges] >= 0
    values = np.empty((len(surface.twins), *on_edges.shape[1:]))
    values[surface.edges] = on_edges
    values[surface.twins[surface.edges[is_inner]]] = -on_edges[is_inner]
    return values


def _heads(faces: Ints) -> Ints:
    """List the node at which each half-edge of some triangles ends."""
    return np.roll(faces, -1, axis=1).ravel()
