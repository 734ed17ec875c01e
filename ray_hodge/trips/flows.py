"""Building a flow, which is a net amount on each of a mesh's edges, from tracks or from values on pairs of nodes."""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, indices_in, indices_within_rows, offsets_of, rows_of
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.meshes.locating import Locator
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.forms import edge_ends
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.pieces import clamp_to_box
from ray_hodge.walking.shard import edge_keys

_MAX_SAMPLES = 20_000_000  # that are put between the fixes of all tracks


def edge_numbers(mesh: Mesh, pairs: Ints) -> Ints:
    """Find the number of the mesh's edge between each pair of nodes, or -1 if there is no such edge."""
    keys = _undirected_keys(edge_ends(mesh.surface))
    wanted = _undirected_keys(pairs)
    edges = indices_in(wanted, keys)
    return np.where(keys[edges] == wanted, edges, -1)


def _undirected_keys(pairs: Ints) -> Ints:
    lower, higher = np.sort(pairs).T
    return edge_keys(lower, higher)


def flow_along(mesh: Mesh, paths: Lines, amounts: Floats, bridge: bool) -> Floats:
    """Add up the net traffic on each of a mesh's edges, from paths of nodes that each carry a given amount.

    With `bridge`, a step between nodes that are not neighbours follows a shortest path of edges.
    """
    if bridge:
        paths, _ = mesh.router.bridge_gaps(paths)
    steps = paths.moves()
    pairs = np.column_stack([paths.points[steps], paths.points[steps + 1]])

    edge = edge_numbers(mesh, pairs)
    has_edge = edge >= 0
    if not has_edge.all():
        log.warning(f"left out {count_with_noun((~has_edge).sum(), 'step')} between nodes that no edge path joins")

    is_forwards = edge_ends(mesh.surface)[edge, 0] == pairs[:, 0]
    signed_amounts = amounts[rows_of(paths.offsets)[steps]] * np.where(is_forwards, 1, -1)
    return np.bincount(edge[has_edge], signed_amounts[has_edge], len(mesh.surface.edges)).astype(float)


def nodes_passed(plan: Plan, mesh: Mesh, tracks: Tracks) -> Lines:
    """Turn tracks on a plan into sequences of the mesh's nodes, by sampling points all along each track.

    Each sample in free space gives its nearest node, and the other samples are left out.
    """
    assert tracks.floors is not None
    stretches, track_of_stretch = tracks.lines.split_by(tracks.floors)
    floor_of_stretch = tracks.floors[stretches.offsets[:-1]]

    free_area = sum(storey.free.area for storey in plan.storeys)
    node_spacing = np.sqrt(free_area / mesh.real_nodes)
    samples, stretch = _sample_along(clamp_to_box(stretches, plan.reach), min_spacing=0.5 * node_spacing)

    locator = Locator(mesh)
    corners = locator.corners(samples, floor_of_stretch[stretch])
    is_free = locator.components(corners) >= 0
    sizes = np.bincount(track_of_stretch[stretch[is_free]], minlength=len(tracks.lines))
    return Lines(mesh.faces.ravel()[corners[is_free]], offsets_of(sizes))


def _sample_along(lines: Lines, min_spacing: float) -> tuple[Floats, Ints]:
    """Take points at even steps along each segment of some lines. Returns the points, and the line of each."""
    moves = np.diff(lines.points, axis=0, append=0)
    moves[lines.offsets[1:] - 1] = 0  # no segment leads on from a line's last point
    lengths = np.hypot(*moves.T)
    spacing = max(min_spacing, lengths.sum() / _MAX_SAMPLES)

    counts = (lengths / spacing).astype(np.int64) + 1
    segment = rows_of(offsets_of(counts))
    shares = indices_within_rows(counts) / counts[segment]
    points = lines.points[segment] + moves[segment] * shares[:, None]
    return points, rows_of(lines.offsets)[segment]
