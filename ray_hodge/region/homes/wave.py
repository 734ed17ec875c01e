"""A wave: a home's ready fixes, cut into legs as for a batch, walked by the regions, and added to the running sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of, rows_of
from ray_hodge.domain.plan import Plan
from ray_hodge.region.asking import Asking
from ray_hodge.region.homes.sketches import extend_sketches
from ray_hodge.region.homes.table import TargetTable
from ray_hodge.region.messages import Answer
from ray_hodge.trips.alerts import straying_alert
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.cleaning import Cleaned, Doubts
from ray_hodge.trips.known import MISSES, KnownTrips
from ray_hodge.trips.legs import NO_GATE, Legs
from ray_hodge.trips.places import fix_record, points_of
from ray_hodge.trips.probes import Probes
from ray_hodge.trips.records import Trip
from ray_hodge.trips.tracks import Tracks
from ray_hodge.walking.sums import Sums


@dataclass(frozen=True)
class Outcome:
    """What a wave leaves to be stored."""

    moved: Ints  # the rows of the targets that have moved on
    changed: Ints  # of those whose state must be stored with the rest
    trips: list[Trip]
    strayings: list[dict[str, Any]]
    counts: dict[str, int]


class Wave:
    """Until it is finished, it has changed nothing.

    A target's line has its last summed fix, if any; its latest, if that was dropped; and those that follow.
    """

    def __init__(
        self,
        region: int,
        name: str,
        classifier: Classifier,
        known: KnownTrips | None,
        table: TargetTable,
        fixes: NDArray[Any],
        has_ended: Callable[[Ints, Floats], Bools],
    ) -> None:
        """Begin a wave, with `fixes` in order of target and time."""
        self._classifier, self._table, self._domain = classifier, table, classifier.solved.layout.domain
        self._rows, firsts, counts = np.unique(fixes["row"], return_index=True, return_counts=True)
        rows, self._newest = self._rows, fixes["time"][firsts + counts - 1]
        self._doubts = Doubts(table["run"][rows], table["trusted"][rows])
        placed, doubted = ~np.isnan(table["place"][rows, 0]), self._doubts.run > 0
        at, summed, dropped = np.concatenate([firsts[placed], firsts[doubted]]), rows[placed], rows[doubted]
        places = np.insert(fixes["place"], at, np.vstack([table["place"][summed], table["doubted"][dropped]]), axis=0)
        self._times = np.insert(
            fixes["time"], at, np.concatenate([table["place_time"][summed], table["time"][dropped]])
        )
        self._lines, self._patience = Lines(places, offsets_of(counts + placed + doubted)), np.zeros(len(rows))
        if isinstance(self._domain, Plan) and any(gate.min_stop for gate in self._domain.gates):
            self._leave_undecided(has_ended(rows, self._newest))
        tracks, self._clean = self._stretches()
        self._legs, self._abandoned = self._sound_legs(tracks)
        self._known, self._misses = known, table["misses"][rows[self._legs.track]] * self._legs.resumed
        spacing = known.reach[self._legs.source] / 4 * (self._misses < MISSES) if known else None
        self._probes = Probes(classifier.segmenter, self._legs, spacing)
        query = classifier.query(self._legs, self._probes.query)
        self.asking = Asking(query, region, name, classifier.solved.count, classifier.letters)

    @property
    def targets(self) -> int:
        return len(self._rows)

    def finish(self) -> Outcome:
        """Move on the targets whose pieces have all come back. The fixes of the others stay in the queue."""
        table, legs, query, answer = self._table, self._legs, self.asking.query, self.asking.in_order()
        rows, resumed, done = self._rows[legs.track], np.flatnonzero(legs.resumed), self._walked_targets()
        strayings, strayed = self._strayings(answer, done)
        sums = Sums.stacked([table.sums(rows[resumed]), answer.sums])
        sums = sums.joined(np.concatenate([resumed, query.path[answer.pieces]]), query.count)
        drawn = Lines(self._classifier.segmenter.drawn(legs.lines.points), legs.lines.offsets)
        sketches, sizes = table["sketch"][rows], table["sketch_size"][rows] * legs.resumed
        extend_sketches(sketches, sizes, drawn.points, drawn.offsets)
        lengths, counts, trips = legs.lengths(drawn, self._domain), np.zeros(len(done), np.int64), []

        if len(ended := np.flatnonzero(legs.ended & done[legs.track])):
            direct_ways = len(rows) + np.unique(legs.pairs[1][done[legs.track[legs.ended]]])
            lines = Lines(sketches[ended][np.arange(sketches.shape[1]) < sizes[ended, None]], offsets_of(sizes[ended]))
            own, made = sums.take(np.concatenate([ended, direct_ways])), table["trips"][self._rows]
            named = self._classifier.named(legs.take(ended), own, lines, lengths[ended], made, label=True)
            counts = np.bincount(named.track, minlength=len(done))
            trips = named.trips(table.names_of(self._rows), self._classifier.solved.form_names)

        dropped, abandoned = self._advance(done), self._abandoned * done
        table["trips"][self._rows] += counts
        going = np.flatnonzero(~legs.ended & done[legs.track])
        rows, piece = rows[going], np.searchsorted(query.path[answer.pieces], going, "right") - 1
        table["source"][rows], table["start"][rows] = legs.source[going], legs.start[going]
        table["length"][rows], table["longest_gap"][rows] = lengths[going], legs.longest_gap[going]
        table["ring"][rows], table["ring_place"][rows] = answer.rings[piece], answer.arc_lengths[piece]
        table["sketch"][rows], table["sketch_size"][rows] = sketches[going], sizes[going]
        table["misses"][rows] = self._misses[going]
        table.set_sums(rows, sums.take(going))
        changed = self._rows[counts + abandoned + dropped + strayed > 0]
        totals = {"abandoned": int(abandoned.sum()), "too_fast": int(dropped.sum())}
        return Outcome(self._rows[done], changed, trips, strayings, totals)

    def _strayings(self, answer: Answer, done: Bools) -> tuple[list[dict[str, Any]], Ints]:
        """Compare the probes with the known trips. Returns the alerts, and each target's count of them."""
        legs, probes, solved = self._legs, self._probes, self._classifier.solved
        if not (self._known and len(probes.leg)):
            return [], np.zeros(len(done), np.int64)
        before = solved.h(self._table.sums(self._rows[legs.track])) * legs.resumed[:, None]
        h = before[probes.leg] + probes.h(answer.pieces, solved.h(answer.sums))
        strays, self._misses = self._known.strays(legs.source[probes.leg], probes.places, h, probes.leg, self._misses)
        strays = strays[done[legs.track[probes.leg[strays]]]]
        alerts = [self._straying(probes.leg[probe], probes.places[probe]) for probe in strays]
        return alerts, np.bincount(legs.track[probes.leg[strays]], minlength=len(done))

    def _straying(self, leg: int, place: Floats) -> dict[str, Any]:
        legs, segmenter, (name,) = (
            self._legs,
            self._classifier.segmenter,
            self._table.names_of(self._rows[self._legs.track[[leg]]]),
        )
        own = np.arange(*self._lines.offsets[legs.track[leg] :][:2])
        own = own[self._times[own] >= legs.start[leg]]
        fix = own[np.linalg.norm(segmenter.located(points_of(self._lines.points[own])) - place, axis=1).argmin()]
        silence = np.diff(self._times[max(own[0] - 1, self._lines.offsets[legs.track[leg]]) : fix + 1]).max(initial=0)
        silence = np.fmax(silence, legs.before.longest_gap[leg] * legs.resumed[leg])
        where = fix_record(self._classifier, self._times[fix], self._lines.points[fix])
        return straying_alert(name, segmenter.end_names[legs.source[leg]], legs.start[leg], where, float(silence))

    def _stretches(self) -> tuple[Tracks, Cleaned]:
        places, offsets = self._lines.points, self._lines.offsets
        if isinstance(self._domain, Plan):
            tracks = Tracks("", [], Lines(places[:, :2], offsets), self._times, None, places[:, 2].astype(np.int64))
        else:
            tracks = Tracks("", [], Lines(places[:, 0].astype(np.int64), offsets), self._times, None)
        return self._classifier.segmenter.stretches(tracks, self._classifier.rules.limits, self._doubts)

    def _leave_undecided(self, has_ended: Bools) -> None:
        """Leave out the fixes that cannot tell yet whether their target stops in a gate or only passes."""
        tracks, lines = self._stretches()[0], self._lines
        assert tracks.owner is not None
        is_last = np.diff(tracks.owner, append=-1) != 0
        since, self._patience = (each[is_last] for each in self._classifier.segmenter.waiting(tracks))
        since[has_ended], self._patience[has_ended] = np.inf, 0
        is_decided = self._times < since[rows_of(lines.offsets)]
        self._lines = Lines(lines.points[is_decided], offsets_of(is_decided)[lines.offsets])
        self._times = self._times[is_decided]

    def _sound_legs(self, tracks: Tracks) -> tuple[Legs, Ints]:
        """The legs that may become trips, and for each target how many may not."""
        segmenter, owner = self._classifier.segmenter, tracks.owner
        assert owner is not None
        is_first, is_last = np.diff(owner, prepend=-1) != 0, np.diff(owner, append=-1) != 0
        legs = segmenter.between_gates(tracks, self._table.carried(self._rows).take_where(owner, is_first))[0]
        sound = segmenter.passable(legs) & (legs.ended | is_last[legs.track])
        legs = replace(legs, track=owner[legs.track])
        return legs.take(np.flatnonzero(sound)), np.bincount(legs.track[~sound], minlength=len(self._rows))

    def _walked_targets(self) -> Bools:
        """Which targets have had all their legs walked, and their direct ways too."""
        legs, query = self._legs, self.asking.query
        walked = np.bincount(query.path[~self.asking.answered], minlength=query.count) == 0
        complete = walked[: len(legs.track)].copy()
        complete[legs.ended] &= walked[len(legs.track) + legs.pairs[1]]
        return np.bincount(legs.track[~complete], minlength=len(self._rows)) == 0

    def _advance(self, done: Bools) -> Ints:
        """Move some targets on to their last fix in the wave, and count each one's fixes that were too fast."""
        table, lines, times, clean, rows = self._table, self._lines, self._times, self._clean, self._rows[done]
        kept = offsets_of(clean.kept)[lines.offsets]
        last, until = np.flatnonzero(clean.kept)[kept[1:] - 1][done], lines.offsets[1:][done] - 1
        table["time"][rows], table["doubted"][rows] = times[until], lines.points[until]
        table["patience"][rows] = self._patience[done]
        table["parked"][rows] = np.where(self._patience > 0, self._newest, -np.inf)[done]
        table["place_time"][rows], table["place"][rows] = times[last], lines.points[last]
        table["run"][rows], table["trusted"][rows] = clean.doubts.run[done], clean.doubts.trusted[done]
        table["source"][rows] = NO_GATE
        return np.maximum(0, lines.sizes - np.diff(kept) - (self._doubts.run > 0)) * done
