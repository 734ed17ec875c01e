"""Three hosts: a large batch, a state that spreads, and the death of the head."""

import json
import subprocess
from contextlib import ExitStack, suppress
from itertools import takewhile

import psutil
import pytest
from support import needs
from support.domains import NORTH, SOUTH
from support.hosts import Cluster
from support.programs import COMMAND, alive, run, wait_until
from support.server import Server, fixes, island_network

from benchmarks import city

DRIVES = 4400  # which make over 64 MiB


def named(part, *hosts):
    found = []
    for process in (each for host in hosts for each in host.processes()):
        with suppress(psutil.Error):
            found += [process] * (part in " ".join(process.cmdline()[:1]))
    return found


def readers(folder, hosts):
    """The processes that have a file of this folder open."""
    found = []
    for process in named("ray::", *hosts):
        with suppress(psutil.Error):
            found += [process] * any(file.path.startswith(str(folder)) for file in process.open_files())
    return found


def kill_first(find):
    """Kill the first process that `find` gives, as soon as it gives one."""
    victims = []
    wait_until(lambda: victims.extend(find()) or victims, 120)
    victims[0].kill()
    wait_until(lambda: not alive(victims[:1]))


@pytest.fixture(scope="module")
def cluster():
    needs.network_namespaces()
    needs.programs("nsenter")
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def on_a_worker(cluster):
    with cluster.workers[0].entered():
        yield


def command(cluster, *arguments):
    done = run(*arguments, env=cluster.env)
    assert done.returncode == 0, done.stderr
    return done


def send(server, names, line, first=0):
    body = json.dumps([fix for name in names for fix in fixes(name, line, first)]).encode()
    wait_until(lambda: server.request("/fixes", body).status == 200, 180)


def test_a_large_batch_survives_a_reader_and_a_region(cluster, tmp_path):
    (folder := tmp_path / "days").mkdir()
    drives = city.drives(0, DRIVES).sort("time")
    for day, own in enumerate(drives.iter_slices(len(drives) // 3 + 1)):
        own.write_csv(folder / f"{day}.csv")
    classify = "classify", city.network(tmp_path, 10), folder, "--regions", 4
    local = run(*classify, "--engine", "local", "-o", tmp_path / "local.jsonl")

    arguments = map(str, [*COMMAND, *classify, "-o", tmp_path / "ray.jsonl"])
    with psutil.Popen(
        list(arguments), env=cluster.env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as client:
        try:
            kill_first(lambda: readers(folder, cluster.workers))
            told = "".join(takewhile(lambda line: "Walking the tracks" not in line, client.stderr))
            kill_first(lambda: named("ray::Region", *cluster.workers))
            table, errors = client.communicate(timeout=400)
        finally:
            if client.poll() is None:
                client.kill()
    assert client.returncode == 0, errors
    assert "Read 3 files into 2 parts" in told
    assert "died, and is being started again" in errors
    assert "in this process" not in told + errors
    assert table == local.stdout
    expected, found = (
        [json.loads(line) | {"h": None} for line in (tmp_path / name).read_text().splitlines()]
        for name in ("local.jsonl", "ray.jsonl")
    )
    assert len(found) == DRIVES
    assert found == expected


@pytest.mark.usefixtures("on_a_worker")
def test_a_state_spreads_and_its_stream_survives_the_head_and_then_a_region(cluster, tmp_path):
    network = island_network(tmp_path)
    names = [f"boat {number}" for number in range(40)]

    def served(stack, regions):
        command(cluster, "start", network, "--name", f"isle{regions}", "--regions", regions)
        stack.callback(command, cluster, "stop", f"isle{regions}")
        return stack.enter_context(Server(f"ray:isle{regions}", tmp_path / "state", "--engine", "ray", env=cluster.env))

    def check(server, count):
        wait_until(lambda: server.request("/trips").status == 200 and len(server.lines("/trips")) >= 40 * count, 180)
        labels = ["north of Isle", "south of Isle"]
        expected = sorted((name, trip + 1, labels[trip % 2]) for name in names for trip in range(count))
        assert [(trip["track"], trip["trip"], trip["label"]) for trip in server.trips()] == expected

    with ExitStack() as stack:
        send(served(stack, 2), names, NORTH[:2])
    with ExitStack() as stack:
        server = served(stack, 4)
        send(server, names, NORTH[2:], 2)
        check(server, 1)
        assert len(list((tmp_path / "state").glob("*.sqlite"))) == 4

        (head,) = named("gcs_server", cluster.head)
        cluster.head.kill_all()
        assert not alive([head])
        send(server, names, SOUTH[::-1], 3)
        check(server, 2)

        for round_ in range(3):
            victim = named("ray::Region", *cluster.workers)[round_]
            victim.kill()
            if round_ == 0:  # so the first region dies while the head is away, and the others after its return
                cluster.start_head()
            send(server, names, (NORTH, SOUTH[::-1])[round_ % 2], 6 + 3 * round_)
            check(server, 3 + round_)
            wait_until(lambda: len(named("ray::Region", *cluster.workers)) == 4)
        assert not named("ray::Region", cluster.head)
