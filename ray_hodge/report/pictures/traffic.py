"""Traffic: how many trips pass between neighbouring places, in either direction."""

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges, rows_of

_MOST_SAMPLES = 3_000_000


def links_between_nodes(lines: Lines) -> tuple[Floats, Ints]:
    """Count the trips on each link of lines that go from node to node, and give its two ends."""
    places, place = np.unique(lines.points, axis=0, return_inverse=True)
    return _links(places, Lines(place.ravel(), lines.offsets))


def links_between_places(lines: Lines, window: Floats, spacing: float) -> tuple[Floats, Ints]:
    """The same for free lines of x, y and floor, gathered at places about `spacing` apart.

    The mesh's own edges would not do: they are fine along outlines and coarse in the open, where the traffic is.
    """
    apart = np.array([1, 1, 10 * np.ptp(window, axis=0).max()])
    inside = np.column_stack(
        [np.clip(lines.points[:, :2], *(window + 3 * spacing * np.array([[-1], [1]]))), lines.points[:, 2]]
    )
    samples = _samples(Lines(inside, lines.offsets), spacing / 4)
    points = samples.points * apart
    cells = np.rint((points - points.min(axis=0)) / (spacing / 3)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    _, cell, weights = np.unique(keys, return_inverse=True, return_counts=True)
    centres = _means(points, cell)

    # The busiest cells choose first, so that places lie along the middle of each lane.
    tree, is_taken, seeds = KDTree(centres), np.zeros(len(centres), bool), []
    for seed in np.argsort(-weights, kind="stable"):
        if not is_taken[seed]:
            seeds.append(seed)
            is_taken[tree.query_ball_point(centres[seed], spacing)] = True
    place = KDTree(centres[seeds]).query(centres)[1][cell]
    return _links(_means(samples.points, place), Lines(place, samples.offsets))


def _samples(lines: Lines, step: float) -> Lines:
    runs = np.diff(lines.points, axis=0, append=0) * [1, 1, 0]
    runs[lines.offsets[1:] - 1] = 0
    lengths = np.linalg.norm(runs, axis=1)
    counts = (lengths / max(step, lengths.sum() / _MOST_SAMPLES)).astype(np.int64) + 1
    offsets = offsets_of(counts)
    fix = rows_of(offsets)
    along = ranges(np.zeros_like(counts), counts) / counts[fix]
    return Lines(lines.points[fix] + runs[fix] * along[:, None], offsets[lines.offsets])


def _means(points: Floats, group: Ints) -> Floats:
    return np.column_stack([np.bincount(group, column) for column in points.T]) / np.bincount(group)[:, None]


def _links(places: Floats, paths: Lines) -> tuple[Floats, Ints]:
    steps = paths.moves()
    low, high = np.sort([paths.points[steps], paths.points[steps + 1]], axis=0)
    keys, link = np.unique(low * len(places) + high, return_inverse=True)
    once = np.unique(link * len(paths) + rows_of(paths.offsets)[steps]) // len(paths)  # however often a trip passes
    return places[np.column_stack(np.divmod(keys, len(places)))], np.bincount(once, minlength=len(keys))
