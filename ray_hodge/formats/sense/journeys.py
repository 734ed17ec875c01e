"""Finding a journey that appears twice, or that was recorded in several parts.

A *recording* is a track with no id, such as one in a GPX file. Folders of recordings often hold the same ride in two
formats, and devices split one ride into laps. The first would count a trip twice, and the second would lose the trips
that span a split.

Throughout, `file_by_track` gives the file of each recording by its name. Tracks with ids are not in it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, Ints, rows_of
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.sense.motion import dots, noise_length, norms, to_cartesian
from ray_hodge.formats.sources import Source
from ray_hodge.trips.fixes.tracks import Tracks

DUPLICATE_JOURNEY = "journey that appears twice"

_MIN_REAL_TIME = 3e8  # seconds since 1970. Simulated tracks, which may well be alike, have smaller times
_SAME_POSITION_TOLERANCE = 1e-5
_MIN_TWIN_FIXES = 10  # for a warning about two equal tracks that both count
_MAX_PAUSE_SECONDS = 6 * 3600  # between two parts of a journey that are named alike
_PART_NUMBER = re.compile(r"(?i)(\W*\(\d+\)|[\W_]*(part|segment|section|lap|teil)[\W_]*\d+)+$")


def drop_copies(tracks: Tracks, file_by_track: Mapping[str, str]) -> Tracks:
    """Leave out each track that is a copy of one in another file, and warn of other tracks that are equal."""
    lines = tracks.lines
    first_alike = _first_with_same_fingerprint(tracks)
    is_repeat = first_alike != np.arange(len(lines))
    is_real = (tracks.times[lines.offsets[:-1]] > _MIN_REAL_TIME) & (lines.sizes > 2)

    copies = []
    twins = []  # equal tracks that have ids or share a file, and so may be two movers
    for later in np.flatnonzero(is_repeat & is_real).tolist():
        pair = np.array([first_alike[later], later])
        largest_difference = np.ptp(np.split(lines.take(pair).points, 2), axis=0).max()
        if largest_difference < _SAME_POSITION_TOLERANCE:
            first_file = file_by_track.get(tracks.names[pair[0]])
            later_file = file_by_track.get(tracks.names[later])
            if first_file and later_file and first_file != later_file:
                copies.append(pair)
            elif lines.sizes[later] >= _MIN_TWIN_FIXES:
                twins.append(pair)

    _warn_of_equal_tracks(tracks, copies, "Left the copy out")
    _warn_of_equal_tracks(tracks, twins, "Both count; remove one if they are one mover")
    if not copies:
        return tracks
    is_in_copy = np.isin(rows_of(lines.offsets), [later for _, later in copies])
    return tracks.without(is_in_copy, DUPLICATE_JOURNEY)


def _first_with_same_fingerprint(tracks: Tracks) -> Ints:
    """Find likely duplicate tracks: for each, the earliest with its size and about its first, middle and last fix."""
    lines = tracks.lines
    starts = lines.offsets[:-1]
    stops = lines.offsets[1:]
    key_fixes = np.array([starts, (starts + stops) // 2, stops - 1])

    columns = [lines.sizes, *tracks.times[key_fixes].round(), *lines.points[key_fixes].round(4)]
    fingerprints = pl.DataFrame(np.column_stack(columns))
    first_alike = pl.col("track").min().over(fingerprints.columns)
    return fingerprints.with_row_index("track").select(first_alike).to_series().to_numpy()


def _warn_of_equal_tracks(tracks: Tracks, pairs: Sequence[Ints], advice: str) -> None:
    if not pairs:
        return
    first, later = (tracks.names[track] for track in pairs[0])
    more = f" (and {count_with_noun(len(pairs) - 1, 'more pair')})" if len(pairs) > 1 else ""
    log.warning(f"{tracks.origin}: {first!r} and {later!r}{more} are the same journey twice. {advice}")


def join_continuations(tracks: Tracks, axes: Sequence[str], file_by_track: Mapping[str, str]) -> Tracks:
    """Join each recorded track to the one before it, if it plainly continues the same journey."""
    if len(file_by_track) < 2:
        return tracks
    is_continued = _is_continued_by_next(tracks, axes, file_by_track)
    if not is_continued.any():
        return tracks

    example = int(is_continued.argmax())
    more_count = int(is_continued.sum()) - 1
    more = f" (and {count_with_noun(more_count, 'more part')})" if more_count else ""
    log.warning(
        f"{tracks.origin}: {tracks.names[example + 1]!r}{more} goes on where {tracks.names[example]!r} ends, "
        "so took them for parts of one journey"
    )

    starts_journey = np.append(True, ~is_continued)
    names = [tracks.names[first] for first in np.flatnonzero(starts_journey).tolist()]
    old_track = rows_of(tracks.lines.offsets)
    track = (np.cumsum(starts_journey) - 1)[old_track]

    # A track with no times counts its fixes instead, and that count must run on across the joints.
    untimed = set(tracks.audit.untimed)
    is_untimed = np.array([name in untimed for name in tracks.names])[old_track]
    times = np.where(is_untimed, np.arange(len(track)) - np.searchsorted(track, track), tracks.times)

    audit = replace(tracks.audit, untimed=[name for name in names if name in untimed])
    return Tracks.from_unsorted(
        tracks.origin, names, track, times, tracks.lines.points, tracks.axes, tracks.floors, audit
    )


def _is_continued_by_next(tracks: Tracks, axes: Sequence[str], file_by_track: Mapping[str, str]) -> Bools:
    """Tell for each track but the last whether the next track continues its journey."""
    points = tracks.lines.points
    sizes = tracks.lines.sizes

    # Four fixes lie about each joint. They give a track's last step, the gap, and the next track's first step.
    joint = tracks.lines.offsets[1:-1]
    both_have_steps = np.minimum(sizes[:-1], sizes[1:]) > 1
    reach = np.where(both_have_steps, 1, 0)
    about_joint = np.array([joint - 1 - reach, joint - 1, joint, joint + reach])
    step_before, gap, step_after = np.diff([to_cartesian(points[fixes], axes) for fixes in about_joint], axis=0)
    seconds_before, pause, seconds_after = np.diff(tracks.times[about_joint], axis=0)

    files = [file_by_track.get(name) for name in tracks.names]
    journey_names = [
        _journey_name(name, file) if file else None for name, file in zip(tracks.names, files, strict=True)
    ]
    is_same_file = _is_shared_with_next(files)
    is_same_name = _is_shared_with_next(journey_names)
    is_onward = dots(step_before, step_after) > 0

    # With times, the next part must start nearby and go on in the same direction, without much of a pause.
    longer_step = np.maximum(norms(step_before), norms(step_after))
    is_near = norms(gap) <= 2 * longer_step + noise_length(points, axes)
    follows_at_once = is_same_file & (pause <= 3 * np.maximum(seconds_before, seconds_after))
    follows_after_rest = is_same_name & (pause <= _MAX_PAUSE_SECONDS)
    continues_in_time = is_near & is_onward & (pause >= 0) & (follows_at_once | follows_after_rest)

    # With no times, the parts must touch. Some programs write each step of a line as a line of its own.
    are_single_steps = np.maximum(sizes[:-1], sizes[1:]) == 2
    is_next_step = are_single_steps & (norms(step_before + step_after) > 0)
    continues_as_drawn = is_same_file & (norms(gap) == 0) & ((is_same_name & is_onward) | is_next_step)

    untimed = set(tracks.audit.untimed)
    both_untimed = _is_shared_with_next([name in untimed for name in tracks.names])
    both_timed = _is_shared_with_next([name not in untimed for name in tracks.names])
    return both_have_steps & ((both_untimed & continues_as_drawn) | (both_timed & continues_in_time))


def _is_shared_with_next(values: Sequence[object]) -> Bools:
    """Tell whether each track shares a value, such as its file, with the next. An empty or false one does not count."""
    return np.array([bool(value) and value == following for value, following in pairwise(values)], bool)


def _journey_name(name: str, file: str) -> str:
    """Strip a counter such as "lap 2" or "(3)" from a track's name, so that the parts of one journey have one name."""
    name = name.removeprefix(f"{file}: ")
    stem = Source(file, b"").stem
    is_named_after_file = re.fullmatch(rf"{re.escape(stem)} \d+", name)
    return _PART_NUMBER.sub("", stem if is_named_after_file else name) or name
