"""Multifrontal elimination of all but the last unknowns of a sparse, symmetric, positive definite matrix.

This is Gaussian elimination, arranged so that nearly all the arithmetic is in products of small dense matrices.
Unknowns are eliminated a *block* at a time. A block's *rim* is the later unknowns that its rows reach, and its *front*
is the dense matrix of the block and its rim:

    [A  Bᵀ]    A couples the block with itself, B the rim with the block,
    [B  C ]    and C the rim with itself.

Eliminating the block leaves the *update* C - B A⁻¹ Bᵀ on its rim, which is added to the front of the block's parent. So
a front is made of the matrix's own entries in the block's columns, and of its children's updates. The unknowns that are
kept make one last block, whose front is their Schur complement.

Each eliminated block stores A⁻¹ above -B A⁻¹, and those *factors* solve for any load b in two passes:

    forward, first block to last:   b_rim += -B A⁻¹ b_block, and x_block = A⁻¹ b_block
    backward, last block to first:  x_block += (-B A⁻¹)ᵀ x_rim

`elimination_tree` finds the blocks and their rims, and explains the arguments that the kernels have in common.
"""

from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Sparse, offsets_of, rows_of
from ray_hodge.base.kernels import compiled
from ray_hodge.region.solver.elimination_tree import find_block_tops, find_rims

_PANEL_ROWS = 128  # of an update, which are worked out together


class _Factors(NamedTuple):
    """The stored result of eliminating a matrix block by block. The kernels take the fields in this order."""

    starts: Ints  # block i is the unknowns from starts[i] up to starts[i + 1]. The last block is the kept ones
    rim_starts: Ints  # the offsets of `rims`
    rims: Ints  # the rim of each block, in ascending order
    factor_starts: Ints  # the offsets of `factors`
    factors: Floats  # for each block but the last, A⁻¹ above -B A⁻¹, row by row


class Fronts:
    """A partly factorised sparse matrix, which reduces a linear system to its last unknowns and recovers the rest.

    The reduced matrix is the Schur complement.
    """

    def __init__(self, matrix: Sparse, order: Ints, eliminated_count: int) -> None:
        """Factorise a sparse matrix in part, by eliminating the first `eliminated_count` unknowns of `order`.

        The order should be one that keeps the dense fronts small. Those are rearranged to bring each block together,
        and `self.order` is the order that is really used.
        """
        row_starts = matrix.indptr.astype(np.int64)
        columns = matrix.indices.astype(np.int32, copy=False)

        tops = find_block_tops(row_starts, columns, order, _ranks(order), eliminated_count)
        kept = order[eliminated_count:]
        self.order = np.concatenate([order[np.argsort(tops, kind="stable")], kept])
        rank = _ranks(self.order)
        block_sizes = np.append(np.unique(tops, return_counts=True)[1], len(kept))
        starts = offsets_of(block_sizes)

        rim_starts, rims, first_child, next_sibling = find_rims(row_starts, columns, self.order, rank, starts)
        rims = _sort_within_rows(rim_starts, rims)

        front_sizes = block_sizes + np.diff(rim_starts)
        factor_starts = offsets_of((block_sizes * front_sizes)[:-1])
        self._factors = _Factors(starts, rim_starts, rims, factor_starts, np.empty(int(factor_starts[-1])))
        self.schur: Floats = _eliminate(
            row_starts, columns, matrix.data, self.order, rank, first_child, next_sibling, *self._factors
        )

    def forward(self, values: Floats) -> None:
        """Do the forward substitution of a linear solve, in place, on right-hand sides whose rows are in `order`.

        The kept rows then hold the load of the Schur complement, and the others hold what `backward` needs.
        """
        _substitute_forward(*self._factors, values)

    def backward(self, values: Floats) -> None:
        """Do the back substitution of a linear solve, in place: from the kept unknowns, find the eliminated ones."""
        _substitute_backward(*self._factors, values)


def _ranks(order: Ints) -> Ints:
    """Invert a permutation, to give the index at which each item stands in it."""
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank


def _sort_within_rows(offsets: Ints, items: Ints) -> Ints:
    """Sort each row of a ragged array of 32-bit numbers, by one sort in which the row is the high half of each key."""
    return np.sort((rows_of(offsets) << 32) | items) & 0xFFFFFFFF


@compiled
def _eliminate(
    row_starts: Ints,
    columns: Ints,
    entries: Floats,
    order: Ints,
    rank: Ints,
    first_child: Ints,
    next_sibling: Ints,
    starts: Ints,
    rim_starts: Ints,
    rims: Ints,
    factor_starts: Ints,
    factors: Floats,
) -> Floats:
    """Eliminate every block of a matrix but the last, fill in `factors`, and return the last block's Schur complement.

    Only the lower triangle of an update is used.
    """
    block_count = len(next_sibling)
    updates = [np.empty((0, 0)) for _ in range(block_count)]
    no_update = updates[-1]
    front_row = np.full(len(order), 0)  # the row of each unknown in the present front

    for block in range(block_count):
        first = starts[block]
        size = starts[block + 1] - first
        rim = rims[rim_starts[block] : rim_starts[block + 1]]
        for row in range(size):
            front_row[first + row] = row
        for index in range(len(rim)):
            front_row[rim[index]] = size + index

        # Assemble A above B, from the matrix's entries and the children's updates.
        front = np.zeros((size + len(rim), size))
        for column in range(size):
            matrix_row = order[first + column]
            for entry in range(row_starts[matrix_row], row_starts[matrix_row + 1]):
                other = rank[columns[entry]]
                if other >= first:
                    front[front_row[other], column] += entries[entry]
        _add_updates(front, 0, updates, first_child[block], next_sibling, rim_starts, rims, front_row)

        # The updates went only into the lower triangle of A, so mirror it.
        for row in range(size):
            for column in range(row):
                front[column, row] = front[row, column]
        if block == block_count - 1:
            return front

        # Store A⁻¹, and leave -A⁻¹ in the front.
        stored = factors[factor_starts[block] : factor_starts[block + 1]].reshape(front.shape)
        _invert(front[:size])
        for row in range(size):
            for column in range(size):
                stored[row, column] = front[row, column]
                front[row, column] = -front[row, column]

        # Store -B A⁻¹. The update is -B A⁻¹ Bᵀ plus C, which comes from the children's updates.
        if len(rim):
            np.dot(front[size:], front[:size], stored[size:])
            updates[block] = _lower_product(stored[size:], front[size:])
            _add_updates(updates[block], size, updates, first_child[block], next_sibling, rim_starts, rims, front_row)

        # Free the children's updates.
        child = first_child[block]
        while child >= 0:
            updates[child] = no_update
            child = next_sibling[child]
    return no_update  # never reached, as there is always a last block


@compiled
def _add_updates(
    part: Floats,
    offset: int,
    updates: list[Floats],
    child: int,
    next_sibling: Ints,
    rim_starts: Ints,
    rims: Ints,
    front_row: Ints,
) -> None:
    """Assemble part of a block's dense matrix (front) in a sparse elimination, by adding its children's updates.

    The children are taken from `child` on. The part begins at row and column `offset` of the front. Only entries on or
    below the diagonal are added.
    """
    while child >= 0:
        rim = rims[rim_starts[child] : rim_starts[child + 1]]
        update = updates[child]

        # The rim ascends, so the update's columns that fall in the part are those from `first` up to `stop`.
        index_in_part = np.full(len(rim), 0)
        first = 0
        stop = 0
        for index in range(len(rim)):
            index_in_part[index] = front_row[rim[index]] - offset
            if index_in_part[index] < 0:
                first += 1
            if index_in_part[index] < part.shape[1]:
                stop += 1

        for row in range(first, len(rim)):
            part_row = part[index_in_part[row]]
            update_row = update[row]
            # The indices are unsigned, or numba would test each for being negative.
            for column in range(np.uint64(first), np.uint64(min(row + 1, stop))):
                part_row[np.uint64(index_in_part[column])] += update_row[column]
        child = next_sibling[child]


@compiled
def _invert(matrix: Floats) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination. Such a matrix needs no pivoting."""
    for pivot in range(len(matrix)):
        pivot_row = matrix[pivot]
        scale = 1 / matrix[pivot, pivot]
        pivot_row[pivot] = 1
        for column in range(len(pivot_row)):
            pivot_row[column] *= scale

        for row in range(len(matrix)):
            if row != pivot:
                other_row = matrix[row]
                factor = matrix[row, pivot]
                other_row[pivot] = 0
                for column in range(len(pivot_row)):
                    other_row[column] -= factor * pivot_row[column]


@compiled
def _lower_product(left: Floats, right: Floats) -> Floats:
    """Compute the lower triangle of `left @ right.T`, a panel of rows at a time. The upper triangle is undefined."""
    if len(left) <= _PANEL_ROWS:
        return np.dot(left, right.T)

    product = np.empty((len(left), len(left)))
    for first in range(0, len(left), _PANEL_ROWS):
        stop = first + _PANEL_ROWS
        panel = np.dot(left[first:stop], right[:stop].T)
        for row in range(len(panel)):
            product_row = product[first + row]
            panel_row = panel[row]
            for column in range(first + row + 1):
                product_row[column] = panel_row[column]
    return product


@compiled
def _substitute_forward(
    starts: Ints, rim_starts: Ints, rims: Ints, factor_starts: Ints, factors: Floats, values: Floats
) -> None:
    """Do the forward substitution of a sparse solve, block by block from the first, in place.

    Each block's right-hand side is passed on to the later unknowns on its rim, and replaced with A⁻¹ times itself.
    """
    form_count = values.shape[1]
    for block in range(len(factor_starts) - 1):
        in_block = values[starts[block] : starts[block + 1]]
        size = len(in_block)
        rim = rims[rim_starts[block] : rim_starts[block + 1]]
        stored = factors[factor_starts[block] : factor_starts[block + 1]].reshape((size + len(rim), size))

        product = np.dot(stored, in_block)
        for row in range(len(product)):
            # The block's own rows are replaced, and those of its rim are added to.
            is_on_rim = row >= size
            value_row = values[rim[row - size]] if is_on_rim else in_block[row]
            old_weight = 1.0 if is_on_rim else 0.0
            for form in range(form_count):
                value_row[form] = product[row, form] + value_row[form] * old_weight


@compiled
def _substitute_backward(
    starts: Ints, rim_starts: Ints, rims: Ints, factor_starts: Ints, factors: Floats, values: Floats
) -> None:
    """Do the back substitution of a sparse solve: complete each block's unknowns from later ones, last block first."""
    form_count = values.shape[1]
    for block in range(len(factor_starts) - 2, -1, -1):
        rim = rims[rim_starts[block] : rim_starts[block + 1]]
        if not len(rim):
            continue
        in_block = values[starts[block] : starts[block + 1]]
        size = len(in_block)
        stored = factors[factor_starts[block] : factor_starts[block + 1]].reshape((size + len(rim), size))

        on_rim = np.empty((len(rim), form_count))
        for row in range(len(rim)):
            for form in range(form_count):
                on_rim[row, form] = values[rim[row], form]

        product = np.dot(stored[size:].T, on_rim)
        for row in range(size):
            for form in range(form_count):
                in_block[row, form] += product[row, form]
