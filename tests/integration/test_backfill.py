"""Late fixes, wrong clocks and long stops: what real phones do."""

import time
from collections import Counter

import numpy as np
import pytest
from shapely import box
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.programs import wait_until
from support.results import as_live
from support.server import EPOCH, fixes, island_network
from test_sensors import field
from test_state import opened
from test_stream import HOUR, LOCAL, as_fixes, at, outline, summed, wanderers

import ray_hodge
from ray_hodge import Receipt
from ray_hodge.journal import segments
from ray_hodge.region.homes import settings
from ray_hodge.region.homes.state import history

DAY = 24 * HOUR
ALL = "trip", "off-route", "correction", "straying"
BY_THE_NORTH = [
    at(0, (0, 0)),
    at(600, (4, 6)),
    at(1800, (10, 8)),
    at(3000, (16, 6)),
    at(HOUR, (18, -1)),
    at(HOUR + 60, (20, 0)),
]
NORTH_TRIP = [("ferry", 1, "West", {"Isle": -1})]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@pytest.fixture
def stream(network):
    with ray_hodge.load(network, engine="local") as loaded:
        north = loaded.classify([NORTH]).trips[0].class_id
        with loaded.stream(expect=[north], reorder=0) as opened_stream:
            yield opened_stream


def kinds(stream):
    return [event["event"] for event in stream.events(kinds=ALL)]


def corrected(stream):
    return [(trip.track, trip.trip, trip.source, trip.winding) for trip in stream.trips(corrected=True)]


def assert_corrected_is_batch(stream, batch):
    """But for the numbers, in which a withdrawn trip leaves a gap."""
    found, expected = stream.trips(corrected=True), sorted(batch, key=lambda trip: (trip.track, trip.trip))
    assert [trip.record() | {"trip": 0} for trip in found] == [
        as_live(trip.record()) | {"trip": 0} for trip in expected
    ]
    for kind in ("trip", "off-route"):
        keys = Counter((event["data"]["track"], event["data"]["trip"]) for event in stream.events(kinds=kind))
        assert set(keys.values()) <= {1}
    mirror = {}
    for event in stream.events(kinds=["trip", "correction"]):
        mirror[event["data"]["track"], event["data"]["trip"]] = event["data"]
    standing = {key: each["class"] for key, each in mirror.items() if not each.get("withdrawn")}
    assert standing == {(trip.track, trip.trip): trip.class_id for trip in found}


def test_a_backlog_puts_a_trip_under_way_right(stream):
    first, *backlog, present, last = BY_THE_NORTH
    summed(stream, [first, present])
    assert [stream.send(fix).late for fix in backlog[::-1]] == [1, 1, 1]
    summed(stream, last)
    assert (outline(stream), kinds(stream)) == (NORTH_TRIP, ["trip"])
    assert stream.trips()[0].longest_gap == 1200


def test_a_backlog_corrects_an_ended_trip_and_withdraws_its_alert(stream):
    first, *backlog, present, last = BY_THE_NORTH
    summed(stream, [first, present, last])
    before = list(stream.events())
    assert before[1]["data"]["silence"] == HOUR
    assert before[1]["data"]["message"].endswith("This rests on a straight line across a silence of 60 min")

    assert stream.send(backlog) == Receipt(0, 0, 3, {})
    wait_until(lambda: not stream.status()["pending"])
    assert (list(stream.events()), corrected(stream)) == (before, NORTH_TRIP)
    (correction,) = (event["data"] for event in stream.events(kinds="correction"))
    assert correction.items() >= {"trip": 1, "withdrawn": False, "withdraws_alert": True, "alert": None}.items()
    assert correction["was"]["class"] == before[0]["data"]["class"] != correction["class"]
    assert [stream.status()[key] for key in ("trips", "corrections", "backfilled")] == [1, 1, 3]


def test_a_late_fix_that_changes_only_figures_is_no_news(stream):
    summed(stream, BY_THE_NORTH[:2] + BY_THE_NORTH[3:])
    summed(stream, BY_THE_NORTH[2])
    assert kinds(stream) == ["trip"]
    assert [trips[0].longest_gap for trips in (stream.trips(), stream.trips(corrected=True))] == [2400, 1200]


def test_a_backlog_may_raise_an_alert_that_was_missed(stream):
    summed(stream, [at(0, (0, 0)), at(60, (2, 5)), at(HOUR, (18, 5)), at(HOUR + 60, (20, 0))])
    summed(stream, [at(600, (5, -8)), at(1200, (15, -8))])
    assert kinds(stream) == ["trip", "correction", "off-route"]


def test_whole_trips_in_a_backlog_are_ordinary_trips(stream):
    records = fixes("ferry", [*NORTH, *SOUTH[1::-1], (0, 4)])
    summed(stream, [records[0], records[-1]])
    summed(stream, records[1:-1])
    assert (outline(stream), kinds(stream)) == ([*NORTH_TRIP, ("ferry", 2, "East", {})], ["trip", "trip"])


@pytest.mark.parametrize(("backfill", "counts"), [("1h", True), ("20min", False), (0, False)])
def test_only_fixes_within_the_backfill_count(network, backfill, counts):
    with opened(network, None, backfill=backfill) as stream:
        summed(stream, [BY_THE_NORTH[0], *BY_THE_NORTH[-2:]])
        assert summed(stream, BY_THE_NORTH[1:3]).late == 2
        assert corrected(stream) == (NORTH_TRIP if counts else outline(stream))
        assert (outline(stream), len(stream.late())) == ([("ferry", 1, "West", {})], 2)


def test_what_is_kept_is_bounded_and_older_fixes_stay_late(network, monkeypatch):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", 0)
    monkeypatch.setattr(segments, "MAX_SEGMENT_BYTES", 1)
    with opened(network, None, reorder=0) as stream:
        for fix in (BY_THE_NORTH[0], *BY_THE_NORTH[-2:], BY_THE_NORTH[2]):
            summed(stream, fix)
        assert corrected(stream) == outline(stream) == [("ferry", 1, "West", {})]
        assert not any(link.status.counts.get("kept bytes") for link in stream._gateway.links)


@pytest.mark.parametrize(("by", "max_speed", "compact_seconds"), [("homology", None, 60), ("homotopy", 25, 0)])
def test_fixes_in_any_order_and_across_restarts_give_the_batch(
    tmp_path, state_place, monkeypatch, by, max_speed, compact_seconds
):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", compact_seconds)
    monkeypatch.setattr(history, "CHECKPOINT_FIXES", 2)
    dice, gates = np.random.default_rng(1), GATES | {"Quay": (10, 12, 3)}
    tracks = wanderers(dice, [(0, 0), (20, 0), (10, 1), (10, 12)], -9, 25, count=40, length=24)
    with ray_hodge.build(ISLAND | {"Rock": box(2, 4, 6, 9)}, gates=gates, nodes=300, **LOCAL) as built:
        built.save(tmp_path / "net")
        batch, expect = built.classify(tracks, by=by, max_speed=max_speed).trips, built.classify([NORTH], by=by).trips
    records = [fix for each in tracks.items() for fix in as_fixes(*each, ("x", "y"))]
    records.sort(key=lambda fix: fix["time"] + (dice.random() < 0.3) * dice.uniform(0, 20))
    for third in np.array_split(records, 3):
        with opened(tmp_path / "net", state_place, by=by, max_speed=max_speed, expect=expect, reorder=0) as stream:
            *parts, last = np.array_split(third, 5)
            for part in parts:
                summed(stream, part)
            stream.send(last)  # its backlog is still pending at the restart
    with opened(tmp_path / "net", state_place, by=by, max_speed=max_speed, expect=expect) as stream:
        stream.flush()
        assert_corrected_is_batch(stream, batch)
        corrections = [event["data"] for event in stream.events(kinds="correction")]
        assert min(sum(each["withdrawn"] for each in corrections), sum(not each["was"] for each in corrections)) >= 2
        totals = stream._run_on_gateway(stream._reader.classes("", 1000))
        assert {row["class"]: row["count"] for row in totals} == Counter(trip.class_id for trip in batch)
        wrong = [t for t in batch if (t.source, t.target) == ("West", "East") and t.class_id != expect[0].class_id]
        assert sum(row["off_route"] for row in totals) == len(wrong) > 0


def test_detections_in_any_order_give_the_batch():
    dice, sensors = np.random.default_rng(7), {f"{x}/{y}": (x, y) for x, y in field()}
    tracks = {str(number): dice.choice([*sensors, *["0/3", "8/3"] * 9], 14).tolist() for number in range(30)}
    records = dice.permutation([fix for each in tracks.items() for fix in as_fixes(*each, ("sensor",))])
    with ray_hodge.build(sensors, range=1.1, gates={"W": ["0/3"], "E": ["8/3"]}, **LOCAL) as network:
        stream = network.stream(reorder=0)
        for part in np.array_split(records, 6):
            summed(stream, part)
        assert_corrected_is_batch(stream, network.classify(tracks).trips)
        assert stream.status()["corrections"] > 10


def dated(start, wrong_at, wrong_by):
    """The north route a minute at a time, with one more fix that is in the other gate and has a wrong time."""
    line = [(0, 0), (0, 0.5), (10, 8), (18, 3), (20, 0), (20, 0.5)]
    records = [fix | {"time": start + 60 * number} for number, fix in enumerate(fixes("ferry", line))]
    records.insert(wrong_at, {"track": "ferry", "time": max(start, time.time()) + wrong_by, "x": 20, "y": 0})
    return records


@pytest.mark.parametrize("wrong_at", [0, 1, 3, 6])
@pytest.mark.parametrize("wrong_by", [2 * DAY, 3650 * DAY])
@pytest.mark.parametrize("start", ["long ago", "now", "in the future"])
def test_a_wrong_clock_costs_that_fix_alone(stream, start, wrong_by, wrong_at):
    records = dated(
        {"long ago": EPOCH, "now": time.time() - 300}.get(start, time.time() + 999 * DAY), wrong_at, wrong_by
    )
    receipts = [summed(stream, fix) for fix in records] + [
        summed(stream, [fix | {"track": "barge"} for fix in records])
    ]
    assert outline(stream) == [("barge", *NORTH_TRIP[0][1:]), *NORTH_TRIP]
    assert [trip.duration for trip in stream.trips()] == [pytest.approx(160, abs=10)] * 2
    assert (Receipt.total(receipts).late, stream.status()["wrong_clock"], len(kinds(stream))) == (0, 2, 2)


@pytest.mark.parametrize("expires", [False, True])
def test_a_wrong_first_fix_is_overcome_after_a_restart_or_an_expiry(network, tmp_path, expires):
    wrong, *records = dated(EPOCH, 0, DAY)
    with opened(network, tmp_path, reorder=0, expire=0.2 if expires else None) as stream:
        summed(stream, wrong)
        wait_until(lambda: stream.status()["expired"] == expires)
    for part in (records[:2], records[2:]):
        with opened(network, tmp_path) as stream:
            assert summed(stream, part) == Receipt(len(part), 0, 0, {})
            found = outline(stream)
    assert found == NORTH_TRIP


def test_a_clock_that_is_wrong_for_a_while_does_not_silence_its_target(stream):
    now = time.time()
    wrong = [at(now - EPOCH + 3 * DAY + n, (0, 0)) for n in range(3)]
    receipts = [summed(stream, fix) for fix in (at(now - EPOCH - 900, (0, 0)), *wrong)]
    assert Receipt.total(receipts) == Receipt(3, 0, 0, {"wrong clock": 1})
    assert summed(stream, [at(now - EPOCH - 300 + 60 * n, place) for n, place in enumerate(NORTH)]).accepted == 3
    assert outline(stream) == NORTH_TRIP


@pytest.mark.parametrize(("first", "step"), [(9999 * DAY, 60), (9999 * DAY, HOUR), (-100, 300)])
def test_a_feed_in_the_future_keeps_working_with_its_late_fixes(stream, first, step):
    line = [(0, 0), (2, 5), (5, -8), (15, -8), (18, 5), (19, 4), (20, 0)]
    records = [at(time.time() - EPOCH + first + step * number, place) for number, place in enumerate(line)]
    for number in (0, 1, 3, 4, 5, 6, 2):
        assert not summed(stream, records[number]).rejected
    assert (corrected(stream), stream.status()["wrong_clock"]) == ([("ferry", 1, "West", {})], 0)


def test_a_vehicle_parked_in_a_gate_keeps_its_next_trip(network, tmp_path):
    records = fixes("ferry", [*NORTH, (10, -8), (0, 0)])
    with opened(network, tmp_path, reorder=0, expire=0.2) as stream:
        stream.send(records[:3])
        wait_until(lambda: stream.status()["expired"] == 1)
    with opened(network, tmp_path) as stream:
        summed(stream, records[4])
        summed(stream, records[3])
        assert corrected(stream) == [*NORTH_TRIP, ("ferry", 2, "East", {})]
        assert stream.status()["abandoned"] == 0
