"""Regions as Ray actors."""

import http.server
import json
import os
import signal
import socket
import sqlite3
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from unittest.mock import Mock

import psutil
import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, windings
from support.feeds import mosquitto
from support.programs import alive, run, wait_until
from support.server import Server, fixes, island_network

import ray_hodge
from ray_hodge import EngineError, InputError
from ray_hodge.api import detached
from ray_hodge.base.timeouts import OTHERS_SILENT_PULSES, PULSE_SECONDS
from ray_hodge.client import caller
from ray_hodge.engine.on_ray import frozen, peer
from ray_hodge.engine.on_ray.engine import RayEngine
from ray_hodge.engine.on_ray.startup import ray_running
from ray_hodge.engine.on_ray.tasks import RayTaskRunner
from ray_hodge.engine.tasks import NotHereError, Task
from ray_hodge.region.messages import Call, LoadShard, LoadState, SolveJob
from ray_hodge.report.scene import scene_of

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

    @pytest.mark.parametrize("regions", [1, 2])
    def test_a_frozen_region_is_replaced(self, regions):
        with build(regions) as network:
            expected, (victim, *others) = network.classify(TRACKS).trips, processes(network)
            victim.suspend()
            assert network.classify(TRACKS).trips == expected
            assert not alive([victim])
            assert processes(network)[1:] == others

    def test_a_region_that_waits_for_its_disk_is_left_alone(self, tmp_path):
        with build() as network, network.stream(tmp_path, reorder=0) as stream, ThreadPoolExecutor(1) as pool:
            stream.send(fixes("ferry", NORTH[:1]))
            stream.flush()
            regions = processes(network)
            with ExitStack() as locks:
                for path in tmp_path.glob("*.sqlite"):
                    locks.enter_context(closing(sqlite3.connect(path))).execute("BEGIN EXCLUSIVE")
                sending = pool.submit(stream.send, fixes("ferry", NORTH[1:], 1))
                time.sleep((OTHERS_SILENT_PULSES + 3) * PULSE_SECONDS)
                assert not sending.done()
            sending.result(60)
            stream.flush()
            assert [trip.winding for trip in stream.trips()] == [{"Isle": -1}]
            assert processes(network) == regions

    def test_a_task_that_cannot_see_its_file_is_run_by_the_client(self):
        def process_that_sees(client):
            if os.getpid() != client:
                raise NotHereError("it is on another host")
            return [client, "rows"]

        runner = RayTaskRunner()
        ((process, stored),) = runner.run([Task(process_that_sees, os.getpid(), outputs=1)], lambda: None)
        ((joined, _),) = runner.run([Task(lambda start, rows: [start + rows], "all ", stored)], lambda: None)
        assert (process, joined) == (os.getpid(), "all rows")

    @pytest.mark.parametrize("busy", [frozen._BUSY, 2], ids=["computing", "with too little of a core"])
    def test_a_busy_process_is_not_taken_for_frozen(self, busy, monkeypatch):
        monkeypatch.setattr(frozen, "_BUSY", busy)
        with psutil.Popen([sys.executable, "-c", "while True: pass"]) as process:
            try:
                assert not frozen.is_idle(process.pid)
                process.suspend()
                assert frozen.is_idle(process.pid)
            finally:
                process.kill()

    @pytest.mark.parametrize("is_this_host", [True, False], ids=["directly", "by a task"])
    @pytest.mark.parametrize("answers", [True, False], ids=["answers late", "stays silent"])
    def test_an_idle_process_is_killed_only_if_it_is_still_silent(self, ray, answers, is_this_host, monkeypatch):
        ping = Future()
        actor = Mock()
        actor.ping.remote().future.return_value = ping
        link = peer.Peer(lambda: actor, timeout_pulses=1, may_kill=True)
        called = []
        call_on_its_host = peer._call_on_its_host

        def call_and_answer_meanwhile(function, process):
            called.append(function)
            call = call_on_its_host(function, process)
            call.result(120)
            if answers:
                ping.set_result(process)
            return call

        with psutil.Popen(["sleep", "300"]) as idle:
            monkeypatch.setattr(peer, "process_of", lambda _: (ray.get_runtime_context().get_node_id(), idle.pid))
            monkeypatch.setattr(peer, "is_dead_for_good", lambda _: False)
            monkeypatch.setattr(peer, "was_restarted", lambda _: False)
            monkeypatch.setattr(peer, "_is_this_host", lambda _: is_this_host)
            monkeypatch.setattr(peer, "_call_on_its_host", call_and_answer_meanwhile)
            try:
                link.pulse(is_watched=True)  # sends the ping
                link.pulse(is_watched=True)  # finds it unanswered
                if answers:
                    assert (called, idle.poll()) == ([frozen.is_idle], None)
                else:
                    assert idle.wait(10) == -signal.SIGKILL
            finally:
                frozen.kill(idle.pid)

    def test_an_exception_in_a_region_reaches_only_the_client_whose_job_it_was(self):
        with closing(RayEngine(1)) as engine:
            client, other = (caller.Caller(engine.connect(), 1, None, LoadState.NOTHING) for _ in range(2))
            other.until(lambda: other.health[0].state)
            client.port.send(0, LoadShard("no shard", None, None))
            client.open(lambda number: client.port.send(0, Call(number, SolveJob(None))), None)
            with pytest.raises(EngineError, match=r"(?s)region 0 failed.*AttributeError"):
                client.until(lambda: False)
            other.until(lambda: other.health[0].state.load_state == LoadState.SHARD)
            assert not other.health[0].deaths

    def test_a_detached_network_heals_with_no_client(self, ray):
        def actors():
            found = ray._private.state.actors(actor_state_name="ALIVE").values()
            named = [each for each in found if each["Name"].startswith(f"{identity}/")]
            return {each["Name"].rpartition("/")[2]: psutil.Process(each["Pid"]) for each in named}

        def replaced(region, harm):
            victim = actors()[region]
            harm(victim)
            wait_until(lambda: not alive([victim]), 30)
            wait_until(lambda: suppressed(lambda: actors()[region] != victim), 30)

        def suppressed(test):
            with suppress(KeyError, psutil.NoSuchProcess):
                return test()

        with ray_hodge.start(ISLAND, "alone", gates=GATES, nodes=300, regions=3) as network:
            expected, identity = network.classify(TRACKS).trips, network._regions.owner
        try:
            replaced("region-0", lambda victim: victim.kill())
            replaced("region-1", lambda _: ray.kill(ray.get_actor(f"{identity}/region-1", "ray-hodge")))
            replaced("region-2", lambda victim: victim.suspend())
            assert ray_hodge.classify("ray:alone", TRACKS).trips == expected
        finally:
            ray_hodge.stop("alone")

    def test_gateways_take_turns_at_a_feed(self, ray, tmp_path):
        def feed_of(gateway):
            return gateway.status()["feeds"][0]

        ray_hodge.start(ISLAND, "fed", gates=GATES, nodes=300, regions=2).close()
        with ExitStack() as stack:
            stack.callback(ray_hodge.stop, "fed")
            broker = stack.enter_context(mosquitto())
            flags = "--engine", "ray", "--address", ray.get_runtime_context().gcs_address, "--feed", f"{broker.url}/all"
            first, second = (
                stack.enter_context(Server("ray:fed", tmp_path, *flags, env=dict(os.environ))) for _ in range(2)
            )
            wait_until(lambda: feed_of(first)["connected"] and feed_of(second).get("standby"))
            broker.publish("all", *map(json.dumps, fixes("ferry", NORTH[:2])))
            wait_until(lambda: second.status()["accepted"] == 2)
            assert (feed_of(first)["error"], feed_of(second)["connected"]) == (None, False)
            first.kill()
            broker.publish("all", *map(json.dumps, fixes("ferry", NORTH[2:], 2)))
            wait_until(lambda: second.status()["accepted"] == 3)
            assert [trip["winding"] for trip in second.trips()] == [{"Isle": -1}]

    def test_clients_of_a_detached_network_fetch_no_mesh(self, monkeypatch):
        ray_hodge.start(ISLAND, "thin", gates=GATES, nodes=300, regions=2).close()
        try:
            monkeypatch.setattr(detached, "read_packed", None)
            with ray_hodge.load("ray:thin") as network, network.stream(reorder=0) as stream:
                result = network.classify(TRACKS)
                assert windings(result) == {"north": {"Isle": -1}, "south": {}}
                assert "Isle" in result._repr_html_()
                stream.send([*fixes("ferry", NORTH), *fixes("aground", [(0, 0), (10, 0)])])
                stream.flush()
                assert [trip.winding for trip in stream.trips()] == [{"Isle": -1}]
                assert stream.target("aground")["h"].keys() == {"Isle"}
                assert len(scene_of(network._layout)["regions"]) == network.info()["regions"] == 2
                with pytest.raises(TypeError, match="not callable"):
                    network.graph()
        finally:
            ray_hodge.stop("thin")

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
