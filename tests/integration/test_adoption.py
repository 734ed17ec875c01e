"""Serving a state with a network that was built again, or changed."""

import json
import shutil
from contextlib import contextmanager

import pytest
from shapely import box
from shapely.affinity import affine_transform
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.programs import invoke, wait_until
from support.server import fixes
from test_state import STORED, opened
from test_stream import outline, summed

import ray_hodge
from ray_hodge import InputError
from ray_hodge.base.errors import UnavailableError
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.region.homes import settings

THERE_AND_BACK = [*NORTH, (16, -9), (4, -9), (0, 0)]
MORE = ISLAND | {"Rock": box(9, -7, 11, -5), "Far": box(40, 40, 50, 50)}
RENAMED = {"Harbour": (0, 0.2, 1.5), "East": GATES["East"]}


@contextmanager
def served(state, obstacles=ISLAND, gates=GATES, regions=2, crs=None, **options):
    with (
        ray_hodge.build(obstacles, gates=gates, nodes=300, regions=regions, crs=crs, engine="local") as network,
        network.stream(state, **options) as stream,
    ):
        yield network, stream


def test_a_network_that_is_built_again_on_other_regions_is_the_same(tmp_path):
    line = [(0, 0), (6, 3.5), (10, 3.5), (14, 3.5), (20, 0)]  # it is inside the island at the restart
    with served(tmp_path) as (first, stream):
        summed(stream, fixes("ferry", line)[:3])
    with served(tmp_path, regions=3) as (second, stream):
        summed(stream, fixes("ferry", line)[3:])
        ((trip,), (expected,)) = stream.trips(), second.classify([line]).trips
    assert first._solved.weights.potentials.mean() != pytest.approx(second._solved.weights.potentials.mean(), abs=0.01)
    assert (trip.class_id, trip.h, trip.columns) == (expected.class_id, pytest.approx(expected.h, abs=1e-8), {})


@pytest.mark.parametrize("compact_seconds", [0, 60])
def test_history_stays_and_a_trip_under_way_carries_on(state_place, monkeypatch, compact_seconds, tmp_path):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", compact_seconds)
    records = fixes("ferry", THERE_AND_BACK)
    with served(state_place) as (_, stream):
        summed(stream, records[:5])
        (before,) = stream.events()
    with pytest.raises(InputError, match="give `adopt` to move it"), served(state_place, MORE, RENAMED):
        pass
    with served(state_place, MORE, RENAMED, adopt=True) as (network, stream):
        summed(stream, records[5:])
        old, new = stream.events()
        expected = network.classify([THERE_AND_BACK]).trips[1]
        assert old == before | {"data": before["data"] | {"map": 1}}
        assert [new["data"][key] for key in ("trip", "target", "class", "map")] == [2, "Harbour", expected.class_id, 2]
        assert expected.winding == {"Rock": -1}

        summed(stream, records[1] | {"time": records[1]["time"] + 1, "x": 5, "y": -9})  # within the first map's trip
        assert [stream.status()[key] for key in ("abandoned", "corrections", "trips")] == [0, 0, 2]
    with served(state_place, MORE, RENAMED) as (_, stream):
        assert stream.status()["map"] == 2
    assert invoke("trips", state_place, "-o", tmp_path / "trips.geojson").returncode == 0
    features = json.loads((tmp_path / "trips.geojson").read_text())["features"]
    assert [each["properties"]["map"] for each in features] == ["1", "2"]


def test_places_move_with_a_map_in_degrees(tmp_path):
    def world(shapes):
        return {name: affine_transform(shape, [1e-3, 0, 0, 1e-3, 10, 60]) for name, shape in shapes.items()}

    def ferry(name, line):
        return [f | {"lon": 10 + f.pop("x") / 1e3, "lat": 60 + f.pop("y") / 1e3} for f in fixes(name, line)]

    options = {"gates": {"West": (10, 60, 40), "East": (10.02, 60, 40)}, "crs": "EPSG:4326", "reorder": 0}
    moving, parked = ([{k: v for k, v in f.items() if k not in "xy"} for f in ferry(n, NORTH)] for n in ("a", "b"))
    with served(tmp_path, world(ISLAND), expire=0.2, **options) as (first, stream):
        stream.send(parked[0])
        wait_until(lambda: stream.status()["expired"])
    with served(tmp_path, world(ISLAND), **options) as (_, stream):
        summed(stream, moving[:2])
        stream.send(moving[1] | {"time": 0})
        late = stream.late()
    with served(tmp_path, world(MORE), adopt=True, **options) as (second, stream):
        summed(stream, [moving[2], *parked[1:]])
        assert first._layout.domain.frame.centre != second._layout.domain.frame.centre
        assert outline(stream) == [(name, 1, "West", {"Isle": -1}) for name in "ab"]
        assert stream.late() == late


def test_a_trip_whose_fixes_are_not_kept_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", 0)
    with served(tmp_path, backfill=0) as (_, stream):
        summed(stream, [*fixes("ferry", NORTH[:2]), *fixes("parked", SOUTH[:1])])
        summed(stream, fixes("ferry", [(15, 4)], 2))  # the journal is compacted before this is summed
    with served(tmp_path, MORE, adopt=True) as (_, stream):
        summed(stream, [*fixes("ferry", NORTH[2:], 3), *fixes("parked", NORTH)])
        assert (outline(stream), stream.status()["abandoned"]) == ([("parked", 1, "West", {"Isle": -1})], 1)


def test_a_crash_midway_leaves_the_new_state(tmp_path, monkeypatch):
    records = [fix for name in range(8) for fix in fixes(name, THERE_AND_BACK)]
    with served(tmp_path) as (_, stream):
        summed(stream, [fix for number, fix in enumerate(records) if number % 6 < 5])
    commit, failed = SqlJournal.commit, []

    def fail_in_one_home(journal):
        if journal._database.name.endswith("-1.sqlite"):
            failed.append(journal.counts["map"])
            raise UnavailableError("the power has failed")
        commit(journal)

    with monkeypatch.context() as patch:
        patch.setattr(SqlJournal, "commit", fail_in_one_home)
        with pytest.raises(InputError, match="the power has failed"), served(tmp_path, MORE, RENAMED, adopt=True):
            pass
    assert set(failed) == {1}
    with served(tmp_path, MORE, RENAMED) as (_, stream):
        summed(stream, records)
        assert [trip[1:] for trip in outline(stream)] == [(1, "West", {"Isle": -1}), (2, "East", {"Rock": -1})] * 8


def test_a_state_of_format_1_is_adopted(tmp_path):
    state = shutil.copytree(STORED / "live", tmp_path / "state")
    with opened(STORED / "plan", state, {"gates": RENAMED}, adopt=True) as stream:
        stream.flush()
        assert [trip.columns for trip in stream.trips()] == [{"map": "1"}] * 2
        summed(stream, fixes("yacht", SOUTH))
        assert ("yacht", 1, "Harbour", {}) in outline(stream)
        carried_on = sum(bool(stream.target(name)["source"]) for name in ("ferry", "tug"))
        assert carried_on + stream.status()["abandoned"] == 2 + 1  # the wreck's was given up before
