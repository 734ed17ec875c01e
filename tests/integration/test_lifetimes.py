"""When networks and streams end, and what an interrupt or a flush leaves alone."""

import fcntl
import os
import signal
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH, windings
from support.programs import wait_until
from support.server import EPOCH, fixes, island_network

import ray_hodge
from ray_hodge import EngineError, Receipt
from ray_hodge.engine.on_ray import scratch
from ray_hodge.region.homes.home import Home
from ray_hodge.region.region import Region

TRACKS = {"north": NORTH, "south": SOUTH}


@pytest.fixture
def network():
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2, engine="local") as network:
        yield network


def test_a_stream_keeps_its_network_until_it_closes(tmp_path):
    network = ray_hodge.load(island_network(tmp_path), engine="local")
    reference = weakref.ref(network)
    with network.stream() as stream:
        del network
        assert stream.send(fixes("ferry", NORTH)).accepted == 3
        stream.flush()
        assert [trip.winding for trip in stream.trips()] == [{"Isle": -1}]
    assert reference() is None


def test_closing_a_network_closes_its_streams_and_frees_their_folders(network, tmp_path):
    stream = network.stream(tmp_path / "state")
    network.save(tmp_path / "network")
    network.close()
    with pytest.raises(EngineError, match="closed"):
        stream.send(fixes("ferry", NORTH))
    with ray_hodge.load(tmp_path / "network", engine="local").stream(tmp_path / "state") as again:
        assert again.status()["accepted"] == 0


@pytest.mark.parametrize("call", ["classify", "t_tuple", "decompose"])
def test_ctrl_c_ends_one_call_and_leaves_the_network_and_its_streams(network, call, monkeypatch):
    handle = Region.handle

    def interrupted(region, sender, message, now):
        if type(message).__name__ in ("Walk", "Share"):  # halfway through a region's step
            monkeypatch.undo()
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(10)
        return handle(region, sender, message, now)

    work = {
        "classify": lambda: network.classify(TRACKS),
        "t_tuple": lambda: network.t_tuple(NORTH),
        "decompose": lambda: network.decompose(tracks=TRACKS),
    }[call]
    with network.stream(reorder=0) as stream:
        stream.send(fixes("ferry", NORTH[:2]))
        stream.flush()
        monkeypatch.setattr(Region, "handle", interrupted)
        with pytest.raises(KeyboardInterrupt):
            work()

        assert windings(network.classify(TRACKS)) == {"north": {"Isle": -1}, "south": {}}
        stream.send(fixes("ferry", NORTH[2:], 2))
        stream.flush()
        assert [trip.winding for trip in stream.trips()] == [{"Isle": -1}]


def test_a_flush_holds_the_fixes_that_are_sent_after_it_began(network, monkeypatch):
    work, paused = Home.work, []

    def slowly(home, now):
        """The flush's first wave takes a while, as a large one does."""
        if not paused and len(home.movers.ordering.ready()):
            paused.append(now)
        return [] if paused and now < paused[0] + 1 else work(home, now)

    def at(seconds):
        return {"track": "ferry", "time": EPOCH + seconds, "x": 5, "y": 9}

    monkeypatch.setattr(Home, "work", slowly)
    with network.stream(reorder=3600) as stream, ThreadPoolExecutor(1) as pool:
        stream.send(at(0))
        flush = pool.submit(stream.flush)
        wait_until(lambda: paused)
        stream.send(at(20))
        assert not flush.done()
        flush.result(60)
        assert stream.send(at(10)) == Receipt(1, 0, 0, {})
        assert stream.target("ferry")["pending"] == 2


def test_a_private_rays_logs_are_cut_back_and_its_files_look_new(tmp_path):
    (logs := tmp_path / "session" / "logs").mkdir(parents=True)
    for name, size in {"large": scratch.MAX_LOG_BYTES + 1, "small": 9}.items():
        (logs / name).write_bytes(bytes(size))
        os.utime(logs / name, (0, 0))
    scratch.tend(tmp_path)
    assert [((logs / name).stat().st_size, (logs / name).stat().st_mtime > 1e9) for name in ("large", "small")] == [
        (0, True),
        (9, True),
    ]


def test_only_the_folders_of_killed_servers_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_LASTING", str(tmp_path))
    monkeypatch.delenv("RAY_TMPDIR", raising=False)
    for name in ("killed__", "starting", "running_", "other___"):
        (folder := tmp_path / f"ray-hodge-{name}").mkdir()
        (file := folder / ("notes" if name == "other___" else scratch.BOOTSTRAP_FILE)).touch()
        os.utime(file, None if name == "starting" else (0, 0))
    fcntl.flock(descriptor := os.open(tmp_path / "ray-hodge-running_", os.O_RDONLY), fcntl.LOCK_SH)
    with scratch.lasting_temporary_folders():
        os.close(descriptor)
    assert sorted(path.name[10:] for path in tmp_path.iterdir()) == ["other___", "running_", "starting"]
