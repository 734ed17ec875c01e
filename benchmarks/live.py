"""Benchmarks of live feeds on Ray, over HTTP. The load comes from this process, on the same cores."""

import asyncio
import json
import shutil
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import aiohttp
import numpy as np
import psutil

import ray_hodge
from benchmarks import town
from benchmarks.measuring import memory_of
from benchmarks.page import Table, gigabytes, seconds, times
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.region.homes.events import Event
from ray_hodge.trips.records import iso, time_from_seconds

BATCH = 5000
_TIMEOUT = aiohttp.ClientTimeout(total=1800)


@contextmanager
def started(*command):
    """Run a Python module as a server, and yield its process and the address that it prints."""
    with psutil.Popen([sys.executable, "-m", *map(str, command)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.terminate()
            process.wait(60)


def serving(folder, *flags):
    """Build the town's network, and return a context in which `ray-hodge serve` serves it."""
    with ray_hodge.build(town.blocks(), gates=town.GATES, engine="local") as network:
        network.save(folder / "network")
    return started("ray_hodge", "serve", folder / "network", "--state", folder / "state", "--port", 0, *flags)


async def post(session, body):
    """Post a batch of fixes, trying again while the server answers 503, and return its receipt."""
    for _ in range(600):
        async with session.post("/fixes", data=body) as response:
            if response.status != 503:
                response.raise_for_status()
                return await response.json()
        await asyncio.sleep(0.1)
    raise TimeoutError("the server takes nothing")


async def settled(session):
    """Wait until the server has no pending fixes, and return its status."""
    for _ in range(6000):
        async with session.get("/status") as response:
            status = await response.json()
            if not status["pending"]:
                return status
        await asyncio.sleep(0.05)
    raise TimeoutError("fixes stay pending")


async def flood(url, fleet, count, sample=lambda _: None):
    """Send a fleet's fixes flat out, and return the seconds until all are classified, and the server's status.

    Two batches are in flight at a time, and every fix in them is of another vehicle.
    """
    batch = min(BATCH, fleet.size // 2)
    firsts = iter(range(0, count, batch))

    async def send():
        for first in firsts:
            await post(session, fleet.body(first, first + batch))
            sample(first + batch)

    async with aiohttp.ClientSession(url, timeout=_TIMEOUT) as session:
        began = time.perf_counter()
        await asyncio.gather(send(), send())
        status = await settled(session)
        return time.perf_counter() - began, status


def classified(folder, fleet, length, *flags):
    """Flood a new server with `length` fixes of each vehicle, and check its counts.

    Returns the seconds that it took, and the server's memory and the state folder's size after each fifth of the fixes.
    """
    count = fleet.size * length
    memory = []
    stored = []
    with serving(folder, *flags) as (process, url):

        def sample(sent):
            if sent % (count // 5) == 0:
                memory.append(memory_of(process)[0])
                stored.append(sum(path.stat().st_size for path in (folder / "state").iterdir()))

        took, status = asyncio.run(flood(url, fleet, count, sample))
    assert (status["accepted"] + status["late"], status["trips"]) == (count, fleet.trips(length)), status
    assert bool(status["backfilled"]) == bool(status["straying"]) == bool(fleet.late), status
    shutil.rmtree(folder / "state")
    return took, memory, stored


def rate(folder, tiny):
    """Measure the fixes a second that a server takes, against a server that only parses and discards them."""
    fleet = town.Fleet(1200 if tiny else 10_000)
    length = 150 if tiny else 500
    count = fleet.size * length
    with started("benchmarks.peers.discard") as (_, url):
        discarding, _ = asyncio.run(flood(url, fleet, count))
        rows = [["", "Fixes a second", "Ratio", "MB of memory after each fifth", "MB stored"]]

        known = town.Fleet(town.STEPS * town.SIDE)  # which has every street but the last
        known.fixes(0, known.size * 3 * town.STEPS).write_csv(folder / "known.csv")
        watching = "--expect", folder / "known.csv", "--notify", f"{url}/fixes", "--keep", "30d"
        runs = {"Stored and classified": (fleet,), "With everything on": (replace(fleet, late=100), *watching)}
        for name, (sent, *flags) in runs.items():
            took, memory, stored = classified(folder, sent, length, *flags)
            sizes = [", ".join(f"{size / 1e6:,.0f}" for size in samples) for samples in (memory, stored)]
            rows.append([name, f"{count / took:,.0f}", f"1/{took / discarding:.1f}", *sizes])
    return Table([*rows, ["Parsed and discarded", f"{count / discarding:,.0f}", "", "", ""]])


def _store_many_trips(folder, count):
    """Store the town's network, and a live state with `count` trips.

    The trips are written straight into the homes' logs, as copies of one real trip with other keys.
    """
    fleet = town.Fleet(2)
    with ray_hodge.build(town.blocks(), gates=town.GATES, forms=8, regions=2, engine="local") as network:
        network.save(folder / "network")
        with network.stream(folder / "state") as stream:
            stream.send(fleet.fixes(0, 4 * town.STEPS))
            stream.flush()
            trip = stream.trips()[0]
    record = trip.record()
    line = trip.line.tobytes()

    def event(n):
        keys = {
            "track": f"van {n % 5003}",
            "source": f"gate {n % 11}",
            "target": f"gate {n % 13}",
            "class": f"{n % 997:012x}",
        }
        end = iso(time_from_seconds(1.7e9 + 30 * n))
        return Event("trip", json.dumps(record | keys | {"end": end}), line)

    for home, path in enumerate(sorted(folder.glob("state/*.sqlite"))):
        with closing(SqlJournal(SqliteDatabase(path), "", 0)) as journal:
            for first in range(home, count, 100_000):
                numbers = range(first, min(first + 100_000, count), 2)  # the two homes take turns
                journal.log.add([event(n) for n in numbers])
            journal.commit()


def pages(folder, tiny):
    """Time the requests for a page of trips under several filters, on a server that has stored very many."""
    count = 2000 if tiny else 1_000_000
    _store_many_trips(folder, count)
    queries = {
        "One track": "track=van 77",
        "One class": f"class={77:012x}",
        "One pair of gates, corrected": "source=gate 3&target=gate 5&corrected=true",
        "The last hour": f"since={1.7e9 + 30 * count - 3600}",
        "A pair that has no trip": "source=gate 3&target=nowhere",
    }

    async def ask(url):
        rows = [["Filter", "Trips in the page", "Median", "Longest"]]
        async with aiohttp.ClientSession(url, timeout=_TIMEOUT) as session:
            for name, query in queries.items():
                took = []
                for _ in range(9):
                    began = time.perf_counter()
                    async with session.get(f"/trips?{query}", raise_for_status=True) as response:
                        lines = (await response.read()).count(b"\n")
                    took.append(1000 * (time.perf_counter() - began))
                assert bool(lines) == ("nowhere" not in query)
                rows.append([name, f"{lines:,}", f"{np.median(took):.0f} ms", f"{max(took):.0f} ms"])
        return Table(rows)

    with started("ray_hodge", "serve", folder / "network", "--state", folder / "state", "--port", 0) as (_, url):
        return asyncio.run(ask(url))


def growth(folder, tiny):
    """Measure how a server's time and memory grow with ten times the vehicles."""
    length = 10 if tiny else 120
    rows = [["Targets", "Fixes", "Time", "Growth", "Memory", "Growth"]]
    first = None
    for targets in (20, 200) if tiny else (2000, 20_000):
        took, memory, _ = classified(folder, town.Fleet(targets), length)
        peak = max(memory)
        first = first or (took, peak)
        first_took, first_peak = first
        cost = [seconds(took), times(took / first_took), gigabytes(peak), times(peak / first_peak)]
        rows.append([f"{targets:,}", f"{targets * length:,}", *cost])
    return Table(rows)


def latency(folder, tiny):
    """Measure the delay from the fix that ends a trip to that trip's event, at 2,000 fixes a second.

    There are 50 requests a second. Each is sent when it is due, whether or not the last has been answered.
    """
    fleet = town.Fleet(100 if tiny else 100_000)
    batch = 40
    period = 0.02
    warm_up_fixes = fleet.size * (town.STEPS + 1)
    timed_fixes = batch * (100 if tiny else 2000)

    async def run(url):
        delays = []
        due = {}  # when the last fix of each trip was due to be sent, by track and trip number

        async def listen(response):
            async for line in response.content:
                if line.startswith(b"data:"):
                    trip = json.loads(line[5:])
                    delays.append(time.perf_counter() - due[trip["track"], trip["trip"]])

        async with aiohttp.ClientSession(url, timeout=_TIMEOUT) as session:
            for first in range(0, warm_up_fixes, BATCH):
                await post(session, fleet.body(first, min(first + BATCH, warm_up_fixes)))
            before = (await settled(session))["trips"]

            firsts = range(warm_up_fixes, warm_up_fixes + timed_fixes, batch)
            bodies = [fleet.body(first, first + batch) for first in firsts]
            async with session.get("/events") as response:
                listening = asyncio.create_task(listen(response))
                began = time.perf_counter()
                posts = []
                for number, (first, body) in enumerate(zip(firsts, bodies, strict=True)):
                    send_time = began + number * period
                    await asyncio.sleep(send_time - time.perf_counter())
                    for key in _trips_ended_by(fleet, range(first, first + batch)):
                        due[key] = send_time
                    posts.append(asyncio.create_task(post(session, body)))
                await asyncio.gather(*posts)
                ended = (await settled(session))["trips"] - before
                await asyncio.wait([listening], timeout=1)
                listening.cancel()
        assert len(delays) == ended == len(due), (len(delays), ended, len(due))
        return 1000 * np.array(delays)

    with serving(folder, "--reorder", 0) as (_, url):
        delays = asyncio.run(run(url))
    figures = [f"{delay:.0f} ms" for delay in np.percentile(delays, [50, 99, 100])]
    return Table([["Events", "Median", "99th percentile", "Longest"], [f"{len(delays):,}", *figures]])


def _trips_ended_by(fleet, fix_numbers):
    """Yield the track and the number of each trip that ends at one of the given fixes of a fleet."""
    for fix in fix_numbers:
        second, vehicle = divmod(fix, fleet.size)
        if (second + vehicle) % town.STEPS == 0:
            trip = (vehicle + second) // town.STEPS - (vehicle - 1) // town.STEPS - 1
            yield f"vehicle {vehicle}", trip
