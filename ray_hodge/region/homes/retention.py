"""Deletes live data that should no longer be held: expired movers, records that are too old, and erased tracks."""

import math

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.journal import Journal, Retired
from ray_hodge.region.homes.settings import TimeSpans
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT, keys_of_names
from ray_hodge.region.homes.store import Store
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.trips.watching.positions import points_of


class Retention:
    """Removes silent movers (--expire) and old records (--keep) in periodic sweeps, and erases tracks on request.

    Both a sweep and an erasure remove movers, so no wave may be in flight during either.
    """

    def __init__(self, movers: Movers, store: Store, journal: Journal, spans: TimeSpans, now: float) -> None:
        self._movers = movers
        self._store = store
        self._journal = journal
        self._spans = spans
        self._opened = now

        # With --keep the first sweep is at once, or a region that often restarts would never delete anything.
        self._last_sweep = -math.inf if math.isfinite(spans.keep) else now
        self.has_work_ahead = math.isfinite(spans.keep)  # whether --keep has more to delete, as of the last sweep

    def note_new_data(self) -> None:
        """Note that something new has been stored, which the limit on age (--keep) will one day have to delete."""
        self.has_work_ahead = math.isfinite(self._spans.keep)

    def sweep_if_due(self, now: float, has_gateway: bool) -> None:
        """Expire a home's idle movers and delete its old records, if it is time for the next sweep."""
        spans = self._spans
        if now - self._last_sweep < spans.sweep_interval:
            return

        # A replay on a new map reads the log, to learn which trips are reported already.
        if self._movers.backlog.is_adopting:
            return
        self._last_sweep = now

        # With no gateway, no mover can be heard, so its silence is not its own. But --keep is a promise.
        could_be_heard = has_gateway and now - self._opened >= spans.sweep_interval
        longest_silence = min(spans.expire, spans.keep) if could_be_heard else spans.keep
        self._expire(self._idle_movers(now - longest_silence))

        self._journal.segments.prune(spans.history_age)
        if math.isfinite(spans.keep):
            self._journal.prune(spans.keep)
            is_empty = not len(self._movers.roster) and self._store.is_compact and self._journal.is_empty()
            self.has_work_ahead = not is_empty

    def erase(self, name: str, now: float) -> int | None:
        """Erase a track from memory and disk. Return how many events it had, or None if there was no trace of it."""
        movers = self._movers
        journal = self._journal
        rows = movers.roster.rows_of([name])
        rows = rows[rows != ABSENT]

        event_count = journal.erase(name)
        is_found = event_count is not None or len(rows) > 0
        if is_found:
            lost_late = np.count_nonzero(np.isin(movers.backlog.fixes.row, rows))
            journal.count({"erased": 1, "not_counted": lost_late})
            self._store.remove(rows)
            movers.ordering.recent.forget(keys_of_names([name])[0])
            self._store.compact(now)
            movers.history.erase(name)

        # A scrub commits the erasure first, so a crash may have left an earlier one undone.
        unscrubbed = journal.counts.get("erased", 0) - journal.counts.get("scrubbed", 0)
        if unscrubbed:
            journal.scrub()
            journal.count({"scrubbed": unscrubbed})

        if not is_found:
            return None
        return event_count or 0

    def _idle_movers(self, silent_since: float) -> Ints:
        """Find the movers that may expire: those that have been silent since a given time, and have nothing pending."""
        movers = self._movers

        # An alarm may ring early, so each is set again to the time at which its mover was truly last heard.
        rows = movers.idleness.pop_due(silent_since)
        heard = movers.roster.heard[rows]
        movers.idleness.set(rows, heard)
        rows = rows[heard <= silent_since]

        is_queued = np.isin(rows, movers.ordering.queue.row)
        is_undecided = movers.progress.rule.undecided(rows) > 0
        return rows[~(is_queued | is_undecided | movers.backlog.is_behind(rows))]

    def _expire(self, rows: Ints) -> None:
        """Remove expired movers, keeping only the last time and the count of trips of each.

        One that is parked in a gate also keeps its position, from which its next trip begins.
        """
        if not len(rows):
            return

        movers = self._movers
        progress = movers.progress
        positions = progress.cleaning.kept_position[rows]
        is_under_way = progress.rule.reported_source(rows) != NO_GATE
        is_standing = ~is_under_way & progress.cleaning.has_position(rows)
        gates = progress.classifier.segmenter.gates_at(points_of(positions[is_standing]))
        is_parked = np.zeros(len(rows), bool)
        is_parked[is_standing] = gates != NO_GATE

        names = movers.roster.names_of(rows)
        times = progress.cleaning.time[rows].tolist()
        trip_counts = movers.numbering.trips[rows].tolist()
        columns = zip(names, times, trip_counts, positions.tolist(), is_parked, strict=True)
        retired = {
            name: Retired(time, trips, position if parked else None) for name, time, trips, position, parked in columns
        }
        self._journal.retire(retired)
        self._journal.count({"expired": len(rows), "abandoned": np.count_nonzero(is_under_way)})
        self._store.remove(rows)
