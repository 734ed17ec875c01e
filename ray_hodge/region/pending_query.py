"""A request for sums along paths that the regions are still working on, for a client, a batch or live movers."""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Ints, groups_of
from ray_hodge.region.messages import Outbox, Walk, WalkAnswer
from ray_hodge.walking.queries import Pieces, Query
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walkers import Walkers


@dataclass
class PendingQuery:
    """Sends pieces of paths to the regions, which add up the edge weights along them, and collects those sums.

    Each piece counts once, however often it is answered. So it is always safe to send pieces again.
    """

    query: Query
    asker: int  # the address to which the answers go
    job: int | str  # the number or the name that they bear
    forms: int  # how many there are
    tip_letters: Ints | None  # given if the walkers are to spell words

    def __post_init__(self) -> None:
        self.answered: Bools = np.zeros(len(self.query.path), bool)  # by piece

        # No piece is in two of these. The first is empty, so that there is always one to stack.
        no_ints = np.empty(0, np.int64)
        empty = WalkAnswer(pieces=no_ints, sums=Sums.zero(0, self.forms), rings=no_ints, arc_lengths=np.empty(0))
        self._answers = [empty]

    def unanswered_walks(self) -> Outbox:
        """Make the messages that ask regions to add up the edge weights along each unanswered piece of a path."""
        outbox: Outbox = []
        for pieces in self.query.parts:
            unanswered = np.flatnonzero(~self.answered[pieces.numbers])
            regions = pieces.addresses[unanswered, 0]
            region_count = regions.max(initial=-1) + 1
            for region, group in enumerate(groups_of(regions, region_count)):
                if len(group):
                    walkers = self._new_walkers(pieces, unanswered[group])
                    outbox.append((region, Walk([(self.asker, self.job)], walkers, self.tip_letters, is_new=True)))
        return outbox

    def add(self, answer: WalkAnswer) -> None:
        """Keep the sums that a region has sent for some pieces of paths, ignoring any that were answered before."""
        pieces, first_rows = np.unique(answer.pieces, return_index=True)
        rows = first_rows[~self.answered[pieces]]
        self.answered[pieces] = True
        if len(rows):
            self._answers.append(_take(answer, rows))

    def combined_answer(self) -> WalkAnswer:
        """Combine all the sums received so far for pieces of paths into one answer, in the order of the pieces."""
        combined = WalkAnswer(
            pieces=np.concatenate([answer.pieces for answer in self._answers]),
            sums=Sums.stacked([answer.sums for answer in self._answers]),
            rings=np.concatenate([answer.rings for answer in self._answers]),
            arc_lengths=np.concatenate([answer.arc_lengths for answer in self._answers]),
        )
        return _take(combined, np.argsort(combined.pieces))

    def _new_walkers(self, pieces: Pieces, rows: Ints) -> Walkers:
        """Make the records (walkers) that carry pieces of paths through the regions, at their starts with zero sums."""
        return Walkers(
            pieces=pieces.numbers[rows],
            lines=pieces.lines.take(rows),
            corners=pieces.addresses[rows, 1],
            rings=pieces.rings[rows],
            arc_lengths=pieces.arc_lengths[rows],
            sums=Sums.zero(len(rows), self.forms).with_uncertain(pieces.is_uncertain[rows]),
            signposts=None if pieces.signposts is None else pieces.signposts[rows],
        )


def _take(answer: WalkAnswer, rows: Ints) -> WalkAnswer:
    return WalkAnswer(answer.pieces[rows], answer.sums.take(rows), answer.rings[rows], answer.arc_lengths[rows])
