"""Choosing an order of elimination that keeps the factors of a sparse matrix sparse, by nested dissection.

Eliminating an unknown links all its remaining neighbours with each other, so a poor order fills the matrix in. Nested
dissection finds a small *separator*, a set of nodes without which the graph falls into two halves. It orders each half
in the same way, and puts the separator last. No fill can then link the two halves.

On a flat mesh, straight lines make good separators, and a k-d tree of the nodes' positions gives them. Its leaves are
numbered from left to right, so the bits of a leaf's number spell its path from the root. Two leaves part at the fork
whose height is the bit length of their XOR. For example, leaves 0b100 and 0b110 part at height 2. An edge between them
crosses that fork's line, so one of its ends must be in that fork's separator.
"""

import numpy as np
import pymetis
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints, Sparse, groups_of
from ray_hodge.topology.surface import graph_of

_LEAF_SIZE = 8  # nodes

# Eliminating a separator costs the cube of its width. All together may cost as much as one that is this many times as
# wide as the square root of the number of nodes.
_MAX_RELATIVE_WIDTH = 3

# The room for a node's height and for its leaf, in a key that sorts by subtree, then by height, then by leaf.
_HEIGHT_BITS = 6
_LEAF_BITS = 28


def low_fill_order(matrix: Sparse, points: Floats) -> Ints:
    """Order the unknowns of a sparse symmetric matrix, given their positions, so that elimination fills in little.

    Straight separators take an eighth of METIS's time. METIS is asked if they are too wide, as on stacked floors.
    """
    node_count = len(points)
    tails, heads = _edges_of(matrix)
    if not len(tails):
        return np.arange(node_count)

    # A node belongs to the subtree under its fork, or to its leaf if it is in no separator.
    leaf, height = _dissect(points, tails, heads)
    leaves_in_subtree = 1 << height
    last_leaf = leaf | (leaves_in_subtree - 1)

    # The last leaf of its first half tells a fork from all others.
    fork = last_leaf - leaves_in_subtree // 2
    separator_widths = np.bincount(fork[height > 0])
    if (separator_widths**3.0).sum() > (_MAX_RELATIVE_WIDTH * np.sqrt(node_count)) ** 3:
        return _metis_order(tails, heads, node_count)

    # Each separator follows the last leaf under it, and the lower separators that end there too.
    key = (((last_leaf << _HEIGHT_BITS) | height) << _LEAF_BITS) | leaf
    return np.argsort(key, kind="stable")


def _edges_of(matrix: Sparse) -> tuple[Ints, Ints]:
    """List the rows and the columns of a sparse matrix's entries above the diagonal, which are its graph's edges."""
    rows = np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
    is_upper = rows < matrix.indices
    return rows[is_upper], matrix.indices[is_upper]


def _dissect(points: Floats, tails: Ints, heads: Ints) -> tuple[Ints, Ints]:
    """Find the separators for nested dissection, by halving a graph again and again along straight lines.

    Returns each node's leaf in the k-d tree, and the height of the fork whose separator it is in, or 0.
    """
    depth = max(0, int(np.log2(len(points) / _LEAF_SIZE)) + 1)
    leaf = _leaves(points, depth)

    fork_height = np.frexp(leaf[tails] ^ leaf[heads])[1]  # the exponent is the bit length
    edges_by_height = groups_of(fork_height.astype(np.int8), depth + 1)

    # From the root down, each crossing edge with no end in a separator yet gives its end in the first half.
    height = np.zeros(len(points), np.int64)
    for level in range(depth, 0, -1):
        edges = edges_by_height[level]
        edges = edges[(height[tails[edges]] == 0) & (height[heads[edges]] == 0)]
        is_tail_first = leaf[tails[edges]] < leaf[heads[edges]]
        height[np.where(is_tail_first, tails[edges], heads[edges])] = level
    return leaf, height


def _leaves(points: Floats, depth: int) -> Ints:
    """Give each point the number of its leaf, in a k-d tree that halves the points `depth` times."""
    sizes = np.array([len(points)])
    for _ in range(depth):
        first_halves = sizes // 2
        sizes = np.column_stack([first_halves, sizes - first_halves]).ravel()

    leaf = np.empty(len(points), np.int64)
    left_to_right = KDTree(points, _LEAF_SIZE).indices
    leaf[left_to_right] = np.arange(len(sizes)).repeat(sizes)
    return leaf


def _metis_order(tails: Ints, heads: Ints, node_count: int) -> Ints:
    """Order a graph's nodes by METIS's nested dissection, which needs no positions."""
    graph = graph_of(np.append(tails, heads), np.append(heads, tails), node_count)
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order, np.int64)
