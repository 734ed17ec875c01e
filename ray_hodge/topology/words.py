"""Words, which record in order how a path passed the obstacles, to tell apart paths that wind round each equally.

A word lists the cuts that the path crosses, which are curves drawn from the holes.

A *letter* is a number other than 0, which is negated for crossing its cut backwards. A word is *reduced* by cancelling
each letter that stands next to its negative: [1, 2, -2, 3] becomes [1, 3], but [1, 2, -1, -2] stays as it is. On a
surface with a boundary, a path's reduced word is its homotopy class.

A word that outgrows MAX_LETTERS becomes the one letter TOO_LONG, and so does any word that holds that letter.
"""

import numpy as np

from ray_hodge.base.arrays import Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.base.kernels import compiled

MAX_LETTERS = 1000
TOO_LONG = 2**62


def empty_words(count: int) -> Lines:
    return Lines(np.empty(0, np.int64), np.zeros(count + 1, np.int64))


def spell_words(marks: Ints, tip_letters: Ints) -> Lines:
    """List in order the cuts (curves drawn from obstacles) that each half-edge crosses, as a word of letters.

    It is given each half-edge's two marks, and the letter of each tip. `cuts` explains marks and tips.
    """
    span = marks[:, 1] - marks[:, 0]
    lengths = np.abs(span)
    offsets = offsets_of(lengths)

    word = rows_of(offsets)
    index_in_word = ranges(np.zeros_like(lengths), lengths)
    direction = np.sign(span)[word]
    first_mark = marks[word, 0]
    tips = np.where(direction > 0, first_mark + index_in_word, first_mark - 1 - index_in_word)
    return Lines(direction * tip_letters[tips], offsets)


def invert_words(words: Lines) -> Lines:
    """Reverse paths' records of how they passed obstacles (words), as if each path were travelled backwards.

    The letters are put in the opposite order, and negated.
    """
    backwards = words.reversed()
    letters = np.where(backwards.points == TOO_LONG, TOO_LONG, -backwards.points)
    return Lines(letters, backwards.offsets)


def multiply_words(words: Lines, owner: Ints, count: int) -> Lines:
    """Join the lists of crossings (words) of paths' pieces into one for each path, and cancel those that undo.

    Each of `count` owners gets its words end to end, in the order given. The letter 0 stands for no letter, and is
    dropped.
    """
    if not len(words.points):
        return empty_words(count)

    order = np.argsort(owner, kind="stable")
    by_owner = words.take(order)
    first_words = np.searchsorted(owner[order], np.arange(count + 1))
    bounds = by_owner.offsets[first_words]
    return Lines(*_reduce(by_owner.points, bounds, MAX_LETTERS))


@compiled
def _reduce(letters: Ints, bounds: Ints, max_letters: int) -> tuple[Ints, Ints]:
    """Simplify paths' lists of crossings (words), by cancelling each crossing that is at once undone.

    Returns the letters that are left, and the words' offsets.
    """
    stack = np.empty_like(letters)
    offsets = np.zeros_like(bounds)
    top = 0
    for word in range(len(bounds) - 1):
        start = top
        holds_too_long = False
        for letter in letters[bounds[word] : bounds[word + 1]]:
            if letter == TOO_LONG:
                holds_too_long = True
            if top > start and stack[top - 1] == -letter:
                top -= 1
            elif letter != 0:
                stack[top] = letter
                top += 1

        if holds_too_long or top - start > max_letters:
            stack[start] = TOO_LONG
            top = start + 1
        offsets[word + 1] = top
    return stack[:top], offsets
