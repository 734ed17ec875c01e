"""The parts of a line that has several, which programs write in any order and direction."""

from collections.abc import Sequence

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sense.motion import norms

_MOST_PARTS = 5000  # that are put in order


def joined(parts: Sequence[Floats], origin: str, decisions: list[Decision]) -> Floats:
    """The points of a line's parts, end to end. What that took is added to `decisions`."""
    parts, is_changed = chained(parts)
    if is_changed:
        decisions.append(
            Decision("order of parts", origin, "put the parts of a line in the order in which they meet", True)
        )
    if has_gaps(parts):
        note = "the parts of a line do not meet, so joined them by straight legs. If each is a track, give it a feature"
        decisions.append(Decision("gaps between parts", origin, note, is_guess=True))
    return np.concatenate(parts) if parts else np.empty((0, 2))


def chained(parts: Sequence[Floats]) -> tuple[list[Floats], bool]:
    """The parts in the order that joins them best, and whether that is another than their own."""
    parts = [part for part in parts if len(part)]
    if len(parts) > _MOST_PARTS or not has_gaps(parts):
        return parts, False
    ends = np.array([[part[0], part[-1]] for part in parts])
    chain, is_free = [(0, False)], np.arange(len(parts)) > 0
    for _ in parts[1:]:
        (first, is_first_turned), (last, is_last_turned) = chain[0], chain[-1]
        head, tail = ends[first, int(is_first_turned)], ends[last, int(not is_last_turned)]
        # After the tail or before the head; as it is or turned round, which must gain much.
        gaps = norms(np.array([ends[:, 0] - tail, ends[:, 1] - head, 4 * (ends[:, 1] - tail), 4 * (ends[:, 0] - head)]))
        way, part = divmod(int(np.where(is_free, gaps, np.inf).argmin()), len(parts))
        chain.insert(0 if way % 2 else len(chain), (part, way > 1))
        is_free[part] = False
    if 2 * sum(len(parts[part]) for part, is_turned in chain if is_turned) > sum(map(len, parts)):
        chain = [(part, not is_turned) for part, is_turned in reversed(chain)]
    joined = [parts[part][:: -1 if is_turned else 1] for part, is_turned in chain]
    return (joined, True) if 2 * _gaps(joined).sum() < _gaps(parts).sum() else (parts, False)


def has_gaps(parts: Sequence[Floats]) -> bool:
    """Whether any part begins further from the end of the one before than any step is long."""
    return len(parts) > 1 and _gaps(parts).max() > max(norms(np.diff(part, axis=0)).max(initial=0) for part in parts)


def _gaps(parts: Sequence[Floats]) -> Floats:
    return norms(np.array([part[0] for part in parts[1:]]) - [part[-1] for part in parts[:-1]])
