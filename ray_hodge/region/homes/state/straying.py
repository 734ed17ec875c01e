"""Watches each trip under way (a leg) for straying from the known trips, so that an alert need not wait for its end.

A wave asks for the running sums at sample points along each leg. A sample point is a miss if no known trip from the
same gate passes near it with the same sums. `trips/watching/known` has that comparison.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.columns import Part, require, stored
from ray_hodge.region.homes.state.trip_rule import LegSplit
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.watching.alerts import straying_alert
from ray_hodge.trips.watching.known_trips import MISSES_TO_STRAY, KnownTrips
from ray_hodge.trips.watching.positions import fix_record
from ray_hodge.trips.watching.sample_points import SamplePoints

# How many sample points fit into a gate's reach, which is the distance within which a known trip must pass.
_SAMPLES_IN_REACH = 4


@dataclass(frozen=True)
class Comparison:
    """The result of comparing live trips under way with the known trips: which stray from them, and where."""

    misses: Ints  # each leg's run of misses, at its end
    straying_legs: Ints
    positions: Floats  # at which each of the straying legs strays


class Straying(Part):
    """Notices a mover straying from the known trips, by counting the sample points in a row that match none of them.

    Once that count reaches MISSES_TO_STRAY, the leg has strayed for good.
    """

    misses: Ints = stored(0)

    def __init__(self, classifier: Classifier, known: KnownTrips | None) -> None:
        super().__init__()
        self._classifier = classifier
        self._known = known

    def has_strayed(self, rows: Ints) -> Bools:
        return self.misses[rows] >= MISSES_TO_STRAY

    def sample_points(self, rows: Ints, split: LegSplit) -> SamplePoints:
        """Choose the points along trips under way (legs) at which to check for straying from the known trips.

        `rows` has each leg's mover.
        """
        legs = split.legs
        if not self._known:
            return SamplePoints(self._classifier.segmenter, legs, None)

        # A presumed leg has the same fixes as the one that goes on beside it.
        has_strayed_before = legs.resumed & self.has_strayed(rows)
        is_watched = ~split.is_presumed & ~has_strayed_before
        spacing = np.where(is_watched, self._known.reach[legs.source] / _SAMPLES_IN_REACH, 0.0)
        return SamplePoints(self._classifier.segmenter, legs, spacing)

    def compare(self, rows: Ints, split: LegSplit, samples: SamplePoints, h: Floats) -> Comparison:
        """Find which trips under way stray from the known trips, given the running sums at their sample points.

        This changes no state.
        """
        legs = split.legs
        misses = np.where(legs.resumed, self.misses[rows], 0)
        strays = np.empty(0, np.int64)  # the sample point at which each straying leg strays
        if self._known and len(samples.leg):
            sources = legs.source[samples.leg]
            strays, misses = self._known.find_strays(sources, samples.positions, h, samples.leg, misses)
        return Comparison(misses, samples.leg[strays], samples.positions[strays])

    def commit(self, rows: Ints, continuing: Ints, comparison: Comparison) -> None:
        """Record, for each unfinished trip (leg), how many sample points in a row have matched no known trip.

        `rows` has each leg's mover.
        """
        self.misses[rows[continuing]] = comparison.misses[continuing]

    def alert(self, name: str, split: LegSplit, leg: int, position: Floats) -> dict[str, Any]:
        """Make the alert that a mover has strayed from the known trips at a position.

        It has the nearest fix, and the longest silence up to that.
        """
        segmenter = self._classifier.segmenter
        legs = split.legs
        stretches = split.stretches
        assert stretches.owner is not None

        mover = legs.track[leg]
        first_stretch, stop_stretch = np.searchsorted(stretches.owner, [mover, mover + 1])
        mover_fixes = np.arange(stretches.lines.offsets[first_stretch], stretches.lines.offsets[stop_stretch])
        leg_fixes = mover_fixes[stretches.times[mover_fixes] >= legs.start[leg]]

        points = segmenter.points_of(stretches).points
        distances = np.linalg.norm(segmenter.located(points[leg_fixes]) - position, axis=1)
        nearest = leg_fixes[distances.argmin()]
        where = fix_record(self._classifier, stretches.times[nearest], np.atleast_1d(points[nearest]))

        # The leg may have begun between two fixes, so the gap before its first fix counts too.
        first_gap = max(leg_fixes[0] - 1, mover_fixes[0])
        silence = stretches.gaps[first_gap:nearest].max(initial=0)
        if legs.resumed[leg]:
            silence = np.fmax(silence, legs.before.longest_gap[leg])

        source_name = segmenter.end_names[legs.source[leg]]
        return straying_alert(name, source_name, legs.start[leg], where, float(silence))

    def check(self) -> None:
        require((self.misses >= 0) & (self.misses <= MISSES_TO_STRAY), "a run of misses ends with its alert")
