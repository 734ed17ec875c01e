"""A query that has been sent walking: by a region, for a block of tracks or for a home; or by a client."""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Ints, groups_of
from ray_hodge.region.messages import Outbox, Walk, WalkAnswer
from ray_hodge.walking.queries import Query
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walkers import Walkers


@dataclass
class PendingQuery:
    """Each piece counts once, however often it is answered."""

    query: Query
    asker: int
    job: int | str
    forms: int
    tip_letters: Ints | None

    def __post_init__(self) -> None:
        none = np.empty(0, np.int64)
        self._answers = [WalkAnswer(none, Sums.zero(0, self.forms), none, np.empty(0))]
        self.answered: Bools = np.zeros(len(self.query.path), bool)

    def walks(self) -> Outbox:
        """Send each piece that has no answer to the region where it starts."""
        outbox: Outbox = []
        for pieces in self.query.parts:
            rows = np.flatnonzero(~self.answered[pieces.numbers])
            regions, corners = pieces.addresses[rows].T
            for region, among in enumerate(groups_of(regions, regions.max(initial=-1) + 1)):
                if len(here := rows[among]):
                    sums = Sums.zero(len(here), self.forms).doubted(pieces.is_doubtful[here])
                    start = corners[among], pieces.rings[here], pieces.arc_lengths[here], sums
                    signposts = None if pieces.signposts is None else pieces.signposts[here]
                    walkers = Walkers(pieces.numbers[here], pieces.lines.take(here), *start, signposts)
                    outbox.append((region, Walk([(self.asker, self.job)], walkers, self.tip_letters, is_new=True)))
        return outbox

    def add(self, answer: WalkAnswer) -> None:
        pieces, firsts = np.unique(answer.pieces, return_index=True)
        new = firsts[~self.answered[pieces]]
        self.answered[pieces] = True
        if len(new):
            self._answers.append(
                WalkAnswer(answer.pieces[new], answer.sums.take(new), answer.rings[new], answer.arc_lengths[new])
            )

    def in_order(self) -> WalkAnswer:
        columns = zip(*((each.pieces, each.rings, each.arc_lengths) for each in self._answers), strict=True)
        pieces, rings, arc_lengths = map(np.concatenate, columns)
        order = np.argsort(pieces)
        sums = Sums.stacked([each.sums for each in self._answers])
        return WalkAnswer(pieces[order], sums.take(order), rings[order], arc_lengths[order])
