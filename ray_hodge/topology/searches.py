"""Searches over the half-edges of a surface, each in one compiled pass."""

import numpy as np

from ray_hodge.base.arrays import Bools, Ints
from ray_hodge.base.kernels import compiled

UNREACHED, ROOT = -2, -1


@compiled
def _after(half_edge: int) -> int:
    return half_edge - 2 if half_edge % 3 == 2 else half_edge + 1


@compiled
def pair_up(tails: Ints, node_count: int, twins: Ints) -> int:
    """Fill in the twins. Returns a half-edge that runs the same way as another, or -1."""
    firsts, links = (
        np.full(node_count, -1),
        np.full(len(tails), -1),
    )  # a list for each node, of its edges to higher ones
    for half_edge in range(len(tails)):
        low = min(tails[half_edge], tails[_after(half_edge)])
        links[half_edge], firsts[low] = firsts[low], half_edge
    seen_from, seen = np.full(node_count, -1), np.full(node_count, -1)
    for low in range(node_count):
        half_edge = firsts[low]
        while half_edge >= 0:
            high = max(tails[half_edge], tails[_after(half_edge)])
            if seen_from[high] != low:
                seen_from[high], seen[high] = low, half_edge
            elif twins[seen[high]] >= 0 or tails[seen[high]] == tails[half_edge]:
                return seen[high] if tails[seen[high]] == tails[half_edge] else half_edge
            else:
                twins[half_edge], twins[seen[high]] = seen[high], half_edge
            half_edge = links[half_edge]
    return -1


@compiled
def fans_of(twins: Ints) -> Ints:
    """Number the corners, alike where they are in one fan of faces round a node."""
    fan, count = np.full(len(twins), -1), 0
    for first in range(len(twins)):
        if fan[first] < 0:
            corner = first
            while corner >= 0 and fan[corner] < 0:
                fan[corner], corner = count, _after(twins[corner]) if twins[corner] >= 0 else -1
            corner = twins[_after(_after(first))]
            while corner >= 0 and fan[corner] < 0:
                fan[corner], corner = count, twins[_after(_after(corner))]
            count += 1
    return fan


@compiled
def spread(twins: Ints, roots: Ints, together: bool, most: int) -> tuple[Ints, Ints]:
    """Search the faces breadth first, from all roots together or from each that is still free in turn.

    A search stops at so many faces. Returns the search that reached each face, and the face that it came from.
    Neighbours are taken in ascending order: the cuts, which stored states rest on, follow from that.
    """
    search, parent, queue = (
        np.full(len(twins) // 3, -1),
        np.full(len(twins) // 3, UNREACHED),
        np.full(len(twins) // 3, 0),
    )
    count = size = 0
    for at in range(len(roots)):
        if parent[roots[at]] == UNREACHED:
            queue[size], parent[roots[at]], search[roots[at]], size = roots[at], ROOT, count, size + 1
        if size == 0 or (together and at < len(roots) - 1):
            continue
        done = 0
        while done < size < most:
            face, done = queue[done], done + 1
            a, b, c = twins[3 * face] // 3, twins[3 * face + 1] // 3, twins[3 * face + 2] // 3
            low, high = min(a, b, c), max(a, b, c)
            for other in (low, a + b + c - low - high, high):
                if other >= 0 and parent[other] == UNREACHED:
                    queue[size], parent[other], search[other], size = other, face, count, size + 1
        count, size = count + 1, 0
    return search, parent


@compiled
def crossed_by(twins: Ints, parent: Ints) -> Bools:
    """The half-edges that a forest of faces crosses. Of several between two faces, it takes the child's first."""
    is_crossed = np.zeros(len(twins), np.bool_)
    for face in range(len(parent)):
        for half_edge in range(3 * face, 3 * face + 3 * (parent[face] >= 0)):
            if twins[half_edge] // 3 == parent[face]:
                is_crossed[half_edge] = is_crossed[twins[half_edge]] = True
                break
    return is_crossed


@compiled
def tour_tree(twins: Ints, in_tree: Bools, is_tip: Bools, lasts: Ints, marks: Ints) -> None:
    """Go round each tree of faces, and mark each half-edge with the count of tips before it and beyond it."""
    tips = 0
    for last in lasts:
        half_edge, onward = -1, twins[last] if in_tree[last] else last
        while half_edge != last:
            half_edge = _after(onward)
            onward = twins[half_edge] if in_tree[half_edge] else half_edge
            marks[half_edge, 0], marks[onward, 1] = tips, tips + is_tip[half_edge]
            tips += is_tip[half_edge]


@compiled
def order_cycles(successor: Ints, lasts: Ints) -> Ints:
    """The items of a permutation, cycle after cycle. Cycle i is the one that ends with lasts[i]."""
    order, size = np.full(len(successor), 0), 0
    for last in lasts:
        item = -1
        while item != last and size < len(order):
            item = successor[last if item < 0 else item]
            order[size], size = item, size + 1
    return order[:size]
