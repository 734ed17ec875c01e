"""Live feeds on Ray, over HTTP. The load comes from this process, on the same cores."""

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
from benchmarks.page import Found, gigabytes, seconds, times
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.region.homes.events import Event
from ray_hodge.trips.records import iso, moment

BATCH = 5000
_TIMEOUT = aiohttp.ClientTimeout(total=1800)


@contextmanager
def started(*command):
    """A server that prints its address."""
    with psutil.Popen([sys.executable, "-m", *map(str, command)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.terminate()
            process.wait(60)


def serving(folder, *flags):
    with ray_hodge.build(town.blocks(), gates=town.GATES, engine="local") as network:
        network.save(folder / "network")
    return started("ray_hodge", "serve", folder / "network", "--state", folder / "state", "--port", 0, *flags)


async def post(session, body):
    for _ in range(600):
        async with session.post("/fixes", data=body) as response:
            if response.status != 503:
                response.raise_for_status()
                return await response.json()
        await asyncio.sleep(0.1)
    raise TimeoutError("the server takes nothing")


async def settled(session):
    for _ in range(6000):
        async with session.get("/status") as response:
            if not (status := await response.json())["pending"]:
                return status
        await asyncio.sleep(0.05)
    raise TimeoutError("fixes stay pending")


async def flood(url, fleet, count, sample=lambda _: None):
    """Batches in which every fix is another target's, two in flight. Gives the seconds that it took, and the status."""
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
    """The seconds for so many fixes of each target; and after each fifth, the memory and the state folder's size."""
    count, memory, stored = fleet.size * length, [], []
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
    fleet, length = (town.Fleet(1200), 150) if tiny else (town.Fleet(10_000), 500)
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
            sizes = [", ".join(f"{size / 1e6:,.0f}" for size in each) for each in (memory, stored)]
            rows.append([name, f"{count / took:,.0f}", f"1/{took / discarding:.1f}", *sizes])
    return Found([*rows, ["Parsed and discarded", f"{count / discarding:,.0f}", "", "", ""]])


def pages(folder, tiny):
    """The trips are written straight into the homes' logs, as copies of one with other keys."""
    count, fleet = 2000 if tiny else 1_000_000, town.Fleet(2)
    with ray_hodge.build(town.blocks(), gates=town.GATES, forms=8, regions=2, engine="local") as network:
        network.save(folder / "network")
        with network.stream(folder / "state") as stream:
            stream.send(fleet.fixes(0, 4 * town.STEPS))
            stream.flush()
            trip = stream.trips()[0]
    record, line = trip.record(), trip.line.tobytes()

    def event(n):
        keys = {
            "track": f"van {n % 5003}",
            "source": f"gate {n % 11}",
            "target": f"gate {n % 13}",
            "class": f"{n % 997:012x}",
        }
        return Event("trip", json.dumps(record | keys | {"end": iso(moment(1.7e9 + 30 * n))}), line)

    for home, path in enumerate(sorted(folder.glob("state/*.sqlite"))):
        with closing(SqlJournal(SqliteDatabase(path), "", 0)) as journal:
            for first in range(home, count, 100_000):
                journal.log.add(list(map(event, range(first, min(first + 100_000, count), 2))))
            journal.commit()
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
        return Found(rows)

    with started("ray_hodge", "serve", folder / "network", "--state", folder / "state", "--port", 0) as (_, url):
        return asyncio.run(ask(url))


def growth(folder, tiny):
    rows, first = [["Targets", "Fixes", "Time", "Growth", "Memory", "Growth"]], None
    for targets in (20, 200) if tiny else (2000, 20_000):
        took, memory, _ = classified(folder, town.Fleet(targets), length := 10 if tiny else 120)
        first = first or (took, max(memory))
        cost = seconds(took), times(took / first[0]), gigabytes(max(memory)), times(max(memory) / first[1])
        rows.append([f"{targets:,}", f"{targets * length:,}", *cost])
    return Found(rows)


def latency(folder, tiny):
    """2,000 fixes a second in 50 requests, each sent when it is due, whether or not the last has been answered."""
    fleet, batch, period = town.Fleet(100 if tiny else 100_000), 40, 0.02
    warm, timed = fleet.size * (town.STEPS + 1), 100 if tiny else 2000

    async def run(url):
        delays, due = [], {}

        async def listen(response):
            async for line in response.content:
                if line.startswith(b"data:"):
                    trip = json.loads(line[5:])
                    delays.append(time.perf_counter() - due[trip["track"], trip["trip"]])

        async with aiohttp.ClientSession(url, timeout=_TIMEOUT) as session:
            for first in range(0, warm, BATCH):
                await post(session, fleet.body(first, min(first + BATCH, warm)))
            before = (await settled(session))["trips"]
            bodies = [fleet.body(first, first + batch) for first in range(warm, warm + timed * batch, batch)]
            async with session.get("/events") as response:
                listening, began, posts = asyncio.create_task(listen(response)), time.perf_counter(), []
                for number, body in enumerate(bodies):
                    await asyncio.sleep(began + number * period - time.perf_counter())
                    for fix in range(warm + number * batch, warm + (number + 1) * batch):
                        second, vehicle = divmod(fix, fleet.size)
                        if (second + vehicle) % town.STEPS == 0:
                            trip = (vehicle + second) // town.STEPS - (vehicle - 1) // town.STEPS - 1
                            due[f"vehicle {vehicle}", trip] = began + number * period
                    posts.append(asyncio.create_task(post(session, body)))
                await asyncio.gather(*posts)
                ended = (await settled(session))["trips"] - before
                await asyncio.wait([listening], timeout=1)
                listening.cancel()
        assert len(delays) == ended == len(due), (len(delays), ended, len(due))
        return 1000 * np.array(delays)

    with serving(folder, "--reorder", 0) as (_, url):
        delays = asyncio.run(run(url))
    figures = [f"{each:.0f} ms" for each in np.percentile(delays, [50, 99, 100])]
    return Found([["Events", "Median", "99th percentile", "Longest"], [f"{len(delays):,}", *figures]])
