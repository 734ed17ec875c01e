"""Turning the polygons of a user's mesh, which may run either way round, into consistently oriented triangles.

A polygon is a line of nodes. A *corner* is an index into the nodes of all polygons, and it also names the edge from
there to the polygon's next corner.
"""

import numpy as np
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Bools, Ints, Lines, best_of_each, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.topology.surface import Surface, components_of, find_twins, graph_of


def next_corners(polygons: Lines) -> Ints:
    """Find, for each corner of some polygons, the index of the next corner round the same polygon."""
    following = np.arange(1, len(polygons.points) + 1)
    following[polygons.offsets[1:] - 1] = polygons.offsets[:-1]
    return following


def twins_if_oriented_triangles(polygons: Lines) -> Ints | None:
    """Find the twin half-edges of a mesh that is made of consistently oriented triangles, or give None if it is not.

    This is a shortcut for the usual case, as mending a mesh takes several times as long.
    """
    if not (polygons.sizes == 3).all():
        return None

    faces = polygons.points.reshape(-1, 3)
    repeats_a_node = any((faces[:, one] == faces[:, other]).any() for one, other in ((0, 1), (1, 2), (2, 0)))
    if repeats_a_node:
        return None

    try:
        return find_twins(faces)
    except InputError:
        return None


def orient_faces(polygons: Lines) -> tuple[Lines, int]:
    """Reverse as few polygons as possible so that all turn the same way. Returns them, and how many were reversed.

    Raises InputError if a polygon repeats a node, or if the mesh is not manifold or not orientable.
    """
    face = rows_of(polygons.offsets)
    tails = polygons.points
    heads = tails[next_corners(polygons)]
    node_count = int(tails.max()) + 1
    _check_no_repeated_node(face, tails, node_count)

    # Two faces that turn the same way run along their common edge in opposite directions.
    one, other = _corners_on_one_edge(tails, heads, node_count)
    clashes = tails[one] == tails[other]
    is_reversed = _faces_to_reverse(face[one], face[other], clashes, len(polygons))

    is_one_reversed = is_reversed[face[one]] ^ is_reversed[face[other]]
    twisted = one[is_one_reversed != clashes]
    if len(twisted):
        fault = "joins faces that cannot turn the same way, so the mesh is not orientable"
        raise _edge_error(tails[twisted[0]], heads[twisted[0]], fault, "Cut the mesh across the twist")

    corners = np.arange(len(tails))
    reversed_corners = polygons.offsets[face] + polygons.offsets[face + 1] - 1 - corners
    nodes = tails[np.where(is_reversed[face], reversed_corners, corners)]
    return Lines(nodes, polygons.offsets), int(is_reversed.sum())


def _check_no_repeated_node(face: Ints, nodes: Ints, node_count: int) -> None:
    """Raise InputError if a face has the same node at two of its corners."""
    _, first_corner, uses = np.unique(face * node_count + nodes, return_index=True, return_counts=True)
    if (uses > 1).any():
        corner = first_corner[uses.argmax()]
        raise InputError(f"face {face[corner]} has node {nodes[corner]} twice. Remove that face, or mend it.")


def _corners_on_one_edge(tails: Ints, heads: Ints, node_count: int) -> tuple[Ints, Ints]:
    """Match up the two polygon corners that start each shared edge. Raises InputError if an edge has over two faces."""
    edge_key = np.minimum(tails, heads) * node_count + np.maximum(tails, heads)
    order = np.argsort(edge_key, kind="stable")
    sorted_keys = edge_key[order]

    third_uses = order[2:][sorted_keys[2:] == sorted_keys[:-2]]
    if len(third_uses):
        corner = third_uses[0]
        fault = f"has {(edge_key == edge_key[corner]).sum()} faces, so the mesh is not manifold"
        raise _edge_error(tails[corner], heads[corner], fault, "Remove the extra faces, or cut the mesh there")

    paired = np.flatnonzero(np.diff(sorted_keys) == 0)
    return order[paired], order[paired + 1]


def _edge_error(tail: int, head: int, fault: str, cure: str) -> InputError:
    return InputError(f"the edge from node {tail} to node {head} {fault}. {cure}.")


def _faces_to_reverse(first: Ints, second: Ints, clashes: Bools, face_count: int) -> Bools:
    """Choose the fewest faces of a mesh to flip so that all turn the same way, judging along a spanning forest.

    Faces first[i] and second[i] are neighbours, and clashes[i] says that they turn in opposite ways.
    """
    # A pair's weight is its index plus 1, by which it is recognised in the forest.
    _, distinct = np.unique(first * face_count + second, return_index=True)
    graph = graph_of(first[distinct], second[distinct], face_count)
    graph.data = distinct + 1.0  # both are sorted by first, then by second
    forest = csgraph.minimum_spanning_tree(graph).data.astype(np.int64) - 1

    # Choice 2f keeps face f, and choice 2f + 1 reverses it. Linking the choices that agree gives two components for
    # each connected part of the mesh, which are its two orientations.
    keep_first = 2 * first[forest]
    then_second = 2 * second[forest] + np.where(clashes[forest], 1, 0)
    tails = np.concatenate([keep_first, keep_first ^ 1])
    heads = np.concatenate([then_second, then_second ^ 1])
    orientation = components_of(tails, heads, 2 * face_count)
    if_kept = orientation[0::2]
    if_reversed = orientation[1::2]

    # The orientation that keeps more faces wins. In a tie, the one with the lower number does.
    orientation_count = orientation.max() + 1
    tie_break = 0.5 * np.arange(orientation_count) / orientation_count
    votes = np.bincount(if_kept, minlength=orientation_count) - tie_break
    return votes[if_kept] < votes[if_reversed]


def triangulate_polygons(polygons: Lines, node_count: int) -> tuple[Ints, Ints]:
    """Split oriented polygons into triangles. Returns those, and the polygons that got a new node at their centre.

    A polygon becomes a fan from its first corner. If that would draw an edge twice, it becomes a star round a new node.
    The new nodes are numbered from `node_count` up.
    """
    face = rows_of(polygons.offsets)
    tails = polygons.points
    heads = tails[next_corners(polygons)]
    apex = polygons.first[face]

    # Each side that does not touch the apex makes a triangle with it, and a diagonal parts two such triangles.
    in_fan = (tails != apex) & (heads != apex)
    diagonals = np.flatnonzero(in_fan[1:] & in_fan[:-1]) + 1

    # List the diagonals before the sides, to find the diagonals that some other edge repeats.
    ends = np.column_stack([np.concatenate([apex[diagonals], tails]), np.concatenate([tails[diagonals], heads])])
    _, edge, uses = np.unique(np.sort(ends) @ [node_count, 1], return_inverse=True, return_counts=True)
    is_repeated = uses[edge[: len(diagonals)]] > 1
    starred = np.unique(face[diagonals[is_repeated]])

    in_star = np.isin(face, starred)
    apex = np.where(in_star, node_count + np.searchsorted(starred, face), apex)
    return np.column_stack([apex, tails, heads])[in_fan | in_star], starred


def check_no_pinch(surface: Surface, origin: Ints) -> None:
    """Raise InputError if two fans of faces meet in a single node of a mesh, which is then not manifold.

    The surface and `origin` are from `make_surface`, which has split each such node into one for each fan.
    """
    pinched = np.flatnonzero(np.diff(origin) == 0)
    if not len(pinched):
        return

    # The message names an edge from the node, and one on the boundary if there is any.
    node = pinched[0]
    boundary_first = (surface.twins < 0).astype(float)
    half_edge = best_of_each(surface.tails, boundary_first)[node]
    raise InputError(
        f"the edge from node {origin[node]} to node {origin[surface.heads[half_edge]]} starts where two fans "
        "of faces meet in one point, so the mesh is not manifold. Give each fan a node of its own there."
    )
