"""In a table with ids and dates, the order of the rows changes nothing."""

import numpy as np
import polars as pl
import pytest
from support.effort import examples
from support.ferries import DAY, HOUR, MONDAY, classified, crossing

from benchmarks import traffic


def fleet(dice, is_dirty):
    """Boats that cross three times a day, so that each day begins where the next ends."""
    tracks = {}
    for boat in range(4):
        starts = [MONDAY + DAY * day + HOUR * hour + boat for day in range(2) for hour in (8, 9, 10)]
        legs = [
            crossing(dice, start, dice.choice([500, -500]), is_eastbound=number % 2 == 0)
            for number, start in enumerate(starts)
        ]
        fixes = np.vstack(legs)
        if is_dirty:
            fixes[dice.choice(len(fixes), 4), :2] += dice.normal(0, 5000, (4, 2))
            fixes[-10:, 2] -= dice.choice([0, HOUR + 0.5, 1024 * 7 * DAY])
        tracks[f"boat {boat + 7}"] = fixes
    return traffic.table(tracks)


def dealt(fixes, dice):
    """The rows in some parts, each in its own order."""
    count = dice.integers(2, 7)
    by_day = pl.col("time") // DAY
    part = [by_day, pl.int_range(pl.len()) % count, pl.Series(dice.integers(count, size=len(fixes)))][dice.integers(3)]
    parts = fixes.with_columns(part=part).partition_by("part", include_key=False)
    order = [["time"], ["track", "time"], ["x"]][dice.integers(3)]
    is_descending = bool(dice.random() < 0.3)
    return [parts[number].sort(order, descending=is_descending) for number in dice.permutation(len(parts))]


def told(result):
    return sorted((trip.track, trip.trip, trip.start, trip.end, trip.class_id) for trip in result.trips)


@pytest.mark.parametrize("is_dirty", [False, True], ids=["clean", "dirty"])
def test_rows_dealt_into_parts_in_any_order_give_the_same_trips(is_dirty, tmp_path):
    for seed in range(examples(40).max_examples):
        dice = np.random.default_rng(seed)
        fixes = fleet(dice, is_dirty)
        expected = told(classified(fixes.sort("track", "time")))
        assert is_dirty or len(expected) == 24

        parts = dealt(fixes, dice)
        assert told(classified(pl.concat(parts))) == expected, seed
        folder = tmp_path / str(seed)
        folder.mkdir()
        for number, part in enumerate(parts):
            part.write_csv(folder / f"{number}.csv")
        assert told(classified(folder)) == expected, seed


@pytest.mark.parametrize("has_ids", [True, False])
def test_two_days_newest_first_keep_their_times(has_ids):
    dice = np.random.default_rng(0)
    starts = [(MONDAY + DAY, True), (MONDAY + DAY + HOUR, False), (MONDAY, True)]
    fixes = traffic.table({"ferry": np.vstack([crossing(dice, start, is_eastbound=way) for start, way in starts])})
    result = classified(fixes if has_ids else fixes.drop("track"), max_gap=2 * HOUR)
    assert [trip.start.timestamp() // 60 * 60 for trip in result.trips] == sorted(start for start, _ in starts)


def test_a_clock_that_was_set_back_is_only_warned_of():
    fixes = crossing(np.random.default_rng(0), MONDAY)
    fixes[15:, 2] -= HOUR
    result = classified(traffic.table({"ferry": fixes}))
    assert "as if its clock jumped. Check" in " ".join(result.notes)
    assert told(result) == told(classified(traffic.table({"ferry": fixes}).sort("time")))
