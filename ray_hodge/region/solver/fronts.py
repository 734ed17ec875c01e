"""Multifrontal elimination of a symmetric positive definite matrix, all but its last rows.

Unknowns are eliminated a block at a time. A block's *front* is a dense matrix of its own rows and its *rim*: the later
rows that those reach. Eliminating the block leaves an update on the rim, which is added to a later front. So nearly
all the arithmetic is in products of dense matrices, and what is left of the last rows is their Schur complement.
"""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Sparse, offsets_of, rows_of
from ray_hodge.base.kernels import compiled

_TINY, _SMALL = 3, 16  # unknowns in a subtree that joins its parent's block, and in one that is a block
_WIDEST = 192  # of a chain
_PANEL = 128  # rows of an update that are worked out together


class Fronts:
    def __init__(self, matrix: Sparse, order: Ints, inner: int) -> None:
        """Eliminate the first `inner` unknowns in about this order, which should keep the fronts small."""
        row_starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
        tops = _block_tops(row_starts, columns, order, _ranks(order), inner)
        self.order = np.concatenate([order[np.argsort(tops, kind="stable")], order[inner:]])
        starts = offsets_of(np.append(np.unique(tops, return_counts=True)[1], len(order) - inner))
        rank = _ranks(self.order)
        rim_starts, rims, first_child, sibling = _rims(row_starts, columns, self.order, rank, starts)
        rims, sizes = np.sort(rows_of(rim_starts) << 32 | rims) & 0xFFFFFFFF, np.diff(starts)
        factor_starts = offsets_of((sizes * (sizes + np.diff(rim_starts)))[:-1])
        factors: Floats = np.empty(int(factor_starts[-1]))
        self._factors = starts, rim_starts, rims, factor_starts, factors
        self.schur: Floats = _eliminate(
            row_starts, columns, matrix.data, self.order, rank, first_child, sibling, *self._factors
        )

    def forward(self, values: Floats) -> None:
        """Turn loads, in `order`, into the condensed loads on the last rows, and what `backward` needs before them."""
        _substitute(*self._factors, values, True)

    def backward(self, values: Floats) -> None:
        """Fill in the solution, once the last rows have theirs."""
        _substitute(*self._factors, values, False)


def _ranks(order: Ints) -> Ints:
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank


@compiled
def _block_tops(row_starts: Ints, columns: Ints, order: Ints, rank: Ints, inner: int) -> Ints:
    """The last unknown of each one's block. A block is a small subtree of the elimination tree, or a chain in it."""
    parent, ancestor, size = np.full(inner, -1), np.full(inner, -1), np.full(inner, 1)
    large_children, depth, tops = np.full(inner, 0), np.full(inner, 0), np.full(inner, 0)
    for node in range(inner):
        for entry in range(row_starts[order[node]], row_starts[order[node] + 1]):
            other = rank[columns[entry]]
            while 0 <= other < node:  # Liu's algorithm, with path compression
                following, ancestor[other] = ancestor[other], node
                if following < 0:
                    parent[other] = node
                    size[node] += size[other]
                    large_children[node] += size[other] > _SMALL
                other = following
    for node in range(inner - 1, -1, -1):
        above, tops[node] = parent[node], node
        is_chain = size[node] > _SMALL and large_children[above] == 1 and depth[above] + 1 < _WIDEST
        if above >= 0 and (is_chain or size[above] <= _SMALL or size[node] <= _TINY):
            tops[node], depth[node] = tops[above], depth[above] + 1
    return tops


@compiled
def _rims(row_starts: Ints, columns: Ints, order: Ints, rank: Ints, starts: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Each block's rim, unsorted, with their offsets; and the tree of blocks, as first children and next siblings."""
    count = len(starts) - 1
    block_of, seen = np.full(len(order), 0), np.full(len(order), -1)
    for block in range(count):
        for node in range(starts[block], starts[block + 1]):
            block_of[node] = block
    first_child, sibling, rim_starts = np.full(count, -1), np.full(count, -1), np.full(count + 1, 0)
    rims, size = np.full(0, 0), 0
    for block in range(count):
        if size + len(order) > len(rims):
            old, rims = rims, np.full(2 * (size + len(order)), 0)
            for at in range(size):
                rims[at] = old[at]
        stop, child, lowest = starts[block + 1], first_child[block], len(order)
        for node in range(starts[block], stop):
            for entry in range(row_starts[order[node]], row_starts[order[node] + 1]):
                other = rank[columns[entry]]
                if other >= stop and seen[other] != block:
                    rims[size], seen[other], size, lowest = other, block, size + 1, min(lowest, other)
        while child >= 0:
            for at in range(rim_starts[child], rim_starts[child + 1]):
                other = rims[at]
                if other >= stop and seen[other] != block:
                    rims[size], seen[other], size, lowest = other, block, size + 1, min(lowest, other)
            child = sibling[child]
        rim_starts[block + 1] = size
        if lowest < len(order):
            sibling[block], first_child[block_of[lowest]] = first_child[block_of[lowest]], block
    return rim_starts, rims[:size], first_child, sibling


@compiled
def _invert(matrix: Floats) -> None:
    """Gauss-Jordan, in place. A definite matrix needs no pivoting."""
    for pivot in range(len(matrix)):
        own, scale = matrix[pivot], 1 / matrix[pivot, pivot]
        own[pivot] = 1
        for column in range(len(own)):
            own[column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                other, factor = matrix[row], matrix[row, pivot]
                other[pivot] = 0
                for column in range(len(own)):
                    other[column] -= factor * own[column]


@compiled
def _eliminate(
    row_starts: Ints,
    columns: Ints,
    entries: Floats,
    order: Ints,
    rank: Ints,
    first_child: Ints,
    sibling: Ints,
    starts: Ints,
    rim_starts: Ints,
    rims: Ints,
    factor_starts: Ints,
    factors: Floats,
) -> Floats:
    """With a front of [[A, Bᵀ], [B, C]], store A⁻¹ above -BA⁻¹, and pass on C - BA⁻¹Bᵀ. Returns the last front.

    Only the lower triangle of an update is used.
    """
    updates, place = [np.empty((0, 0)) for _ in range(len(sibling))], np.full(len(order), 0)
    for block in range(len(sibling)):
        first, size = starts[block], starts[block + 1] - starts[block]
        rim = rims[rim_starts[block] : rim_starts[block + 1]]
        for at in range(size + len(rim)):
            place[first + at if at < size else rim[at - size]] = at
        own = np.zeros((size + len(rim), size))  # A above B
        for at in range(size):
            for entry in range(row_starts[order[first + at]], row_starts[order[first + at] + 1]):
                if rank[columns[entry]] >= first:
                    own[place[rank[columns[entry]]], at] += entries[entry]
        _add_updates(own, 0, updates, first_child[block], sibling, rim_starts, rims, place)
        for row in range(size):
            for column in range(row):
                own[column, row] = own[row, column]
        if block == len(sibling) - 1:
            return own
        stored = factors[factor_starts[block] : factor_starts[block + 1]].reshape(own.shape)
        _invert(own[:size])
        for row in range(size):
            for column in range(size):
                stored[row, column], own[row, column] = own[row, column], -own[row, column]
        if len(rim):
            np.dot(own[size:], own[:size], stored[size:])
            updates[block] = _lower_product(stored[size:], own[size:])
            _add_updates(updates[block], size, updates, first_child[block], sibling, rim_starts, rims, place)
        child = first_child[block]
        while child >= 0:
            updates[child], child = updates[-1], sibling[child]
    return updates[-1]


@compiled
def _lower_product(left: Floats, right: Floats) -> Floats:
    """The lower triangle of left @ right.T, in panels of rows."""
    if len(left) <= _PANEL:
        return np.dot(left, right.T)
    product = np.empty((len(left), len(left)))
    for first in range(0, len(left), _PANEL):
        panel = np.dot(left[first : first + _PANEL], right[: first + _PANEL].T)
        for row in range(len(panel)):
            into, taken = product[first + row], panel[row]
            for column in range(first + row + 1):
                into[column] = taken[column]
    return product


@compiled
def _add_updates(
    part: Floats,
    corner: int,
    updates: list[Floats],
    child: int,
    sibling: Ints,
    rim_starts: Ints,
    rims: Ints,
    place: Ints,
) -> None:
    """Add the updates of a block's children to the part of its front that begins at a row and column."""
    while child >= 0:
        rim, update = rims[rim_starts[child] : rim_starts[child + 1]], updates[child]
        places, first, stop = np.full(len(rim), 0), 0, 0
        for at in range(len(rim)):
            places[at] = place[rim[at]] - corner
            first, stop = first + (places[at] < 0), stop + (places[at] < part.shape[1])
        for row in range(first, len(rim)):
            into, taken = part[places[row]], update[row]
            for at in range(np.uint64(first), np.uint64(min(row + 1, stop))):  # unsigned, or each index is tested
                into[np.uint64(places[at])] += taken[at]
        child = sibling[child]


@compiled
def _substitute(
    starts: Ints, rim_starts: Ints, rims: Ints, factor_starts: Ints, factors: Floats, values: Floats, is_forward: bool
) -> None:
    count, width = len(factor_starts) - 1, values.shape[1]
    for step in range(count):
        block = step if is_forward else count - 1 - step
        own, rim = values[starts[block] : starts[block + 1]], rims[rim_starts[block] : rim_starts[block + 1]]
        stored = factors[factor_starts[block] : factor_starts[block + 1]].reshape((len(own) + len(rim), len(own)))
        if is_forward:
            found = np.dot(stored, own)
            for row in range(len(found)):
                into = own[row] if row < len(own) else values[rim[row - len(own)]]
                for form in range(width):
                    into[form] = found[row, form] + into[form] * (row >= len(own))
        elif len(rim):
            known = np.empty((len(rim), width))
            for row in range(len(rim)):
                for form in range(width):
                    known[row, form] = values[rim[row], form]
            found = np.dot(stored[len(own) :].T, known)
            for row in range(len(own)):
                for form in range(width):
                    own[row, form] += found[row, form]
