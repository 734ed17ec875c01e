"""Flows on a mesh's edges: from values on pairs of nodes, and from tracks."""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, indices_in, offsets_of, ranges, rows_of
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.meshes.locating import Locator
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.forms import edge_ends
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.pieces import pressed_into
from ray_hodge.walking.shard import edge_keys

_MOST_SAMPLES = 20_000_000


def edge_numbers(mesh: Mesh, pairs: Ints) -> Ints:
    """The edge between each pair of nodes, or -1."""
    keys, wanted = (edge_keys(*np.sort(ends).T) for ends in (edge_ends(mesh.surface), pairs))
    found = indices_in(wanted, keys)
    return np.where(keys[found] == wanted, found, -1)


def flow_along(mesh: Mesh, paths: Lines, amounts: Floats, bridge: bool) -> Floats:
    """The net amount on each edge."""
    paths = mesh.router.bridged(paths)[0] if bridge else paths
    steps = paths.moves()
    pairs = np.column_stack([paths.points[steps], paths.points[steps + 1]])
    edge = edge_numbers(mesh, pairs)
    if (edge < 0).any():
        log.warning(f"left out {counted((edge < 0).sum(), 'step')} between nodes that no edge path joins")
    signed = amounts[rows_of(paths.offsets)[steps]] * np.where(edge_ends(mesh.surface)[edge, 0] == pairs[:, 0], 1, -1)
    return np.bincount(edge[edge >= 0], signed[edge >= 0], len(mesh.surface.edges)).astype(float)


def nodes_passed(plan: Plan, mesh: Mesh, tracks: Tracks) -> Lines:
    """The nearest nodes to points all along each track, where it is in free space."""
    assert tracks.floors is not None
    stretches, track = tracks.lines.split_by(tracks.floors)
    lines = pressed_into(stretches, plan.reach)
    runs = np.diff(lines.points, axis=0, append=0)
    runs[lines.offsets[1:] - 1] = 0
    lengths = np.hypot(*runs.T)
    spacing = max(
        0.5 * np.sqrt(sum(s.free.area for s in plan.storeys) / mesh.real_nodes), lengths.sum() / _MOST_SAMPLES
    )
    counts = (lengths / spacing).astype(np.int64) + 1
    fix = rows_of(offsets_of(counts))
    points = lines.points[fix] + runs[fix] * (ranges(np.zeros_like(counts), counts) / counts[fix])[:, None]
    stretch, locator = rows_of(lines.offsets)[fix], Locator(mesh)
    corners = locator.corners(points, tracks.floors[stretches.offsets[:-1]][stretch])
    free = locator.components(corners) >= 0
    sizes = np.bincount(track[stretch[free]], minlength=len(tracks.lines))
    return Lines(mesh.faces.ravel()[corners[free]], offsets_of(sizes))
