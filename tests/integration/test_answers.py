"""Unusual trips, changes, durations and sides. Expected values are planted, or come from NumPy and SciPy."""

import json
from dataclasses import replace
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import fisher_exact
from support import needs
from support.ferries import DAY, HOUR, MONDAY, classified, crossing

import ray_hodge
from benchmarks import changes, traffic, unusual
from ray_hodge import InputError
from ray_hodge.analysis.changes import _fisher
from ray_hodge.analysis.trip_table import TripTable


@pytest.fixture
def dice():
    return np.random.default_rng(0)


def test_each_kind_of_unusual_trip_tops_the_list_with_its_reason(dice):
    tracks = {f"ferry {n}": crossing(dice, MONDAY + HOUR * n) for n in range(60)}
    tracks["slow"] = crossing(dice, MONDAY, speed=2)
    tracks["wide"] = crossing(dice, MONDAY, offset=3000)
    tracks["south"] = crossing(dice, MONDAY, offset=-500)
    result = classified(tracks)

    reasons = {trip.track: trip.unusual_because for trip in result.unusual}
    assert reasons.keys() == {"slow", "wide", "south"}
    assert reasons["slow"].startswith("delay: ")
    assert "detour" not in reasons["slow"]
    assert reasons["wide"].startswith("detour: 6.2")  # twice the hypotenuse of 1 and 3 km, less the gates
    assert "far from its route: about 2." in reasons["wide"]
    assert "delay" not in reasons["wide"]
    assert reasons["south"].startswith("rare side: 1 of 63 trips")
    ranked = sorted(result.trips, key=lambda trip: -trip.record()["unusual"])
    assert ranked[:3] == result.unusual
    assert "Unusual: the first 2 of 3 trips" in result.table()

    totals = result.to_frame(layer="tracks")
    assert totals["unusual_trips"].to_list() == [1, 1, 1] + [0] * 60


def test_a_score_means_the_same_on_a_short_and_on_a_long_crossing(dice):
    near = {f"{n}": crossing(dice, MONDAY, speed=2 if n == 0 else 10) for n in range(30)}
    far = {f"far {name}": fixes * [10, 10, 10] + [0, 50_000, -9 * MONDAY] for name, fixes in near.items()}
    gates = {"West": (0, 0, 60), "East": (2000, 0, 60), "A": (0, 50_000, 600), "B": (20_000, 50_000, 600)}
    first, second = classified(near | far, gates=gates).unusual
    assert {first.track, second.track} == {"0", "far 0"}
    assert first.unusual == pytest.approx(second.unusual, abs=0.02)


def test_too_few_trips_are_not_judged(dice):
    result = classified({"a": crossing(dice, 0), "b": crossing(dice, 0), "c": crossing(dice, 0, offset=9000, speed=1)})
    assert [(trip.unusual, trip.unusual_because) for trip in result.trips] == [(0, None)] * 3


def test_gross_plants_are_found_in_a_street_grid():
    tracks = traffic.street_grid(400, 3)[0]
    ours, _, by_length, _ = unusual.trial(tracks, ray_hodge.routes(tracks, engine="local"), unusual.SIZES["gross"], 0)
    assert ours > max(0.95, by_length)


def test_gross_plants_are_found_in_new_yorks_common_pairs():
    tracks = unusual.new_york(needs.shared_folder() / "data")
    clean = ray_hodge.routes(tracks, crs="EPSG:4326", engine="local")
    ours, in_common_pairs, by_length, _ = unusual.trial(tracks, clean, unusual.SIZES["gross"], 7)
    assert in_common_pairs > 0.95
    assert ours > by_length


def two_weeks(dice, north_before, north_after, count=40):
    """So many of each week's ferries pass north."""
    return {
        f"{week} {n}": crossing(dice, MONDAY + 7 * DAY * week + HOUR * n, 500 if n < north else -500)
        for week, north in enumerate((north_before, north_after))
        for n in range(count)
    }


@pytest.mark.parametrize(
    ("before", "after", "verdicts"),
    [
        (17, 1, ["shifted", "shifted"]),
        (15, 0, ["shifted", "gone"]),
        (0, 15, ["shifted", "new"]),
        (17, 13, [None, None]),
    ],
)
def test_changes(before, after, verdicts, dice, tmp_path):
    result = classified(two_weeks(dice, before, after), split="2024-01-08")
    assert [each.change for each in result.classes] == verdicts
    result.save_classes(tmp_path / "classes.jsonl")
    _, north = map(json.loads, (tmp_path / "classes.jsonl").read_text().splitlines())
    assert [(each["count"], each["share"]) for each in north["periods"]] == [(before, before / 40), (after, after / 40)]
    assert north["changed"] is bool(verdicts[1])
    expected = f"north of Isle: {before} of 40, then {after} of 40" if verdicts[1] else "No route changed beyond chance"
    assert expected in result.table()


def test_a_pair_that_stops_running_is_gone(dice):
    tracks = two_weeks(dice, 0, 0) | {f"back {n}": crossing(dice, MONDAY + n, is_eastbound=False) for n in range(20)}
    there, back = classified(tracks, split=date(2024, 1, 8)).classes
    assert (there.change, back.change) == (None, "gone")
    assert [each["share"] for each in back.periods] == [1, None]


def test_a_split_is_on_the_users_clock_and_may_be_repeated(dice):
    tracks = {f"{n}": crossing(dice, MONDAY + HOUR * n + 60) for n in range(24)}
    splits = ["2024-01-01T12:00Z", "2024-01-01 06:00", datetime(2024, 1, 1, 20, tzinfo=UTC), MONDAY + 22 * HOUR]
    (route,) = classified(tracks, split=splits, timezone="Europe/Oslo").classes
    assert [each["count"] for each in route.periods] == [5, 7, 8, 2, 2]
    assert "1 period with no trip" in classified(tracks, split="2030-01-01").notes[-1]
    with pytest.raises(InputError, match=r"`split` is 'Tuesday'\. Give a time such as"):
        classified(tracks, split="Tuesday")


def test_the_exact_test_agrees_with_scipy(dice):
    for (found, others), (rest, more) in dice.integers(0, 40, (50, 2, 2)).tolist():
        p_value, least = _fisher(found, found + others, found + rest, found + others + rest + more)
        assert least <= p_value == pytest.approx(fisher_exact([[found, others], [rest, more]]).pvalue)


@pytest.mark.parametrize("by_track", [False, True])
def test_random_periods_seldom_give_a_change_though_tracks_have_habits(by_track, dice):
    result = classified({"a": crossing(dice, MONDAY)})
    trips = [
        replace(result.trips[0], track=f"{pair} {boat}", source=str(pair), class_id=f"{pair} {dice.random() < habit}")
        for pair in range(20)
        for boat, habit in enumerate(dice.beta(1, 1, 20))
        for _ in range(8)
    ]
    table = TripTable(trips, result._domain)
    units = table.track if by_track else np.arange(len(trips))
    assert changes.false_share(table, units, 200, dice) <= 0.05


def test_durations_by_the_users_hours_and_weekdays(dice):
    starts = [
        MONDAY + 182 * DAY + HOUR * hour + 60 * n for hour, count in ((2, 7), (14, 6), (15, 4)) for n in range(count)
    ]
    tracks = {f"north {n}": crossing(dice, start) for n, start in enumerate(starts)}
    tracks |= {f"south {n}": crossing(dice, starts[0], -500, speed=20) for n in range(4)}
    result = classified(tracks, timezone="America/New_York")
    north, south = result.classes

    def figures(is_meant):
        own = [trip for trip in result.trips if trip.class_id == north.class_id]
        seconds = [trip.duration for trip in own if is_meant(trip.start.astimezone(ZoneInfo("America/New_York")))]
        percentiles = {f"p{percent}": np.percentile(seconds, percent) for percent in (10, 25, 50, 75, 90)}
        return pytest.approx({"trips": len(seconds), **percentiles}, abs=1e-3)

    assert north.durations == figures(lambda _: True)
    assert north.durations_by_hour == {
        10: figures(lambda time: time.hour == 10),
        22: figures(lambda time: time.hour == 22),
    }
    assert north.durations_by_weekday == {
        "Monday": figures(lambda time: time.weekday() == 0),
        "Sunday": figures(lambda time: time.weekday() == 6),
    }
    assert south.durations_by_hour == {}
    assert result.to_frame(layer="routes")["quickest"].to_list() == [False, True]
    assert len(result.to_frame(layer="durations")) == 6
    assert "Mon 0:03" in result.table(full=True)


def test_sides_over_all_pairs(dice):
    ways = {(500, True): 7, (-500, True): 3, (500, False): 2, (-500, False): 5}
    tracks = {
        f"{way} {n}": crossing(dice, 0, way[0], is_eastbound=way[1])
        for way, count in ways.items()
        for n in range(count)
    }
    tracks["from the south"] = [(1000, -2000), (1500, 0), (1000, 2000)]
    tracks["never near"] = [(1000, 2000), (0, 0)]
    tracks["cutter"] = [(0, 0), (700, 1), (1300, 1), (2000, 0)]
    gates = {"West": (0, 0, 60), "East": (2000, 0, 60), "South": (1000, -2000, 60), "North": (1000, 2000, 60)}
    result = classified(tracks, gates=gates)
    (isle,) = result.to_frame(layer="landmarks").to_dicts()
    counts = {name: count for name, count in isle.items() if "bound" in name and count}
    assert counts == {
        "eastbound_north": 7,
        "eastbound_south": 3,
        "westbound_north": 2,
        "westbound_south": 5,
        "northbound_east": 1,
    }
    assert (isle["uncertain"], isle["trips"]) == (1, 19)
    assert "eastbound 7 north of it, 3 south" in " ".join(result.table(full=True).split())
