"""Watching each mover's leg for straying from the known trips. `trips/known` has the comparison itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.columns import Part, require, stored
from ray_hodge.region.homes.state.trip_rule import Cut
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.watching.alerts import straying_alert
from ray_hodge.trips.watching.known import MISSES, KnownTrips
from ray_hodge.trips.watching.positions import fix_record
from ray_hodge.trips.watching.sample_points import SamplePoints

_PROBES_IN_REACH = 4


@dataclass(frozen=True)
class Comparison:
    """How some legs compare with the known trips."""

    misses: Ints  # of each leg, at its end
    straying_legs: Ints
    positions: Floats  # at which each of those strays


class Straying(Part):
    """Each leg's run of probes that matched no known trip. Once it reaches MISSES, the leg has strayed for good."""

    misses: Ints = stored(0)

    def __init__(self, classifier: Classifier, known: KnownTrips | None) -> None:
        super().__init__()
        self._classifier = classifier
        self._known = known

    def has_strayed(self, rows: Ints) -> Bools:
        return self.misses[rows] >= MISSES

    def probes(self, rows: Ints, cut: Cut) -> SamplePoints:
        """Choose the points at which to compare the legs. `rows` has each leg's mover."""
        legs = cut.legs
        if not self._known:
            return SamplePoints(self._classifier.segmenter, legs, None)
        # A presumed leg has the same fixes as the one that goes on beside it.
        is_watched = ~cut.is_presumed & ~(legs.resumed & self.has_strayed(rows))
        spacing = self._known.reach[legs.source] / _PROBES_IN_REACH * is_watched
        return SamplePoints(self._classifier.segmenter, legs, spacing)

    def compare(self, rows: Ints, cut: Cut, probes: SamplePoints, h: Floats) -> Comparison:
        """Compare the probes with the known trips, given the running sums at each."""
        legs = cut.legs
        misses = self.misses[rows] * legs.resumed
        strays = np.empty(0, np.int64)
        if self._known and len(probes.leg):
            strays, misses = self._known.strays(legs.source[probes.leg], probes.places, h, probes.leg, misses)
        return Comparison(misses, probes.leg[strays], probes.places[strays])

    def commit(self, rows: Ints, going_on: Ints, comparison: Comparison) -> None:
        self.misses[rows[going_on]] = comparison.misses[going_on]

    def alert(self, name: str, cut: Cut, leg: int, position: Floats) -> dict[str, Any]:
        """The alert for a leg that strays at some position, with the nearest fix and the longest silence before it."""
        segmenter = self._classifier.segmenter
        legs = cut.legs
        stretches = cut.stretches
        assert stretches.owner is not None
        first_stretch, stop_stretch = np.searchsorted(stretches.owner, legs.track[leg] + np.arange(2))
        own = np.arange(stretches.lines.offsets[first_stretch], stretches.lines.offsets[stop_stretch])
        on_leg = own[stretches.times[own] >= legs.start[leg]]

        points = segmenter.points_of(stretches).points
        distances = np.linalg.norm(segmenter.located(points[on_leg]) - position, axis=1)
        fix = on_leg[distances.argmin()]
        where = fix_record(self._classifier, stretches.times[fix], np.atleast_1d(points[fix]))

        silence = stretches.gaps[max(on_leg[0] - 1, own[0]) : fix].max(initial=0)
        if legs.resumed[leg]:
            silence = np.fmax(silence, legs.before.longest_gap[leg])
        return straying_alert(name, segmenter.end_names[legs.source[leg]], legs.start[leg], where, float(silence))

    def check(self) -> None:
        require((self.misses >= 0) & (self.misses <= MISSES), "a run of misses ends with its alert")
