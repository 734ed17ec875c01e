"""Counts how many trips pass along each link between neighbouring points of a map, in either direction.

On a graph, the links join its nodes. On a plan, trips go anywhere, so their lines are first gathered into clusters.
"""

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges, rows_of

_MAX_SAMPLE_POINTS = 3_000_000  # beside the lines' own points

# In terms of the spacing of the clusters.
_SAMPLES_PER_SPACING = 4
_CELLS_PER_SPACING = 3
_MARGIN_SPACINGS = 3  # lines that go further out of the window are pressed on to this margin


def links_between_nodes(lines: Lines) -> tuple[Floats, Ints]:
    """Count the trips along each link between two graph nodes, for a picture of traffic. Gives the ends and counts."""
    positions, point_node = np.unique(lines.points, axis=0, return_inverse=True)
    return _count_links(positions, Lines(point_node.ravel(), lines.offsets))


def links_between_clusters(lines: Lines, window: Floats, spacing: float) -> tuple[Floats, Ints]:
    """Turn trips' paths into a web of short links with a count of trips on each, for a picture of traffic.

    The paths' points, of x, y and floor, are gathered into clusters about `spacing` apart, which the links join. The
    result is the two ends of each link, and its count. The mesh's own edges would not do as links: they are fine along
    outlines and coarse in the open, where the traffic is.
    """
    low, high = window
    margin = _MARGIN_SPACINGS * spacing
    clipped_points = np.column_stack([np.clip(lines.points[:, :2], low - margin, high + margin), lines.points[:, 2]])
    samples = _sample_lines(Lines(clipped_points, lines.offsets), spacing / _SAMPLES_PER_SPACING)

    # Floors are put far apart, so that no cluster spans two.
    floor_distance = 10 * np.ptp(window, axis=0).max()
    sample_cluster = _cluster_points(samples.points * np.array([1, 1, floor_distance]), spacing)
    centres = _group_means(samples.points, sample_cluster)
    return _count_links(centres, Lines(sample_cluster, samples.offsets))


def _sample_lines(lines: Lines, step: float) -> Lines:
    """Add points along lines, about a step apart, or further apart if there would be too many."""
    to_next = np.diff(lines.points, axis=0, append=0) * [1, 1, 0]  # an added point keeps the floor of the fix before
    to_next[lines.offsets[1:] - 1] = 0
    lengths = np.linalg.norm(to_next, axis=1)

    step = max(step, lengths.sum() / _MAX_SAMPLE_POINTS)
    counts = (lengths / step).astype(np.int64) + 1
    offsets = offsets_of(counts)
    sample_fix = rows_of(offsets)
    shares = ranges(np.zeros_like(counts), counts) / counts[sample_fix]
    return Lines(lines.points[sample_fix] + to_next[sample_fix] * shares[:, None], offsets[lines.offsets])


def _cluster_points(points: Floats, spacing: float) -> Ints:
    """Group points into clusters whose seeds are at least a spacing apart, and give the cluster of each point."""
    # Points are first binned in a grid, so that the loop below is over cells.
    cells = np.rint((points - points.min(axis=0)) / (spacing / _CELLS_PER_SPACING)).astype(np.int64)
    cell_keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    _, point_cell, cell_sizes = np.unique(cell_keys, return_inverse=True, return_counts=True)
    centres = _group_means(points, point_cell)

    # The busiest cells become seeds first, so that clusters lie along the middle of each lane.
    tree = KDTree(centres)
    is_near_seed = np.zeros(len(centres), bool)
    seeds = []
    for cell in np.argsort(-cell_sizes, kind="stable"):
        if not is_near_seed[cell]:
            seeds.append(cell)
            is_near_seed[tree.query_ball_point(centres[cell], spacing)] = True

    _, nearest_seed = KDTree(centres[seeds]).query(centres)
    return nearest_seed[point_cell]


def _group_means(points: Floats, point_group: Ints) -> Floats:
    """Find the mean position of the points in each group."""
    sums = np.column_stack([np.bincount(point_group, coordinate) for coordinate in points.T])
    return sums / np.bincount(point_group)[:, None]


def _count_links(positions: Floats, paths: Lines) -> tuple[Floats, Ints]:
    """Count the paths that step between each two nodes, either way, and give the links' end positions and counts."""
    steps = paths.moves()
    low_node, high_node = np.sort([paths.points[steps], paths.points[steps + 1]], axis=0)
    link_keys, step_link = np.unique(low_node * len(positions) + high_node, return_inverse=True)

    # A path counts once on a link, however often it passes.
    link_path_keys = np.unique(step_link * len(paths) + rows_of(paths.offsets)[steps])
    counts = np.bincount(link_path_keys // len(paths), minlength=len(link_keys))

    link_nodes = np.column_stack(np.divmod(link_keys, len(positions)))
    return positions[link_nodes], counts
