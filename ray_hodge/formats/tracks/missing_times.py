"""Making up times for the rows that have none, so that they keep their order in the file."""

from dataclasses import replace

import polars as pl

from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.tracks.rows import LINE_START
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.tracks import ReadContext

NO_TIME = "no time"

_TIME = pl.col("time")


def fill_missing_times(
    tables: list[pl.DataFrame], audit: FixAudit, origin: str, context: ReadContext
) -> tuple[list[pl.DataFrame], FixAudit]:
    """Give a time to each row that lacks one, or drop the row and count it in the audit if its order is unknown."""
    if not any(table["time"].null_count() for table in tables):
        if "interval" in context.hints:
            log.warning(f"{origin}: every fix has a time, so --interval is not used")
        return tables, audit

    table, untimed = _space_untimed_tracks(pl.concat(tables), context.hints.get("interval"), origin)
    timed = _time_by_row_order(table, origin)
    return [timed], replace(audit, untimed=untimed).with_dropped(NO_TIME, len(table) - len(timed))


def _space_untimed_tracks(table: pl.DataFrame, interval: float | None, origin: str) -> tuple[pl.DataFrame, list[str]]:
    """Give evenly spaced times to the tracks that have none at all, if --interval or their start times are known.

    Also returns the names of the tracks whose durations are still unknown.
    """
    is_untimed = table.select(_TIME.count().over("track") == 0).to_series()
    untimed = table.filter(is_untimed)
    has_starts = LINE_START in table.columns and untimed[LINE_START].count() > 0
    names = untimed["track"].unique().cast(pl.String).sort().to_list()
    if not (interval or has_starts):
        return table, names

    start = pl.col(LINE_START).fill_null(0) if has_starts else pl.lit(0.0)
    evenly_spaced = start + (interval or 1.0) * pl.int_range(pl.len()).over("track")
    table = table.with_columns(time=pl.when(is_untimed).then(evenly_spaced).otherwise(_TIME))

    if not interval:
        log.warning(
            f"{origin}: its lines have only start times, so durations are unknown. --interval times their points"
        )
        return table, names
    if not names:
        log.warning(f"{origin}: every track has times, so --interval is not used")
    return table, []


def _time_by_row_order(table: pl.DataFrame, origin: str) -> pl.DataFrame:
    """Give each row with no time one that keeps its position among its track's rows.

    That needs the track's other rows to be in order of time, either forward or backward. If not, the row is dropped.
    """
    if not table["time"].null_count():
        return table

    # Each of these expressions is evaluated within one track.
    steps = _TIME.drop_nulls().diff()
    goes_back = (steps < 0).any()
    is_unordered = goes_back & (steps > 0).any()
    direction = pl.when(goes_back).then(-1).otherwise(1)

    # Between two timed rows, interpolate. Beyond the first or the last, and with none, count a second a row.
    row = pl.int_range(pl.len()).cast(pl.Float64)
    timed_row = pl.when(_TIME.is_not_null()).then(row)
    after_last = _TIME.forward_fill() + direction * (row - timed_row.forward_fill())
    before_first = _TIME.backward_fill() + direction * (row - timed_row.backward_fill())
    made_up = pl.coalesce(_TIME.interpolate(), after_last, before_first, row)
    timed = table.with_columns(time=pl.when(is_unordered).then(_TIME).otherwise(made_up).over("track"))

    filled_count = table["time"].null_count() - timed["time"].null_count()
    if filled_count:
        log.warning(
            f"{origin}: took {count_with_noun(filled_count, 'fix')} with no time in file order, with made-up times"
        )
    return timed.drop_nulls("time")
