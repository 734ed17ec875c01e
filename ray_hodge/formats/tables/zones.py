"""From the time on a local clock to UTC. Where clocks go back, an hour comes twice, and only row order tells which."""

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, Floats
from ray_hodge.base.clock import fixed_offset, unknown_zone
from ray_hodge.base.notes import counted
from ray_hodge.formats.tables.dates import DAY
from ray_hodge.formats.tables.table import Table


def in_utc(table: Table, column: int, local: pl.Series, track: pl.Series, zone: str) -> pl.Series:
    offset = fixed_offset(zone)
    if offset is not None:
        return local - offset
    whole = local.floor()
    clock = (whole * 1000).cast(pl.Int64).cast(pl.Datetime("ms"))
    try:
        early, late = (
            clock.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("s") - whole + local
            for which in ("earliest", "latest")
        )
    except pl.exceptions.PolarsError:
        raise unknown_zone(zone) from None
    skipped = early.is_null() & local.is_not_null()
    table.refuse(column, skipped, f"never was in {zone}, as clocks went forward", "Check --timezone.")
    if not (twice := (early != late).fill_null(False)).any():
        return early

    rows = pl.DataFrame({"track": track, "local": local, "twice": twice}).with_row_index("row").drop_nulls("local")
    is_late, is_unclear = np.zeros((2, len(local)), bool)
    for day in (local.filter(twice) // DAY).unique():
        near = rows.filter(pl.col("local").is_between((day - 1) * DAY, (day + 2) * DAY))
        for each in near.filter(pl.col("twice").any().over("track")).partition_by("track"):
            second = _second_pass(each["local"].to_numpy(), each["twice"].to_numpy())
            is_late[each["row"]], is_unclear[each["row"]] = (
                (False, each["twice"]) if second is None else (second, False)
            )
    fault = f"came twice in {zone}, and the order of the rows does not tell which is meant"
    table.refuse(column, pl.Series(is_unclear), fault, "Add offsets to the times, or keep the rows as recorded.")
    fixes = counted(int(twice.sum()), "fix")
    table.guess("repeated hour", f"took {fixes} in file order, in the hour that came twice in {zone}")
    return late.zip_with(pl.Series(is_late), early)


def _second_pass(local: Floats, twice: Bools) -> Bools | None:
    """Which of a track's rows came after the clocks went back. None if that cannot be told."""
    before, after = (local < local[twice].min()).any(), (local > local[twice].max()).any()
    if twice.sum() == 1:
        return twice & after & ~before
    for direction in (1, -1):
        steps, inside = np.diff(local[::direction]), twice[::direction]
        inside = inside[1:] & inside[:-1]
        back = np.flatnonzero((steps < 0) | (inside & (steps == 0) & (twice.sum() == 2)))
        if len(back) == 1 and inside[back[0]]:
            return (np.arange(len(local)) > back[0])[::direction]
        if not len(back):  # if it spans both hours, it was sorted by the clock, which shuffles them together
            return None if before and after else twice & after
    return None


def note_clock_change(table: Table, local: pl.Series, track: pl.Series) -> None:
    """Note times with no zone that go back as clocks do: by up to an hour, early on a Sunday in spring or autumn."""
    time = pl.col("local")
    rows = pl.DataFrame({"track": track, "local": local}).with_row_index("row")
    rows = rows.filter((time - 3 * DAY) % (7 * DAY) < 4 * 3600)  # 1970 began on a Thursday
    rows = rows.filter(pl.from_epoch(time.cast(pl.Int64)).dt.month().is_in([4, 10, 11]))
    if len(back := rows.filter(time.diff().over("track").is_between(-3600, 0, closed="left"))):
        table.guess("no zone", "the time goes back. If clocks did that night, give --timezone", back["row"][0])
