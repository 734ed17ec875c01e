"""Running the HTTP server: bind its socket, serve until a signal comes, and then stop without losing anything.

Stopping goes in this order:

1. Feeds and requests are no longer taken, and what has already come is stored.
2. The stored fixes are summed, so that the readers of events hear of the last trips.
3. The event streams and the connections are closed.
4. The sending of alerts ends.
"""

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
from ray_hodge.live.server.events import EventStreams
from ray_hodge.live.server.guard import Guard, is_loopback
from ray_hodge.live.server.map_endpoints import MapEndpoints
from ray_hodge.live.server.notifier import Notifier
from ray_hodge.live.server.read_endpoints import ReadEndpoints
from ray_hodge.live.server.recipients import Recipient
from ray_hodge.live.server.write_endpoints import WriteEndpoints

_SHUTDOWN_SECONDS = 1  # for readers to take their last events
_KEEPALIVE_SECONDS = 75  # for a connection that asks nothing
_LISTEN_QUEUE = 1024  # connections that wait to be accepted
_RESPONSE_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "ray-hodge",
}


def bind_listener(host: str, port: int, token: str | None) -> socket.socket:
    """Check the server's token and bind its socket, which accepts nothing yet.

    This is done before the regions start, so that a fault shows at once.
    """
    if token is not None and not _is_valid_token(token):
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
    """Serve HTTP, run the feeds and send alerts until SIGTERM or Ctrl-C. Raises whatever stops the gateway."""

    async def run_server() -> None:
        stop = _make_stop_event(thread)
        await _Server(thread, token, feeds, recipients, stop).run(listener)

    asyncio.run(run_server())


class _Server:
    """The HTTP server with its feeds and notifiers, which start and stop together. It needs a running event loop."""

    def __init__(
        self,
        thread: GatewayThread,
        token: str | None,
        feeds: Sequence[Feed],
        recipients: Sequence[Recipient],
        stop: asyncio.Event,
    ) -> None:
        self._thread = thread
        self._feeds = feeds
        self._stop = stop

        self._writes = WriteEndpoints(thread)
        self._streams = EventStreams(thread)
        self._guard = Guard(token)
        reads = ReadEndpoints(thread, feeds, recipients, self._guard)
        self._runner = web.AppRunner(
            _application(self._writes, reads, MapEndpoints(thread), self._streams, self._guard),
            access_log=None,
            logger=_quiet_logger(),
            shutdown_timeout=_SHUTDOWN_SECONDS,
            keepalive_timeout=_KEEPALIVE_SECONDS,
        )
        self._notifiers = [Notifier(thread, recipient) for recipient in recipients]

    async def run(self, listener: socket.socket) -> None:
        """Serve on a bound socket until told to stop, then shut down, and raise any error that was the cause."""
        for notifier in self._notifiers:
            await notifier.begin()
        await self._runner.setup()
        await web.SockSite(self._runner, listener, backlog=_LISTEN_QUEUE).start()
        print(f"Serving at {_url_of(listener)}", flush=True)

        feed_tasks = [asyncio.create_task(self._run_feed(feed)) for feed in self._feeds]
        notifier_tasks = [asyncio.create_task(notifier.run()) for notifier in self._notifiers]
        for task in notifier_tasks:
            task.add_done_callback(lambda _: self._stop.set())  # a notifier ends by itself only if it fails

        try:
            await asyncio.sleep(0)  # a feed must have begun before it can be finished
            await self._stop.wait()
        finally:
            log.info("Stopping")
            # Draining comes before the runner's cleanup, which reads no more of a body that is on its way.
            outcomes = await self._drain(feed_tasks)
            await self._settle()
            self._streams.close()
            await self._runner.cleanup()
            outcomes += await _cancel_all(notifier_tasks)

        if self._thread.ended.done():
            self._thread.ended.result()  # raises if the gateway has failed
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome

    async def _run_feed(self, feed: Feed) -> None:
        """Run one feed into the gateway, and stop the server if that fails. A feed that just ends stops nothing."""

        async def lease(key: str, seconds: float) -> bool:
            return await self._thread.ask(self._thread.gateway.acquire_lease(key, seconds))

        try:
            await feed.run(self._writes, lease)
        except Exception:
            self._stop.set()
            raise

    async def _drain(self, feed_tasks: list[asyncio.Task[None]]) -> list[BaseException | None]:
        """On shutdown, take no more fixes or requests, and give those under way time to end.

        Returns how the tasks ended.
        """
        for feed in self._feeds:
            feed.finish()
        closing_guard = asyncio.create_task(self._guard.close(self._streams.count_readers))
        tasks = [*feed_tasks, closing_guard]
        await asyncio.wait(tasks, timeout=DRAIN_SECONDS)
        return await _cancel_all(tasks)

    async def _settle(self) -> None:
        """On shutdown, give stored fixes some time to be classified, so that readers hear of the last trips.

        The rest stay stored.
        """
        thread = self._thread
        if not thread.ended.done() and thread.gateway.is_ready:
            with suppress(UnavailableError):
                await thread.ask(thread.gateway.settle(DRAIN_SECONDS))


def _is_valid_token(token: str) -> bool:
    return token != "" and token.isascii() and token.isprintable() and " " not in token


def _make_stop_event(thread: GatewayThread) -> asyncio.Event:
    """Make an event that is set when a signal asks the server to stop, or when the gateway's thread ends."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # one that is ignored, as under nohup, stays so
            loop.add_signal_handler(number, stop.set)

    def on_gateway_end(_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop.set)

    thread.ended.add_done_callback(on_gateway_end)
    return stop


def _quiet_logger() -> logging.Logger:
    """Make a logger for aiohttp that drops the traceback which it would print for each malformed request."""

    def is_wanted(record: logging.LogRecord) -> bool:
        if not record.exc_info:
            return True
        error = record.exc_info[1]
        return not type(error).__module__.startswith("aiohttp")

    logger = logging.getLogger("ray_hodge.http")
    logger.addFilter(is_wanted)
    return logger


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/"


async def _cancel_all(tasks: list[asyncio.Task[None]]) -> list[BaseException | None]:
    """Cancel the tasks that still run, wait for all, and return the error or None with which each has ended."""
    for task in tasks:
        task.cancel()
    return await asyncio.gather(*tasks, return_exceptions=True)


def _application(
    writes: WriteEndpoints, reads: ReadEndpoints, live_map: MapEndpoints, events: EventStreams, guard: Guard
) -> web.Application:
    """Build the web application, which routes each path to its handler behind the guard."""

    async def root(request: web.Request) -> web.Response:
        """Show the map, or take a fix from a Traccar Client that was given just a host and a port."""
        if request.query.keys() & {"id", "deviceid"}:
            return await writes.osmand(request)
        return await live_map.page(request)

    async def healthy(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_RESPONSE_HEADERS)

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
