"""Journeys: the stretches of tracks between the places where they start, stop and end."""

import math
from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import BLOCK, Floats, Ints, Lines
from ray_hodge.base.kernels import compiled

SHORTEST_STOP = 120.0  # seconds: longer than a red light
_CREEP = 1 / 8  # of the usual speed. What is slower for the length of a stop is standing
_SILENCE = 10  # times the shortest stop. After a silence this long, a track begins again
_SMALLEST = 0.1  # of the usual size, for a journey to be more than a shuffle


@dataclass(frozen=True)
class Journeys:
    """Journeys by track and time. Arrays with two columns are for the start and the end."""

    track: Ints
    fixes: Ints  # the first and the last, among all the tracks' fixes
    places: Floats  # (journeys, 2, axes): the middle of the stop, or the fix if there is none
    sizes: Floats  # the diagonal of each one's bounding box
    stop_seconds: float  # the least that was taken for a stop

    def __len__(self) -> int:
        return len(self.track)


def journeys_of(tracks: Lines, times: Floats) -> Journeys:
    """Cut tracks where they stop or fall silent, and keep the stretches that go somewhere."""
    points = np.ascontiguousarray(tracks.points, float)
    size, (speed, interval) = usual(diagonals(tracks)), _pace(tracks, times)
    seconds = max(SHORTEST_STOP, 1.5 * interval, 0.02 * size / speed if speed else 0)
    reach = min(_CREEP * speed * seconds, 0.05 * size)
    found = _cut_at_stops(points, times, tracks.offsets, reach, seconds, _SILENCE * seconds)
    fixes, places = found[:, :2].astype(np.int64), found[:, 2:].reshape(len(found), 2, points.shape[1])
    sizes = diagonals(tracks.slices(fixes[:, 0], fixes[:, 1] + 1))
    kept = sizes > _SMALLEST * usual(sizes)
    track = np.searchsorted(tracks.offsets, fixes[kept, 0], "right") - 1
    return Journeys(track, fixes[kept], places[kept], sizes[kept], seconds)


def diagonals(lines: Lines) -> Floats:
    """The diagonal of each line's bounding box."""
    if not len(lines):
        return np.empty(0)
    low, high = lines.boxes()
    return np.linalg.norm(high - low, axis=1)


def usual(sizes: Floats) -> float:
    """The median of sizes, each weighed by itself, as fleets hold many tracks that hardly move."""
    return _weighted_median(sizes, sizes)


def _weighted_median(values: Floats, weights: Floats) -> float:
    """A median in which no weight counts for more than the 90th percentile of them, as the largest may be wild."""
    if not (weights > 0).any():
        return 0.0
    order = np.argsort(values)
    sums = np.minimum(weights, np.quantile(weights[weights > 0], 0.9, method="lower"))[order].cumsum()
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])


def _pace(tracks: Lines, times: Floats) -> tuple[float, float]:
    """The usual speed under way, and the usual seconds between fixes."""
    steps = tracks.segments()[:: 1 + len(times) // BLOCK]
    lengths = np.linalg.norm(tracks.points[steps + 1] - tracks.points[steps], axis=1)
    seconds = np.maximum(times[steps + 1] - times[steps], 1e-9)
    return _weighted_median(lengths / seconds, lengths), _weighted_median(seconds, lengths)


@compiled
def _cut_at_stops(points: Floats, times: Floats, offsets: Ints, reach: float, seconds: float, silence: float) -> Floats:
    """A row for each journey: its first and last fix, then its two places."""
    axes = points.shape[1]
    rows = np.empty((len(times) // 2 + 1, 2 + 2 * axes))
    count = 0
    for track in range(len(offsets) - 1):
        fix = first = offsets[track]
        end, origin = offsets[track + 1], points[min(first, len(points) - 1)].copy()
        while fix < end:
            last = fix  # of those in a row that are within reach of this one
            while last + 1 < end:
                square = 0.0
                for axis in range(axes):
                    square += (points[last + 1, axis] - points[fix, axis]) ** 2
                if math.sqrt(square) > reach:
                    break
                last += 1
            stands = times[last] - times[fix] >= seconds
            last = last if stands else fix
            breaks = last + 1 == end or times[last + 1] - times[last] > silence
            if stands or breaks:
                place = points[(fix + last + 1) // 2]
                if fix > first:
                    rows[count, 0], rows[count, 1] = first, fix
                    rows[count, 2 : 2 + axes], rows[count, 2 + axes :] = origin, place
                    count += 1
                first, origin = (last + 1, points[min(last + 1, end - 1)]) if breaks else (last, place)
            fix = last + 1
    return rows[:count].copy()
