"""Merging ids that differ only in invisible characters, and splitting names that several movers have had in turn."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Ints
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.sense.motion import Motion
from ray_hodge.formats.tables.dates import DAY

_UNUSUAL_SPACES = "\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
_ZERO_WIDTH_MARKS = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
_TO_VISIBLE = dict.fromkeys(map(ord, _UNUSUAL_SPACES), " ") | dict.fromkeys(map(ord, _ZERO_WIDTH_MARKS), "")
_SEASON_SECONDS = 180 * DAY

_TRACK = pl.col("track")
_TIME = pl.col("time")


def visible_spelling(name: str) -> str:
    """Spell a track's name with plain spaces and no zero-width characters, so that names which look alike are equal."""
    return name if name.isascii() else name.translate(_TO_VISIBLE).strip()


def find_lookalikes(names: Iterable[str], origin: str) -> dict[str, str]:
    """Map each id that looks just like another to the plain spelling that stands for both, and warn if any does."""
    spellings_by_look = defaultdict(list)
    for name in names:
        spellings_by_look[visible_spelling(name)].append(name)

    replacements: dict[str, str] = {}
    for plain, spellings in spellings_by_look.items():
        if len(spellings) > 1:
            replacements |= {name: plain for name in spellings if name != plain}

    if replacements:
        name, plain = min(replacements.items())
        more = f" (and {count_with_noun(len(replacements) - 1, 'more id')} likewise)" if len(replacements) > 1 else ""
        log.warning(f"{origin}: took the id {name!r} for {plain!r}, which looks the same{more}")
    return replacements


def split_reused_names(fixes: pl.DataFrame, axes: Sequence[str], origin: str) -> pl.DataFrame | None:
    """Split each track whose name is reused by another mover, elsewhere and half a year or more later, as with storms.

    Returns the fixes of the split tracks, with the first day of each use added to the name; or None if there are none.
    """
    if fixes.select(_TIME.max() - _TIME.min()).item() < _SEASON_SECONDS:
        return None

    fixes = fixes.sort(_TRACK.to_physical(), "time")
    motion = Motion.from_table(fixes, axes)
    usual_step = motion.quantile_by_track(motion.step_lengths, motion.step_seconds > 0, 0.5)
    is_long_step = motion.step_lengths > np.maximum(3 * usual_step[motion.track], motion.noise)
    ends_use = (motion.step_seconds > _SEASON_SECONDS) & is_long_step
    is_reused = motion.sum_by_track(ends_use) > 0
    if not is_reused.any():
        return None

    more_count = int(is_reused.sum()) - 1
    more = f" (and {count_with_noun(more_count, 'more name')})" if more_count else ""
    log.warning(
        f"{origin}: the name {fixes['track'][int(ends_use.argmax())]!r}{more} comes back elsewhere after half a year "
        "or more, so took each use for a track. --track-column overrides that"
    )

    uses_before: Ints = np.cumsum(ends_use) - ends_use
    reused = fixes.with_columns(use=uses_before).filter(is_reused[motion.track])
    first_day = pl.from_epoch(_TIME.min().over("track", "use").cast(pl.Int64)).dt.date()
    return reused.with_columns(track=pl.format("{} ({})", _TRACK.cast(pl.String), first_day))
