"""Joining the parts of a track that is stored as a MultiLineString, which programs write in any order and direction.

If the parts meet as they are written, they stay so. Otherwise a chain is grown from the first part, by adding the
nearest free part at either end. The chain replaces the written order only if it more than halves the gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sense.motion import norms

_MAX_PARTS = 5000  # that are put in order
_REVERSAL_PENALTY = 4  # a part is turned round only if that makes its gap this many times smaller


class _Link(NamedTuple):
    """One part of a multi-part line, with the direction that it takes when the parts are joined into a track."""

    part: int
    is_reversed: bool


class _Attachment(NamedTuple):
    """One way to attach a part of a multi-part line to those joined so far: before or after, and reversed or not."""

    is_before: bool
    is_reversed: bool


# In the order of the rows of costs in `_grow_chain`.
_ATTACHMENTS = (
    _Attachment(is_before=False, is_reversed=False),
    _Attachment(is_before=True, is_reversed=False),
    _Attachment(is_before=False, is_reversed=True),
    _Attachment(is_before=True, is_reversed=True),
)


def join_parts(parts: Sequence[Floats], origin: str, decisions: list[Decision]) -> Floats:
    """Join the parts of a multi-part line into one track's points, and add any guesses made to `decisions`."""
    parts, is_changed = order_parts(parts)
    if is_changed:
        note = "put the parts of a line in the order in which they meet"
        decisions.append(Decision("order of parts", origin, note, is_guess=True))
    if has_gaps(parts):
        note = "the parts of a line do not meet, so joined them by straight legs. If each is a track, give it a feature"
        decisions.append(Decision("gaps between parts", origin, note, is_guess=True))
    return np.concatenate(parts) if parts else np.empty((0, 2))


def order_parts(parts: Sequence[Floats]) -> tuple[list[Floats], bool]:
    """Order and turn the parts of a multi-part line so that they join best, and tell whether that changed them."""
    parts = [part for part in parts if len(part)]
    if len(parts) > _MAX_PARTS or not has_gaps(parts):
        return parts, False

    chain = _grow_chain(parts)

    # The whole line runs in the direction in which most of its points were written.
    reversed_points = sum(len(parts[link.part]) for link in chain if link.is_reversed)
    if 2 * reversed_points > sum(map(len, parts)):
        chain = [_Link(link.part, not link.is_reversed) for link in reversed(chain)]

    ordered = [parts[link.part][::-1] if link.is_reversed else parts[link.part] for link in chain]
    if 2 * _gap_lengths(ordered).sum() < _gap_lengths(parts).sum():
        return ordered, True
    return parts, False


def has_gaps(parts: Sequence[Floats]) -> bool:
    """Tell whether the parts of a multi-part line fail to meet, by a gap longer than any step within a part."""
    if len(parts) < 2:
        return False
    longest_gap = _gap_lengths(parts).max()
    longest_step = max(norms(np.diff(part, axis=0)).max(initial=0) for part in parts)
    return longest_gap > longest_step


def _grow_chain(parts: Sequence[Floats]) -> list[_Link]:
    """Order the parts of a multi-part line into one path, by adding to the first whichever is nearest to an end."""
    starts = np.array([part[0] for part in parts])
    ends = np.array([part[-1] for part in parts])
    chain = [_Link(0, is_reversed=False)]
    is_free = np.arange(len(parts)) > 0

    while len(chain) < len(parts):
        first = chain[0]
        last = chain[-1]
        head = ends[first.part] if first.is_reversed else starts[first.part]
        tail = starts[last.part] if last.is_reversed else ends[last.part]

        gaps = [starts - tail, ends - head, _REVERSAL_PENALTY * (ends - tail), _REVERSAL_PENALTY * (starts - head)]
        costs = np.where(is_free, norms(np.array(gaps)), np.inf)
        way, part = divmod(int(costs.argmin()), len(parts))

        attachment = _ATTACHMENTS[way]
        link = _Link(part, attachment.is_reversed)
        if attachment.is_before:
            chain.insert(0, link)
        else:
            chain.append(link)
        is_free[part] = False
    return chain


def _gap_lengths(parts: Sequence[Floats]) -> Floats:
    """Measure the gaps in a multi-part line, from the end of each part to the start of the next."""
    starts = np.array([part[0] for part in parts[1:]])
    ends = [part[-1] for part in parts[:-1]]
    return norms(starts - ends)
