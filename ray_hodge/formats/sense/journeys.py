"""One journey that appears twice, or in several parts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, rows_of
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.sense.motion import dots, in_space, noise_of, norms
from ray_hodge.formats.sources import Source
from ray_hodge.trips.fixes.tracks import Tracks

TWICE = "journey that appears twice"
_RECENT = 3e8  # seconds since 1970. Simulated tracks, which may well be alike, have smaller times
_LEAST_ALIKE = 10  # fixes of two tracks that have ids of their own
_LONGEST_PAUSE = 6 * 3600
_PART = re.compile(r"(?i)(\W*\(\d+\)|[\W_]*(part|segment|section|lap|teil)[\W_]*\d+)+$")


def without_copies(tracks: Tracks, file_of: Mapping[str, str]) -> Tracks:
    """Leave out recordings that another file has too. `file_of` has the file of each track that has no id."""
    lines, offsets = tracks.lines, tracks.lines.offsets
    marks = np.array([offsets[:-1], (offsets[:-1] + offsets[1:]) // 2, offsets[1:] - 1])
    keys = pl.DataFrame(np.column_stack([lines.sizes, *tracks.times[marks].round(), *lines.points[marks].round(4)]))
    first = keys.with_row_index("n").select(pl.col("n").min().over(keys.columns)).to_series().to_numpy()
    is_dated = (tracks.times[offsets[:-1]] > _RECENT) & (lines.sizes > 2)
    copies, twins = [], []
    for later in np.flatnonzero((first != np.arange(len(lines))) & is_dated).tolist():
        pair = np.array([first[later], later])
        if np.ptp(np.split(lines.take(pair).points, 2), axis=0).max() < 1e-5:
            one, other = (file_of.get(tracks.names[each]) for each in pair)
            if one and other and one != other:
                copies.append(pair)
            elif lines.sizes[later] >= _LEAST_ALIKE:
                twins.append(pair)
    for pairs, cure in (copies, "Left the copy out"), (twins, "Both count; remove one if they are one mover"):
        if pairs:
            one, other = (tracks.names[each] for each in pairs[0])
            more = f" (and {counted(len(pairs) - 1, 'more pair')})" * (len(pairs) > 1)
            log.warning(f"{tracks.origin}: {one!r} and {other!r}{more} are the same journey twice. {cure}")
    if not copies:
        return tracks
    return tracks.without(np.isin(rows_of(offsets), [later for _, later in copies]), TWICE)


def with_parts_joined(tracks: Tracks, axes: Sequence[str], file_of: Mapping[str, str]) -> Tracks:
    """Join each recording to the one before it, if it plainly carries that on."""
    if len(file_of) < 2 or not (is_joint := _joints(tracks, axes, file_of)).any():
        return tracks
    one, other = tracks.names[int(is_joint.argmax()) :][:2]
    more = f" (and {counted(int(is_joint.sum()) - 1, 'more part')})" * bool(is_joint.sum() > 1)
    log.warning(f"{tracks.origin}: {other!r}{more} goes on where {one!r} ends, so took them for parts of one journey")
    is_first, untimed = np.append(True, ~is_joint), set(tracks.audit.untimed)
    names = [tracks.names[each] for each in np.flatnonzero(is_first).tolist()]
    old = rows_of(tracks.lines.offsets)
    track, is_untimed = (np.cumsum(is_first) - 1)[old], np.array([name in untimed for name in tracks.names])[old]
    times = np.where(is_untimed, np.arange(len(track)) - np.searchsorted(track, track), tracks.times)
    audit = replace(tracks.audit, untimed=[name for name in names if name in untimed])
    return Tracks.in_order(tracks.origin, names, track, times, tracks.lines.points, tracks.axes, tracks.floors, audit)


def _joints(tracks: Tracks, axes: Sequence[str], file_of: Mapping[str, str]) -> Bools:
    """Whether each track but the last is carried on by the next."""
    offsets, sizes, untimed = tracks.lines.offsets, tracks.lines.sizes, set(tracks.audit.untimed)
    joint, is_long = offsets[1:-1], np.minimum(sizes[:-1], sizes[1:]) > 1
    about = np.array([joint - 1 - is_long, joint - 1, joint, joint + is_long])
    before, gap, after = np.diff([in_space(tracks.lines.points[each], axes) for each in about], axis=0)
    pace_before, pause, pace_after = np.diff(tracks.times[about], axis=0)

    def both(values: Sequence[object]) -> Bools:
        return np.array([bool(one) and one == other for one, other in pairwise(values)], bool)

    files = [file_of.get(name) for name in tracks.names]
    is_alike = both([file and _journey_name(name, file) for name, file in zip(tracks.names, files, strict=True)])
    is_onward = dots(before, after) > 0
    is_near = norms(gap) <= 2 * np.maximum(norms(before), norms(after)) + noise_of(tracks.lines.points, axes)
    is_prompt = both(files) & (pause <= 3 * np.maximum(pace_before, pace_after))
    timed = is_near & is_onward & (pause >= 0) & (is_prompt | is_alike & (pause <= _LONGEST_PAUSE))
    are_pieces = np.maximum(sizes[:-1], sizes[1:]) == 2
    drawn = both(files) & (norms(gap) == 0) & (is_alike & is_onward | are_pieces & (norms(before + after) > 0))
    is_untimed = [name in untimed for name in tracks.names]
    return is_long & (both(is_untimed) & drawn | both([not each for each in is_untimed]) & timed)


def _journey_name(name: str, file: str) -> str:
    """A recording's name, without what numbers the parts of a journey."""
    name, stem = name.removeprefix(f"{file}: "), Source(file, b"").stem
    return _PART.sub("", stem if re.fullmatch(rf"{re.escape(stem)} \d+", name) else name) or name
