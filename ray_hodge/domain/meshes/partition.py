"""Partitions a mesh's faces into regions of about equal size, which are connected where the free space is."""

import numpy as np
import pymetis
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Ints, Sparse
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.topology.surface import Surface, graph_of

# With fewer faces in a region, METIS leaves some regions empty or in pieces.
_MIN_FACES_PER_REGION = 24

# A large mesh goes to METIS as patches of faces: about so many in all, or so many for each region if that is more.
_PATCHES = 50_000
_PATCHES_PER_REGION = 1000


def partition(mesh: Mesh, regions: int, seed: int) -> Ints:
    """Divide a mesh among regions, and return the region of each face. A small mesh gets fewer regions."""
    possible_regions = max(1, min(regions, mesh.free_faces // _MIN_FACES_PER_REGION))
    free_region = _split_surface(mesh.surface, possible_regions, seed)
    region_count = free_region.max() + 1
    if region_count < regions:
        log.warning(f"this mesh has room for {count_with_noun(region_count, 'region')}, not {regions:,}")
    return _extend_to_blocked_faces(mesh, free_region)


def _extend_to_blocked_faces(mesh: Mesh, free_region: Ints) -> Ints:
    """Give a region to the mesh's blocked faces too, such as those in obstacles.

    Each goes with the nearest free face.
    """
    free_count = len(free_region)
    face_region = np.concatenate([free_region, np.full(len(mesh.faces) - free_count, -1)])

    half_edges = np.arange(3 * mesh.free_faces, len(mesh.twins))
    half_edges = half_edges[mesh.twins[half_edges] >= 0]
    if len(half_edges):
        neighbours = mesh.twins[half_edges] // 3
        graph = graph_of(neighbours, half_edges // 3, len(mesh.faces))
        free_neighbours = np.unique(neighbours[neighbours < free_count])
        _, _, nearest_free = csgraph.dijkstra(graph, indices=free_neighbours, return_predecessors=True, min_only=True)
        face_region[free_count:] = free_region[nearest_free[free_count:]]
    return face_region


def _split_surface(surface: Surface, regions: int, seed: int) -> Ints:
    """Have METIS divide a surface among regions, and return the region of each face."""
    if regions == 1:
        return np.zeros(len(surface.faces), np.int64)

    patch_count = max(_PATCHES, _PATCHES_PER_REGION * regions)
    face_patch = surface.patches(len(surface.faces) // patch_count)
    patch_sizes = np.bincount(face_patch)
    graph = _patch_graph(surface, face_patch, len(patch_sizes))

    weights = {}
    if len(patch_sizes) < len(face_patch):
        weights = {"vweights": patch_sizes, "eweights": graph.data.astype(np.int64)}
    options = pymetis.Options(seed=seed % 2**31, contig=1)
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    result = pymetis.part_graph(regions, adjacency, recursive=False, options=options, **weights)
    face_part = np.asarray(result.vertex_part)[face_patch]

    # A part that METIS left empty gets no number.
    region_of_part = np.cumsum(np.bincount(face_part) > 0) - 1
    return region_of_part[face_part]


def _patch_graph(surface: Surface, face_patch: Ints, patch_count: int) -> Sparse:
    """Build the graph that METIS divides into regions: which patches of faces adjoin, weighted by common edges."""
    patch_inside = face_patch.astype(np.int32).repeat(3)  # of each half-edge
    patch_beyond = face_patch.astype(np.int32)[surface.twins // 3]
    is_border = (surface.twins >= 0) & (patch_inside != patch_beyond)

    # METIS keeps regions connected only in a connected graph, so chain the components.
    chain = face_patch[surface.first_faces]
    tails = np.concatenate([patch_inside[is_border], chain[:-1], chain[1:]])
    heads = np.concatenate([patch_beyond[is_border], chain[1:], chain[:-1]])
    return graph_of(tails, heads, patch_count)
