"""Compiled searches over the half-edges of a triangle mesh, each of which takes one pass.

Half-edges are numbered as in `surface`. A twin of -1 means the boundary, and as -1 // 3 is -1, so does a face of -1.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Ints
from ray_hodge.base.kernels import compiled

# The parent of a face that no search has reached, and of one at which a search began.
_UNREACHED = -2
_ROOT = -1


@compiled
def _next(half_edge: int) -> int:
    """Give the next half-edge round the same triangle."""
    return half_edge - 2 if half_edge % 3 == 2 else half_edge + 1


@compiled
def fill_twins(tails: Ints, node_count: int, twins: Ints) -> int:
    """Pair each half-edge with the one that runs against it, in `twins`, which must start as all -1.

    Returns -1 if all is well, and otherwise a half-edge that runs the same way as another.
    """
    # Put each half-edge on a linked list at the lower of its two nodes.
    first_at_node = np.full(node_count, -1)
    next_at_node = np.full(len(tails), -1)
    for half_edge in range(len(tails)):
        low = min(tails[half_edge], tails[_next(half_edge)])
        next_at_node[half_edge] = first_at_node[low]
        first_at_node[low] = half_edge

    # Within one list, twins have the same higher node. Each node remembers the last list that led to it, and how.
    seen_from = np.full(node_count, -1)
    seen_by = np.full(node_count, -1)
    for low in range(node_count):
        half_edge = first_at_node[low]
        while half_edge >= 0:
            high = max(tails[half_edge], tails[_next(half_edge)])
            if seen_from[high] != low:
                seen_from[high] = low
                seen_by[high] = half_edge
            else:
                other = seen_by[high]
                if tails[other] == tails[half_edge]:
                    return other
                if twins[other] >= 0:
                    return half_edge
                twins[half_edge] = other
                twins[other] = half_edge
            half_edge = next_at_node[half_edge]
    return -1


@compiled
def number_fans(twins: Ints) -> Ints:
    """Label each corner of a mesh with its fan: the faces round its node that are joined to each other by edges."""
    fan = np.full(len(twins), -1)
    fan_count = 0
    for first in range(len(twins)):
        if fan[first] >= 0:
            continue

        # Turn one way round the node, until the fan closes or meets the boundary.
        corner = first
        while corner >= 0 and fan[corner] < 0:
            fan[corner] = fan_count
            corner = _next(twins[corner]) if twins[corner] >= 0 else -1

        # Then turn the other way.
        corner = twins[_next(_next(first))]
        while corner >= 0 and fan[corner] < 0:
            fan[corner] = fan_count
            corner = twins[_next(_next(corner))]
        fan_count += 1
    return fan


@compiled
def search_faces(twins: Ints, roots: Ints, together: bool, max_faces: int) -> tuple[Ints, Ints]:
    """Search the faces of a mesh breadth first. Returns the search that reached each face, and the face's parent.

    With `together`, one search starts from all the root faces. Otherwise one starts from each root in turn, unless an
    earlier search has reached it. A search stops once it has `max_faces` faces.

    Neighbours are taken in ascending order. The cuts follow from that order, and stored states rest on the cuts.
    """
    face_count = len(twins) // 3
    search = np.full(face_count, -1)
    parent = np.full(face_count, _UNREACHED)
    queue = np.full(face_count, 0)
    search_count = 0
    queued = 0
    for index in range(len(roots)):
        root = roots[index]
        if parent[root] == _UNREACHED:
            parent[root] = _ROOT
            search[root] = search_count
            queue[queued] = root
            queued += 1

        awaits_more_roots = together and index < len(roots) - 1
        if queued == 0 or awaits_more_roots:
            continue

        visited = 0
        while visited < queued < max_faces:
            face = queue[visited]
            visited += 1

            a = twins[3 * face] // 3
            b = twins[3 * face + 1] // 3
            c = twins[3 * face + 2] // 3
            lowest = min(a, b, c)
            highest = max(a, b, c)
            middle = a + b + c - lowest - highest
            for neighbour in (lowest, middle, highest):
                if neighbour >= 0 and parent[neighbour] == _UNREACHED:
                    parent[neighbour] = face
                    search[neighbour] = search_count
                    queue[queued] = neighbour
                    queued += 1

        search_count += 1
        queued = 0
    return search, parent


@compiled
def tree_crossings(twins: Ints, parent: Ints) -> Bools:
    """Flag the half-edges that a forest of faces crosses, on the way from each face to its parent.

    If the two faces have several edges in common, the child's first is taken.
    """
    is_crossed = np.zeros(len(twins), np.bool_)
    for face in range(len(parent)):
        if parent[face] < 0:
            continue
        for half_edge in range(3 * face, 3 * face + 3):
            if twins[half_edge] // 3 == parent[face]:
                is_crossed[half_edge] = True
                is_crossed[twins[half_edge]] = True
                break
    return is_crossed


@compiled
def fill_marks(twins: Ints, in_tree: Bools, is_tip: Bools, roots: Ints, marks: Ints) -> None:
    """Work out which cuts (curves drawn from holes) each half-edge crosses, by touring each tree of faces.

    Each half-edge gets two marks, which are the counts of the cuts' tips before it and after it. The tour goes round
    each face, and crosses every edge of the tree that it meets. So it comes back over that edge after the whole
    subtree, whose tips then lie between the edge's marks. It ends at the tree's half-edge in `roots`. `cuts` explains
    tips and marks.
    """
    tips_passed = 0
    for root in roots:
        half_edge = -1
        onward = twins[root] if in_tree[root] else root  # the tour goes on from the end of this half-edge
        while half_edge != root:
            half_edge = _next(onward)
            onward = twins[half_edge] if in_tree[half_edge] else half_edge

            marks[half_edge, 0] = tips_passed
            if is_tip[half_edge]:
                tips_passed += 1
            marks[onward, 1] = tips_passed


@compiled
def order_cycles(successor: Ints, lasts: Ints) -> Ints:
    """List the items of a permutation in the order of its cycles, where cycle i is the one that ends with lasts[i]."""
    order = np.full(len(successor), 0)
    size = 0
    for last in lasts:
        item = -1
        while item != last and size < len(order):
            previous = last if item < 0 else item
            item = successor[previous]
            order[size] = item
            size += 1
    return order[:size]
