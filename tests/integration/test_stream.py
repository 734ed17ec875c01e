"""Live classification through `Network.stream`."""

import sqlite3
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from itertools import pairwise

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from shapely import Point, box
from support.domains import GATES, ISLAND, NORTH, SOUTH, feature, scattered_stars
from support.plane import turns, winding_and_doubts
from support.programs import wait_until
from support.results import as_live
from support.server import EPOCH, fixes
from support.surfaces import ring_doughnut
from test_buildings import LADDERS, building
from test_sensors import ABOVE, field

import ray_hodge
from ray_hodge import EngineError, InputError, Receipt
from ray_hodge.region.homes import scheduler, settings
from ray_hodge.region.homes.state import repeats
from ray_hodge.topology.words import MAX_LETTERS

LOCAL = {"engine": "local", "regions": 3}
ROUND_ISLE = [(5, -5), (15, -5), (15, 7), (5, 7)]  # counter-clockwise
HOUR = 3600


@pytest.fixture(scope="module")
def island():
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, **LOCAL) as network:
        yield network


def as_fixes(name, line, keys):
    """Fix number i is at i seconds, as in a track in memory."""
    return [
        {"track": name, "time": time, **dict(zip(keys, place if keys[1:] else [place], strict=True))}
        for time, place in enumerate(line)
    ]


def assert_same(live, batch):
    live, batch = (sorted(trips, key=lambda trip: (trip.track, trip.trip)) for trips in (live, batch))
    assert [trip.record() for trip in live] == [as_live(trip.record()) for trip in batch]
    assert len({(t.source, t.target, t.label) for t in live}) == len({trip.class_id for trip in live})


def assert_live_is_batch(network, tracks, keys=("x", "y"), by=None):
    """Sent whole, cut at random, and a fix at a time. Each send is summed before the next."""
    batch, dice = network.classify(tracks, by=by).trips, np.random.default_rng(1)
    assert len({trip.class_id for trip in batch}) >= 3
    records = [as_fixes(name, line, keys) for name, line in tracks.items()]
    longest = max(map(len, records))
    for cuts in (
        [[0, longest]] * len(records),
        [[0, *sorted(dice.integers(0, longest, 4)), longest] for _ in records],
        [range(longest + 1)] * len(records),
    ):
        with network.stream(by=by) as stream:
            for parts in zip(*map(pairwise, cuts), strict=True):
                sent = [fix for own, (first, stop) in zip(records, parts, strict=True) for fix in own[first:stop]]
                assert stream.send(sent) == Receipt(len(sent), 0, 0, {})
                stream.flush()
            assert_same(stream.trips(), batch)
    return batch


def wanderers(dice, places, low, high, count=40, length=14):
    """A third of their fixes are at the given places."""
    points = dice.uniform(low, high, (count, length, 2))
    chosen = dice.random((count, length)) < 1 / 3
    points[chosen] = dice.choice(places, chosen.sum())
    return {f"track {number}": line for number, line in enumerate(points)}


def summed(stream, records):
    receipt = stream.send(records)
    stream.flush()
    return receipt


def outline(stream):
    return sorted((trip.track, trip.trip, trip.source, trip.winding) for trip in stream.trips())


def at(time, place, track="ferry"):
    return {"track": track, "time": EPOCH + time, "x": place[0], "y": place[1]}


def journal_bytes(state):
    """Of the entries, from which targets and pending fixes are restored."""
    total = 0
    for path in state.glob("*.sqlite"):
        with closing(sqlite3.connect(path)) as connection:
            total += connection.execute("SELECT total(length(data)) FROM entries").fetchone()[0]
    return total


@pytest.mark.parametrize(
    ("options", "by"),
    [
        ({}, None),
        ({"regions": 7}, "homotopy"),
        ({"basis": "random"}, None),
        ({"area": Point(15, 15).buffer(23, quad_segs=3), "forms": 2}, None),
        ({"landmarks": ["star 0", "star 4"], "regions": 1}, None),
        ({"landmarks": ["star 0", "star 4", "buoy"]}, "homotopy"),
    ],
    ids=["plain", "homotopy", "random basis", "area", "landmarks", "landmarks and homotopy"],
)
def test_live_is_batch_on_a_plan(options, by):
    """Fixes fall inside obstacles, outside the area and far beyond the mesh."""
    dice = np.random.default_rng(2)
    obstacles = scattered_stars(dice, 9, side=3) | {"buoy": Point(20, 10.1)}
    gates = {"A": (-3, 12, 2), "B": (33, 17, 2), "C": (10, 20, 1.5), "On land": box(13, 13, 17, 17)}
    places = [(-3, 12), (33, 17), (10, 20), (15, 15), (5, 5), (25, 25), (-900, 40), (70, 500)]
    with ray_hodge.build(obstacles, gates=gates, nodes=500, **LOCAL | options) as network:
        trips = assert_live_is_batch(network, wanderers(dice, places, -9, 39), by=by)
    assert any(trip.uncertain for trip in trips)


def test_live_is_batch_with_fixes_on_outlines_and_standing_still():
    dice = np.random.default_rng(3)
    obstacles = {"Isle": box(2, 2, 4, 4), "Bar": box(5, 1, 6, 6), "buoy": Point(3, 6)}
    gates = {"A": box(0, 0, 1, 2), "B": box(7, 5, 8, 7), "Beside A": box(1, 0, 2, 1), "Quay": box(4, 2, 5, 3)}
    steps = dice.integers(0, 9, (150, 16, 2))
    tracks = {str(number): line[np.sort(dice.integers(0, 16, 16))] for number, line in enumerate(steps)}
    with ray_hodge.build(obstacles, gates=gates, area=box(0, 0, 8, 7), nodes=300, **LOCAL) as network:
        assert_live_is_batch(network, tracks, by="homotopy")


def test_live_is_batch_where_a_wall_parts_the_gates():
    dice = np.random.default_rng(4)
    obstacles = {"Wall": box(14, -1, 16, 31), "Isle": box(4, 12, 8, 18), "Rock": box(21, 12, 25, 18)}
    gates = {"A": (5, 3, 2), "B": (5, 27, 2), "C": (25, 3, 2), "D": (25, 27, 2)}
    tracks = wanderers(dice, [gate[:2] for gate in gates.values()], -2, 32, count=100)
    with ray_hodge.build(obstacles, gates=gates, area=box(0, 0, 30, 30), nodes=300, **LOCAL) as network:
        assert_live_is_batch(network, tracks)


def test_live_is_batch_in_degrees_across_the_antimeridian():
    obstacles = {"Isle": box(179.99, 60, 179.999, 60.01), "Rock": box(-179.99, 60, -179.98, 60.01)}
    gates = {"West": (179.97, 60, 200), "East": (-179.97, 60, 200)}
    tracks = wanderers(np.random.default_rng(5), [(179.97, 60), (180.03, 60)], (179.96, 59.98), (180.04, 60.03))
    tracks = {name: (line + 180) % 360 - 180 for name, line in tracks.items()}
    with ray_hodge.build(obstacles, gates=gates, crs="EPSG:4326", nodes=300, **LOCAL) as network:
        assert_live_is_batch(network, tracks, ("lon", "lat"))


@pytest.mark.parametrize("by", ["homology", "homotopy"])
def test_live_is_batch_in_a_building(by):
    dice = np.random.default_rng(6)
    domain = building(*LADDERS, feature(Point(15, 9), role="lift", name="Lift"), floors=(1, 2, 3))
    gates = {"In": (1, 5, 1, 1), "Landing": (6, 9, 2, 0.5), "Out": (19, 5, 3, 1)}
    tracks = {
        name: [(*place, floor) for place, floor in zip(line, dice.integers(1, 4, len(line)).tolist(), strict=True)]
        for name, line in wanderers(dice, [(1, 5), (19, 5), (6, 9), (10, 5)], (-1, -1), (21, 11), count=60).items()
    }
    with ray_hodge.build(domain, gates=gates, nodes=900, **LOCAL) as network:
        assert_live_is_batch(network, tracks, ("x", "y", "floor"), by)


@pytest.mark.parametrize(("basis", "by"), [("cuts", None), ("cuts", "homotopy"), ("random", None)])
def test_live_is_batch_for_detections_by_sensor_id(basis, by):
    dice, sensors = np.random.default_rng(7), {f"{x}/{y}": (x, y) for x, y in field()}
    sensors |= {f"far {x}/{y}": (20 + x, y) for x, y in np.ndindex(2, 2)}  # a piece of its own
    gates = {"West": ["0/3"], "East": ["8/3", "8/4", "7/3"], "Next door": ["8/2"]}
    tracks = {str(number): dice.choice(list(sensors), 14).tolist() for number in range(80)}
    options = {"range": 1.1, "mark": {"Shed": (1.5, 1.5)}, "gates": gates, "basis": basis}
    with ray_hodge.build(sensors, **options, **LOCAL) as network:
        assert_live_is_batch(network, tracks, ("sensor",), by)


@pytest.mark.parametrize(("holes", "by"), [([], None), ([(1, 1), (3, 4)], "homotopy")])
def test_live_is_batch_on_a_surface(holes, by):
    dice, surface = np.random.default_rng(8), ring_doughnut(holes)
    paths = dice.choice(np.unique(surface["faces"]), (40, 14))
    with ray_hodge.build(surface, gates={"A": 0, "B": [2, 3], "C": [29]}, **LOCAL) as network:
        assert_live_is_batch(network, {str(n): path.tolist() for n, path in enumerate(paths)}, ("node",), by)
        points = surface["points"][paths] + dice.normal(0, 0.01, (*paths.shape, 3))
        assert_live_is_batch(network, {str(n): line for n, line in enumerate(points)}, ("x", "y", "z"), by)


def test_live_windings_agree_with_plane_geometry():
    dice = np.random.default_rng(9)
    stars = scattered_stars(dice, 4, side=2)
    lines = [np.vstack([(-9, -9), dice.uniform(-3, 23, (6, 2)), (30, 29)]) for _ in range(20)]
    gates = {"A": (-9, -9, 0.01), "B": (30, 29, 0.01)}
    with ray_hodge.build(stars, gates=gates, nodes=300, **LOCAL) as network, network.stream() as stream:
        for step in zip(*(fixes(number, line) for number, line in enumerate(lines)), strict=True):
            summed(stream, step)
        found = {int(trip.track): (trip.winding, trip.uncertain) for trip in stream.trips()}
    assert found == {number: winding_and_doubts(line, stars) for number, line in enumerate(lines)}


def test_a_word_that_passes_the_cap_between_sends_is_flagged(island):
    line = [(0, 0), *ROUND_ISLE * (MAX_LETTERS + 5), (5, -5), (20, 0)]
    records = as_fixes("ferry", line, ("x", "y"))
    with island.stream(by="homotopy") as stream:
        for first in range(0, len(line), 1001):
            summed(stream, records[first : first + 1001])
        (trip,) = stream.trips()
    assert (trip.word, trip.uncertain, trip.winding) == (None, ["word too long"], {"Isle": MAX_LETTERS + 5})
    assert_same([trip], island.classify({"ferry": line}, by="homotopy").trips)


def test_waves_that_take_only_some_of_the_ready_fixes(island, monkeypatch):
    monkeypatch.setattr(scheduler, "WAVE_FIXES", 7)
    assert_live_is_batch(island, wanderers(np.random.default_rng(10), [(0, 0), (20, 0)], -9, 25, count=15))


def test_threads_may_share_a_stream_while_the_network_classifies(island):
    tracks = wanderers(np.random.default_rng(11), [(0, 0), (20, 0)], -9, 25, count=12)
    with island.stream(reorder=0) as stream, ThreadPoolExecutor(4) as pool:
        sent = pool.map(lambda name: [stream.send(fix) for fix in as_fixes(name, tracks[name], ("x", "y"))], tracks)
        batch = island.classify(tracks).trips
        assert [Receipt.total(each) for each in sent] == [Receipt(14, 0, 0, {})] * 12
        stream.flush()
        assert_same(stream.trips(), batch)


def test_a_target_tells_where_it_is_and_where_it_came_from(island):
    with island.stream() as stream:
        assert stream.target("ferry") is None
        summed(stream, at(0, (0, 0)))
        waiting = {"track": "ferry", "time": "2023-11-14T22:13:20Z", "x": 0, "y": 0, "source": None, "start": None}
        assert stream.target("ferry") == waiting | {"h": None, "likely": [], "trips": 0, "pending": 0, "expired": False}

        summed(stream, at(40, (0, 4)))
        stream.send(at(41, (10, 8)))
        target = stream.target("ferry")
        assert (target["source"], target["start"]) == ("West", "2023-11-14T22:13:30Z")  # a quarter of the way
        assert (target["x"], target["y"], target["pending"]) in [(0, 4, 1), (10, 8, 0)]

        summed(stream, at(60, (20, 0)))
        assert [stream.target("ferry")[key] for key in ("x", "source", "h", "trips")] == [20, None, None, 1]


@pytest.mark.parametrize("basis", ["cuts", "random"])
def test_running_sums_at_one_place_differ_by_the_turns_between_their_tracks(basis):
    dice, centres = np.random.default_rng(12), {"A": (5.1, 4.2), "B": (14.3, 5.4), "C": (9.5, 15.6)}
    obstacles = {name: Point(centre).buffer(1e-3, quad_segs=1) for name, centre in centres.items()}
    lines = [np.vstack([(-9, -9), dice.uniform(0, 20, (12, 2)), (10, 10)]) for _ in range(20)]
    options = {"gates": {"In": (-9, -9, 1)}, "nodes": 400, "basis": basis}
    with ray_hodge.build(obstacles, **options, **LOCAL) as network, network.stream() as stream:
        for step in zip(*(fixes(number, line) for number, line in enumerate(lines)), strict=True):
            summed(stream, step)
        sums = np.array([[stream.target(number)["h"][name] for name in centres] for number in range(len(lines))])
    angles = np.array([[turns(line, centre) for centre in centres.values()] for line in lines])
    assert np.ptp(angles, axis=0).min() > 1
    assert sums - sums[0] == pytest.approx(angles - angles[0], abs=1e-6)


def test_a_running_sum_in_a_ring_is_the_angle_swept():
    """In an annulus the harmonic form is dθ/2π. A target inside the obstacle counts up to where it went in."""
    angles = np.linspace(0, 3 * np.pi, 14)
    line = 7 * np.column_stack([np.cos(angles), np.sin(angles)]) * np.linspace(1, 0.7, 14)[:, None]
    disc = Point(0, 0).buffer
    with (
        ray_hodge.build({"Hub": disc(3)}, area=disc(10), gates={"In": (7, 0, 0.3)}, nodes=3000, **LOCAL) as network,
        network.stream() as stream,
    ):
        first, *others = fixes("ferry", [*line, line[-1] / 2, (1, 1)])
        stream.send(first)
        for fix, angle in zip(others, [*angles[1:], angles[-1], angles[-1]], strict=True):
            summed(stream, fix)
            assert stream.target("ferry")["h"] == {"Hub": pytest.approx(angle / (2 * np.pi), abs=0.02)}


def test_a_running_sum_among_sensors_is_the_sum_of_the_edges_passed():
    with ray_hodge.build(field(), gates={"West": [(0, 3)]}, **LOCAL) as network, network.stream() as stream:
        graph, path = network.graph(), [(0, y) for y in (3, 4, 5)] + [(x, 5) for x in range(1, 8)]
        for count, fix in enumerate(as_fixes("walker", map(str, path), ("sensor",)), 1):
            summed(stream, fix)
            along = sum(graph.edges[edge]["h"]["hole 1"] for edge in pairwise(path[:count]))
            assert stream.target("walker")["h"] == ({"hole 1": pytest.approx(along, abs=1e-9)} if count > 1 else None)
        assert [stream.target("walker")[key] for key in ("node", "x", "y")] == ["(7, 5)", 7, 5]


def test_what_is_stored_of_a_target_does_not_grow_with_its_track(island, tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", 0)
    monkeypatch.setattr(repeats, "REMEMBERED", 50)  # a home's memory of repeats, which has a fixed size
    records, sizes = fixes("ferry", [(0, 0), *ROUND_ISLE * 5000, (5, -5), (20, 0)]), []
    with island.stream(tmp_path) as stream:
        for first, stop in pairwise([0, 101, 1001, 20_001]):
            summed(stream, records[first : stop - 1])
            summed(stream, records[stop - 1])  # the journal is compacted before this is summed
            sizes.append(journal_bytes(tmp_path))
        summed(stream, records[-2:])
        (trip,) = stream.trips()
    assert 0 < sizes[0] == sizes[1] == sizes[2] < 5000
    assert trip.winding == {"Isle": 5000}
    assert len(trip.line) == 64
    assert trip.line[[0, -1]] == pytest.approx(np.array([(0, 0), (20, 0)]), abs=1)


def test_a_long_trips_line_keeps_its_corners(island):
    line = shapely.get_coordinates(shapely.LineString(NORTH).segmentize(0.05))
    with island.stream() as stream:
        for part in np.array_split(fixes("ferry", line), 5):
            summed(stream, part)
        (trip,) = stream.trips()
    (whole,) = island.classify([line]).trips
    assert shapely.hausdorff_distance(shapely.LineString(trip.line), shapely.LineString(whole.line)) < 1e-6


def test_repeats_change_nothing(island):
    records = fixes("ferry", NORTH + SOUTH[::-1])
    with island.stream(reorder=HOUR) as stream:
        assert stream.send([*records[:2], records[1] | {"y": -8}]) == Receipt(2, 1, 0, {})  # the first counts
        assert summed(stream, records[:4]) == Receipt(2, 2, 0, {})
        assert summed(stream, records[::-1]) == Receipt(2, 4, 0, {})
        assert summed(stream, records) == Receipt(0, 6, 0, {})
        assert outline(stream) == [("ferry", 1, "West", {"Isle": -1}), ("ferry", 2, "East", {})]
        assert [stream.status()[key] for key in ("accepted", "repeated", "late", "trips")] == [6, 13, 0, 2]


def test_fixes_shuffled_within_the_window_are_put_in_order(island):
    dice = np.random.default_rng(13)
    tracks = wanderers(dice, [(0, 0), (20, 0)], -9, 25, count=10, length=30)
    tracks = {name: np.column_stack([line, HOUR * np.arange(30)]) for name, line in tracks.items()}
    records = [{"track": name, "time": time, "x": x, "y": y} for name, line in tracks.items() for x, y, time in line]
    records.sort(key=lambda fix: fix["time"] + dice.uniform(0, 5 * HOUR))
    with island.stream(reorder=5 * HOUR) as stream:
        assert Receipt.total([stream.send(part) for part in np.array_split(records, 40)]) == Receipt(300, 0, 0, {})
        wait_until(lambda: stream.status()["pending"] == 10 * 6)  # each track's newest, and the five hours before
        stream.flush()
        assert_same(stream.trips(), island.classify(tracks).trips)
    with island.stream(reorder=0) as stream:
        assert Receipt.total([stream.send(part) for part in np.array_split(records, 40)]).late > 0


def test_the_window_includes_its_edge_and_later_fixes_are_kept_but_not_summed(island):
    with island.stream(reorder=HOUR, backfill=0) as stream:
        stream.send([at(0, (0, 0)), at(3 * HOUR, (20, 0))])
        assert stream.send(at(2 * HOUR, (10, 8))) == Receipt(1, 0, 0, {})
        late = at(2 * HOUR - 1, (15, -9))
        assert stream.send(late) == Receipt(0, 0, 1, {})
        assert summed(stream, late) == Receipt(0, 1, 0, {})
        assert outline(stream) == [("ferry", 1, "West", {"Isle": -1})]
        assert stream.status()["late"] == 1
        assert stream.late() == [late | {"time": "2023-11-15T00:13:19Z"}]


def test_held_fixes_go_on_once_the_track_is_silent(island):
    records = [at(number / 10, place) for number, place in enumerate(NORTH)]
    with island.stream(reorder=HOUR) as stream:
        stream.send(records)
        assert (stream.status()["pending"], stream.target("ferry")["pending"], stream.trips()) == (3, 3, [])
    with island.stream(reorder=0.5) as stream:
        stream.send(records)
        assert next(stream.events(wait=60))["data"]["winding"] == {"Isle": -1}
        assert stream.status()["pending"] == 0
        assert stream.send(at(0.15, (10, -8))) == Receipt(0, 0, 1, {})  # in the window, but its place has gone by


def test_an_expired_target_loses_its_open_trip_and_keeps_its_count(island):
    records = fixes("ferry", [*NORTH, (10, -8), (5, -8), (0, 0), (10, -8), (20, 0)])
    with island.stream(reorder=0, expire=0.2) as stream:
        stream.send(records[:4])
        wait_until(lambda: stream.status()["expired"] == 1)
        gone = {"track": "ferry", "time": "2023-11-14T22:16:20Z", "source": None, "start": None, "h": None}
        assert stream.target("ferry") == gone | {"likely": [], "trips": 1, "pending": 0, "expired": True}
        assert [stream.status()[key] for key in ("targets", "abandoned")] == [0, 1]

        assert summed(stream, records[:4]) == Receipt(0, 4, 0, {})
        assert summed(stream, records) == Receipt(4, 4, 0, {})
        assert outline(stream) == [("ferry", 1, "West", {"Isle": -1}), ("ferry", 2, "West", {})]


def test_expiry_leaves_other_targets_and_their_held_fixes_alone(island):
    with island.stream(reorder=HOUR, expire=0.2) as stream:
        stream.send([at(0, (5, 5), f"idle {number}") for number in range(20)])
        stream.flush()
        stream.send([fix for number in range(6) for fix in fixes(f"ferry {number}", NORTH if number % 2 else SOUTH)])
        wait_until(lambda: stream.status()["expired"] == 20)
        assert stream.status()["targets"] == 6
        stream.flush()
        assert outline(stream) == [(f"ferry {n}", 1, "West", {"Isle": -1} if n % 2 else {}) for n in range(6)]


def test_sending_again_after_compaction_is_harmless(island, tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", 0)
    monkeypatch.setattr(repeats, "REMEMBERED", 50)
    records = fixes("ferry", [*NORTH, *ROUND_ISLE[2:], *ROUND_ISLE * 500, (5, -5), (0, 0)])
    with island.stream(tmp_path) as stream:
        summed(stream, records[:1000])
        assert journal_bytes(tmp_path) < 8 * 1000  # too few for their times alone
        assert summed(stream, records) == Receipt(len(records) - 1000, 50, 950, {})
        assert_same(stream.trips(), island.classify({"ferry": [(f["x"], f["y"], f["time"]) for f in records]}).trips)


def test_events_can_be_resumed_from_any_one(island):
    with island.stream() as stream:
        assert list(stream.events()) == []
        summed(stream, [fix for number in range(1200) for fix in fixes(f"ferry {number}", NORTH)])
        events = list(stream.events())
        assert [event["event"] for event in events] == ["trip"] * 1200

        def tracks(some):
            return sorted(event["data"]["track"] for event in some)

        records = {trip.track: trip.record() for trip in stream.trips()}
        assert {event["data"]["track"]: event["data"] for event in events} == records
        for count in (1, 500, 1100, 1200):
            assert tracks([*events[:count], *stream.events(events[count - 1]["id"])]) == sorted(records)
        with island.stream() as other, pytest.raises(InputError, match="is no place in this log"):
            next(other.events(events[0]["id"]))


def test_closing_a_stream_ends_the_wait_for_events(island):
    with ThreadPoolExecutor(1) as pool:
        with island.stream() as stream:
            summed(stream, fixes("ferry", NORTH))
            waiting = pool.submit(list, stream.events(wait=60))
            wait_until(lambda: stream._news._waiters)
        assert len(waiting.result(30)) == 1
    with pytest.raises(EngineError, match="this stream is closed"):
        stream.send(at(0, (0, 0)))


@pytest.mark.parametrize("form", ["tracks", "ids", "trips", "classes"])
def test_a_trip_off_the_expected_route_raises_an_alert(island, form):
    usual = island.classify([SOUTH])
    forms = {"tracks": [SOUTH], "ids": [usual.trips[0].class_id], "trips": usual.trips, "classes": usual.classes}
    with island.stream(expect=forms[form]) as stream:
        summed(stream, fixes("barge", SOUTH) + fixes("back", NORTH[::-1]) + fixes("ferry", NORTH))
        (alert,) = [event["data"] for event in stream.events() if event["event"] == "off-route"]
        assert (alert["track"], alert["obstacles"]) == ("ferry", ["Isle"])
        assert len(stream.trips()) == 3


def test_targets_beyond_the_limit_are_refused_until_others_expire():
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, engine="local", regions=1) as network:
        with network.stream(max_targets=3) as stream:
            receipt = summed(stream, [fix for name in "abcde" for fix in fixes(name, NORTH[:2])])
            assert receipt == Receipt(6, 0, 0, {"too many targets": 4})
            assert receipt.problem.startswith("fix 7: too many targets. Raise `max_targets`")
            assert summed(stream, fixes("a", NORTH)) == Receipt(1, 2, 0, {})
            assert (stream.target("d"), stream.status()["targets"], len(stream.trips())) == (None, 3, 1)
        with network.stream(max_targets=1, expire=0.2, reorder=0) as stream:
            assert stream.send([at(0, (0, 0), "a"), at(0, (0, 0), "b")]) == Receipt(1, 0, 0, {"too many targets": 1})
            wait_until(lambda: stream.send(at(0, (0, 0), "b")).accepted)


def test_the_limit_on_targets_is_shared_among_the_homes(island):
    with island.stream(max_targets=300) as stream:
        assert stream.send([at(0, (0, 0), number) for number in range(300)]).accepted == 300
        stream.send([at(0, (0, 0), number) for number in range(300, 900)])
        assert 300 <= stream.status()["targets"] <= 1.1 * 300 + 11 * 3


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"track": None}, "no id"),
        ({"track": "x" * 129}, "bad id"),
        ({"time": "soon"}, "bad time"),
        ({"time": None}, "bad time"),
        ({"x": None}, "no position"),
        ({"x": float("nan")}, "bad position"),
        ({"y": 1e300}, "bad position"),
    ],
)
def test_a_bad_fix_is_counted_and_the_others_go_on(island, change, reason):
    first, *others = fixes("ferry", NORTH)
    with island.stream() as stream:
        receipt = summed(stream, [first, at(1, (10, -8)) | change, *others])
        assert receipt == Receipt(3, 0, 0, {reason: 1})
        assert receipt.problem.startswith(f"fix 2: {reason}. ")
        assert outline(stream) == [("ferry", 1, "West", {"Isle": -1})]
        assert stream.status()["rejected"] == {reason: 1}


def test_a_bad_fix_in_a_very_long_send_is_named_by_its_place(island):
    with island.stream(reorder=HOUR) as stream:
        receipt = stream.send([at(0, (0, 0))] * 60_000 + [{}])
    assert (receipt, receipt.problem[:16]) == (Receipt(1, 59_999, 0, {"no id": 1}), "fix 60001: no id")


@pytest.mark.parametrize("form", ["usual names", "other types", "pandas", "polars", "geopandas"])
def test_fixes_may_be_named_and_typed_as_in_a_track_file(island, form):
    name, records = uuid.UUID(int=7), fixes(str(uuid.UUID(int=7)), NORTH)
    frame = pd.DataFrame(records).assign(time=lambda rows: pd.to_datetime(rows["time"], unit="s"))
    given = {
        "usual names": [records[0]]
        + [{"Vehicle ID": str(name), "id": 1, "Timestamp": f["time"], "X": f["x"], "Y": f["y"]} for f in records[1:]],
        "other types": [
            {"track": name, "time": np.datetime64(f["time"], "s"), "x": Decimal(f["x"]), "y": f["y"]} for f in records
        ],
        "pandas": frame.set_index("time"),
        "polars": pl.DataFrame(records),
        "geopandas": geopandas.GeoDataFrame(frame[["track", "time"]], geometry=shapely.points(NORTH)),
    }
    with island.stream() as stream:
        assert summed(stream, given[form]) == Receipt(3, 0, 0, {})
        assert outline(stream) == [(str(name), 1, "West", {"Isle": -1})]
        assert stream.target(name)["time"] == "2023-11-14T22:15:20Z"


def test_nothing_and_what_is_no_fix(island):
    with island.stream() as stream:
        assert summed(stream, []) == Receipt(0, 0, 0, {})
        for wrong in ([(0, 0)], "ferry", None, 7):
            with pytest.raises(InputError, match="give a dict for each"):
                stream.send(wrong)


def test_a_change_of_floor_that_no_ladder_allows_abandons_the_trip():
    gates = {"In": (1, 5, 1, 0.5), "Out": (19, 5, 1, 0.5)}
    walk = [(1, 5, 1), (5, 8, 1), (7, 8, 2), (15, 8, 1), (19, 5, 1), (10, 8, 1), (1, 5, 1)]
    with ray_hodge.build(building(), gates=gates, nodes=600, **LOCAL) as network, network.stream() as stream:
        summed(stream, as_fixes("whole", walk, ("x", "y", "floor")))
        for fix in as_fixes("singly", walk, ("x", "y", "floor")):
            summed(stream, fix)
        assert [trip[:3] for trip in outline(stream)] == [("singly", 1, "Out"), ("whole", 1, "Out")]
        assert stream.status()["abandoned"] == 2
        assert stream.target("whole")["floor"] == "1"
        assert stream.send(at(0, (1, 5)) | {"floor": 9}).rejected == {"unknown floor": 1}


def test_an_unknown_sensor_is_rejected():
    with ray_hodge.build(field(), gates={"W": [(0, 3)], "E": [(8, 3)]}, **LOCAL) as network, network.stream() as stream:
        seen = as_fixes("walker", map(str, [*ABOVE[:3], "nobody", *ABOVE[3:]]), ("sensor",))
        assert summed(stream, seen) == Receipt(len(ABOVE), 0, 0, {"unknown node": 1})
        assert [trip.class_id for trip in stream.trips()] == [network.classify([ABOVE]).trips[0].class_id]


def test_a_network_without_gates_is_refused():
    with ray_hodge.build(ISLAND, nodes=300, **LOCAL) as network, pytest.raises(InputError, match="has no gates"):
        network.stream()


def test_real_valued_forms_are_refused():
    with ray_hodge.build(ring_doughnut(), gates={"A": 0}, basis="random", **LOCAL) as network:
        assert not network.info()["canonical"]
        with pytest.raises(InputError, match=r'need whole-number classes.*Use `basis="cuts"`'):
            network.stream()


@pytest.mark.parametrize("options", [{"reorder": -1}, {"expire": 0}, {"max_targets": 0.5}, {"by": "colour"}])
def test_bad_options(island, options):
    with pytest.raises(InputError, match=f"^`{next(iter(options))}` is"):
        island.stream(**options)
