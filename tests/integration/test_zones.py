"""Zones that a user gives: trips run from stop to stop, in a batch and live."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from support.programs import invoke

import ray_hodge

ZONES = {"West": shapely.box(0, -1000, 1000, 1000), "Mid": shapely.box(1000, -1000, 2000, 1000)}
ZONES["East"] = shapely.box(2000, -1000, 3000, 1000)
SPEED = 10  # metres a second


def ride(*plan):
    """A fix every 10 s along the x axis. Each step of the plan is an x to drive to, or ("wait", seconds)."""
    xs = [plan[0]]
    for step in plan[1:]:
        if isinstance(step, tuple):
            xs += [xs[-1]] * (step[1] // 10)
        else:
            count = round(abs(step - xs[-1]) / (10 * SPEED))
            xs += np.linspace(xs[-1], step, count + 1)[1:].tolist()
    return [(x, 0, 10 * at) for at, x in enumerate(xs)]


def trips_of(track, **options):
    trips = ray_hodge.classify([], [track], zones=ZONES, crs="local", engine="local", **options).trips
    return [(trip.source, trip.target, trip.duration, round(trip.length)) for trip in trips]


def test_a_trip_is_the_whole_ride_and_passes_zones_in_which_it_does_not_stop():
    assert trips_of(ride(100, 2900)) == [("West", "East", 280, 2800)]


def test_a_stop_ends_one_trip_and_begins_the_next():
    assert trips_of(ride(100, 1500, ("wait", 600), 2900)) == [("West", "Mid", 140, 1400), ("Mid", "East", 140, 1400)]


def test_a_wait_is_a_stop_only_if_the_caller_says_so():
    track = ride(100, 1500, ("wait", 100), 2900)
    assert trips_of(track) == [("West", "East", 380, 2800)]
    assert [trip[:2] for trip in trips_of(track, stop="1min")] == [("West", "Mid"), ("Mid", "East")]


def test_a_ride_within_one_zone_is_a_trip_and_a_shuffle_is_not():
    assert trips_of(ride(100, 900)) == [("West", "West", 80, 800)]
    assert trips_of([(100, 0, 0), (110, 0, 10), (125, 0, 20)]) == []


def test_a_silence_under_way_is_no_stop():
    track = [fix for fix in ride(100, 2900) if not 700 < fix[0] < 2500]
    assert trips_of(track, stop=60) == [("West", "East", 280, 2800)]


def test_a_trip_does_not_take_in_the_night_that_its_logger_slept_through():
    evening = ride(100, 2900)
    morning = [(x, y, 40_000 + time) for x, y, time in ride(2500, 100)]
    assert trips_of(evening + morning) == [("West", "East", 280, 2800), ("East", "West", 240, 2400)]


def test_a_gate_in_a_zone_ends_trips_at_its_edge():
    assert trips_of(ride(100, 2900), gates={"Toll": (1500, 0, 100)}) == [
        ("West", "Toll", 130, 1300),
        ("Toll", "East", 130, 1300),
    ]


def test_zones_by_flag(tmp_path):
    rows = "".join(f"a,{time},{x},{y}\n" for x, y, time in ride(100, 2900))
    (tmp_path / "rides.csv").write_text("track,time,x,y\n" + rows)
    flags = "--zone Home=0,0,500 --zone Work=3000,0,500 --engine local"
    done = invoke("routes", "rides.csv", *flags.split(), cwd=tmp_path)
    assert "Home → Work" in done.stdout
    assert "2.8 km" in done.stdout


@pytest.mark.parametrize("fixes_a_request", [1, 1000])
def test_network_format_3_opens_and_serves_its_zones(fixes_a_request):
    """It has this file's zones, with a stop of 300 s. Never write it again."""
    folder = Path(__file__).parents[1] / "stored" / "version-3" / "zones"
    track = ride(100, 1500, ("wait", 600), 2900)
    fixes = [{"track": "taxi", "time": time, "x": x, "y": y} for x, y, time in track]
    with ray_hodge.load(folder, engine="local") as network, network.stream(reorder=0) as stream:
        for at in range(0, len(fixes), fixes_a_request):
            stream.send(fixes[at : at + fixes_a_request])
        stream.flush()
        found = [(trip.source, trip.target, trip.duration) for trip in stream.trips(corrected=True)]
    assert found == [("West", "Mid", 140), ("Mid", "East", 140)]
