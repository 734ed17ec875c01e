"""What a state keeps, who can read it, and how it is erased and exported."""

import json
import shutil
import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import pytest
from support.domains import NORTH, SOUTH
from support.programs import invoke, wait_until
from support.server import fixes, island_network
from test_state import STORED, contents, opened
from test_stream import HOUR, outline, summed

from ray_hodge import EngineError, Receipt
from ray_hodge.region.homes import settings

SECRET, MARK = "Jane's van", 8.123456789


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


def test_an_erased_target_leaves_no_trace_and_the_others_go_on(network, state_place, monkeypatch):
    monkeypatch.setattr(settings, "HOUSEKEEPING_SECONDS", 0)
    line, names = [(0, 0), (10, MARK), (20, 0), (10, MARK), (5, MARK)], [f"van {number}" for number in range(99)]
    own, others = fixes(SECRET, line), [fixes(name, [*NORTH, (10, 8), (5, 8), (0, 0)]) for name in names]
    traces = SECRET.encode(), np.float64(MARK).tobytes(), str(MARK).encode()

    def found():
        is_folder = not isinstance(state_place, str)
        return [any(trace in data for data in contents(state_place).values()) for trace in traces] if is_folder else []

    with opened(network, state_place, expect=[SOUTH], reorder=HOUR) as stream:
        for step in (0, 2, 3, 1):
            summed(stream, [own[step], *(each[step] for each in others)])
        stream.send(own[4])
        assert all(found())
        assert (stream.erase(SECRET), stream.erase(SECRET), stream.erase("\ud800")) == (True, False, False)
        assert not any(found())
        everything = [list(stream.events(kinds=["trip", "off-route", "correction", "straying"])), stream.late()]
        assert SECRET not in json.dumps(everything)
        assert (stream.target(SECRET), stream.status()["erased"]) == (None, 1)
        assert sum(row["count"] for row in stream._run_on_gateway(stream._reader.classes("", 99))) == 99
    with opened(network, state_place) as stream:
        summed(stream, [each[5] for each in others])
        summed(stream, [each[4] for each in others])
        assert [(trip.trip, len(trip.winding)) for trip in stream.trips(corrected=True)] == [(1, 1), (2, 1)] * 99
        assert not any(found())
        assert summed(stream, own[:3]) == Receipt(3, 0, 0, {})
        assert (SECRET, 1, "West", {"Isle": -1}) in outline(stream)


def test_what_is_older_than_keep_is_deleted_and_cursors_stay_good(network, state_place):
    with opened(network, state_place, keep="2s", reorder=0) as stream:
        summed(stream, fixes("ferry", NORTH))
        stream.send(fixes("ferry", NORTH)[0] | {"time": 0})
        (event,) = stream.events()
        wait_until(lambda: not (stream.trips() or stream.late() or stream.target("ferry")))
        assert stream._run_on_gateway(stream._reader.classes("", 9)) == []
        assert not any(link.status.counts.get("kept bytes") for link in stream._gateway.links)
    with opened(network, state_place) as stream:
        summed(stream, fixes("ferry", SOUTH, 9))
        assert [each["data"]["winding"] for each in stream.events(event["id"])] == [{}]


@pytest.mark.parametrize("is_old", [False, True])
def test_only_its_owner_can_read_a_state(tmp_path, is_old):
    if is_old:
        shutil.copytree(STORED / "live", tmp_path / "state")
    with opened(STORED / "plan", tmp_path / "state", by="homotopy") as stream:
        summed(stream, fixes("barge", NORTH))
    paths = [tmp_path / "state", *(tmp_path / "state").iterdir()]
    assert {path.name: path.stat().st_mode & 0o077 for path in paths} == {path.name: 0 for path in paths}


def test_a_changed_trip_is_never_served(network, tmp_path):
    with opened(network, tmp_path / "state") as stream:
        summed(stream, fixes("ferry", NORTH))
    for path in tmp_path.glob("state/*.sqlite"):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute("UPDATE events SET record = replace(record, '-1', '-2')")
    with opened(network, tmp_path / "state") as stream:
        with pytest.raises(EngineError, match="damaged: event 1 does not match its checksum"):
            stream.trips()
        assert summed(stream, fixes("barge", NORTH)).accepted == 3
    done = invoke("trips", tmp_path / "state", "-o", tmp_path / "trips.csv")
    assert (done.returncode, "checksum" in done.stderr, (tmp_path / "trips.csv").exists()) == (2, True, False)


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "geojson", "gpkg", "parquet"])
def test_a_running_state_is_exported_as_now_known(network, state_place, tmp_path, suffix):
    (first, middle, last), path = fixes("ferry", NORTH), tmp_path / f"trips.{suffix}"
    with opened(network, state_place) as stream:
        summed(stream, [first, last, *fixes("barge", SOUTH)])
        summed(stream, middle)
        assert invoke("trips", state_place, "-o", path).returncode == 0
    if suffix in ("jsonl", "csv"):
        assert ["south of Isle" in line for line in path.read_text().splitlines()[-2:]] == [True, False]
    else:
        frame = (geopandas.read_parquet if suffix == "parquet" else geopandas.read_file)(path)
        assert (list(frame["track"]), frame.geometry[1].bounds[3]) == (["barge", "ferry"], 8)


def test_a_state_of_format_1_is_exported_and_left_as_it_is(tmp_path):
    before = contents(state := shutil.copytree(STORED / "live", tmp_path / "state"))
    assert invoke("trips", state, "-o", tmp_path / "trips.jsonl").stdout.startswith("Wrote 2 trips")
    assert contents(state) == before
    assert "holds no live state" in invoke("trips", tmp_path, "-o", tmp_path / "trips.jsonl").stderr
