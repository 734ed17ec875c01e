"""Live state in a real PostgreSQL server."""

import json
from pathlib import Path

import pytest
from support.domains import NORTH, SOUTH
from support.postgres import PASSWORD, query
from support.programs import invoke, wait_until
from support.server import fixes, island_network

import ray_hodge
from ray_hodge import InputError, Receipt

THERE_AND_BACK = fixes("ferry", [*NORTH, (10, -8), (5, -8), (0, 0)])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@pytest.fixture
def network(stored):
    with ray_hodge.load(stored, engine="local") as network:
        yield network


def summed(stream, records):
    receipt = stream.send(records)
    stream.flush()
    return receipt


def everything(stream):
    counts = {key: value for key, value in stream.status().items() if key != "regions"}
    return list(stream.events()), stream.late(), stream.target("ferry"), counts


def test_a_database_gives_what_a_folder_does_and_people_can_query_it(network, postgres, tmp_path):
    found, url = [], postgres.new_database()
    for state in tmp_path, url:
        with network.stream(state, reorder=0, expect={"allowed": SOUTH}) as stream:
            summed(stream, THERE_AND_BACK[:4] + fixes("o'tug %s ?", SOUTH))
        with network.stream(state, reorder=0, expect={"allowed": SOUTH}) as stream:
            assert summed(stream, [*THERE_AND_BACK, THERE_AND_BACK[0] | {"time": 1}]) == Receipt(2, 4, 1, {})
            assert stream.target("nul \0") is None
            events, *rest = everything(stream)
            found.append(([(each["event"], each["data"]) for each in events], *rest))
            trips = sorted(stream.trips(), key=lambda trip: (trip.track, trip.trip))
    assert found[0] == found[1]
    columns = 'track, trip, source, target, start, "end", class, winding, duration'
    assert query(url, f"SELECT {columns} FROM ray_hodge.trips ORDER BY track, trip") == [
        (t.track, t.trip, t.source, t.target, t.start, t.end, t.class_id, t.winding, t.duration) for t in trips
    ]
    assert query(url, "SELECT track, obstacles FROM ray_hodge.alerts") == [("ferry", ["Isle"])]


def test_a_crash_of_the_database_loses_nothing_and_keeps_the_claim(network, stored, postgres):
    with network.stream(url := postgres.new_database(), reorder=3600) as stream:
        stream.send(THERE_AND_BACK[:4])
        postgres.crash()
        wait_until(lambda: stream.status()["troubles"])
        assert PASSWORD not in json.dumps(stream.status()) + repr(stream)
        postgres.start()
        assert summed(stream, THERE_AND_BACK) == Receipt(2, 4, 0, {})
        assert [trip.winding for trip in stream.trips()] == [{"Isle": -1}, {}]
        wait_until(lambda: query(url, "SELECT 1 FROM pg_locks WHERE locktype = 'advisory'"))
        with pytest.raises(InputError, match="in use by another server"):
            ray_hodge.load(stored, engine="local").stream(url, reorder=3600)
        with pytest.raises(InputError, match="another `reorder`"):
            network.stream(url, reorder=1)


def test_a_folder_moves_whole_and_its_cursors_stay_good(network, postgres, tmp_path):
    url = postgres.new_database() + "_new"  # which the command makes
    with network.stream(tmp_path, reorder=0) as stream:
        summed(stream, THERE_AND_BACK[:4])
        stream.send(THERE_AND_BACK[0] | {"time": 1})
        before = everything(stream)
        assert "in use" in invoke("move-state", tmp_path, url).stderr
    assert "Moved 1 trip " in invoke("move-state", tmp_path, url).stdout
    assert "holds live state already" in invoke("move-state", tmp_path, url).stderr
    with network.stream(url, reorder=0) as stream:
        stream.flush()
        assert everything(stream) == before
        assert summed(stream, [*THERE_AND_BACK[4:], THERE_AND_BACK[0] | {"time": 2}]) == Receipt(2, 0, 1, {})
        assert [event["data"]["trip"] for event in stream.events(before[0][-1]["id"])] == [2]
        assert len(stream.late()) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda url: url.replace(PASSWORD, f"{PASSWORD}-not"), "password authentication failed"),
        (lambda url: url.replace(PASSWORD, f"x@{PASSWORD}"), "%40"),
        (lambda url: url.replace("postgresql", "mysql"), "cannot be at 'mysql:'"),
        (Path, "as text"),
    ],
)
def test_a_bad_url_is_refused_and_its_password_is_not_shown(change, words, network, postgres):
    with pytest.raises(InputError, match=words) as refusal:
        network.stream(change(postgres.new_database()))
    assert PASSWORD not in str(refusal.value)
