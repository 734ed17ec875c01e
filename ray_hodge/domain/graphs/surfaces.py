"""Turns a surface that the user gave as a mesh of polygons into a domain, with its holes and handles."""

from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.coordinates.frame import LOCAL, MAX_COORDINATE, Frame
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.meshes.mesh import AREA, Mesh, outer_rings, ring_areas, ring_lengths
from ray_hodge.topology.cuts import find_cuts
from ray_hodge.topology.polygons import check_no_pinch, orient_faces, triangulate_polygons, twins_if_oriented_triangles
from ray_hodge.topology.surface import Surface, find_twins, make_surface


class TriangulatedSurface(NamedTuple):
    """A surface of triangles, with the way in which it was made from the user's polygons."""

    surface: Surface
    source_nodes: Ints  # the user's number for each node; the nodes at centres are numbered after the user's
    centred_polygons: Ints  # the polygons that got a new node at their centre


def triangulate_surface(polygons: Lines, node_count: int, origin: str) -> TriangulatedSurface:
    """Check the user's polygons, make them all turn the same way, and split them into a surface of triangles."""
    try:
        _check_polygons(polygons, node_count)
        twins = twins_if_oriented_triangles(polygons)
        if twins is None:
            polygons, reversed_count = orient_faces(polygons)
            faces, centred_polygons = triangulate_polygons(polygons, node_count)
            twins = find_twins(faces)
        else:
            reversed_count = 0
            faces = polygons.points.reshape(-1, 3)
            centred_polygons = np.empty(0, np.int64)
        surface, source_nodes = make_surface(faces, twins)
        check_no_pinch(surface, source_nodes)
    except InputError as error:
        raise InputError(f"{origin}: {error} (Nodes and faces count from 0.)") from None

    if reversed_count:
        log.warning(f"{origin}: reversed {count_with_noun(reversed_count, 'face')}, so that all turn the same way")
    return TriangulatedSurface(surface, source_nodes, centred_polygons)


def _check_polygons(polygons: Lines, node_count: int) -> None:
    """Raise an InputError unless there are polygons, and each has at least three corners at nodes that exist."""
    if not len(polygons):
        raise InputError("there are no faces. Give a surface, not only points or lines.")
    if (polygons.sizes < 3).any():
        raise InputError(f"face {polygons.sizes.argmin()} has under 3 corners. Remove it.")

    bad_corners = np.flatnonzero((polygons.points < 0) | (polygons.points >= node_count))
    if len(bad_corners):
        face = rows_of(polygons.offsets)[bad_corners[0]]
        node = polygons.points[bad_corners[0]]
        raise InputError(f"face {face} has node {node}, but the nodes are 0 to {node_count - 1}. Correct it.")


def surface_domain(points: Floats, polygons: Lines, origin: str) -> tuple[Graph, Mesh]:
    """Build the graph and the mesh of a surface that is given as points and polygons, and name its holes."""
    unusable = np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))
    if len(unusable):
        raise InputError(
            f"{origin}: node {unusable[0]} has a coordinate that is no number, or beyond ±1e10. Correct it."
        )

    node_count = len(points)
    surface, source_nodes, centred_polygons = triangulate_surface(polygons, node_count, origin)
    if len(centred_polygons):
        points = np.vstack([points, _centres(polygons.take(centred_polygons), points)])
    points = points[source_nodes]
    ids = source_nodes[source_nodes < node_count]

    is_flat = points.shape[1] == 2
    if is_flat and ring_areas(surface, points).sum() < 0:
        surface = surface.mirrored()
    if len(ids) < node_count:
        log.warning(f"{origin}: left out {count_with_noun(node_count - len(ids), 'node')} that no face uses")

    # The largest ring of each component is its outer one, and the others are holes.
    ring_sizes = np.abs(ring_areas(surface, points)) if is_flat else ring_lengths(surface, points)[0]
    outer = outer_rings(surface, ring_sizes)
    holes = np.setdiff1d(np.arange(len(ring_sizes)), outer)
    holes = holes[np.argsort(-ring_sizes[holes], kind="stable")]
    mesh = mesh_of_surface(points, surface, len(ids), outer, holes)

    names = [f"hole {number + 1}" for number in range(len(holes))]
    names += [f"handle cut {number + 1}" for number in range(len(mesh.cuts) - len(holes))]
    unlinked = np.delete(np.arange(node_count), ids).astype(str).tolist()
    graph = Graph(Frame(LOCAL, guessed=False), ids, names, len(holes), unlinked=unlinked)
    return graph, mesh


def _centres(polygons: Lines, points: Floats) -> Floats:
    """Compute the mean of the corners of each polygon."""
    return np.add.reduceat(points[polygons.points], polygons.offsets[:-1]) / polygons.sizes[:, None]


def mesh_of_surface(points: Floats, surface: Surface, real_nodes: int, outer: Ints, holes: Ints) -> Mesh:
    """Make a surface into a mesh, by finding its cuts: the lines whose crossings count a path's turns about each hole.

    `holes` are the inner boundary loops (rings), in the order of their names.
    """
    cuts = find_cuts(surface, outer)
    ring_name = np.full(len(surface.rings), AREA)
    ring_name[holes] = np.arange(len(holes))

    # The cuts of the holes come first, and those of the handles are named after them.
    hole_cut_names = ring_name[cuts.cut_ring[: len(holes)]]
    handle_cut_names = np.arange(len(holes), len(cuts))
    mesh = Mesh(
        points=points,
        floor=np.zeros(len(points), np.int64),
        faces=surface.faces,
        twins=surface.twins,
        free_faces=len(surface.faces),
        real_nodes=real_nodes,
        cuts=cuts,
        cut_name=np.concatenate([hole_cut_names, handle_cut_names]),
        ring_name=ring_name,
    )
    vars(mesh)["floor_surface"] = surface  # fills the cached property, so that what the surface has worked out is kept
    return mesh
