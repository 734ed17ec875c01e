"""Ids that differ only in what cannot be seen, and names that several movers have had in turn."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from ray_hodge.base.notes import counted, log
from ray_hodge.formats.sense.motion import Motion
from ray_hodge.formats.tables.dates import DAY

_SPACES = "\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
_AS_SEEN = dict.fromkeys(map(ord, _SPACES), " ") | dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"), "")
_SEASON = 180 * DAY
_TRACK, _TIME = pl.col("track"), pl.col("time")


def as_seen(name: str) -> str:
    """A name with plain spaces, and without the marks that have no width."""
    return name if name.isascii() else name.translate(_AS_SEEN).strip()


def lookalikes(names: Iterable[str], origin: str) -> dict[str, str]:
    """For each id that looks just like another, the one that stands for both."""
    spellings = defaultdict(list)
    for name in names:
        spellings[as_seen(name)].append(name)
    merged = {name: plain for plain, own in spellings.items() if len(own) > 1 for name in own if name != plain}
    if merged:
        name, plain = min(merged.items())
        others = f" (and {counted(len(merged) - 1, 'more id')} likewise)" if len(merged) > 1 else ""
        log.warning(f"{origin}: took the id {name!r} for {plain!r}, which looks the same{others}")
    return merged


def parted_by_season(fixes: pl.DataFrame, axes: Sequence[str], origin: str) -> list[pl.DataFrame]:
    """The fixes of names that come back elsewhere after half a year, as those of storms do. Each gets its first day."""
    if fixes.select(_TIME.max() - _TIME.min()).item() < _SEASON:
        return []
    fixes = fixes.sort(_TRACK.to_physical(), "time")
    motion = Motion.of_table(fixes, axes)
    stride = motion.quantile(motion.lengths, motion.seconds > 0, 0.5)
    is_elsewhere = motion.lengths > np.maximum(3 * stride[motion.track], motion.noise)
    is_last = (motion.seconds > _SEASON) & is_elsewhere
    is_parted = motion.total(is_last) > 0
    if not is_parted.any():
        return []

    others = f" (and {counted(int(is_parted.sum()) - 1, 'more name')})" if is_parted.sum() > 1 else ""
    log.warning(
        f"{origin}: the name {fixes['track'][int(is_last.argmax())]!r}{others} comes back elsewhere after half a year "
        "or more, so took each use for a track. --track-column overrides that"
    )
    first_day = pl.from_epoch(_TIME.min().over("track", "use").cast(pl.Int64)).dt.date()
    uses = fixes.with_columns(use=np.cumsum(is_last) - is_last).filter(is_parted[motion.track])
    return [uses.with_columns(track=pl.format("{} ({})", _TRACK.cast(pl.String), first_day))]
