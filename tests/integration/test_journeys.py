"""`routes` on fleets with one flaw each: it must still give the journeys that a person would count."""

import json

import numpy as np
import polars as pl
import pyproj
import pytest
from test_routes import FORK, A, B, by_way, fleet, identities, routes, saved

import ray_hodge
from benchmarks import traffic
from benchmarks.traffic import driven

BOTH_WAYS = {("north", "north of hole 1"): 20, ("south", "south of hole 1"): 10}


def fork_with(flaw):
    return {name: flaw(fixes) for name, fixes in fleet(**FORK).items()}


def test_one_flight_erases_no_commute():
    flight = driven([(5000, 5000), (900_000, 400_000)], np.random.default_rng(0), speed=200, interval=30)
    ways = by_way(routes(fleet(**FORK) | {"flight 1": flight}))
    assert ways == BOTH_WAYS | {("flight", "by any way"): 1}


def test_a_wait_at_a_light_is_no_stop():
    def waiting(fixes):
        at = len(fixes) // 4
        standing = fixes[at] + np.column_stack([np.zeros((20, 2)), 3 * np.arange(1, 21)])
        return np.vstack([fixes[: at + 1], standing, fixes[at + 1 :] + np.array([0, 0, 60])])

    tracks = fork_with(waiting)
    assert by_way(routes(tracks)) == BOTH_WAYS
    assert len(routes(tracks, stop=30).trips) == 2 * len(tracks)


def test_recordings_that_begin_late_belong_to_the_place_that_they_left():
    dice = np.random.default_rng(0)
    out = fleet(**FORK)
    back = fleet(1, back=(15, [B, (1000, 500), A]))
    tracks = {name: fixes[dice.integers(4, 14) :] for name, fixes in (out | back).items()}
    assert sorted(each.count for each in routes(tracks).classes) == [10, 15, 20]


def test_a_wild_fix_is_cleaned_and_the_saved_domain_cleans_alike(tmp_path):
    tracks = fleet(**FORK)
    tracks["north 0"][30, 1] -= 50_000
    result = routes(tracks)
    assert by_way(result) == BOTH_WAYS
    assert result.dropped == {"too fast": 1}
    assert any("chose `max_speed`" in note for note in result.notes)
    again = ray_hodge.classify(saved(result, tmp_path)[0], tracks, engine="local")
    assert (identities(again.trips), again.dropped) == (identities(result.trips), result.dropped)


def test_the_summary_counts_what_is_in_no_trip():
    tracks = fleet(**FORK, elsewhere=(10, [(0, 9000), (0, 9000 + 2 * np.hypot(1000, 500))]))
    result = routes(tracks, zones={"A": (*A, 200), "B": (*B, 200)})
    assert "Of 40 journeys between stops, 75% are in a trip" in " ".join(str(result).split())


def test_equal_ids_mean_the_same_places():
    here = routes(fleet(**FORK))
    there = routes(fork_with(lambda fixes: fixes + np.array([7000, 0, 0])))
    assert [each.label for each in here.classes] == [each.label for each in there.classes]
    assert not {each.class_id for each in here.classes} & {each.class_id for each in there.classes}


def test_an_added_gate_joins_those_that_are_found():
    result = routes(fleet(**FORK), add_gate={"Depot": (*A, 100)})
    assert {trip.source for trip in result.trips} == {"Depot"}
    assert by_way(result) == BOTH_WAYS


def test_a_route_that_passes_another_gate_is_via_it():
    via = (1000, 500)
    tracks = fleet(**FORK, short=(15, [(1000, 3000), via]))
    result = routes(tracks, add_gate={"Mill": (*via, 80)})
    assert {label for way, label in by_way(result) if way == "north"} == {"via Mill; north of hole 1"}


def test_labels_name_only_the_landmarks_of_their_level(tmp_path):
    dice = np.random.default_rng(0)
    result = routes([driven(corners, dice) for corners in dice.uniform(0, 5000, (300, 3, 2))])
    shown = {each["properties"]["name"] for each in saved(result, tmp_path)[1]}
    words = [each.label.replace(";", "").replace(",", "").split() for each in result.classes]
    assert {f"hole {own[at + 1]}" for own in words for at, word in enumerate(own) if word == "hole"} <= shown


def test_lanes_that_touch_are_parted_at_a_higher_detail():
    tracks, truth = traffic.touching_lanes(400, 1)
    result = routes(tracks, detail=2)
    assert len(result.classes) == 2
    assert traffic.score(result, truth) >= 0.8**2  # which is nine trips in ten in their own lane


@pytest.mark.parametrize("interval", [None, 15])
def test_a_line_keeps_its_start_time(interval):
    line = [[-8.6 + 0.002 * step, 41.1] for step in range(11)]
    table = pl.DataFrame({"trip_id": ["a"], "timestamp": [1_400_000_000], "polyline": [json.dumps(line)]})
    (trip,) = routes(table, interval=interval).trips
    assert trip.start.timestamp() == 1_400_000_000
    assert trip.duration == (interval and 10 * interval)


def test_legs_round_the_globe_have_their_true_lengths():
    globe = pyproj.Geod(ellps="WGS84")
    cities = [(0, 51), (55, 25), (140, 36), (-118, 34), (-74, 41), (0, 51)]
    rows = []
    lengths = {}
    for leg in range(5):
        ends = *cities[leg], *cities[leg + 1]
        lengths[f"leg {leg}"] = globe.inv(*ends)[2]
        points = globe.npts(*ends, 40, initial_idx=0, terminus_idx=0)
        rows += [(f"leg {leg}", 600 * at, *point) for at, point in enumerate(points)]
    trips = routes(pl.DataFrame(rows, ["track", "time", "lon", "lat"], orient="row")).trips
    assert {trip.track: trip.length for trip in trips} == pytest.approx(lengths, rel=0.01)
