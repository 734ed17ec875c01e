"""Journeys: the stretches of tracks between the places where they start, stop and end.

They are the legs that the trip rule finds if one zone covers the whole map. This module chooses that zone's rule.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines, blocks_of
from ray_hodge.discovery.pace import Pace, Steps, diagonals, rounded
from ray_hodge.domain.plans.plan import TRIP_RADII
from ray_hodge.trips.segmenting.rule import Crossings, Ending, Ends, Path, apply_rule, blank_states

SHORTEST_STOP = 120.0  # seconds: longer than most red lights
_STOP_INTERVALS = 1.5  # a stop is also so many times as long as the time between fixes
_CREEP = 1 / 8  # of the usual speed. What is slower for the length of a stop is standing
_YARD_METRES = 50.0  # the widest radius of a stop, unless the receivers' noise needs more
_NOISES = 8  # times the noise, which a radius must then hold
_WIDEST_STOP = 0.05  # of the usual track's size

_WAITS_IN_REST = 4  # a rest is at least so many times as long as a wait
_LONGEST_WAIT = 900.0
_REST_AT_END = 1200.0  # seconds for which a mover is taken to rest where its track ends
_MOST_WAITS = 0.6  # of all stops. If there are more, they are what the movers came for
_STRAIGHT_ON = -0.3  # the least cosine between the way in and the way out. A light may stand at a corner


@dataclass(frozen=True)
class StopRule:
    """A mover has stopped once it has stayed within a radius for so many seconds. The radius is in the lines' units."""

    seconds: float
    radius: float

    @classmethod
    def suiting(cls, pace: Pace, metres_per_unit: float, seconds: float | None = None) -> Self:
        seconds = seconds or rounded(max(SHORTEST_STOP, _STOP_INTERVALS * pace.interval))
        yard = max(_YARD_METRES / metres_per_unit, _NOISES * pace.noise)
        radius = min(_CREEP * pace.speed * seconds, yard, _WIDEST_STOP * pace.size)
        return cls(seconds, rounded(radius * metres_per_unit or 1.0) / metres_per_unit)


@dataclass(frozen=True)
class Journeys:
    """Journeys by line and time. An array with two columns is for their starts and their ends."""

    lines: Lines
    times: Floats
    rule: StopRule
    fixes: Ints  # the first and the last of each, among all the lines' fixes
    sizes: Floats  # the diagonal of each one's bounding box
    travelled: Floats  # the distance along all the lines, up to each fix

    def __len__(self) -> int:
        return len(self.fixes)

    @property
    def line(self) -> Ints:
        return np.searchsorted(self.lines.offsets, self.fixes[:, 0], "right") - 1

    @property
    def ends(self) -> Floats:
        """The start and then the end of each, as rows."""
        return self.lines.points[self.fixes.ravel()]

    @property
    def durations(self) -> Floats:
        return self.times[self.fixes[:, 1]] - self.times[self.fixes[:, 0]]

    @property
    def lengths(self) -> Floats:
        return self.travelled[self.fixes[:, 1]] - self.travelled[self.fixes[:, 0]]

    @property
    def stays(self) -> Floats:
        """The seconds between each and the next of its line. They are infinite after a line's last."""
        stays = np.full(len(self), np.inf)
        has_next = np.flatnonzero(np.diff(self.line) == 0)
        stays[has_next] = self.times[self.fixes[has_next + 1, 0]] - self.times[self.fixes[has_next, 1]]
        return stays

    def with_fixes(self, fixes: Ints) -> Self:
        return replace(self, fixes=fixes, sizes=_sizes_of(self.lines, fixes))

    def where(self, is_kept: Bools) -> Self:
        return replace(self, fixes=self.fixes[is_kept], sizes=self.sizes[is_kept])

    def bends(self, arrivals: Ints, departures: Ints, distances: Floats) -> Floats:
        """The cosine between the way to each of some fixes and the way from a later one, over a distance each."""
        points = self.lines.points
        line = np.searchsorted(self.lines.offsets, arrivals, "right") - 1
        before = np.searchsorted(self.travelled, self.travelled[arrivals] - distances, "right") - 1
        after = np.searchsorted(self.travelled, self.travelled[departures] + distances)
        ways_in = points[arrivals] - points[np.maximum(before, self.lines.offsets[line])]
        ways_out = points[np.minimum(after, self.lines.offsets[line + 1] - 1)] - points[departures]
        return cosines_between(ways_in, ways_out)


def journeys_of(lines: Lines, times: Floats, metres_per_unit: float, stop_seconds: float | None = None) -> Journeys:
    """Cut lines at their stops. Unless `stop_seconds` says what a stop is, waits on the way are told from stops."""
    rule = StopRule.suiting(Pace.of(lines, times), metres_per_unit, stop_seconds)
    journeys = cut_at_stops(lines, times, rule)
    longest_wait = 0 if stop_seconds else _longest_wait(journeys)
    if not longest_wait:
        return journeys
    return cut_at_stops(lines, times, replace(rule, seconds=rounded(1.25 * longest_wait)))


def cut_at_stops(lines: Lines, times: Floats, rule: StopRule) -> Journeys:
    radius = np.array([rule.radius])
    everywhere = Ends(np.array([True]), np.array([rule.seconds]), radius, TRIP_RADII * radius)
    fixes = [np.empty((0, 2), np.int64)]
    travelled = np.zeros(len(times) + 1)
    for block in blocks_of(lines.offsets, BLOCK):
        first = lines.offsets[block.start]
        stop = lines.offsets[block.stop]
        own = Lines(lines.points[first:stop], lines.offsets[block.start : block.stop + 1] - first)
        travelled[first + 1 : stop + 1] = Steps(own, times[first:stop]).lengths

        points = np.pad(own.points.astype(float), [(0, 0), (0, 3 - own.points.shape[1])])
        path = Path(own.offsets, times[first:stop], points, np.zeros(len(points), np.int64), np.zeros(len(own), bool))
        endings = np.full(len(own), Ending.ENDED)
        ruling = apply_rule(everywhere, path, Crossings.none(), blank_states(len(own)), endings)
        fixes.append(ruling.spans.segments.T + first)
    all_fixes = np.vstack(fixes)
    return Journeys(lines, times, rule, all_fixes, _sizes_of(lines, all_fixes), travelled.cumsum()[:-1])


def cosines_between(first: Floats, second: Floats) -> Floats:
    """The cosine between each two rows, or 0 if one has no length."""
    products = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.einsum("ij,ij->i", first, second) / np.where(products > 0, products, 1)


def _sizes_of(lines: Lines, fixes: Ints) -> Floats:
    blocks = blocks_of(np.append(fixes[:, 0], len(lines.points))) if len(fixes) else []
    sizes = [diagonals(lines.slices(fixes[block, 0], fixes[block, 1] + 1)) for block in blocks]
    return np.concatenate([np.empty(0), *sizes])


def _longest_wait(journeys: Journeys) -> float:
    """The longest stay that is only a wait, or 0: the mover goes straight on, far sooner than it does after a rest."""
    stays = journeys.stays
    stops = np.flatnonzero(np.isfinite(stays))
    if not len(stops):
        return 0.0
    smaller_sizes = np.minimum(journeys.sizes[stops], journeys.sizes[stops + 1])
    distances = np.maximum(TRIP_RADII * journeys.rule.radius, 0.1 * smaller_sizes)
    bends = journeys.bends(journeys.fixes[stops, 1], journeys.fixes[stops + 1, 0], distances)
    goes_straight_on = bends > _STRAIGHT_ON

    at_ends = np.full(len(stays) - len(stops), _REST_AT_END)
    usual_rest = np.median(np.concatenate([stays[stops[~goes_straight_on]], at_ends]))
    is_short = stays[stops] < min(usual_rest / _WAITS_IN_REST, _LONGEST_WAIT)
    waits = stays[stops[goes_straight_on & is_short]]
    if not 0 < len(waits) <= _MOST_WAITS * len(stays):
        return 0.0
    return max(float(waits.max()), journeys.rule.seconds)
