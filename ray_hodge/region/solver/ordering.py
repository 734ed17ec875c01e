"""An order of the unknowns that keeps a factorisation sparse: nested dissection."""

import numpy as np
import pymetis
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints, Sparse, groups_of
from ray_hodge.topology.surface import graph_of

_LEAF = 8
_WIDEST = 3  # square roots of the nodes. All separators together may cost as much as one so wide


def low_fill_order(matrix: Sparse, points: Floats) -> Ints:
    """Straight cuts take an eighth of METIS's time. It is asked where they cross too much, as on stacked floors."""
    rows = np.arange(len(points), dtype=np.int32).repeat(np.diff(matrix.indptr))
    if not (is_upper := rows < matrix.indices).any():
        return np.arange(len(points))
    tails, heads = rows[is_upper], matrix.indices[is_upper]
    leaf, height = _dissected(points, tails, heads)
    subtree = leaf | (1 << height) - 1  # by its last leaf
    widths = np.bincount((subtree - (1 << height) // 2)[height > 0])  # by the last leaf of its first half
    if (widths**3.0).sum() <= (_WIDEST * np.sqrt(len(points))) ** 3:
        return np.argsort((subtree << 6 | height) << 28 | leaf, kind="stable")
    graph = graph_of(np.append(tails, heads), np.append(heads, tails), len(points))
    return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0], np.int64)


def _dissected(points: Floats, tails: Ints, heads: Ints) -> tuple[Ints, Ints]:
    """Each node's leaf in a k-d tree; and the height of the fork whose halves it separates, or 0."""
    depth, sizes = max(0, int(np.log2(len(points) / _LEAF)) + 1), np.array([len(points)])
    for _ in range(depth):
        sizes = np.column_stack([sizes // 2, sizes - sizes // 2]).ravel()
    leaf = np.empty(len(points), np.int64)
    leaf[KDTree(points, _LEAF).indices] = np.arange(len(sizes)).repeat(sizes)

    forks, height = np.frexp(leaf[tails] ^ leaf[heads])[1], np.zeros(len(points), np.int64)
    for level, cut in reversed(list(enumerate(groups_of(forks.astype(np.int8), depth + 1)))[1:]):
        cut = cut[(height[tails[cut]] == 0) & (height[heads[cut]] == 0)]
        height[np.where(leaf[tails[cut]] < leaf[heads[cut]], tails[cut], heads[cut])] = level
    return leaf, height
