"""Keeps the running sums that will classify each mover's trip under way (its leg), with its length, gaps and sketch.

Sums add up when paths are joined. So a wave walks only the new part of a leg, and adds that to what is kept here. None
of this grows with the leg's count of fixes.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.region.homes.journal import Snapshot
from ray_hodge.region.homes.state.columns import Part, RaggedColumn, require, stored, stored_ragged
from ray_hodge.region.homes.state.sketches import SKETCH_POINTS, extend_sketches
from ray_hodge.region.messages import WalkAnswer
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.segmenting.legs import Legs, OpenLegs
from ray_hodge.walking.queries import Query
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walk import FREE


@dataclass(frozen=True)
class LegTotals:
    """The sums, lengths and simplified lines of live trips from their very starts, up to the latest batch of fixes."""

    sums: Sums  # of each leg, and then of each direct way
    lengths: Floats
    sketches: Lines
    last_pieces: Ints  # the index of each leg's last piece in the regions' answer


class RunningSums(Part):
    """The running sums that will classify each mover's trip under way (its leg), with its length and other figures.

    They reach as far as the points that the trip rule has assigned to that leg.

    A mover with no leg has stale values.
    """

    start: Floats = stored(0.0)  # the time at which the leg began
    length: Floats = stored(0.0)  # in metres
    longest_gap: Floats = stored(0.0)  # the most seconds between two of its fixes

    # If the line so far ends inside an obstacle: the ring by which it left the free space, and how far along that.
    ring: Ints = stored(FREE)
    arc_length: Floats = stored(0.0)

    # The leg's `Sums`: its values, its tally and its word.
    values: Floats = stored(0.0)
    tally_columns: RaggedColumn = stored_ragged(np.int64)
    tally_amounts: RaggedColumn = stored_ragged(float)
    letters: RaggedColumn = stored_ragged(np.int64)

    sketch: RaggedColumn = stored_ragged(float)  # its simplified line, for the map

    def __init__(self, classifier: Classifier, potential_offset: list[float]) -> None:
        super().__init__(values=(classifier.solved.count,), sketch=(classifier.segmenter.drawn_width,))
        self._classifier = classifier
        self._potential_offset = np.array(potential_offset)

    def open_legs(self, rows: Ints, sources: Ints) -> OpenLegs:
        """Describe each mover's unfinished trip (leg) so that it can be resumed, given the gate that each has left."""
        return OpenLegs(
            source=sources,
            start=self.start[rows],
            rings=self.ring[rows],
            arc_lengths=self.arc_length[rows],
            length=self.length[rows],
            longest_gap=self.longest_gap[rows],
        )

    def sums(self, rows: Ints) -> Sums:
        """Return the sums so far along each mover's trip under way, from which its class will follow."""
        columns = self.tally_columns[rows]
        tally = SparseRows(columns.offsets, columns.points, self.tally_amounts[rows].points)
        return Sums(tally, self.values[rows], self.letters[rows])

    def totals(self, rows: Ints, legs: Legs, query: Query, answer: WalkAnswer) -> LegTotals:
        """Add the regions' sums along the newest fixes of live trips (legs) to their earlier sums, changing no state.

        `rows` has each leg's mover.
        """
        resumed = np.flatnonzero(legs.resumed)
        path_of_piece = query.path[answer.pieces]
        parts = Sums.stacked([self.sums(rows[resumed]), answer.sums])
        path_of_part = np.concatenate([resumed, path_of_piece])
        sums = parts.join_pieces(path_of_part, query.count)

        drawn = Lines(self._classifier.segmenter.drawn(legs.lines.points), legs.lines.offsets)
        lengths = legs.lengths(drawn, self._classifier.solved.layout.domain)

        # A resumed leg begins with its stored sketch, and any other with an empty one.
        stored_sketches = self.sketch[rows[resumed]]
        resumed_before_leg = np.searchsorted(resumed, np.arange(len(rows) + 1))
        earlier_sketches = Lines(stored_sketches.points, stored_sketches.offsets[resumed_before_leg])
        sketches = extend_sketches(earlier_sketches, drawn)

        last_pieces = np.searchsorted(path_of_piece, np.arange(len(rows)), "right") - 1
        return LegTotals(sums, lengths, sketches, last_pieces)

    def commit(self, rows: Ints, legs: Legs, continuing: Ints, totals: LegTotals, answer: WalkAnswer) -> None:
        """Record the running totals of each trip (leg) that is still under way after a batch of fixes.

        `rows` has each leg's mover.
        """
        rows = rows[continuing]
        pieces = totals.last_pieces[continuing]
        sums = totals.sums.take(continuing)

        self.start[rows] = legs.start[continuing]
        self.length[rows] = totals.lengths[continuing]
        self.longest_gap[rows] = legs.longest_gap[continuing]
        self.ring[rows] = answer.rings[pieces]
        self.arc_length[rows] = answer.arc_lengths[pieces]
        self.values[rows] = sums.values
        self.tally_columns[rows] = Lines(sums.tally.columns, sums.tally.offsets)
        self.tally_amounts[rows] = Lines(sums.tally.amounts, sums.tally.offsets)
        self.letters[rows] = sums.words
        self.sketch[rows] = totals.sketches.take(continuing)

    def snapshot(self, rows: Ints) -> Snapshot:
        """Copy movers' running sums for saving, in a form that stays valid if the same network is built again.

        That is, less the potential offset, which differs between two builds.
        """
        snapshot = super().snapshot(rows)
        return snapshot | {"values": self.values[rows] - self._offsets_in(rows)}

    def restore(self, rows: Ints, snapshot: Snapshot) -> None:
        """Restore movers' running sums from a saved copy, adding back the offset of this build of the network."""
        super().restore(rows, snapshot)
        if "values" in snapshot:
            self.values[rows] += self._offsets_in(rows)

    def check(self, under_way: Ints) -> None:
        require(self.tally_columns.sizes == self.tally_amounts.sizes, "each column of a tally has an amount")
        require(self.sketch.sizes <= SKETCH_POINTS, "a sketch is bounded")
        require(self.sketch.sizes[under_way] > 0, "a leg under way has a sketch")
        require(np.isfinite(self.values[under_way]), "a leg under way has sums")

    def _offsets_in(self, rows: Ints) -> Floats:
        """Return how much of each mover's sums is due to a constant offset that differs between builds of the network.

        The offset cancels between the two ends of a sum, unless one end is inside an obstacle.
        """
        is_inside = self.ring[rows] != FREE
        return np.where(is_inside[:, None], self._potential_offset, 0.0)
