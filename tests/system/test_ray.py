"""Regions as Ray actors."""

import http.server
import os
import signal
import socket
import sys
import threading
from contextlib import closing
from dataclasses import replace

import psutil
import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify
from support.programs import alive, run, wait_until
from support.server import Server, island_network

import ray_hodge
from ray_hodge import EngineError, InputError
from ray_hodge.client import caller
from ray_hodge.engine.on_ray.engine import RayEngine
from ray_hodge.engine.on_ray.startup import ray_running
from ray_hodge.region.messages import Call, Holding, Job, Load

TRACKS = {"north": NORTH, "south": SOUTH}


def build(regions=2):
    return ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=regions)


def processes(network):
    regions = network._regions._client.caller
    regions.until(lambda: all(health.state for health in regions.health))
    return [psutil.Process(health.state.pid) for health in regions.health]


def test_ray_is_ended_and_all_is_put_back_even_when_started_twice():
    classify()  # loads the libraries, one of which sets a variable of its own
    environment, handler = dict(os.environ), signal.getsignal(signal.SIGTERM)
    before = set(psutil.Process().children(recursive=True))
    for _ in range(2):
        with build() as network:
            family = set(psutil.Process().children(recursive=True)) - before
            assert set(processes(network)) < family
            assert len(network.classify(TRACKS).classes) == 2
        assert not alive(family)
        assert (dict(os.environ), signal.getsignal(signal.SIGTERM)) == (environment, handler)


def test_an_address_where_nothing_listens():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Ray cluster answers at"):
            classify(engine="ray", address=f"127.0.0.1:{unused.getsockname()[1]}")


def test_an_address_where_something_else_listens():
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(InputError, match=r"no Ray cluster answers at .* \(something else does\)"):
            classify(engine="ray", address=f"127.0.0.1:{server.server_port}")


def test_a_server_whose_private_ray_dies_says_so_and_exits(tmp_path):
    with Server(island_network(tmp_path), tmp_path / "state", "--engine", "ray") as server:
        family = server.process.children(recursive=True)
        next(process for process in family if process.name() == "raylet").kill()
        assert server.process.wait(120) == 1
        assert "raylet process has died" in server.errors
    wait_until(lambda: not alive(family))


class TestOnARunningRay:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def ray():
        with ray_running("local"):
            yield sys.modules["ray"]

    def test_regions_are_separate_processes_and_agree_with_the_local_engine(self, ray):
        with build(regions=4) as network:
            regions = processes(network)
            assert len({process.pid for process in regions} - {os.getpid()}) == 4
            assert all("RegionActor" in " ".join(process.cmdline()) for process in regions)
            trips = network.classify(TRACKS).trips
        # METIS draws on the C library's random numbers, as Ray's threads do, so the partitions may differ.
        assert trips == [replace(trip, h=pytest.approx(trip.h, abs=1e-8)) for trip in classify(regions=4).trips]
        wait_until(lambda: not alive(regions))
        assert ray.is_initialized()

    def test_another_program_joins_by_address(self, ray, files):
        address = ray.get_runtime_context().gcs_address
        done = run("classify", *files, "--address", address, env=dict(os.environ))
        assert f"Joining Ray at {address}" in done.stderr
        assert "2 trips in 2 classes" in done.stdout

    def test_a_killed_region_is_made_again_and_the_others_live_on(self):
        with build() as network:
            expected, (other, victim) = network.classify(TRACKS).trips, processes(network)
            victim.kill()
            wait_until(lambda: not alive([victim]))
            assert network.classify(TRACKS).trips == expected
            assert processes(network)[0] == other
            assert processes(network)[1] != victim

    def test_a_frozen_region_is_named_by_the_deadline(self, monkeypatch):
        with build() as network:
            victim = processes(network)[0]
            victim.suspend()
            monkeypatch.setattr(caller, "STALL_SECONDS", caller.SILENT_SECONDS + 2)
            try:
                with pytest.raises(EngineError, match="region 0 is silent"):
                    network.classify(TRACKS)
            finally:
                for process in alive([victim]):
                    process.kill()

    def test_an_exception_in_a_region_reaches_the_client(self):
        with closing(RayEngine(1)) as engine:
            client = caller.Caller(engine.connect(), 1, None, Holding.NOTHING)
            client.port.send(0, Load("no shard", None, None))
            client.open(lambda number: client.port.send(0, Call(number, Job(None))), None)
            with pytest.raises(EngineError, match=r"(?s)region 0 failed.*AttributeError"):
                client.until(lambda: False)

    def test_a_detached_network_from_python(self, ray):
        with ray_hodge.start(ISLAND, "isle", gates=GATES, nodes=300, regions=2) as network:
            expected, regions = network.classify(TRACKS).trips, processes(network)
        try:
            assert [(each["name"], each["alive"]) for each in ray_hodge.running()] == [("isle", 2)]
            assert ray_hodge.classify("ray:isle", TRACKS).trips == expected
            assert ray_hodge.decompose("ray:isle", tracks=TRACKS).shares["harmonic"] > 0
            with ray_hodge.load("ray:isle", gates={"A": (0, 0, 2), "B": (20, 0, 2)}) as network:
                assert [trip.winding for trip in network.classify(TRACKS).trips] == [{"Isle": -1}, {}]
                assert processes(network) == regions
        finally:
            ray_hodge.stop("isle")
        wait_until(lambda: not alive(regions))
        assert ray_hodge.running() == []
        assert not ray.experimental.internal_kv._internal_kv_list("", namespace="ray-hodge")


def test_a_detached_network_needs_a_cluster():
    for attempt in (lambda: ray_hodge.start(ISLAND, "isle"), lambda: ray_hodge.load("ray:isle"), ray_hodge.running):
        with pytest.raises(InputError, match="runs on a Ray cluster"):
            attempt()
    with pytest.raises(InputError, match="cannot name a network"):
        ray_hodge.stop("../isle")
