"""What the regions do by themselves, and how little passes between them and a gateway."""

import shutil
from collections import Counter

import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH, windings
from support.programs import wait_until
from support.server import Server, fixes, island_network

import ray_hodge
from ray_hodge import EngineError
from ray_hodge.engine import choice
from ray_hodge.engine.local import LocalEngine
from ray_hodge.region.homes.requests import HomeRequest
from ray_hodge.region.homes.wave import Wave
from ray_hodge.trips.classifying.blocks import Block


@pytest.fixture
def network():
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2, engine="local") as network:
        yield network


def test_a_stored_batch_takes_one_exchange(monkeypatch):
    requests = []

    def note(sender, _, message):
        if sender < 0:
            request = getattr(message, "request", message)
            requests.append(type(request.body if isinstance(request, HomeRequest) else request).__name__)

    monkeypatch.setattr(choice, "LocalEngine", lambda regions, seed: LocalEngine(regions, seed, observer=note))
    network = ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2, engine="local")
    with network, network.stream(reorder=0) as stream:
        stream.send(fixes("first", NORTH))
        next(stream.events(wait=60))
        requests.clear()
        for fix in fixes("ferry", [(0, 0), (3, 5), (8, 8), (12, 8), (17, 5), (20, 0)]):
            stream.send(fix)
        wait_until(lambda: "2 trips" in repr(stream))
        counts = Counter(requests)
    assert counts.pop("Fixes") == 6
    assert counts.keys() <= {"PollEvents", "Ping"}  # which go by the clock and by the events, not by the fixes


def broken(*_):
    raise ZeroDivisionError("a fault in the rules")


def test_a_fault_in_a_batch_leaves_the_network_and_its_streams(network, monkeypatch):
    with network.stream(reorder=0) as stream:
        stream.send(fixes("ferry", NORTH[:2]))
        with monkeypatch.context() as patch:
            patch.setattr(Block, "classified", broken)
            with pytest.raises(EngineError, match="a fault in the rules"):
                network.classify([NORTH])
        stream.send(fixes("ferry", NORTH[2:], 2))
        stream.flush()
        assert [trip.winding for trip in stream.trips()] == [{"Isle": -1}]
        assert windings(network.classify({"south": SOUTH})) == {"south": {}}


def test_a_fault_in_a_stream_ends_only_that_one_and_loses_no_fix(network, monkeypatch, tmp_path):
    finish = Wave.finish

    def broken_for_one(wave):
        return broken() if "cursed" in wave.inputs.names else finish(wave)

    with network.stream(reorder=0) as sound:
        with monkeypatch.context() as patch, network.stream(tmp_path, reorder=0) as cursed:
            patch.setattr(Wave, "finish", broken_for_one)
            with pytest.raises(EngineError, match="a fault in the rules"):  # noqa: PT012
                cursed.send(fixes("cursed", NORTH))
                cursed.flush()
            sound.send(fixes("ferry", SOUTH))
            sound.flush()
            assert [trip.track for trip in sound.trips()] == ["ferry"]
        with network.stream(tmp_path, reorder=0) as again:
            again.flush()
            assert [trip.track for trip in again.trips()] == ["cursed"]


@pytest.mark.full
def test_readyz_tells_of_the_state_and_needs_no_token(tmp_path):
    with Server(island_network(tmp_path), state := tmp_path / "state", "--token", "secret") as server:
        assert server.request("/readyz", headers={}).status == 200
        shutil.rmtree(state)
        server.request("/fixes", b'[{"track": "a", "time": 0, "x": 0, "y": 0}]')
        wait_until(lambda: server.request("/readyz", headers={}).status == 503)
        assert str(tmp_path) not in server.request("/readyz", headers={}).text
        assert server.request("/healthz", headers={}).status == 200
