"""Letting go of what a home holds: movers that have expired, records that are too old, and tracks that are erased."""

import math

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.journal import Journal, Retired
from ray_hodge.region.homes.settings import Spans
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT, keys_of
from ray_hodge.region.homes.store import Store
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.trips.watching.positions import points_of


class Retention:
    """Applies --expire and --keep, and erases. Each removes movers, so no wave may be out."""

    def __init__(self, movers: Movers, store: Store, journal: Journal, spans: Spans, now: float) -> None:
        self._movers = movers
        self._store = store
        self._journal = journal
        self._spans = spans
        self._opened = now
        # With --keep the first sweep is at once, or a region that often restarts would never delete anything.
        self._swept = -math.inf if math.isfinite(spans.keep) else now
        self.has_work_ahead = math.isfinite(spans.keep)  # whether --keep has more to delete, as of the last sweep

    def note_new_data(self) -> None:
        self.has_work_ahead = math.isfinite(self._spans.keep)

    def sweep_if_due(self, now: float, has_gateway: bool) -> None:
        """Expire the idle movers, and delete what is too old."""
        spans = self._spans
        if now - self._swept < spans.sweep_interval:
            return
        if self._movers.backlog.is_adopting:  # its replay reads the log, to learn which trips are reported already
            return
        self._swept = now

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
        """Erase a track, as `EraseMover` asks."""
        movers = self._movers
        journal = self._journal
        rows = movers.roster.rows_of([name])
        rows = rows[rows != ABSENT]
        events = journal.erase(name)
        is_found = events is not None or len(rows) > 0
        if is_found:
            journal.count({"erased": 1, "not_counted": np.count_nonzero(np.isin(movers.backlog.fixes.row, rows))})
            self._store.remove(rows)
            movers.ordering.recent.forget(keys_of([name])[0])
            self._store.compact(now)
            movers.history.erase(name)

        # A scrub commits the erasure first, so a crash may have left an earlier one undone.
        unscrubbed = journal.counts.get("erased", 0) - journal.counts.get("scrubbed", 0)
        if unscrubbed:
            journal.scrub()
            journal.count({"scrubbed": unscrubbed})
        return (events or 0) if is_found else None

    def _idle_movers(self, silent_since: float) -> Ints:
        """The movers that have been silent since some time, and have nothing pending."""
        movers = self._movers
        rows = movers.idleness.pop_due(silent_since)
        heard = movers.roster.heard[rows]
        movers.idleness.set(rows, heard)
        rows = rows[heard <= silent_since]
        is_queued = np.isin(rows, movers.ordering.queue.row)
        is_undecided = movers.progress.rule.undecided(rows) > 0
        return rows[~(is_queued | is_undecided | movers.backlog.is_behind(rows))]

    def _expire(self, rows: Ints) -> None:
        """Retire some movers. One that is parked in a gate keeps its position, from which its next trip begins."""
        if not len(rows):
            return
        movers = self._movers
        progress = movers.progress
        positions = progress.cleaning.kept_position[rows]
        is_under_way = progress.rule.reported_source(rows) != NO_GATE
        is_parked = ~is_under_way & progress.cleaning.has_position(rows)
        is_parked[is_parked] = progress.classifier.segmenter.gates_at(points_of(positions[is_parked])) != NO_GATE

        names = movers.roster.names_of(rows)
        times = progress.cleaning.time[rows].tolist()
        trips = movers.numbering.trips[rows].tolist()
        parked_at = [
            position if parked else None for position, parked in zip(positions.tolist(), is_parked, strict=True)
        ]
        self._journal.retire(dict(zip(names, map(Retired, times, trips, parked_at), strict=True)))
        self._journal.count({"expired": len(rows), "abandoned": np.count_nonzero(is_under_way)})
        self._store.remove(rows)
