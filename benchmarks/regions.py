"""Measures what more regions cost: the CPU of a batch, the work that is sent twice, and the CPU of doing nothing."""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import psutil

import ray_hodge
from benchmarks import city
from benchmarks.clients import running
from benchmarks.page import Table, seconds, times
from ray_hodge.client import blocks
from ray_hodge.engine.on_ray.startup import ray_running
from ray_hodge.region.messages import ClassifyBlock


def batch_cost(folder, tiny):
    """Measure the time and the CPU of a batch with few and with many regions, and count the blocks sent again.

    Each figure is the median of three, after a run that loads the kernels.
    """
    network = city.network(folder, 100 if tiny else 1000)
    # Each case has the engine, and the numbers of drives, of regions and of busy loops that compete for the cores.
    if tiny:
        cases = [("local", 20, 2, 0), ("local", 20, 4, 1)]
    else:
        cases = [
            ("local", 2200, 2, 0),
            ("local", 2200, 32, 0),
            ("ray", 11_000, 2, 0),
            ("ray", 11_000, 16, 0),
            ("ray", 11_000, 16, 2),
        ]

    rows = [["Engine", "Fixes", "Regions", "Busy loops", "Time", "CPU", "Against 2 regions", "Blocks sent again"]]
    for engine, count, regions, loops in cases:
        drives = city.drives(0, count)
        with ray_hodge.load(network, engine=engine, regions=regions) as loaded, _busy_loops(loops) as busy:
            class_ids = [trip.class_id for trip in loaded.classify(drives).trips]
            with _requests() as requests:
                costs = [_cost_of(loaded, drives, busy) for _ in range(1 if tiny else 3)]
        took, cpu = np.median(costs, axis=0)
        if regions == 2:
            least_cpu = cpu
            expected = class_ids
        assert class_ids == expected

        sent = [id(request.tracks) for request in requests if request.tracks]
        again = len(sent) - len(set(sent)) + sum(request.walks_again for request in requests)
        figures = seconds(took), seconds(cpu), times(cpu / least_cpu), f"{again} of {len(set(sent))}"
        rows.append([engine, f"{len(drives):,}", regions, loops, *figures])
    return Table(rows)


def idle_cost(folder, tiny):
    """Compare the CPU that an idle region uses with that of an empty Ray actor."""
    watched_seconds = 3 if tiny else 60
    with ray_running("local"), running(city.network(folder, 10), regions=2):
        import ray

        @ray.remote(num_cpus=0.01)
        class Empty:
            """A Ray actor that does nothing but answer."""

            def greet(self):
                return True

        actors = [Empty.remote() for _ in range(2)]
        assert all(ray.get([actor.greet.remote() for actor in actors], timeout=120))
        time.sleep(watched_seconds / 4)
        titles = {"An empty Ray actor": "ray::Empty", "A region": "ray::Region"}
        before = np.array([_family_cpu(title) for title in titles.values()])
        time.sleep(watched_seconds)
        after = np.array([_family_cpu(title) for title in titles.values()])
        shares = (after - before) / len(actors) / watched_seconds

    rows = [["", "Share of a core", "Ratio"]]
    empty_share = max(shares[0], 1e-9)
    for name, share in zip(titles, shares, strict=True):
        rows.append([name, f"{share:.2%}", times(share / empty_share)])
    return Table(rows)


def _cost_of(network, drives, busy_loops):
    """Classify some drives, and return the seconds that it took and its CPU seconds in all processes."""
    began = time.perf_counter()
    cpu_before = time.process_time() + _family_cpu(leaving_out=busy_loops)
    network.classify(drives)
    return time.perf_counter() - began, time.process_time() + _family_cpu(leaving_out=busy_loops) - cpu_before


def _family_cpu(title="", leaving_out=()):
    """Sum the CPU seconds of this process's descendants whose names start with `title`, but for some process ids."""
    family = [child for child in psutil.Process().children(recursive=True) if child.pid not in leaving_out]
    return sum(sum(child.cpu_times()[:2]) for child in family if child.name().startswith(title))


@contextmanager
def _requests():
    """Record each request to classify. A region sends a piece again only if one tells it to."""
    made = []

    def recorded(*arguments, **keywords):
        made.append(ClassifyBlock(*arguments, **keywords))
        return made[-1]

    with mock.patch.object(blocks, "ClassifyBlock", recorded):
        yield made


@contextmanager
def _busy_loops(count):
    """Keep `count` processes spinning to compete for the cores, and yield their process ids."""
    with ExitStack() as stack:
        loops = []
        for _ in range(count):
            loops.append(stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])))
            stack.callback(loops[-1].kill)
        yield [loop.pid for loop in loops]
