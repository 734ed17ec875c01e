"""A wave at its home: the regions' answers, added to the running sums."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.region.asking import Answers
from ray_hodge.region.homes.sketches import extend_sketches
from ray_hodge.region.homes.table import TargetTable
from ray_hodge.region.homes.visits import NO_GATE, Commit, Doubts, Gather, Gathered, Wave
from ray_hodge.walking.sums import Sums


class Summing:
    def __init__(
        self, number: str, table: TargetTable, fixes: NDArray[Any], has_ended: Callable[[Ints, Floats], Bools]
    ) -> None:
        """Begin a wave, with `fixes` in order of target and time."""
        self._table = table
        self.rows, firsts, counts = np.unique(fixes["row"], return_index=True, return_counts=True)
        self._newest = fixes["time"][firsts + counts - 1]
        doubts = Doubts(table["run"][self.rows], table["trusted"][self.rows])
        known, doubted = ~np.isnan(table["place"][self.rows, 0]), doubts.run > 0
        at, summed, dropped = np.concatenate([firsts[known], firsts[doubted]]), self.rows[known], self.rows[doubted]
        places = np.insert(fixes["place"], at, np.vstack([table["place"][summed], table["doubted"][dropped]]), axis=0)
        times = np.insert(fixes["time"], at, np.concatenate([table["place_time"][summed], table["time"][dropped]]))
        about = table.names_of(self.rows), table["trips"][self.rows]
        lines = Lines(places, offsets_of(counts + known + doubted))
        self.wave = Wave(
            number, *about, lines, times, table.carried(self.rows), doubts, has_ended(self.rows, self._newest)
        )
        self.answers = Answers(table.sums(self.rows[:0]))
        self._gathered: Gathered | None = None

    def gathered(self, gather: Gather) -> Gathered | None:
        """The wave's sums, or None while pieces are out and there is no hurry. The first result stands."""
        answered = self.answers.answered(len(gather.path))
        if self._gathered or not (gather.hurry or answered.all()):
            return self._gathered
        table, rows, resumed = self._table, self.rows[gather.owner], np.flatnonzero(gather.resumed)
        self._gather, self._answer = gather, self.answers.in_order()
        self._sums = Sums.stacked([table.sums(rows[resumed]), self._answer.sums]).joined(
            np.concatenate([resumed, gather.path[self._answer.pieces]]), gather.paths
        )
        self._sketches, self._sizes = table["sketch"][rows], table["sketch_size"][rows] * gather.resumed
        extend_sketches(self._sketches, self._sizes, gather.drawn.points, gather.drawn.offsets)

        ended = np.flatnonzero(gather.ended)
        used = np.arange(self._sketches.shape[1]) < self._sizes[ended, None]
        self._gathered = Gathered(
            np.bincount(gather.path[~answered], minlength=gather.paths) == 0,
            self._sums.take(np.concatenate([ended, np.arange(len(rows), gather.paths)])),
            Lines(self._sketches[ended][used], offsets_of(self._sizes[ended])),
        )
        return self._gathered

    def advance(self, commit: Commit) -> None:
        """Move the targets that are done on to their last fix in the wave."""
        table, gather, done = self._table, self._gather, commit.done
        rows, last, until = self.rows[done], commit.last[done], commit.until[done]
        table["time"][rows], table["doubted"][rows] = self.wave.times[until], self.wave.lines.points[until]
        table["patience"][rows] = commit.patience[done]
        table["parked"][rows] = np.where(commit.patience > 0, self._newest, -np.inf)[done]
        table["place_time"][rows], table["place"][rows] = self.wave.times[last], self.wave.lines.points[last]
        table["run"][rows], table["trusted"][rows] = commit.doubts.run[done], commit.doubts.trusted[done]
        table["source"][rows] = NO_GATE

        legs = np.flatnonzero(~gather.ended & done[gather.owner])
        rows = self.rows[gather.owner[legs]]
        last_piece = np.searchsorted(gather.path[self._answer.pieces], legs, "right") - 1
        table["source"][rows], table["start"][rows] = gather.source[legs], gather.start[legs]
        table["length"][rows], table["longest_gap"][rows] = gather.length[legs], gather.longest_gap[legs]
        table["ring"][rows], table["ring_place"][rows] = (
            self._answer.rings[last_piece],
            self._answer.arc_lengths[last_piece],
        )
        table["sketch"][rows], table["sketch_size"][rows] = self._sketches[legs], self._sizes[legs]
        table.set_sums(rows, self._sums.take(legs))
