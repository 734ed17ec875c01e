"""Regions as Ray actors."""

import os
import signal
import socket
import sys
from dataclasses import replace

import psutil
import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify
from support.programs import alive, run, wait_until

import ray_hodge
from ray_hodge import EngineError, InputError
from ray_hodge.engine import on_ray
from ray_hodge.engine.startup import ray_running
from ray_hodge.region.messages import Load

TRACKS = {"north": NORTH, "south": SOUTH}


def build(regions=2):
    return ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=regions)


def processes(network):
    return [psutil.Process(pid) for _, pid in network._client.engine.processes]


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

    def test_a_killed_region_is_an_error_that_names_it(self):
        with build() as network:
            victim = processes(network)[1]
            victim.kill()
            wait_until(lambda: not alive([victim]))
            with pytest.raises(EngineError, match="region 1 died"):
                network.classify(TRACKS)

    def test_a_frozen_region_meets_the_deadline(self, monkeypatch):
        with build() as network:
            victim = processes(network)[0]
            victim.suspend()
            monkeypatch.setattr(on_ray, "STALL_SECONDS", 1)
            try:
                with pytest.raises(EngineError, match="no region has handled a message"):
                    network.classify(TRACKS)
            finally:
                for process in alive([victim]):
                    process.kill()

    def test_an_exception_in_a_region_reaches_the_client(self):
        engine = on_ray.RayEngine(1)
        try:
            engine.send(0, Load("no shard", None, None))
            with pytest.raises(EngineError, match=r"(?s)region 0 failed.*AttributeError"):
                engine.receive()
        finally:
            engine.close()
