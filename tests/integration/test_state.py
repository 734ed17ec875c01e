"""State folders: carrying on from one, and refusing the wrong one."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from shapely import box
from support.domains import GATES, ISLAND, NORTH, SOUTH, windings
from support.postgres import query
from support.programs import invoke, wait_until
from support.server import EPOCH, fixes, island_network
from test_stream import HOUR, as_fixes, assert_same, outline, summed, wanderers

import ray_hodge
from ray_hodge import InputError, Receipt
from ray_hodge.journal.movers import SqlMovers
from ray_hodge.region.homes import settings, store

STORED = Path(__file__).parents[1] / "stored" / "version-1"
THERE_AND_BACK = fixes("ferry", [*NORTH, (10, -8), (5, -8), (0, 0)])
BOTH_TRIPS = [("ferry", 1, "West", {"Isle": -1}), ("ferry", 2, "East", {})]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@contextmanager
def opened(network, state, loading=None, **options):
    """On new regions, which know only what is on the disk."""
    with ray_hodge.load(network, engine="local", **loading or {}) as loaded, loaded.stream(state, **options) as stream:
        yield stream


@pytest.fixture
def state(network, tmp_path):
    """The ferry has made one trip, and is on its way back."""
    with opened(network, tmp_path / "state") as stream:
        summed(stream, THERE_AND_BACK[:4])
    return tmp_path / "state"


def test_a_restart_carries_on_mid_trip_and_emits_no_trip_again(network, tmp_path):
    with opened(network, tmp_path) as stream:
        summed(stream, THERE_AND_BACK[:4])
        (event,), before = stream.events(), stream.target("ferry")
    with opened(network, tmp_path) as stream:
        stream.flush()
        assert (list(stream.events()), stream.target("ferry")) == ([event], before)
        assert summed(stream, THERE_AND_BACK) == Receipt(2, 4, 0, {})
        assert [each["data"]["trip"] for each in stream.events(event["id"])] == [2]
        assert outline(stream) == BOTH_TRIPS
        assert [stream.status()[key] for key in ("accepted", "repeated", "trips")] == [6, 4, 2]


@pytest.mark.parametrize(("by", "compact_seconds"), [("homology", HOUR), ("homotopy", HOUR), ("homotopy", 0)])
def test_a_restart_after_every_fix_and_on_other_regions_gives_the_batch(tmp_path, monkeypatch, by, compact_seconds):
    """Some targets are then inside an obstacle, and some fixes are still pending."""
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", compact_seconds)
    places = [(0, 0), (20, 0), (10, 1), (4, 6)]
    tracks = wanderers(np.random.default_rng(1), places, -9, 25, count=60, length=9)
    obstacles = ISLAND | {"Rock": box(2, 4, 6, 9)}
    with ray_hodge.build(obstacles, gates=GATES, nodes=300, regions=3, engine="local") as built:
        built.save(tmp_path / "net")
        batch = built.classify(tracks, by=by).trips
    events, after = [], "0"
    for number, step in enumerate(zip(*(as_fixes(*each, ("x", "y")) for each in tracks.items()), strict=True)):
        with opened(tmp_path / "net", tmp_path / "state", {"regions": 4 - number % 4}, by=by, reorder=HOUR) as stream:
            assert stream.send(step) == Receipt(60, 0, 0, {})
            if number % 3:
                stream.flush()
            else:
                assert stream.status()["pending"] >= 60
            events += stream.events(after)
            after, trips = events[-1]["id"] if events else after, stream.trips()
    assert_same(trips, batch)
    assert len(events) == len(batch) > 20


def test_held_and_late_fixes_outlive_a_restart(network, tmp_path):
    first, second, third, *_ = THERE_AND_BACK
    late = first | {"time": 0}
    with opened(network, tmp_path, reorder=HOUR) as stream:
        stream.send([first, third])
        assert stream.send(late).late == 1
    with opened(network, tmp_path, reorder=HOUR) as stream:
        assert stream.status()["pending"] == 2
        assert summed(stream, [second, third, late]) == Receipt(1, 2, 0, {})
        assert outline(stream) == BOTH_TRIPS[:1]
        assert stream.late() == [late | {"time": "1970-01-01T00:00:00Z"}]


def test_a_fix_that_was_too_late_before_a_restart_is_too_late_after_it(network, tmp_path):
    """The ferry's first three fixes are summed, and end no trip."""
    first, second, third, fourth = fixes("ferry", [(0, 0), (10, 8), (18, 3), (20, 0)])
    with opened(network, tmp_path, reorder=HOUR, backfill=0) as stream:
        summed(stream, [first, second, third])
        assert stream.send(second | {"time": second["time"] + 1, "y": -8}).late == 1
    with opened(network, tmp_path, reorder=HOUR, backfill=0) as stream:
        assert summed(stream, [second | {"time": second["time"] + 1, "y": -8}, fourth]) == Receipt(1, 1, 0, {})
        assert outline(stream) == BOTH_TRIPS[:1]


def test_an_expired_targets_last_time_and_count_outlive_a_restart(network, state):
    with opened(network, state, expire=0.2, reorder=0) as stream:
        wait_until(lambda: stream.status()["expired"] == 1)
    with opened(network, state) as stream:
        assert stream.target("ferry")["expired"]
        assert summed(stream, THERE_AND_BACK + fixes("ferry", SOUTH, 6)) == Receipt(5, 4, 0, {})
        assert outline(stream) == [BOTH_TRIPS[0], ("ferry", 2, "West", {})]


def test_a_folder_may_be_moved(network, state):
    with opened(network, state.rename(state.with_name("other place?#%20"))) as stream:
        summed(stream, THERE_AND_BACK[4:])
        assert outline(stream) == BOTH_TRIPS


def test_a_running_network_takes_up_what_another_has_stored_meanwhile(network, tmp_path):
    with ray_hodge.load(network, engine="local") as running:
        with running.stream(tmp_path) as stream:
            summed(stream, THERE_AND_BACK[:2])
        with opened(network, tmp_path) as stream:
            summed(stream, THERE_AND_BACK[2:4])
        with running.stream(tmp_path) as stream:
            summed(stream, THERE_AND_BACK[4:])
            assert outline(stream) == BOTH_TRIPS


def test_a_backup_may_be_restored_under_a_running_network(network, state):
    backup = shutil.copytree(state, state.with_name("backup"))
    with ray_hodge.load(network, engine="local") as running:
        for _ in range(2):
            shutil.rmtree(state)
            shutil.copytree(backup, state)
            with running.stream(state) as stream:
                assert summed(stream, THERE_AND_BACK) == Receipt(2, 4, 0, {})
    with opened(network, state) as stream:
        assert outline(stream) == BOTH_TRIPS


def test_a_folder_in_use_is_refused_and_its_holder_goes_on(network, state):
    with opened(network, state) as stream:
        with pytest.raises(InputError, match="state is in use by another server"), opened(network, state):
            pass
        summed(stream, THERE_AND_BACK[4:])
        assert outline(stream) == BOTH_TRIPS


def test_streams_of_one_network_share_a_folder_if_their_settings_agree(network, state):
    with ray_hodge.load(network, engine="local") as running, running.stream(state) as one:
        with pytest.raises(InputError, match="in use by a gateway with another `reorder`"):
            running.stream(state, reorder=1)
        other = running.stream(state)
        summed(other, THERE_AND_BACK[:5])
        summed(one, THERE_AND_BACK)
        assert outline(one) == outline(other) == BOTH_TRIPS


def contents(state):
    return {path.name: path.read_bytes() for path in state.iterdir() if path.name != "lock"}


@pytest.mark.parametrize(
    ("loading", "options", "difference"),
    [
        ({"nodes": 500}, {}, "mesh"),
        ({"gates": GATES | {"East": (20, 0, 2)}}, {}, "gates"),
        ({"basis": "random"}, {}, "forms"),
        ({}, {"by": "homotopy"}, "`by`"),
    ],
)
def test_another_networks_folder_is_refused_and_left_as_it_was(network, state, loading, options, difference):
    before = contents(state)
    with (
        pytest.raises(InputError, match=f"state belongs to another network: it differs in its {difference}"),
        opened(network, state, loading, **options),
    ):
        pass
    assert contents(state) == before


def edit_manifest(**changes):
    return lambda path: path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_entries(change, table="entries"):
    def harm(path):
        with closing(sqlite3.connect(path)) as connection, connection:
            for row, data in connection.execute(f"SELECT rowid, data FROM {table}").fetchall():
                connection.execute(f"UPDATE {table} SET data = ? WHERE rowid = ?", (change(data), row))

    return harm


def cut_to(size):
    return lambda path: path.write_bytes(path.read_bytes()[:size])


HARMS = {
    "newer": ("state.json", edit_manifest(version=99), "has format version 99.*Upgrade ray-hodge"),
    "no manifest": ("state.json", Path.unlink, "is damaged: state.json is missing"),
    "short manifest": ("state.json", cut_to(30), "is damaged: state.json cannot be read"),
    "no homes": ("state.json", edit_manifest(homes=0), "is damaged: state.json cannot be read"),
    "no journal": ("*.sqlite", Path.unlink, r"is damaged: home-\w+-0.sqlite is missing"),
    "empty journal": ("*.sqlite", cut_to(0), "is damaged.*backup"),
    "short journal": ("*.sqlite", cut_to(9000), "is damaged.*backup"),
    "no database": ("*.sqlite", lambda path: path.write_text("noise " * 999), "is damaged.*backup"),
    "short entry": ("*.sqlite", edit_entries(lambda data: data[:-9]), "is damaged.*backup"),
    "short mover": ("*.sqlite", edit_entries(lambda data: data[:-9], "movers"), "is damaged.*backup"),
    "changed entry": (
        "*.sqlite",
        edit_entries(lambda data: data.replace(np.float64(-8).tobytes(), np.float64(8).tobytes())),
        "is damaged.*backup",
    ),
}


@pytest.mark.parametrize(("pattern", "harm", "message"), HARMS.values(), ids=HARMS)
def test_a_damaged_or_newer_folder_is_refused(network, state, pattern, harm, message):
    before = contents(state)
    for path in state.glob(pattern):
        harm(path)
    assert contents(state) != before
    with pytest.raises(InputError, match=message), opened(network, state):
        pass


def test_what_is_no_state_folder_is_not_written_to(network, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    for path, message in ((tmp_path, "holds other files"), (notes, "cannot hold live state")):
        with pytest.raises(InputError, match=message), opened(network, path):
            pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.fixture(params=["folder", *(pytest.param(kind, marks=pytest.mark.full) for kind in ("moved", "database"))])
def thawed(request, tmp_path):
    """A copy of a format's sample: as a folder, moved into a database today, or as a database that was frozen."""

    def copy(stored, name="live"):
        if request.param == "database" and not (stored / f"{name}.sql").exists():
            request.param = "moved"
        folder = shutil.copytree(stored / name, tmp_path / "state")
        if request.param == "folder":
            return folder
        url = request.getfixturevalue("postgres").new_database()
        if request.param == "moved":
            assert invoke("move-state", folder, url).returncode == 0
        else:
            query(url, (stored / f"{name}.sql").read_text())
        return url

    return copy


@pytest.mark.parametrize(("version", "name"), [(2, "waiting"), (3, "live")])
def test_a_stored_state_carries_on_with_fixes_waiting_in_a_gate(thawed, version, name):
    """Neither sample may be written again. Both are on test_delivery's line with stops, with a fix every 10 s.

    Two buses have come from the west by the north of the hole, and wait in A. A third is mid-trip, with checkpoints
    and a gap from 20 s to 50 s. In format 3, a fourth is presumed to have stopped in A.
    """
    state = thawed(STORED.with_name(f"version-{version}"), name)
    with opened(STORED.with_name("version-2") / "bus-stops", state, reorder=0) as stream:
        wait_until(lambda: stream.status()["pending"] == 4)
        assert len(stream.trips()) == (version == 3)
        rest = [("passes", 40, 500, 0), ("passes", 50, 900, 0), ("stops", 700, 410, 0), ("gappy", 70, 900, 0)]
        rest += [("presumed", 30, 900, 0)] * (version == 3)
        rest += [("gappy", 40, 300, 100), ("gappy", 30, 150, 100)]
        for fix in rest:
            stream.send(dict(zip(("track", "time", "x", "y"), fix, strict=True)))
            stream._run_on_gateway(stream._gateway.settle(30))
        trips = [(trip.track, trip.target, trip.winding) for trip in stream.trips(corrected=True)]
        assert [stream.status()[key] for key in ("pending", "backfilled", "not_counted")] == [0, 2, 0]
    north = {"hole": -1}
    presumed = [("presumed", "East", north)] * (version == 3)
    assert trips == [("gappy", "East", north), ("passes", "East", north), *presumed, ("stops", "A", north)]


def test_a_compaction_saves_only_the_movers_that_changed_and_few_at_a_time(network, tmp_path, monkeypatch):
    put, saved = SqlMovers.put, []
    monkeypatch.setattr(SqlMovers, "put", lambda self, names, rows: (saved.append(names), put(self, names, rows)))
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", 0)
    monkeypatch.setattr(store, "SAVED_AT_ONCE", 20)
    with opened(network, tmp_path, reorder=0, backfill=0) as stream:
        summed(stream, [fixes(f"van {number}", [(5, 9)])[0] for number in range(100)])
        wait_until(lambda: len({name for names in saved for name in names}) == 100)
        assert max(map(len, saved)) == 20
    with opened(network, tmp_path, reorder=0, backfill=0) as stream:
        stream.flush()
        summed(stream, fixes("van 7", [(6, 9)], 1))
        wait_until(lambda: saved[-1] == ["van 7"])
        saved.clear()
        summed(stream, fixes("van 7", [(7, 9)], 2))
        wait_until(lambda: saved)
    assert {name for names in saved for name in names} == {"van 7"}


def test_format_version_2_opens_whole(thawed):
    """It must never be written again.

    It is on test_store's plan, which it adopted from one with no gate East. The van's trip by the south was corrected
    to the north. The ferry has two fixes of the north route in a segment, and the barge expired in the gate West.
    """
    with opened(STORED / "plan", thawed(STORED.with_name("version-2"))) as stream:
        totals = {"accepted": 5, "late": 1, "trips": 1, "off_route": 1, "corrections": 1, "expired": 1, "map": 2}
        assert stream.status().items() >= totals.items()
        summed(stream, [*fixes("ferry", [(20, 0)], 4), *fixes("barge", NORTH)])
        summed(stream, [*fixes("ferry", [(5, -8), (15, -8)], 2), fixes("van", [(5, -8)])[0] | {"time": EPOCH + 90}])
        north = {"Isle": -1, "Rock": -1}
        assert outline(stream) == [("barge", 1, "West", north), ("ferry", 1, "West", north), ("van", 1, "West", {})]
        corrected = {trip.track: trip.winding for trip in stream.trips(corrected=True)}
    lines = {"barge": NORTH, "ferry": [*NORTH[:2], (5, -8), (15, -8), (20, 0)], "van": [*NORTH[:2], (5, -8), (20, 0)]}
    assert corrected == windings(ray_hodge.classify(STORED / "plan", lines, engine="local"))


def test_format_version_1_opens_whole(thawed):
    """Written by the first release, by homotopy, on test_store's plan. It must never be written again.

    It was sent the first `count` fixes of each line below, with the north route expected. The wreck has expired, and
    the yacht's fixes are held. The ferry and the tug are stored as running sums, and the tug is inside Isle.
    """
    lines = {
        "wreck": (4, [*SOUTH, (10, 8), (0, 0), *NORTH[1:]]),
        "ferry": (5, [*NORTH, (18, 5), (6, 7), (0, 0)]),
        "tug": (3, [(0, 0), (6, 3.5), (10, 3.5), (14, 3.5), (14, -1), (20, 0)]),
        "yacht": (2, SOUTH),
    }
    with opened(STORED / "plan", thawed(STORED), by="homotopy") as stream:
        totals = {"accepted": 14, "late": 1, "trips": 2, "off_route": 1, "expired": 1, "abandoned": 1, "targets": 3}
        assert stream.status().items() >= totals.items()
        assert [event["data"]["obstacles"] for event in stream.events() if event["event"] == "off-route"] == [
            ["Isle", "Rock"]
        ]
        assert stream.late() == [{"track": "ferry", "time": "1970-01-01T00:00:00Z", "x": 1, "y": 2}]
        assert [stream.target(name)["source"] for name in ("ferry", "tug", "wreck")] == ["East", "West", None]

        old = [fix for name, (count, line) in lines.items() for fix in fixes(name, line)[:count]]
        assert stream.send(old) == Receipt(0, 14, 0, {})
        summed(stream, [fix for name, (count, line) in lines.items() for fix in fixes(name, line)[count:]])
        north = {"Isle": -1, "Rock": -1}
        assert outline(stream) == [
            ("ferry", 1, "West", north),
            ("ferry", 2, "East", {"Isle": 1, "Rock": 1}),
            ("tug", 1, "West", {"Isle": -1}),
            ("wreck", 1, "West", {}),
            ("wreck", 2, "West", north),
            ("yacht", 1, "West", {}),
        ]
        trips = [trip for trip in stream.trips() if trip.track != "wreck"]
    tracks = {name: [(f["x"], f["y"], f["time"]) for f in fixes(name, line)] for name, (_, line) in lines.items()}
    batch = ray_hodge.classify(STORED / "plan", tracks, by="homotopy", engine="local").trips
    expected = [trip for trip in batch if trip.track != "wreck"]
    trips, expected = (sorted(each, key=lambda trip: (trip.track, trip.trip)) for each in (trips, expected))
    assert [replace(trip, h=pytest.approx(trip.h, abs=1e-9)) for trip in trips] == expected
    assert {trip.length for trip in trips if (trip.track, trip.trip) == ("tug", 1)} == {None}  # it was under way
    assert all(trip.line[0].tolist() == pytest.approx(GATES[trip.source][:2], abs=1.01) for trip in trips)
