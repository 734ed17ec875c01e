"""From polygon faces that may turn either way to an oriented triangulated surface."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Bools, Ints, Lines, best_of_each, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.topology.surface import Surface, components_of, find_twins, graph_of


def next_corners(polygons: Lines) -> Ints:
    """The index of the next corner round its polygon, for each corner."""
    following = np.arange(1, len(polygons.points) + 1)
    following[polygons.offsets[1:] - 1] = polygons.offsets[:-1]
    return following


def twins_if_plain(polygons: Lines) -> Ints | None:
    """The twins of triangles that turn alike already, or else None. Mending takes several times as long."""
    nodes = polygons.points
    if (polygons.sizes == 3).all() and all((nodes[k::3] != nodes[(k + 1) % 3 :: 3]).all() for k in range(3)):
        with suppress(InputError):
            return find_twins(polygons.points.reshape(-1, 3))
    return None


def oriented(polygons: Lines) -> tuple[Lines, int]:
    """The polygons with as few as possible reversed so that all turn alike, and how many were."""
    face, tails, count = rows_of(polygons.offsets), polygons.points, len(polygons)
    heads, size = tails[next_corners(polygons)], int(polygons.points.max()) + 1
    _, first, uses = np.unique(face * size + tails, return_index=True, return_counts=True)
    if (uses > 1).any():
        corner = first[uses.argmax()]
        raise InputError(f"face {face[corner]} has node {tails[corner]} twice. Remove that face, or mend it.")

    def refuse(corner: int, fault: str, cure: str) -> InputError:
        return InputError(f"the edge from node {tails[corner]} to node {heads[corner]} {fault}. {cure}.")

    key = np.minimum(tails, heads) * size + np.maximum(tails, heads)
    order = np.argsort(key, kind="stable")
    if len(crowded := order[2:][key[order[2:]] == key[order[:-2]]]):
        fault = f"has {(key == key[crowded[0]]).sum()} faces, so the mesh is not manifold"
        raise refuse(crowded[0], fault, "Remove the extra faces, or cut the mesh there")
    paired = np.flatnonzero(np.diff(key[order]) == 0)
    one, other = order[paired], order[paired + 1]
    clash = tails[one] == tails[other]

    flip = _flips(face[one], face[other], clash, count)
    if len(twisted := one[flip[face[one]] ^ flip[face[other]] != clash]):
        fault = "joins faces that cannot turn the same way, so the mesh is not orientable"
        raise refuse(twisted[0], fault, "Cut the mesh across the twist")
    place = np.arange(len(tails))
    mirrored = polygons.offsets[face] + polygons.offsets[face + 1] - 1 - place
    return Lines(tails[np.where(flip[face], mirrored, place)], polygons.offsets), int(flip.sum())


def _flips(first: Ints, second: Ints, clash: Bools, count: int) -> Bools:
    """Faces to reverse, so that no edge of a spanning forest clashes."""
    single = np.unique(first * count + second, return_index=True)[1]
    numbered = graph_of(first[single], second[single], count)
    numbered.data = single + 1.0  # both are in order of first, then second
    tree = csgraph.minimum_spanning_tree(numbered).data.astype(np.int64) - 1
    a, b = 2 * first[tree], 2 * second[tree] + clash[tree]
    side = components_of(np.concatenate([a, a ^ 1]), np.concatenate([b, b ^ 1]), 2 * count).reshape(-1, 2)
    votes = np.bincount(side[:, 0], minlength=side.max() + 1) - 0.5 * np.arange(side.max() + 1) / (side.max() + 1)
    return votes[side[:, 0]] < votes[side[:, 1]]


def triangles(polygons: Lines, node_count: int) -> tuple[Ints, Ints]:
    """Triangles that fill oriented polygons, and the polygons that were given a new node at their centre.

    A polygon is a fan from its first corner, unless that would draw an edge twice.
    """
    face, tails = rows_of(polygons.offsets), polygons.points
    heads, apex = tails[next_corners(polygons)], polygons.first[face]
    in_fan = (tails != apex) & (heads != apex)
    diagonals = np.flatnonzero(in_fan[1:] & in_fan[:-1]) + 1
    ends = np.column_stack([np.concatenate([apex[diagonals], tails]), np.concatenate([tails[diagonals], heads])])
    _, edge, uses = np.unique(np.sort(ends) @ [node_count, 1], return_inverse=True, return_counts=True)
    starred = np.unique(face[diagonals[uses[edge[: len(diagonals)]] > 1]])
    in_star = np.isin(face, starred)
    apex = np.where(in_star, node_count + np.searchsorted(starred, face), apex)
    return np.column_stack([apex, tails, heads])[in_fan | in_star], starred


def check_no_pinch(surface: Surface, origin: Ints) -> None:
    """Refuse a surface from `make_surface` in which an edge starts where two fans of faces meet in one point."""
    if len(pinched := np.flatnonzero(np.diff(origin) == 0)):
        corner = best_of_each(surface.tails, (surface.twins < 0).astype(float))[pinched[0]]
        raise InputError(
            f"the edge from node {origin[pinched[0]]} to node {origin[surface.heads[corner]]} starts where two fans "
            "of faces meet in one point, so the mesh is not manifold. Give each fan a node of its own there."
        )
