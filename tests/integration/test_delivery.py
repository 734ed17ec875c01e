"""Live gives the batch's trips, however the fixes arrive."""

import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import Point, box
from support.domains import collection, feature
from support.notices import applied, current_alerts, notices_of
from support.programs import wait_until
from support.results import as_live
from test_backfill import assert_corrected_is_batch

import ray_hodge
from ray_hodge.chaos import bus_line
from ray_hodge.journal import segments, states
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.region.homes import scheduler
from ray_hodge.region.homes import settings as home_settings
from ray_hodge.region.homes.state import history

LOCAL = {"engine": "local", "nodes": 150, "regions": 2}
WEST, A, B, EAST = 0, 400, 500, 900


def line_with_stops(min_stop):
    gates = {"West": (WEST, None), "A": (A, min_stop), "B": (B, min_stop), "East": (EAST, None)}
    features = [
        feature(Point(x, 0), role="gate", name=name, radius=40, min_stop=stop) for name, (x, stop) in gates.items()
    ]
    return collection(feature(Point(200, 5), role="obstacle", name="hole"), *features, crs="local")


@pytest.fixture(scope="module")
def line():
    with ray_hodge.build(line_with_stops(600), **LOCAL) as network:
        yield network


@pytest.fixture
def clock(monkeypatch):
    """The seconds by which the journals' clock is ahead, in a list. Homes tidy up at every step."""
    ahead = [0]
    journal = partial(SqlJournal, clock=lambda: time.time() + ahead[0])
    monkeypatch.setattr(states.open_journal, "__defaults__", (journal,))
    monkeypatch.setattr(home_settings, "HOUSEKEEPING_SECONDS", 0)
    return ahead


def drive(*places, start=0, track="bus"):
    """A fix every 10 s, at each x or at each x and y."""
    points = [place if isinstance(place, tuple) else (place, 0) for place in places]
    return [{"track": track, "time": start + 10 * at, "x": x, "y": y} for at, (x, y) in enumerate(points)]


def settled(stream, fixes):
    """Send fixes and let the home do all that it can, with no flush."""
    receipt = stream.send(fixes)
    stream._run_on_gateway(stream._gateway.settle(30))
    return receipt


def ways(trips):
    return [f"{trip.source} → {trip.target}" for trip in trips]


def corrections(stream):
    return [event["data"] for event in stream.events(kinds="correction")]


def test_a_bus_that_passes_two_neighbouring_stops_makes_one_trip(line):
    with line.stream(reorder=0) as stream:
        for fix in drive(WEST, 200, A, B, 700, EAST):
            settled(stream, fix)
        assert (ways(stream.trips()), corrections(stream)) == (["West → East"], [])


@pytest.mark.parametrize("arrives_first", [False, True])
def test_a_phone_that_is_first_heard_in_a_gate_that_it_only_passes(line, arrives_first):
    fixes = drive(WEST, 200, A, 700, EAST)
    parts = [fixes[2], fixes[3:], fixes[:2]] if arrives_first else [fixes[2], fixes[:2], fixes[3:]]
    with line.stream(reorder=0) as stream:
        for part in parts:
            settled(stream, part)
        assert ways(stream.trips(corrected=True)) == ["West → East"]
        assert len(corrections(stream)) == arrives_first


def test_a_backlogs_trips_do_not_wait_for_the_present_fix_to_be_decided(line):
    *backlog, present = drive(EAST, (400, 200), WEST, (400, 200), EAST, (400, 200), WEST, 200, A)
    with line.stream(reorder=0) as stream:
        settled(stream, present)
        settled(stream, backlog)
        assert ways(stream.trips()) == ["East → West", "West → East", "East → West"]
        assert (stream.status()["pending"], stream.target("bus")["source"]) == (1, "West")


@pytest.mark.parametrize("backfill", [None, 0])
@pytest.mark.parametrize(("next_time", "expected"), [(20.25, ["West → East"]), (30, ["West → A", "A → East"])])
def test_a_stop_that_a_silence_suggested_is_put_right_if_the_bus_drove_on(backfill, next_time, expected):
    with ray_hodge.build(line_with_stops(0.5), **LOCAL).stream(reorder=0, backfill=backfill) as stream:
        stream.send(drive(WEST, 200, A))
        wait_until(stream.trips)
        assert (ways(stream.trips()), stream.target("bus")["source"]) == (["West → A"], None)
        for fix in drive((450, 100), (700, 100), EAST, start=next_time):
            settled(stream, fix)
        assert ways(stream.trips(corrected=True)) == expected
        assert [each["withdrawn"] for each in corrections(stream)] == [True] * (len(expected) == 1)


@pytest.mark.parametrize("checkpoint_fixes", [1, 256])
def test_a_backlog_that_fills_a_gap_withdraws_the_trip_that_the_gap_ended(monkeypatch, checkpoint_fixes):
    """In a zone, that trip ends at the last fix before the gap, which may be just where a checkpoint stands."""
    monkeypatch.setattr(history, "CHECKPOINT_FIXES", checkpoint_fixes)
    ends = {"gates": {"West": (WEST, 0, 40), "East": (EAST, 0, 40)}, "zones": {"Town": box(300, -200, 600, 200)}}
    fixes = drive(WEST, 200, 400, 550, 700, 800, EAST)
    with (
        ray_hodge.build({"hole": Point(200, 5)}, crs="local", **ends, **LOCAL) as network,
        network.stream(reorder=0, max_gap=25) as stream,
    ):
        for fix in [*fixes[:3], fixes[-1]]:
            settled(stream, fix)
        assert ways(stream.trips()) == ["West → Town"]

        settled(stream, fixes[3:-1])
        assert ways(stream.trips(corrected=True)) == ["West → East"]


def test_a_backlog_counts_after_the_first_checkpoints_are_pruned(line, clock, monkeypatch):
    """With --keep 150, a bus sends for 170 s. Then its present fix comes, and then what followed on from its last."""
    monkeypatch.setattr(home_settings.TimeSpans, "checkpoint_interval", 0)  # as the home's own clock does not leap
    fixes = drive(*[WEST, (400, 200), EAST, (400, 200)] * 3, WEST)
    with line.stream(reorder=0, keep=150) as stream:
        for fix in fixes[:7]:
            settled(stream, fix)
            clock[0] += 170 / 7
        wait_until(lambda: any(link.status.counts.get("pruned segments") for link in stream._gateway.links))
        settled(stream, fixes[-1])
        settled(stream, fixes[7:-1])
        assert [trip.trip for trip in stream.trips(corrected=True)][-3:] == [4, 5, 6]
        assert [stream.status()[key] for key in ("late", "backfilled", "not_counted")] == [5, 5, 0]


def test_checkpoints_come_more_often_than_keep_prunes_them():
    for keep in (2, 150, 86_400, np.inf):
        spans = home_settings.TimeSpans(keep=keep)
        assert spans.checkpoint_interval + spans.compaction_interval < spans.history_age <= keep


@pytest.mark.parametrize("cause", ["the cap on history", "--backfill", "expiry"])
def test_a_late_fix_that_cannot_count_is_reported(line, clock, monkeypatch, cause):
    if cause == "the cap on history":
        monkeypatch.setattr(segments, "MAX_SEGMENT_BYTES", 1)
    options = {"--backfill": {"backfill": 5}, "expiry": {"expire": 0.2}}.get(cause, {})
    first, late, *others = drive(WEST, (200, 100), (400, -200), EAST)
    with line.stream(reorder=0, **options) as stream:
        settled(stream, [first, *others])
        waits_for = {"the cap on history": "pruned segments", "expiry": "expired"}.get(cause, "trip")
        wait_until(lambda: any(link.status.counts.get(waits_for) for link in stream._gateway.links))
        settled(stream, late)
        assert [stream.status()[key] for key in ("late", "backfilled", "not_counted", "corrections")] == [1, 0, 1, 0]


def test_new_limits_of_cleaning_leave_earlier_trips_alone(line, tmp_path):
    fixes = drive(WEST, (200, 100), (400, 200), EAST, (400, 200), WEST)
    with line.stream(tmp_path, reorder=0) as stream:
        settled(stream, fixes[:1] + fixes[2:])
    with line.stream(tmp_path, reorder=0, max_gap=15) as stream:
        settled(stream, fixes[1])
        assert (len(stream.trips(corrected=True)), stream.status()["not_counted"]) == (2, 1)

        first, late, last = drive((200, 100), (400, 200), EAST, start=60)
        for fix in (first, last, late):
            settled(stream, fix)
        assert (len(stream.trips(corrected=True)), stream.status()["backfilled"]) == (3, 1)


@pytest.mark.parametrize("earlier_is_off_route", [False, True])
def test_an_alert_follows_its_trip_when_earlier_trips_are_put_before_it(line, earlier_is_off_route):
    allowed, wrong = [WEST, (200, -100), (700, -100), EAST], [WEST, (200, 100), (700, 100), EAST]
    fixes = drive(*(wrong if earlier_is_off_route else allowed), (400, -200), *wrong)
    routes = line.classify([[(fix["x"], fix["y"]) for fix in drive(*allowed)]]).classes
    with line.stream(reorder=0, expect=routes) as stream:
        settled(stream, fixes[5:])
        settled(stream, fixes[:5])
        notices = notices_of(stream)
        assert applied(notices) == current_alerts(stream)
    assert [alert["trip"] for alert in applied(notices)] == [1] * earlier_is_off_route + [3]
    assert not any(notice.get("withdraws_alert") or "withdrawn" in notice["text"] for notice in notices)
    assert "The alert for bus's trip 1 still holds, and that trip is now number 3" in notices[1]["text"]
    assert ("bus passed hole on the wrong side" in notices[1]["text"]) == earlier_is_off_route


@pytest.fixture(scope="module", params=[False, True], ids=["gates", "zones"])
def bus_networks(request):
    """The bus line, and the same with other names for its gates."""
    renamed = bus_line.domain(request.param)
    for each in renamed["features"][:4]:
        each["properties"]["name"] += " before"
    domain = bus_line.domain(request.param)
    with ray_hodge.build(domain, **LOCAL) as network, ray_hodge.build(renamed, **LOCAL) as before:
        yield network, before


def requests_of(fixes, dice, longest, disorder):
    """Fixes in requests of random sizes, some of them late, and some of them twice."""
    delays = (dice.random(len(fixes)) < disorder) * dice.uniform(0, 300, len(fixes))
    order = np.argsort([fix["time"] for fix in fixes] + delays, kind="stable")
    order = np.insert(order, dice.integers(0, len(order), 5), dice.choice(order, 5)) if disorder else order
    cuts = dice.integers(1, longest + 1, len(order)).cumsum()
    return [[fixes[at] for at in part] for part in np.split(order, cuts[cuts < len(order)])]


@settings(max_examples=settings().max_examples // 2)
@given(
    seed=st.integers(0, 10**6),
    longest_request=st.sampled_from([1, 1, 4, 40]),
    disorder=st.sampled_from([0, 0.1, 0.6]),
    cleaning=st.sampled_from([{}, {"max_speed": bus_line.MAX_SPEED}, {"max_speed": 60, "max_gap": bus_line.MAX_GAP}]),
    keep=st.sampled_from([None, "1h"]),
    adopts=st.booleans(),
    tidies_always=st.booleans(),
)
def test_corrected_trips_and_alerts_are_the_batchs(
    bus_networks, tmp_path_factory, seed, longest_request, disorder, cleaning, keep, adopts, tidies_always
):
    """Between requests come flushes, which presume stops; restarts; and the erasure of a bus's double."""
    network, before = bus_networks
    dice = np.random.default_rng(seed)
    tracks = bus_line.buses(dice, count=3, runs=3)
    batch = network.classify(tracks, **cleaning).trips
    fixes = [{"track": name, "time": t, "x": x, "y": y} for name, rows in tracks.items() for x, y, t in rows.tolist()]
    fixes.sort(key=lambda fix: fix["time"])
    early_count = dice.integers(1, len(fixes) // 2) * adopts  # what happened on an earlier map is not corrected
    state = tmp_path_factory.mktemp("state")
    options = {"reorder": 0, "keep": keep, "adopt": adopts, **cleaning}

    with pytest.MonkeyPatch.context() as patch, ExitStack() as running:
        patch.setattr(history, "CHECKPOINT_FIXES", 1 + seed % 3)
        patch.setattr(scheduler, "_QUIET_SECONDS", 0)
        patch.setattr(home_settings, "HOUSEKEEPING_SECONDS", 0 if tidies_always else 60)
        if adopts:
            with before.stream(state, **options) as stream:
                for request in requests_of(fixes[:early_count], dice, longest_request, 0):
                    settled(stream, request)

        options["expect"] = batch[::2] if batch else None
        stream = running.enter_context(network.stream(state, **options))
        stream.send([fix | {"track": "double"} for fix in fixes if fix["track"] == "bus 0"])
        requests = requests_of(fixes[early_count:], dice, longest_request, disorder)
        erased_at = dice.integers(len(requests))
        for number, request in enumerate(requests):
            stream.send(request)
            if number == erased_at:
                assert stream.erase("double")
            match dice.choice(["settle", "flush", "restart", "go on"], p=[0.55, 0.2, 0.05, 0.2]):
                case "settle":
                    settled(stream, [])
                case "flush":
                    stream.flush()
                case "restart":
                    running.close()
                    stream = running.enter_context(network.stream(state, **options))
        stream.flush()

        assert applied(notices_of(stream)) == current_alerts(stream)
        assert [stream.status()[key] for key in ("pending", "not_counted")] == [0, 0]
        if adopts:
            assert_same_but_for_old_names(stream.trips(corrected=True), batch)
        else:
            assert_corrected_is_batch(stream, batch)


def assert_same_but_for_old_names(live, batch):
    def gist(record):
        ends = {key: record[key].removesuffix(" before") for key in ("source", "target")}
        return ends | {key: record[key] for key in ("track", "start", "end", "winding", "length", "longest_gap")}

    assert [gist(trip.record()) for trip in live] == [gist(as_live(trip.record())) for trip in batch]
