"""Tracks played into a real server give the trips of the batch, whatever happens on the way."""

import csv
import gzip
import json
import signal
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from subprocess import PIPE

import numpy as np
import psutil
import pytest
from support import needs
from support.feeds import free_port, http_server
from support.programs import COMMAND, alive, environment, run, wait_until
from support.results import as_live
from support.server import Demo, Server, island_network

import ray_hodge


class City:
    def __init__(self, name, domain, tracks, folder):
        self.domain, self.tracks = (needs.shared_folder() / "data" / name / each for each in (domain, tracks))
        self.network, self.state = folder / "network", folder / "state"
        with ray_hodge.build(self.domain, regions=2, engine="local") as network:
            network.save(self.network)
            self.batch = [trip.record() for trip in network.classify(self.tracks).trips]
        with gzip.open(self.tracks, "rt") as file:
            self.fixes = list(csv.DictReader(file))

    def check(self, server):
        trips, status = server.trips(), server.status()
        batch = sorted(self.batch, key=lambda trip: (trip["track"], trip["trip"]))
        assert trips == list(map(as_live, batch))
        assert (status["trips"], status["late"], status["rejected"]) == (len(batch), 0, {})
        assert status["accepted"] == len({(fix["track"], fix["time"]) for fix in self.fixes})
        return trips


@pytest.fixture(scope="module")
def new_york(tmp_path_factory):
    return City("new-york", "harbour.geojson", "ships.csv.gz", tmp_path_factory.mktemp("new-york"))


@contextmanager
def replaying(*arguments):
    command = [*COMMAND, "replay", *map(str, arguments)]
    with psutil.Popen(command, stdout=PIPE, stderr=PIPE, text=True, env=environment()) as process:
        try:
            yield process
        finally:
            for each in alive([process]):
                each.kill()


def test_new_york_on_ray(new_york, verdict, tmp_path):
    with Server(new_york.network, tmp_path, "--engine", "ray", "--reorder", 3) as server:
        played = run("replay", new_york.tracks, "--to", server.url, "--speed", "max")
        assert played.stdout == "172,679 fixes accepted, 0 repeated, 0 late, 0 rejected\n", played.stderr
        assert verdict(new_york.domain, new_york.tracks, new_york.check(server)) == (1105, [])
        assert len({server.process.pid, *(region["pid"] for region in server.status()["regions"])}) == 3


def test_new_york_with_hours_that_come_late_and_newest_first_and_with_kills(new_york, verdict, tmp_path):
    dice, hours = np.random.default_rng(0), defaultdict(list)
    for fix in new_york.fixes:
        hours[int(datetime.fromisoformat(fix["time"]).timestamp() // 3600), fix["track"]].append(fix)
    batches = defaultdict(list)  # by the six hours in which they are sent, and whether they are a backlog
    for (hour, _), own in hours.items():
        is_late = dice.random() < 0.2
        batches[hour // 6 + is_late, is_late] += own[:: -1 if is_late else 1]
    with Server(new_york.network, tmp_path, "--engine", "ray") as server:
        for number, key in enumerate(sorted(batches)):
            body = json.dumps(batches[key]).encode()
            wait_until(lambda: server.request("/fixes", body).status == 200)  # noqa: B023
            if number in (15, 30):
                psutil.Process(server.status()["regions"][number % 2]["pid"]).kill()
            if number == 45:
                assert [region["restarts"] for region in server.status()["regions"]] == [1, 1]
                server.kill()
                server.start()
        logged, status = server.trips(), server.status()
        corrected = server.lines("/trips?corrected=true")
    print({key: status[key] for key in ("late", "backfilled", "trips", "corrections")})
    assert verdict(new_york.domain, new_york.tracks, corrected) == (1105, [])
    assert len({(trip["track"], trip["trip"]) for trip in logged}) == len(logged)
    assert status["backfilled"] > 10_000
    assert status["corrections"] > 10


def test_new_york_with_every_batch_sent_twice(new_york, tmp_path):
    """Every other time, the two are under way at once."""
    fixes = sorted(new_york.fixes, key=lambda fix: fix["time"])
    with Server(new_york.network, tmp_path) as server, ThreadPoolExecutor(2) as pool:
        for number, first in enumerate(range(0, len(fixes), 4000)):
            batch = fixes[first : first + 4000]
            receipts = list((pool.map if number % 2 else map)(server.post, [batch, batch]))
            assert [sum(each[key] for each in receipts) for key in ("accepted", "repeated")] == [len(batch)] * 2
        new_york.check(server)


def test_new_york_on_ray_with_the_server_killed_halfway(new_york, tmp_path):
    with (
        Server(new_york.network, tmp_path, "--engine", "ray", "--reorder", 3) as server,
        replaying(new_york.tracks, "--to", server.url, "--speed", 50_000) as replay,
    ):
        wait_until(lambda: server.status()["accepted"] > 0.4 * len(new_york.fixes))
        told, before = server.lines("/trips"), server.status()
        orphans = server.process.children(recursive=True)
        server.process.kill()
        assert server.process.wait(30) == -signal.SIGKILL
        while "waiting for" not in (line := replay.stderr.readline()):
            assert line, "the replay ended before the kill"
        replay.suspend()
        server.start()
        assert before["accepted"] <= server.status()["accepted"] < len(new_york.fixes)
        assert 0 < len(told) < len(new_york.batch)
        replay.resume()
        assert replay.wait(300) == 0
        trips = new_york.check(server)
        assert all(trip in trips for trip in told)
        wait_until(lambda: not alive(orphans))


def test_chicago_shuffled_inside_the_window(verdict, tmp_path):
    """All vehicles set off together, so that a fix and the one that overtakes it are seldom in one request."""
    city = City("chicago", "blocks.geojson", "vehicles.csv.gz", tmp_path)
    starts = {fix["track"]: float(fix["time"]) for fix in reversed(city.fixes)}
    due = np.array([float(fix["time"]) - starts[fix["track"]] for fix in city.fixes])
    order = np.argsort(due + np.random.default_rng(0).uniform(0, 30, len(due)))
    newest, overtaken = {}, 0
    with Server(city.network, city.state, "--reorder", 30) as server:
        for part in np.array_split(order, 120):
            server.post(batch := [city.fixes[row] for row in part])
            overtaken += sum(float(fix["time"]) < newest.get(fix["track"], 0) for fix in batch)
            for fix in batch:
                newest[fix["track"]] = max(newest.get(fix["track"], 0), float(fix["time"]))
        assert overtaken > len(order) / 3
        assert server.status()["pending"]
        assert verdict(city.domain, city.tracks, city.check(server)) == (129, [])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("island")
    with Server(island_network(folder), folder / "state", "--token", "secret") as server:
        yield server


def test_speed_paces_the_fixes_and_a_second_replay_repeats_them(server, files):
    """The fixes are a minute apart, so at 40 times real speed the last is due 3 s after the first."""
    with replaying(files[1], "--to", server.url, "--token", "secret", "--speed", 40) as replay:
        began = time.monotonic()
        wait_until(lambda: server.status()["accepted"] in (2, 4))
        assert replay.communicate(timeout=60)[0] == "6 fixes accepted, 0 repeated, 0 late, 0 rejected\n"
        assert time.monotonic() - began > 3
    assert {trip["track"]: trip["winding"] for trip in server.trips()} == {"north": {"Isle": -1}, "south": {}}
    again = run("replay", files[1], "--to", f"{server.url}?token=secret", "--speed", 0)
    assert again.stdout == "0 fixes accepted, 6 repeated, 0 late, 0 rejected\n"


def test_replay_names_what_is_wrong(server, files, tmp_path):
    (degrees := tmp_path / "degrees.csv").write_text("track,time,lon,lat\nship,0,4.1,52\n")
    with http_server() as other:
        other.status = 501
        cases = {
            "--speed is '-1'": [files[1], "--to", server.url, "--speed", -1],
            "no server's address": [files[1], "--to", "ftp://127.0.0.1"],
            "no server answers": [files[1], "--to", f"127.0.0.1:{free_port()}"],
            "give the token": [files[1], "--to", server.url, "--token", "wrong"],
            "wrong kind of coordinates": [degrees, "--to", server.url, "--token", "secret"],
            "answers 501": [files[1], "--to", other.url],
        }
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(lambda arguments: run("replay", *arguments), cases.values()))
    for message, result in zip(cases, results, strict=True):
        assert (result.returncode, result.stdout) == (2, "")
        assert message in result.stderr.splitlines()[-1]


def test_the_live_demo_has_visitors_who_walk_and_arrive(tmp_path):
    with Demo("--engine", "local", cwd=tmp_path) as demo:
        wait_until(lambda: len(demo.request("/map/now").json()["classes"]) > 1)
        now = demo.request("/map/now").json()
        assert any(target["source"] for target in now["targets"])
        wait_until(lambda: demo.status()["accepted"] > now["accepted"])
        assert (demo.status()["late"], demo.status()["rejected"]) == (0, {})
        assert demo.stop() == 0
        assert "Traceback" not in demo.errors
    assert not list(tmp_path.iterdir())
