"""A gateway's part in a wave: the geometry and the naming that the client does for a batch. It sums nothing."""

import json
from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of, rows_of
from ray_hodge.client.client import Client
from ray_hodge.domain.plan import Plan
from ray_hodge.journal.sqlite import OFF_ROUTE, TRIP
from ray_hodge.live.futures import Future
from ray_hodge.live.links import Link
from ray_hodge.region.homes.visits import Commit, Event, Gather, Gathered, Take, Wave
from ray_hodge.trips.alerts import RouteWatch
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.cleaning import Cleaned, clean_fixes
from ray_hodge.trips.floors import linked_floors, with_climbs
from ray_hodge.trips.legs import Legs
from ray_hodge.trips.tracks import Tracks

_PATIENCE, _LONGEST_PATIENCE = 1.0, 16.0  # seconds, for a wave's pieces to be walked
_HASTE = 0.2  # the same, while a region is known to be down


class Waves:
    """Runs the waves of one home, one after another."""

    def __init__(self, client: Client, classifier: Classifier, watch: RouteWatch, link: Link) -> None:
        self._client, self._classifier, self._watch, self._link = client, classifier, watch, link
        self._domain = domain = classifier.solved.layout.domain
        self._linked = linked_floors(domain) if isinstance(domain, Plan) else None
        self._patience = _PATIENCE
        self._next: Future[Wave | None] | None = None  # asked for in the same message as the last commit

    async def run_one(self, take: Take) -> bool:
        """Run a wave, and say whether there was one. Targets whose pieces come back late wait for the next."""
        taking, self._next = self._next or self._link.visit(take), None
        with self._link.wave():
            if not (wave := await taking):
                return False
            commit = await self._summed(wave)
        committing, self._next = self._link.visit(commit), self._link.visit(take)
        self._link.note_events(await committing, commit.events)
        return True

    async def _summed(self, whole: Wave) -> Commit:
        wave, rows, patience = self._decided(whole)
        commit = await self._walked(wave)
        return replace(commit, last=rows[commit.last], until=rows[commit.until], patience=patience)

    def _decided(self, wave: Wave) -> tuple[Wave, Ints, Floats]:
        """Leave out the fixes that cannot tell yet whether their target stops in a gate or only passes.

        Returns the rest, their rows in the wave, and for each target the silence that would show that it stopped.
        """
        rows, patience = np.arange(len(wave.times)), np.zeros(len(wave.names))
        if not isinstance(self._domain, Plan) or not any(gate.min_stop for gate in self._domain.gates):
            return wave, rows, patience
        tracks, owner = self._tracks(wave, self._cleaned(wave))
        since, patience = (each[np.diff(owner, append=-1) != 0] for each in self._classifier.segmenter.waiting(tracks))
        since[wave.has_ended], patience[wave.has_ended] = np.inf, 0
        is_decided = wave.times < since[rows_of(wave.lines.offsets)]
        lines = Lines(wave.lines.points[is_decided], offsets_of(is_decided)[wave.lines.offsets])
        return replace(wave, lines=lines, times=wave.times[is_decided]), rows[is_decided], patience

    def _cleaned(self, wave: Wave) -> Cleaned:
        return clean_fixes(self._in_metres(wave.lines), wave.times, self._classifier.rules.limits, wave.doubts)

    async def _walked(self, wave: Wave) -> Commit:
        clean = self._cleaned(wave)
        legs, abandoned = self._legs(wave, clean)
        query, segmenter = self._classifier.query(legs), self._classifier.segmenter
        everything = np.ones(len(query.path), bool)
        self._client.send_walking(query, everything, self._link.region, wave.number, self._classifier.letters)

        drawn = Lines(segmenter.drawn(legs.lines.points), legs.lines.offsets)
        gather = Gather(
            wave=wave.number,
            paths=query.count,
            path=query.path,
            owner=legs.track,
            resumed=legs.resumed,
            ended=legs.ended,
            source=legs.source,
            start=legs.start,
            length=legs.lengths(drawn, self._domain),
            longest_gap=legs.longest_gap,
            drawn=drawn,
        )
        all_up = all(health.is_up(self._client.port.now()) for health in self._client.caller.health)
        patience = self._patience if all_up else _HASTE
        gathered: Gathered = await self._link.visit(
            gather, 2 * _LONGEST_PATIENCE, patience, replace(gather, hurry=True)
        )
        slow = all_up and not gathered.walked.all()
        self._patience = min(2 * self._patience, _LONGEST_PATIENCE) if slow else max(self._patience / 2, _PATIENCE)
        return self._outcome(wave, clean, legs, gather.length, abandoned, gathered)

    def _in_metres(self, lines: Lines) -> Lines:
        places, nodes = lines.points, self._classifier.solved.layout.mesh.points
        points = places[:, :2] if isinstance(self._domain, Plan) else nodes[places[:, 0].astype(np.int64)]
        return Lines(points * self._domain.frame.metres_per_unit, lines.offsets)

    def _legs(self, wave: Wave, clean: Cleaned) -> tuple[Legs, Ints]:
        """The legs that may become trips, and for each target how many may not."""
        segmenter, (tracks, owner) = self._classifier.segmenter, self._tracks(wave, clean)
        is_first, is_last = np.diff(owner, prepend=-1) != 0, np.diff(owner, append=-1) != 0
        legs = segmenter.between_gates(tracks, wave.carried.take_where(owner, is_first))[0]
        sound = segmenter.passable(legs) & (legs.ended | is_last[legs.track])
        legs = replace(legs, track=owner[legs.track])
        return legs.take(np.flatnonzero(sound)), np.bincount(legs.track[~sound], minlength=len(wave.names))

    def _tracks(self, wave: Wave, clean: Cleaned) -> tuple[Tracks, Ints]:
        """The stretches, and the target of each. A track breaks between floors that no ladders join, too."""
        (lines, owner), times = clean.stretches(wave.lines), wave.times[clean.kept]
        if not isinstance(self._domain, Plan) or self._linked is None:
            return Tracks("", [], Lines(lines.points[:, 0].astype(np.int64), lines.offsets), times, None), owner
        floors = lines.points[:, 2].astype(np.int64)
        lines, stretch = Lines(lines.points[:, :2], lines.offsets).split_by(self._linked[floors])
        return with_climbs(
            self._domain, Tracks("", [], lines, times, None, floors).round_the_back(self._domain.frame)
        ), owner[stretch]

    def _outcome(
        self, wave: Wave, clean: Cleaned, legs: Legs, lengths: Floats, abandoned: Ints, gathered: Gathered
    ) -> Commit:
        done, ended = _walked_targets(legs, gathered.walked, len(wave.names)), np.flatnonzero(legs.ended)
        trips, events = np.zeros(len(done), np.int64), []
        if len(kept := np.flatnonzero(done[legs.track[ended]])):
            pairs_needed = np.unique(legs.pairs[1][kept])
            sums = gathered.sums.take(np.concatenate([kept, len(ended) + pairs_needed]))
            rows, sketches = ended[kept], gathered.sketches.take(kept)
            found = self._classifier.trips(
                legs.take(rows), sums, sketches, lengths[rows], wave.names, wave.trips, label=True
            )
            for target, trip in found:
                trips[target] += 1
                events.append(Event(TRIP, trip.class_id, json.dumps(trip.record()), trip.line.astype("<f8").tobytes()))
                if alert := self._watch.alert(trip):
                    events.append(Event(OFF_ROUTE, trip.class_id, json.dumps(alert), b""))
        ends = offsets_of(clean.kept)[wave.lines.offsets]
        dropped = np.maximum(0, wave.lines.sizes - np.diff(ends) - (wave.doubts.run > 0))
        last = np.flatnonzero(clean.kept)[ends[1:] - 1]
        return Commit(
            wave=wave.number,
            done=done,
            trips=trips,
            abandoned=abandoned * done,
            dropped=dropped * done,
            last=last,
            until=wave.lines.offsets[1:] - 1,
            patience=np.zeros(len(done)),
            doubts=clean.doubts,
            events=events,
        )


def _walked_targets(legs: Legs, walked: Bools, count: int) -> Bools:
    """Which targets have had all their legs walked, and their direct ways too."""
    complete = walked[: len(legs.track)].copy()
    complete[legs.ended] &= walked[len(legs.track) + legs.pairs[1]]
    return np.bincount(legs.track[~complete], minlength=count) == 0
