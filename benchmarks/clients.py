"""How little the clients of a running network hold and do."""

import asyncio
import time
from contextlib import contextmanager

import numpy as np

import ray_hodge
from benchmarks import city, town
from benchmarks.live import flood, started
from benchmarks.measuring import side_by_side
from benchmarks.page import Found, seconds, times
from ray_hodge.engine.on_ray.startup import ray_running


@contextmanager
def running(domain, **options):
    """A network by the name ray:measured. Gives the address of its Ray."""
    with ray_running("local"):
        import ray

        ray_hodge.start(domain, "measured", **options).close()
        try:
            yield ray.get_runtime_context().gcs_address
        finally:
            ray_hodge.stop("measured")


def gateway_memory(folder, tiny):
    rows, first, fleet = [["Nodes", "A gateway's memory", "Growth"]], None, town.Fleet(100 if tiny else 1000)
    with ray_running("local"):
        for nodes in (2000,) if tiny else (10_000, 1_000_000):
            with running(town.blocks(), gates=town.GATES, nodes=nodes, forms=20) as address:
                flags = "--state", folder / f"state-{nodes}", "--port", 0, "--address", address
                with started("ray_hodge", "serve", "ray:measured", *flags) as (process, url):
                    status = asyncio.run(flood(url, fleet, 120 * fleet.size))[1]
                    memory = process.memory_info().rss
            assert status["trips"] == fleet.trips(120)
            rows.append([f"{nodes:,}", f"{memory / 1e6:,.0f} MB", times(memory / (first := first or memory))])
    return Found(rows)


def against_local(folder, tiny):
    """The median of three, in turns."""
    path, count = city.network(folder, 1000), 20 if tiny else 11_000
    drives, commands = city.write_drives(folder / "drives.csv", count), []
    with (
        running(path) as address,
        ray_hodge.load("ray:measured") as on_ray,
        ray_hodge.load(path, engine="local") as local,
    ):

        def timed(network):
            began = time.perf_counter()
            assert len(network.classify(drives).trips) == count
            return time.perf_counter() - began

        calls = np.median([[timed(on_ray), timed(local)] for _ in range(2 if tiny else 4)][1:], axis=0)
        for name, flags in (("ray:measured", ("--address", address)), (path, ("--engine", "local"))):
            commands.append(("ray_hodge", "classify", name, drives, "-o", folder / "trips.jsonl", *flags))
        wholes = [each.seconds for each in side_by_side(commands, 1 if tiny else 3)]
    found = {"`network.classify`": calls, "The whole command": wholes}
    rows = [[name, seconds(ours), seconds(theirs), times(theirs / ours)] for name, (ours, theirs) in found.items()]
    return Found([["", "On the running network", "Local", "Speed-up"], *rows])
