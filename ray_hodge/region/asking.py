"""Gathering the answers to one query, at a client or at a home."""

import numpy as np

from ray_hodge.base.arrays import Bools
from ray_hodge.region.messages import Answer
from ray_hodge.walking.sums import Sums


class Answers:
    """Each piece counts once, however often it is answered."""

    def __init__(self, zero: Sums) -> None:
        none = np.empty(0, np.int64)
        self._answers = [Answer(none, zero, none, np.empty(0))]
        self._answered = np.zeros(0, bool)

    def add(self, answer: Answer) -> None:
        new = np.flatnonzero(~self.answered(answer.pieces.max() + 1)[answer.pieces])
        self._answered[answer.pieces] = True
        if len(new):
            self._answers.append(
                Answer(answer.pieces[new], answer.sums.take(new), answer.rings[new], answer.arc_lengths[new])
            )

    def answered(self, count: int) -> Bools:
        """Which of the first `count` pieces have been answered."""
        if count > len(self._answered):
            self._answered = np.append(self._answered, np.zeros(count - len(self._answered), bool))
        return self._answered[:count]

    def in_order(self) -> Answer:
        columns = zip(*((each.pieces, each.rings, each.arc_lengths) for each in self._answers), strict=True)
        pieces, rings, arc_lengths = map(np.concatenate, columns)
        order = np.argsort(pieces)
        sums = Sums.stacked([each.sums for each in self._answers])
        return Answer(pieces[order], sums.take(order), rings[order], arc_lengths[order])
