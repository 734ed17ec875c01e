"""Converts times on a local clock to UTC.

Where clocks go back, an hour comes twice, and only the order of a track's rows tells which of the two is meant.
"""

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, Floats
from ray_hodge.base.clock import fixed_offset, unknown_zone
from ray_hodge.base.notes import count_with_noun
from ray_hodge.formats.tables.dates import DAY
from ray_hodge.formats.tables.table import Table

_HOUR = 3600
_FIRST_SUNDAY = 3 * DAY  # 1970 began on a Thursday
_MONTHS_OF_GOING_BACK = [4, 10, 11]  # April is for the southern hemisphere


def local_to_utc(table: Table, column: int, local: pl.Series, track: pl.Series, zone: str) -> pl.Series:
    """Convert times on the clock of a time zone to seconds since 1970 in UTC.

    Refuses a time that never was, as clocks went forward, and one in a repeated hour that the rows do not settle.
    """
    offset = fixed_offset(zone)
    if offset is not None:
        return local - offset

    early, late = _earliest_and_latest_utc(local, zone)
    was_skipped = early.is_null() & local.is_not_null()
    table.refuse_bad_cells(column, was_skipped, f"never was in {zone}, as clocks went forward", "Check --timezone.")
    is_repeated = (early != late).fill_null(False)
    if not is_repeated.any():
        return early

    is_late, is_unclear = _resolve_repeated_hours(local, track, is_repeated)
    fault = f"came twice in {zone}, and the order of the rows does not tell which is meant"
    table.refuse_bad_cells(
        column, pl.Series(is_unclear), fault, "Add offsets to the times, or keep the rows as recorded."
    )
    fixes = count_with_noun(int(is_repeated.sum()), "fix")
    table.guess("repeated hour", f"took {fixes} in file order, in the hour that came twice in {zone}")
    return late.zip_with(pl.Series(is_late), early)


def _earliest_and_latest_utc(local: pl.Series, zone: str) -> tuple[pl.Series, pl.Series]:
    """Return the earliest and the latest UTC time that each local time can mean, or null if it never was."""
    whole_seconds = local.floor()
    clock = (whole_seconds * 1000).cast(pl.Int64).cast(pl.Datetime("ms"))
    try:
        earliest = clock.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        latest = clock.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null")
    except pl.exceptions.PolarsError:
        raise unknown_zone(zone) from None
    return earliest.dt.epoch("s") - whole_seconds + local, latest.dt.epoch("s") - whole_seconds + local


def _resolve_repeated_hours(local: pl.Series, track: pl.Series, is_repeated: pl.Series) -> tuple[Bools, Bools]:
    """Decide, track by track, which rows in the hour that repeats when summer time ends came after the clock change.

    Returns a mask of the rows that came after, and a mask of those for which it cannot be told.
    """
    rows = pl.DataFrame({"track": track, "local": local, "is_repeated": is_repeated})
    rows = rows.with_row_index("row").drop_nulls("local")
    is_late = np.zeros(len(local), bool)
    is_unclear = np.zeros(len(local), bool)

    for day in (local.filter(is_repeated) // DAY).unique():
        nearby = rows.filter(pl.col("local").is_between((day - 1) * DAY, (day + 2) * DAY))
        affected = nearby.filter(pl.col("is_repeated").any().over("track"))
        for track_rows in affected.partition_by("track"):
            numbers = track_rows["row"]
            came_after = _rows_after_clock_change(track_rows["local"].to_numpy(), track_rows["is_repeated"].to_numpy())
            if came_after is None:
                is_late[numbers] = False
                is_unclear[numbers] = track_rows["is_repeated"]
            else:
                is_late[numbers] = came_after
                is_unclear[numbers] = False
    return is_late, is_unclear


def _rows_after_clock_change(local: Floats, is_repeated: Bools) -> Bools | None:
    """Mark the rows of one track that came after summer time ended. Return None if their order does not tell."""
    starts_before = (local < local[is_repeated].min()).any()
    ends_after = (local > local[is_repeated].max()).any()
    repeated_count = is_repeated.sum()
    if repeated_count == 1:
        return is_repeated & ends_after & ~starts_before

    for direction in (1, -1):  # the rows may be oldest first or newest first
        steps = np.diff(local[::direction])
        in_hour = is_repeated[::direction]
        is_step_in_hour = in_hour[1:] & in_hour[:-1]
        # If the hour has only two rows and their times are equal, they are an hour apart.
        is_same_time_again = is_step_in_hour & (steps == 0) & (repeated_count == 2)
        steps_back = np.flatnonzero((steps < 0) | is_same_time_again)

        if len(steps_back) == 1 and is_step_in_hour[steps_back[0]]:
            came_after = np.arange(len(local)) > steps_back[0]
            return came_after[::direction]
        if not len(steps_back):
            # If the track spans both hours, it was sorted by the clock, which shuffles them together.
            if starts_before and ends_after:
                return None
            return is_repeated & ends_after
    return None


def note_clock_change(table: Table, local: pl.Series, track: pl.Series) -> None:
    """Record a warning if times with no zone go back as clocks do: by up to an hour, early on a Sunday.

    Only the months in which clocks go back count.
    """
    time = pl.col("local")
    since_sunday_began = (time - _FIRST_SUNDAY) % (7 * DAY)
    month = pl.from_epoch(time.cast(pl.Int64)).dt.month()
    goes_back = time.diff().over("track").is_between(-_HOUR, 0, closed="left")

    rows = pl.DataFrame({"track": track, "local": local}).with_row_index("row")
    rows = rows.filter(since_sunday_began < 4 * _HOUR)
    rows = rows.filter(month.is_in(_MONTHS_OF_GOING_BACK))
    rows = rows.filter(goes_back)
    if len(rows):
        table.guess("no zone", "the time goes back. If clocks did that night, give --timezone", rows["row"][0])
