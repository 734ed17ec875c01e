"""Benchmarks of how much memory and time the clients of a running network need."""

import asyncio
import time
from contextlib import contextmanager

import numpy as np

import ray_hodge
from benchmarks import city, town
from benchmarks.live import flood, started
from benchmarks.measuring import side_by_side
from benchmarks.page import Table, seconds, times
from ray_hodge.engine.on_ray.startup import ray_running


@contextmanager
def running(domain, **options):
    """Keep a network running under the name ray:measured, and yield the address of its Ray."""
    with ray_running("local"):
        import ray

        ray_hodge.start(domain, "measured", **options).close()
        try:
            yield ray.get_runtime_context().gcs_address
        finally:
            ray_hodge.stop("measured")


def gateway_memory(folder, tiny):
    """Measure a gateway's memory after a flood of fixes, for a small and a large mesh."""
    rows = [["Nodes", "A gateway's memory", "Growth"]]
    first = None
    fleet = town.Fleet(100 if tiny else 1000)
    with ray_running("local"):
        for nodes in (2000,) if tiny else (10_000, 1_000_000):
            with running(town.blocks(), gates=town.GATES, nodes=nodes, forms=20) as address:
                flags = "--state", folder / f"state-{nodes}", "--port", 0, "--address", address
                with started("ray_hodge", "serve", "ray:measured", *flags) as (process, url):
                    _, status = asyncio.run(flood(url, fleet, 120 * fleet.size))
                    memory = process.memory_info().rss
            assert status["trips"] == fleet.trips(120)
            first = first or memory
            rows.append([f"{nodes:,}", f"{memory / 1e6:,.0f} MB", times(memory / first)])
    return Table(rows)


def against_local(folder, tiny):
    """Compare classifying on a running network with the local engine, by the medians of three runs in turns."""
    path = city.network(folder, 1000)
    count = 20 if tiny else 11_000
    drives = city.write_drives(folder / "drives.csv", count)
    with (
        running(path) as address,
        ray_hodge.load("ray:measured") as on_ray,
        ray_hodge.load(path, engine="local") as local,
    ):

        def timed(network):
            began = time.perf_counter()
            assert len(network.classify(drives).trips) == count
            return time.perf_counter() - began

        rounds = [[timed(on_ray), timed(local)] for _ in range(2 if tiny else 4)]
        call_seconds = np.median(rounds[1:], axis=0)  # the first round warms up

        output = folder / "trips.jsonl"
        commands = [
            ("ray_hodge", "classify", "ray:measured", drives, "-o", output, "--address", address),
            ("ray_hodge", "classify", path, drives, "-o", output, "--engine", "local"),
        ]
        command_seconds = [done.seconds for done in side_by_side(commands, 1 if tiny else 3)]

    rows = [["", "On the running network", "Local", "Speed-up"]]
    timings = {"`network.classify`": call_seconds, "The whole command": command_seconds}
    for name, (ray_seconds, local_seconds) in timings.items():
        rows.append([name, seconds(ray_seconds), seconds(local_seconds), times(local_seconds / ray_seconds)])
    return Table(rows)
