"""Planning the elimination of a sparse symmetric matrix from its pattern alone, before `fronts` does the arithmetic.

When an unknown is eliminated, its row reaches some later unknowns. The first of those is its parent in the
*elimination tree*, and all the others are its ancestors. So an unknown need only wait for its own subtree.

Dense arithmetic on one unknown at a time would be slow. So unknowns are grouped into *blocks*, each of which is a small
subtree or a chain in that tree. A block's *rim* is the later unknowns that its rows reach by the time it is eliminated:
those that the matrix links it to, and those on its children's rims. The blocks form a tree too, in which a block's
parent holds the first unknown of its rim.

The kernels take the matrix as compressed rows, `row_starts` and `columns`. They number unknowns by their turn in the
elimination: `order` gives the matrix's row for each turn, and `rank` gives the turn of each row.
"""

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.base.kernels import compiled

_TINY_SUBTREE = 3  # a subtree of at most so many unknowns joins its parent's block
_SMALL_SUBTREE = 16  # a subtree of at most so many is never split between blocks
_MAX_CHAIN = 192  # unknowns in a chain that is one block


@compiled
def find_block_tops(row_starts: Ints, columns: Ints, order: Ints, rank: Ints, count: int) -> Ints:
    """Group a sparse matrix's first `count` unknowns into blocks, so that elimination can use dense arithmetic.

    Returns, for each unknown, the last one of its block.
    """
    parent = np.full(count, -1)
    subtree_size = np.full(count, 1)
    large_children = np.full(count, 0)  # those whose subtrees are not small

    # Build the elimination tree by Liu's algorithm. From each earlier neighbour, climb to the root of its tree so far,
    # and hang that under this node. `ancestor` remembers shortcuts for later climbs.
    ancestor = np.full(count, -1)
    for node in range(count):
        for entry in range(row_starts[order[node]], row_starts[order[node] + 1]):
            other = rank[columns[entry]]
            while 0 <= other < node:
                above = ancestor[other]
                ancestor[other] = node
                if above < 0:
                    parent[other] = node
                    subtree_size[node] += subtree_size[other]
                    if subtree_size[other] > _SMALL_SUBTREE:
                        large_children[node] += 1
                other = above

    # From the roots down, each node joins its parent's block, or is the top of a new one.
    tops = np.full(count, 0)
    depth = np.full(count, 0)  # below the top of its block
    for node in range(count - 1, -1, -1):
        tops[node] = node
        above = parent[node]
        if above < 0:
            continue

        is_only_large_child = subtree_size[node] > _SMALL_SUBTREE and large_children[above] == 1
        extends_chain = is_only_large_child and depth[above] + 1 < _MAX_CHAIN
        if extends_chain or subtree_size[above] <= _SMALL_SUBTREE or subtree_size[node] <= _TINY_SUBTREE:
            tops[node] = tops[above]
            depth[node] = depth[above] + 1
    return tops


@compiled
def find_rims(row_starts: Ints, columns: Ints, order: Ints, rank: Ints, starts: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Plan a sparse elimination: find the later unknowns that each block of unknowns changes, and the blocks' tree.

    Block i is the unknowns from starts[i] up to starts[i + 1]. Returns the offsets of the rims; the rims end to end,
    each unsorted; and each block's first child and next sibling, or -1.
    """
    unknown_count = len(order)
    block_count = len(starts) - 1
    block_of = np.full(unknown_count, 0)
    for block in range(block_count):
        for node in range(starts[block], starts[block + 1]):
            block_of[node] = block

    first_child = np.full(block_count, -1)
    next_sibling = np.full(block_count, -1)
    rim_starts = np.full(block_count + 1, 0)
    rims = np.full(0, 0)
    used = 0  # of `rims`
    seen_by = np.full(unknown_count, -1)  # the last block that has put each unknown on its rim

    for block in range(block_count):
        # Make room for the longest rim that there could be.
        if used + unknown_count > len(rims):
            old_rims = rims
            rims = np.full(2 * (used + unknown_count), 0)
            for index in range(used):
                rims[index] = old_rims[index]

        stop = starts[block + 1]
        first_on_rim = unknown_count

        # Take the later unknowns that the matrix links this block to.
        for node in range(starts[block], stop):
            for entry in range(row_starts[order[node]], row_starts[order[node] + 1]):
                other = rank[columns[entry]]
                if other >= stop and seen_by[other] != block:
                    seen_by[other] = block
                    rims[used] = other
                    used += 1
                    first_on_rim = min(first_on_rim, other)

        # Take those on its children's rims.
        child = first_child[block]
        while child >= 0:
            for index in range(rim_starts[child], rim_starts[child + 1]):
                other = rims[index]
                if other >= stop and seen_by[other] != block:
                    seen_by[other] = block
                    rims[used] = other
                    used += 1
                    first_on_rim = min(first_on_rim, other)
            child = next_sibling[child]
        rim_starts[block + 1] = used

        if first_on_rim < unknown_count:
            parent = block_of[first_on_rim]
            next_sibling[block] = first_child[parent]
            first_child[parent] = block
    return rim_starts, rims[:used], first_child, next_sibling
