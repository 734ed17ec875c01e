"""Live feeds on Ray, over HTTP. The load comes from this process, on the same cores."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import contextmanager

import aiohttp
import numpy as np
import psutil
from aiohttp import web

import ray_hodge
from benchmarks import town
from ray_hodge.files.wire.decoded import MAX_BODY, decode_json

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


def rate(folder, tiny):
    """Batches in which every fix is another target's, two in flight, with the default --reorder."""
    fleet, seconds = (town.Fleet(300), 150) if tiny else (town.Fleet(10_000), 500)
    count, batch = fleet.size * seconds, min(BATCH, fleet.size // 2)

    async def flood(url, count, sample=lambda _: None):
        firsts = iter(range(0, count, batch))

        async def send():
            for first in firsts:
                await post(session, fleet.body(first, first + batch))
                sample(first + batch)

        async with aiohttp.ClientSession(url, timeout=_TIMEOUT) as session:
            began = time.perf_counter()
            await asyncio.gather(send(), send())
            status = await settled(session)
            return count / (time.perf_counter() - began), status

    with started("benchmarks.live") as (_, url):
        discarding, _ = asyncio.run(flood(url, count // 5))
    with serving(folder) as (process, url):
        megabytes, stored = [], []

        def sample(sent):
            if sent % (count // 5) == 0:
                megabytes.append(sum(each.memory_full_info().pss for each in [process, *process.children(True)]) / 1e6)
                stored.append(sum(path.stat().st_size for path in (folder / "state").iterdir()) / 1e6)

        classifying, status = asyncio.run(flood(url, count, sample))
    assert (status["accepted"], status["late"], status["trips"]) == (count, 0, fleet.trips(seconds)), status
    return {
        "fixes, targets, trips": f"{count:,}, {fleet.size:,}, {status['trips']:,}",
        "fixes a second, stored and classified": f"{classifying:,.0f}",
        "fixes a second, parsed and discarded": f"{discarding:,.0f}",
        "ratio": f"1/{discarding / classifying:.1f}",
        "MB of memory after each fifth (summed PSS)": ", ".join(f"{size:,.0f}" for size in megabytes),
        "MB in the state folder after each fifth": ", ".join(f"{size:,.0f}" for size in stored),
    }


def latency(folder, tiny):
    """2,000 fixes a second in 50 requests, each sent when it is due, whether or not the last has been answered."""
    fleet, batch, period, seconds = (town.Fleet(100), 40, 0.02, 10) if tiny else (town.Fleet(10_000), 40, 0.02, 40)
    warm, timed = fleet.size * (town.STEPS + 1), 100 if tiny else round(seconds / period)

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
    figures = ", ".join(f"{each:.0f}" for each in np.percentile(delays, [50, 99, 100]))
    return {"events": f"{len(delays):,}", "ms from fix to event: median, 99th, longest": figures}


def discard():
    async def take(request):
        return web.json_response({"accepted": len(decode_json(await request.read()).records)})

    async def status(_):
        return web.json_response({"pending": 0})

    application = web.Application(client_max_size=MAX_BODY)
    application.add_routes([web.post("/fixes", take), web.get("/status", status)])
    web.run_app(application, host="127.0.0.1", port=0, print=lambda text: print(text.split()[3], flush=True))


if __name__ == "__main__":
    discard()
