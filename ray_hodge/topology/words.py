"""Words: the cuts that a path crosses, in order. On a surface with a boundary, the reduced word is its homotopy class.

A letter is a number other than 0, negated for crossing its cut backwards. A word that outgrows MAX_LETTERS
becomes the one letter TOO_LONG, and so does any word that holds it.
"""

import numpy as np

from ray_hodge.base.arrays import Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.base.kernels import compiled

MAX_LETTERS = 1000
TOO_LONG = 2**62


def empty_words(count: int) -> Lines:
    return Lines(np.empty(0, np.int64), np.zeros(count + 1, np.int64))


def spelt(marks: Ints, tip_letters: Ints) -> Lines:
    """The word of each pair of marks: see `cuts`."""
    lengths, direction = np.abs(marks[:, 1] - marks[:, 0]), np.sign(marks[:, 1] - marks[:, 0])
    offsets = offsets_of(lengths)
    row, place = rows_of(offsets), ranges(np.zeros_like(lengths), lengths)
    tips = np.where(direction[row] > 0, marks[row, 0] + place, marks[row, 0] - 1 - place)
    return Lines(direction[row] * tip_letters[tips], offsets)


def inverses(words: Lines) -> Lines:
    backwards = words.reversed()
    return Lines(np.where(backwards.points == TOO_LONG, TOO_LONG, -backwards.points), backwards.offsets)


def products(words: Lines, owner: Ints, count: int) -> Lines:
    """Multiply and reduce the words of each owner below `count`, in their order here. The letter 0 is none."""
    if not len(words.points):
        return empty_words(count)
    order = np.argsort(owner, kind="stable")
    ordered = words.take(order)
    bounds = ordered.offsets[np.searchsorted(owner[order], np.arange(count + 1))]
    return Lines(*_reduced(ordered.points, bounds, MAX_LETTERS))


@compiled
def _reduced(letters: Ints, bounds: Ints, most: int) -> tuple[Ints, Ints]:
    kept, offsets = np.empty_like(letters), np.zeros_like(bounds)
    top = 0
    for word in range(len(bounds) - 1):
        start, lost = top, False
        for letter in letters[bounds[word] : bounds[word + 1]]:
            lost |= letter == TOO_LONG
            if top > start and kept[top - 1] == -letter:
                top -= 1
            elif letter != 0:
                kept[top] = letter
                top += 1
        if lost or top - start > most:
            kept[start], top = TOO_LONG, start + 1
        offsets[word + 1] = top
    return kept[:top], offsets
