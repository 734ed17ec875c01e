"""The running sums of each mover's leg under way, with its other figures. None of them grows with the leg."""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.region.homes.journal import Snapshot
from ray_hodge.region.homes.state.columns import Part, RaggedColumn, require, stored, stored_ragged
from ray_hodge.region.homes.state.sketches import SKETCH_POINTS, extended
from ray_hodge.region.messages import WalkAnswer
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.segmenting.legs import Legs, OpenLegs
from ray_hodge.walking.queries import Query
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walk import FREE


@dataclass(frozen=True)
class LegTotals:
    """Some legs' figures from their very starts, with the parts that earlier waves have summed."""

    sums: Sums  # of each leg, and then of each direct way
    lengths: Floats
    sketches: Lines
    last_pieces: Ints  # of each leg, in the answer


class RunningSums(Part):
    """Each mover's leg, up to the point at which the rule has handed it out. A mover with no leg has stale values."""

    start: Floats = stored(0.0)
    length: Floats = stored(0.0)
    longest_gap: Floats = stored(0.0)
    ring: Ints = stored(FREE)  # see Walkers
    arc_length: Floats = stored(0.0)
    values: Floats = stored(0.0)  # see Sums, also for the next three
    tally_columns: RaggedColumn = stored_ragged(np.int64)
    tally_amounts: RaggedColumn = stored_ragged(float)
    letters: RaggedColumn = stored_ragged(np.int64)
    sketch: RaggedColumn = stored_ragged(float)

    def __init__(self, classifier: Classifier, potential_offset: list[float]) -> None:
        super().__init__(values=(classifier.solved.count,), sketch=(classifier.segmenter.drawn_width,))
        self._classifier = classifier
        self._potential_offset = np.array(potential_offset)

    def open_legs(self, rows: Ints, sources: Ints) -> OpenLegs:
        return OpenLegs(
            source=sources,
            start=self.start[rows],
            rings=self.ring[rows],
            arc_lengths=self.arc_length[rows],
            length=self.length[rows],
            longest_gap=self.longest_gap[rows],
        )

    def sums(self, rows: Ints) -> Sums:
        columns = self.tally_columns[rows]
        tally = SparseRows(columns.offsets, columns.points, self.tally_amounts[rows].points)
        return Sums(tally, self.values[rows], self.letters[rows])

    def totals(self, rows: Ints, legs: Legs, query: Query, answer: WalkAnswer) -> LegTotals:
        """Add the answer to a query of legs to what was summed of them before. `rows` has each leg's mover."""
        resumed = np.flatnonzero(legs.resumed)
        answered_paths = query.path[answer.pieces]
        parts = Sums.stacked([self.sums(rows[resumed]), answer.sums])
        sums = parts.joined(np.concatenate([resumed, answered_paths]), query.count)

        drawn = Lines(self._classifier.segmenter.drawn(legs.lines.points), legs.lines.offsets)
        lengths = legs.lengths(drawn, self._classifier.solved.layout.domain)
        earlier = self.sketch[rows[resumed]]
        earlier_offsets = earlier.offsets[np.searchsorted(resumed, np.arange(len(rows) + 1))]
        sketches = extended(Lines(earlier.points, earlier_offsets), drawn)

        last_pieces = np.searchsorted(answered_paths, np.arange(len(rows)), "right") - 1
        return LegTotals(sums, lengths, sketches, last_pieces)

    def commit(self, rows: Ints, legs: Legs, going_on: Ints, totals: LegTotals, answer: WalkAnswer) -> None:
        """Keep the totals of the legs that go on. `rows` has each leg's mover."""
        rows = rows[going_on]
        pieces = totals.last_pieces[going_on]
        sums = totals.sums.take(going_on)
        self.start[rows] = legs.start[going_on]
        self.length[rows] = totals.lengths[going_on]
        self.longest_gap[rows] = legs.longest_gap[going_on]
        self.ring[rows] = answer.rings[pieces]
        self.arc_length[rows] = answer.arc_lengths[pieces]
        self.values[rows] = sums.values
        self.tally_columns[rows] = Lines(sums.tally.columns, sums.tally.offsets)
        self.tally_amounts[rows] = Lines(sums.tally.amounts, sums.tally.offsets)
        self.letters[rows] = sums.words
        self.sketch[rows] = totals.sketches.take(going_on)

    def snapshot(self, rows: Ints) -> Snapshot:
        """Sums are saved without the potentials' offset, which differs between two builds of one network."""
        snapshot = super().snapshot(rows)
        return snapshot | {"values": self.values[rows] - self._offsets_in(rows)}

    def restore(self, rows: Ints, snapshot: Snapshot) -> None:
        super().restore(rows, snapshot)
        if "values" in snapshot:
            self.values[rows] += self._offsets_in(rows)

    def check(self, under_way: Ints) -> None:
        require(self.tally_columns.sizes == self.tally_amounts.sizes, "each column of a tally has an amount")
        require(self.sketch.sizes <= SKETCH_POINTS, "a sketch is bounded")
        require(self.sketch.sizes[under_way] > 0, "a leg under way has a sketch")
        require(np.isfinite(self.values[under_way]), "a leg under way has sums")

    def _offsets_in(self, rows: Ints) -> Floats:
        """The offset within each mover's sums. It cancels between a sum's ends, unless one is inside an obstacle."""
        is_inside = self.ring[rows] != FREE
        return is_inside[:, None] * self._potential_offset
