"""A surface's own mesh as a domain."""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.coordinates.frame import LOCAL, MAX_COORDINATE, Frame
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.meshes.mesh import AREA, Mesh, outer_rings, ring_areas, ring_lengths
from ray_hodge.topology.cuts import find_cuts
from ray_hodge.topology.polygons import check_no_pinch, oriented, triangles, twins_if_plain
from ray_hodge.topology.surface import Surface, find_twins, make_surface


def triangulated(polygons: Lines, node_count: int, origin: str) -> tuple[Surface, Ints, Ints]:
    """Checked and oriented triangles, the given number of each node, and the polygons that got one at their centre."""
    try:
        if not len(polygons):
            raise InputError("there are no faces. Give a surface, not only points or lines.")
        if (polygons.sizes < 3).any():
            raise InputError(f"face {polygons.sizes.argmin()} has under 3 corners. Remove it.")
        if len(wild := np.flatnonzero((polygons.points < 0) | (polygons.points >= node_count))):
            face, node = rows_of(polygons.offsets)[wild[0]], polygons.points[wild[0]]
            raise InputError(f"face {face} has node {node}, but the nodes are 0 to {node_count - 1}. Correct it.")
        if (twins := twins_if_plain(polygons)) is None:
            polygons, reversed_count = oriented(polygons)
            faces, starred = triangles(polygons, node_count)
            twins = find_twins(faces)
        else:
            faces, starred, reversed_count = polygons.points.reshape(-1, 3), np.empty(0, np.int64), 0
        surface, kept = make_surface(faces, twins)
        check_no_pinch(surface, kept)
    except InputError as error:
        raise InputError(f"{origin}: {error} (Nodes and faces count from 0.)") from None
    if reversed_count:
        log.warning(f"{origin}: reversed {counted(reversed_count, 'face')}, so that all turn the same way")
    return surface, kept, starred


def surface_domain(points: Floats, polygons: Lines, origin: str) -> tuple[Graph, Mesh]:
    if len(wild := np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))):
        raise InputError(f"{origin}: node {wild[0]} has a coordinate that is no number, or beyond ±1e10. Correct it.")
    given = len(points)
    surface, kept, starred = triangulated(polygons, given, origin)
    if len(starred):
        corners = polygons.take(starred)
        points = np.vstack(
            [points, np.add.reduceat(points[corners.points], corners.offsets[:-1]) / corners.sizes[:, None]]
        )
    flat, ids, points = points.shape[1] == 2, kept[kept < given], points[kept]
    if flat and ring_areas(surface, points).sum() < 0:
        surface = surface.mirrored()
    if len(ids) < given:
        log.warning(f"{origin}: left out {counted(given - len(ids), 'node')} that no face uses")
    sizes = np.abs(ring_areas(surface, points)) if flat else ring_lengths(surface, points)[0]
    outer = outer_rings(surface, sizes)
    holes = np.setdiff1d(np.arange(len(sizes)), outer)
    holes = holes[np.argsort(-sizes[holes], kind="stable")]
    mesh = mesh_of_surface(points, surface, len(ids), outer, holes)
    names = [f"hole {number + 1}" for number in range(len(holes))]
    names += [f"handle cut {number + 1}" for number in range(len(mesh.cuts) - len(holes))]
    unlinked = np.delete(np.arange(given), ids).astype(str).tolist()
    return Graph(Frame(LOCAL, guessed=False), ids, names, len(holes), unlinked=unlinked), mesh


def mesh_of_surface(points: Floats, surface: Surface, real_nodes: int, outer: Ints, holes: Ints) -> Mesh:
    """Find the cuts of a surface, to make its mesh. `holes` are the inner rings, in the order of their names."""
    cuts = find_cuts(surface, outer)
    ring_name = np.full(len(surface.rings), AREA)
    ring_name[holes] = np.arange(len(holes))
    cut_name = np.concatenate([ring_name[cuts.cut_ring[: len(holes)]], np.arange(len(holes), len(cuts))])
    floor = np.zeros(len(points), np.int64)
    mesh = Mesh(points, floor, surface.faces, surface.twins, len(surface.faces), real_nodes, cuts, cut_name, ring_name)
    vars(mesh)["floor_surface"] = surface  # with all that it has worked out
    return mesh
