"""The partition of a mesh's faces into balanced regions, connected where the free space is."""

import numpy as np
import pymetis
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Ints
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.topology.surface import Surface, graph_of

_LEAST_FACES = 24  # in a region; with fewer, METIS leaves some empty or in pieces
_MOST_PATCHES, _PATCHES_EACH = 50_000, 1000  # about: a larger mesh goes to METIS as patches of faces, so many a region


def partition(mesh: Mesh, regions: int, seed: int) -> Ints:
    """The region of each face. A blocked face goes with the nearest free one."""
    usable = max(1, min(regions, mesh.free_faces // _LEAST_FACES))
    free = _split(mesh.surface, usable, seed)
    if free.max() + 1 < regions:
        log.warning(f"this mesh has room for {counted(free.max() + 1, 'region')}, not {regions:,}")

    blocked = np.arange(3 * mesh.free_faces, len(mesh.twins))
    blocked = blocked[mesh.twins[blocked] >= 0]
    region = np.concatenate([free, np.full(len(mesh.faces) - len(free), -1)])
    if len(blocked):
        beside = mesh.twins[blocked] // 3
        graph = graph_of(beside, blocked // 3, len(mesh.faces))
        shore = np.unique(beside[beside < len(free)])
        nearest = csgraph.dijkstra(graph, indices=shore, return_predecessors=True, min_only=True)[2]
        region[len(free) :] = free[nearest[len(free) :]]
    return region


def _split(surface: Surface, regions: int, seed: int) -> Ints:
    if regions == 1:
        return np.zeros(len(surface.faces), np.int64)
    patch = surface.patches(len(surface.faces) // max(_MOST_PATCHES, _PATCHES_EACH * regions))
    own, beyond = patch.astype(np.int32).repeat(3), patch.astype(np.int32)[surface.twins // 3]
    leaves, firsts = (surface.twins >= 0) & (own != beyond), patch[surface.first_faces]
    # METIS keeps regions connected only in a connected graph, so chain the components.
    tails, heads = (
        np.concatenate([own[leaves], firsts[:-1], firsts[1:]]),
        np.concatenate([beyond[leaves], firsts[1:], firsts[:-1]]),
    )
    graph = graph_of(tails, heads, len(sizes := np.bincount(patch)))
    options = pymetis.Options(seed=seed % 2**31, contig=1)
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    weights = {"vweights": sizes, "eweights": graph.data.astype(np.int64)} if len(sizes) < len(patch) else {}
    parts = np.asarray(pymetis.part_graph(regions, adjacency, recursive=False, options=options, **weights).vertex_part)[
        patch
    ]
    return np.cumsum(np.bincount(parts) > 0)[parts] - 1
