"""Running the server: listen, serve until a signal, drain."""

import asyncio
import logging
import signal
import socket
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.base.timeouts import DRAIN_SECONDS
from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.server.events import Events
from ray_hodge.live.server.guard import Guard, is_loopback
from ray_hodge.live.server.map_endpoints import MapEndpoints
from ray_hodge.live.server.notifier import Notifier
from ray_hodge.live.server.read_endpoints import ReadEndpoints
from ray_hodge.live.server.recipients import Recipient
from ray_hodge.live.server.write_endpoints import WriteEndpoints

_PARTING_SECONDS = 1  # for readers to take their last events
_IDLE_SECONDS = 75  # for a connection that asks nothing
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer"}
_HEADERS |= {"Cross-Origin-Resource-Policy": "same-origin", "Server": "ray-hodge"}


def listening(host: str, port: int, token: str | None) -> socket.socket:
    """Bind the server's socket, which accepts nothing yet. Done before the regions start, a fault shows at once."""
    if token is not None and not (token.isascii() and token.isprintable() and token and " " not in token):
        raise InputError("--token must be letters, digits and punctuation. Make one with: openssl rand -hex 16")
    if token is None and not is_loopback(host):
        raise InputError(f"other machines could reach --host {host}. Give a --token too, or set RAY_HODGE_TOKEN.")
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family, kind)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", "no host has that name")
        raise InputError(f"cannot listen on {host}, port {port} ({reason}). Choose another --host or --port.") from None
    return listener


def serve(
    thread: GatewayThread,
    listener: socket.socket,
    token: str | None,
    feeds: Sequence[Feed],
    recipients: Sequence[Recipient] = (),
) -> None:
    """Serve until SIGTERM or Ctrl-C. Raises what stops the gateway."""
    asyncio.run(_serve(thread, listener, token, feeds, recipients))


async def _serve(
    thread: GatewayThread,
    listener: socket.socket,
    token: str | None,
    feeds: Sequence[Feed],
    recipients: Sequence[Recipient],
) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            loop.add_signal_handler(number, stop.set)
    thread.ended.add_done_callback(lambda _: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
    writes, events, guard = WriteEndpoints(thread), Events(thread), Guard(token)
    silent = logging.getLogger("ray_hodge.http")  # aiohttp would print a traceback for each malformed request
    silent.addFilter(lambda record: "Error handling request" not in record.getMessage() or _is_ours(record))
    runner = web.AppRunner(
        _application(writes, ReadEndpoints(thread, feeds, recipients, guard), MapEndpoints(thread), events, guard),
        access_log=None,
        logger=silent,
        shutdown_timeout=_PARTING_SECONDS,
        keepalive_timeout=_IDLE_SECONDS,
    )
    notifiers = [Notifier(thread, recipient) for recipient in recipients]
    for notifier in notifiers:
        await notifier.begin()
    await runner.setup()
    await web.SockSite(runner, listener, backlog=1024).start()
    host, port = listener.getsockname()[:2]
    print(f"Serving at http://{f'[{host}]' if ':' in host else host}:{port}/", flush=True)
    feeding = [asyncio.create_task(_feed(feed, writes, thread, stop)) for feed in feeds]
    notifying = [asyncio.create_task(notifier.run()) for notifier in notifiers]
    for task in notifying:
        task.add_done_callback(lambda _: stop.set())
    try:
        await asyncio.sleep(0)  # a feed must have begun before it can be finished
        await stop.wait()
    finally:
        log.info("Stopping")
        for feed in feeds:
            feed.finish()
        # Before the runner's own cleanup, which reads no more of a body that is on its way.
        draining = [*feeding, asyncio.create_task(guard.close(events.readers))]
        await asyncio.wait(draining, timeout=DRAIN_SECONDS)
        for task in draining:
            task.cancel()
        ends = await asyncio.gather(*draining, return_exceptions=True)
        await _settle(thread, events)
        await runner.cleanup()
        for task in notifying:
            task.cancel()
        ends += await asyncio.gather(*notifying, return_exceptions=True)
    if thread.ended.done():
        thread.ended.result()
    for end in ends:
        if isinstance(end, Exception):
            raise end


async def _feed(feed: Feed, writes: WriteEndpoints, thread: GatewayThread, stop: asyncio.Event) -> None:
    try:
        await feed.run(writes, lambda key, seconds: thread.ask(thread.gateway.hold(key, seconds)))
    except Exception:
        stop.set()
        raise


def _is_ours(record: logging.LogRecord) -> bool:
    return not (record.exc_info and type(record.exc_info[1]).__module__.startswith("aiohttp"))


async def _settle(thread: GatewayThread, events: Events) -> None:
    """Let readers hear of the last trips, and then let them go. Whatever is left stays stored."""
    if not thread.ended.done() and thread.gateway.is_ready:
        with suppress(UnavailableError):
            await thread.ask(thread.gateway.settle(DRAIN_SECONDS))
    events.close()


def _application(
    writes: WriteEndpoints, reads: ReadEndpoints, live_map: MapEndpoints, events: Events, guard: Guard
) -> web.Application:
    async def root(request: web.Request) -> web.Response:
        """Show the map, or take a fix from a Traccar Client that was given just a host and a port."""
        return await (writes.osmand if request.query.keys() & {"id", "deviceid"} else live_map.page)(request)

    async def healthy(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    application = web.Application(middlewares=[guard.middleware])
    application.on_response_prepare.append(add_headers)
    application.add_routes(
        [
            web.post("/fixes", writes.fixes),
            web.post("/owntracks", writes.owntracks),
            web.post("/osmand", writes.osmand),
            web.get("/osmand", writes.osmand, allow_head=False),
            web.post("/overland", writes.osmand),
            web.post("/traccar", writes.osmand),
            web.post("/", writes.osmand),
            web.get("/", root),
            web.get("/trips", reads.trips),
            web.get("/alerts", reads.alerts),
            web.get("/late", reads.late),
            web.get("/targets/{track:.+}", reads.target),
            web.delete("/targets/{track:.+}", writes.erase),
            web.get("/targets", reads.targets),
            web.get("/classes", reads.classes),
            web.get("/openapi.json", reads.openapi),
            web.get("/events", events.stream, allow_head=False),
            web.get("/status", reads.status),
            web.get("/metrics", reads.metrics),
            web.get("/healthz", healthy),
            web.get("/readyz", reads.ready),
            web.get("/map/scene", live_map.scene),
            web.get("/map/now", live_map.now),
            web.get("/map/trips", live_map.trips),
        ]
    )
    return application
