"""Cuts tracks into journeys: the stretches between the positions at which they start, stop and end.

Journeys are the legs that the trip rule finds if one zone covers the whole map. This module chooses that zone's rule,
which says for how long, and within what radius, a mover must stay to have stopped.

The first choice comes from the movers' pace. But a wait at a light or in a queue can outlast it. A wait is known by two
signs: the mover goes straight on after it, and it is far shorter than the rests elsewhere. If there are waits, the
tracks are cut again, with a stop that is longer than all of them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines, blocks_of
from ray_hodge.discovery.pace import Pace, Steps, diagonals, two_figures
from ray_hodge.domain.plans.plan import TRIP_RADII
from ray_hodge.trips.segmenting.rule import Crossings, Ending, PlaceSettings, RuleLines, apply_rule, blank_states

# The time and the radius of a stop.
_MIN_STOP_SECONDS = 120.0  # longer than most red lights
_MIN_STOP_INTERVALS = 1.5  # times the usual time between fixes
_CREEP_SHARE = 1 / 8  # of the usual speed. A mover that is slower for the length of a stop is standing
_MAX_RADIUS_METRES = 50.0  # unless the receivers' noise needs more
_NOISE_MARGIN = 8  # times the noise, which the radius must then hold
_MAX_RADIUS_SHARE = 0.05  # of the usual track's size

# Telling waits from rests.
_WAITS_IN_REST = 4  # a rest is at least so many times as long as a wait
_MAX_WAIT_SECONDS = 900.0
_FINAL_REST_SECONDS = 1200.0  # for which a mover is taken to rest where its track ends
_MAX_WAIT_SHARE = 0.6  # of all stops. If there are more waits, they are what the movers came for
_STRAIGHT_ON_COSINE = -0.3  # the least between the way in and the way out. A light may stand at a corner
_HEADING_SHARE = 0.1  # of the smaller journey's size: the distance over which those ways are measured
_WAIT_MARGIN = 1.25  # times the longest wait, for which a stop must then last


@dataclass(frozen=True)
class StopRule:
    """The rule that a mover has stopped once it has stayed within a radius for so many seconds."""

    seconds: float
    radius: float  # in the lines' units

    @classmethod
    def for_pace(cls, pace: Pace, metres_per_unit: float, seconds: float | None = None) -> Self:
        """Choose the radius of a stop, and its time unless that is given, to suit how the movers usually move."""
        if not seconds:
            seconds = two_figures(max(_MIN_STOP_SECONDS, _MIN_STOP_INTERVALS * pace.interval))

        creep_distance = _CREEP_SHARE * pace.speed * seconds
        max_radius = max(_MAX_RADIUS_METRES / metres_per_unit, _NOISE_MARGIN * pace.noise)
        radius = min(creep_distance, max_radius, _MAX_RADIUS_SHARE * pace.size)
        metres = two_figures(radius * metres_per_unit or 1.0)
        return cls(seconds, metres / metres_per_unit)


@dataclass(frozen=True)
class Journeys:
    """The stretches of some tracks from stop to stop, whose ends show where gates belong.

    They are in order of track, and then of time.
    """

    lines: Lines
    times: Floats  # of each fix
    rule: StopRule
    fixes: Ints  # a row for each journey: its first fix and its last, among all the lines' fixes
    sizes: Floats  # the diagonal of each journey's bounding box
    travelled: Floats  # the distance along all the lines, up to each fix

    def __len__(self) -> int:
        return len(self.fixes)

    @property
    def line(self) -> Ints:
        """The number of the track (line) to which each journey from stop to stop belongs."""
        return np.searchsorted(self.lines.offsets, self.fixes[:, 0], "right") - 1

    @property
    def ends(self) -> Floats:
        """The positions at which the journeys start and end, with two rows for each journey."""
        return self.lines.points[self.fixes.ravel()]

    @property
    def durations(self) -> Floats:
        return self.times[self.fixes[:, 1]] - self.times[self.fixes[:, 0]]

    @property
    def lengths(self) -> Floats:
        return self.travelled[self.fixes[:, 1]] - self.travelled[self.fixes[:, 0]]

    @property
    def stays(self) -> Floats:
        """The seconds that the mover rests after each journey before its track's next, or infinity after the last."""
        followed = np.flatnonzero(np.diff(self.line) == 0)
        arrivals = self.times[self.fixes[followed, 1]]
        departures = self.times[self.fixes[followed + 1, 0]]

        stays = np.full(len(self), np.inf)
        stays[followed] = departures - arrivals
        return stays

    def with_fixes(self, fixes: Ints) -> Self:
        """Make a new set of journeys on the same tracks, given the first and the last fix of each."""
        return replace(self, fixes=fixes, sizes=_sizes_of(self.lines, fixes))

    def where(self, is_kept: Bools) -> Self:
        return replace(self, fixes=self.fixes[is_kept], sizes=self.sizes[is_kept])

    def bend_cosines(self, arrivals: Ints, departures: Ints, distances: Floats) -> Floats:
        """Measure how straight movers go on after a halt, as the cosine between the way in and the way out.

        The way in leads to a fix of `arrivals`, and the way out from one of `departures`. Each is measured over
        `distances` along the line, or as far as the line goes.
        """
        points = self.lines.points
        offsets = self.lines.offsets
        line = np.searchsorted(offsets, arrivals, "right") - 1

        before = np.searchsorted(self.travelled, self.travelled[arrivals] - distances, "right") - 1
        before = np.maximum(before, offsets[line])
        after = np.searchsorted(self.travelled, self.travelled[departures] + distances)
        after = np.minimum(after, offsets[line + 1] - 1)

        ways_in = points[arrivals] - points[before]
        ways_out = points[after] - points[departures]
        return cosines_between(ways_in, ways_out)


def journeys_of(lines: Lines, times: Floats, metres_per_unit: float, stop_seconds: float | None = None) -> Journeys:
    """Cut tracks into journeys at their stops. Unless `stop_seconds` says what a stop is, mere waits do not count."""
    rule = StopRule.for_pace(Pace.of(lines, times), metres_per_unit, stop_seconds)
    journeys = cut_at_stops(lines, times, rule)
    if stop_seconds:
        return journeys

    longest_wait = _longest_wait(journeys)
    if not longest_wait:
        return journeys
    longer_rule = replace(rule, seconds=two_figures(_WAIT_MARGIN * longest_wait))
    return cut_at_stops(lines, times, longer_rule)


def cut_at_stops(lines: Lines, times: Floats, rule: StopRule) -> Journeys:
    """Cut tracks into journeys wherever a given rule says that they have stopped."""
    fixes = [np.empty((0, 2), np.int64)]
    lengths_to_fixes = np.zeros(len(times) + 1)  # of the step that leads to each fix
    for block in blocks_of(lines.offsets, BLOCK):
        first = lines.offsets[block.start]
        stop = lines.offsets[block.stop]
        block_offsets = lines.offsets[block.start : block.stop + 1] - first
        block_lines = Lines(lines.points[first:stop], block_offsets)
        block_times = times[first:stop]

        lengths_to_fixes[first + 1 : stop + 1] = Steps(block_lines, block_times).lengths
        fixes.append(_legs_in_one_zone(block_lines, block_times, rule) + first)

    all_fixes = np.vstack(fixes)
    sizes = _sizes_of(lines, all_fixes)
    travelled = lengths_to_fixes.cumsum()[:-1]
    return Journeys(lines, times, rule, all_fixes, sizes, travelled)


def cosines_between(first: Floats, second: Floats) -> Floats:
    """Take the cosine between the vectors in each row of two arrays, or 0 if either has no length."""
    products = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.einsum("ij,ij->i", first, second) / np.where(products > 0, products, 1)


def _legs_in_one_zone(lines: Lines, times: Floats, rule: StopRule) -> Ints:
    """Find the first and the last fix of each stretch of a track between stops.

    It runs the usual rule for where trips begin and end, as if one zone covered the map.
    """
    radius = np.array([rule.radius])
    one_zone = PlaceSettings(
        is_zone=np.array([True]),
        min_stop=np.array([rule.seconds]),
        stop_radius=radius,
        min_trip_radius=TRIP_RADII * radius,
    )

    missing_axes = 3 - lines.points.shape[1]
    points = np.pad(lines.points.astype(float), [(0, 0), (0, missing_axes)])
    zone_of_point = np.zeros(len(points), np.int64)
    starts_in_gate = np.zeros(len(lines), bool)
    path = RuleLines(lines.offsets, times, points, zone_of_point, starts_in_gate)

    endings = np.full(len(lines), Ending.ENDED)
    ruling = apply_rule(one_zone, path, Crossings.none(), blank_states(len(lines)), endings)
    return ruling.spans.segments.T


def _sizes_of(lines: Lines, fixes: Ints) -> Floats:
    """Measure the diagonal of each journey's bounding box, a block at a time to save memory."""
    if not len(fixes):
        return np.empty(0)
    firsts, lasts = fixes.T
    blocks = blocks_of(np.append(firsts, len(lines.points)))
    sizes = [diagonals(lines.slices(firsts[block], lasts[block] + 1)) for block in blocks]
    return np.concatenate([np.empty(0), *sizes])


def _longest_wait(journeys: Journeys) -> float:
    """Find the longest stay between two journeys that is only a wait, as at a red light, or 0 if there are no waits."""
    all_stays = journeys.stays
    followed = np.flatnonzero(np.isfinite(all_stays))  # the journeys after which their line has another
    if not len(followed):
        return 0.0
    stays = all_stays[followed]

    smaller_sizes = np.minimum(journeys.sizes[followed], journeys.sizes[followed + 1])
    distances = np.maximum(TRIP_RADII * journeys.rule.radius, _HEADING_SHARE * smaller_sizes)
    arrivals = journeys.fixes[followed, 1]
    departures = journeys.fixes[followed + 1, 0]
    goes_straight_on = journeys.bend_cosines(arrivals, departures, distances) > _STRAIGHT_ON_COSINE

    # A mover has surely rested where it turns back, and where its track ends.
    final_rests = np.full(len(all_stays) - len(followed), _FINAL_REST_SECONDS)
    usual_rest = np.median(np.concatenate([stays[~goes_straight_on], final_rests]))

    is_short = stays < min(usual_rest / _WAITS_IN_REST, _MAX_WAIT_SECONDS)
    waits = stays[goes_straight_on & is_short]
    if not 0 < len(waits) <= _MAX_WAIT_SHARE * len(all_stays):
        return 0.0
    return max(float(waits.max()), journeys.rule.seconds)
