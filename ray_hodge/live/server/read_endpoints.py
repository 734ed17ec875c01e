"""The routes that tell: trips, alerts, late fixes, targets, classes, status and metrics."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from aiohttp import web

from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.server.guard import Guard, refusal
from ray_hodge.live.server.metrics import CONTENT_TYPE, metrics_of
from ray_hodge.live.server.openapi import description
from ray_hodge.live.server.queries import NAMES, TIMES, check_names, filters_in, kinds_in, limit_in, text_in
from ray_hodge.live.server.recipients import Recipient
from ray_hodge.region.homes.events import ALERT_KINDS, OFF_ROUTE, TRIP, TRIP_KINDS

_FILTERS = *NAMES, *TIMES, "corrected"


class ReadEndpoints:
    def __init__(
        self, thread: GatewayThread, feeds: Sequence[Feed], recipients: Sequence[Recipient], guard: Guard
    ) -> None:
        self._ask, self._reader, self._log, self._gateway = thread.ask, thread.reader, thread.log, thread.gateway
        self._feeds, self._recipients, self._guard = feeds, recipients, guard

    async def trips(self, request: web.Request) -> web.Response:
        check_names(request.query, _FILTERS)
        return await self._events(request, [TRIP])

    async def alerts(self, request: web.Request) -> web.Response:
        check_names(request.query, (*_FILTERS, "kinds"))
        return await self._events(request, kinds_in(request.query) or [OFF_ROUTE])

    async def late(self, request: web.Request) -> web.Response:
        page = await self._ask(self._log.late(request.query.get("after", "0"), limit_in(request.query)))
        return _paged(request, page.after, [json.dumps(fix) for _, fix in page.items])

    async def targets(self, request: web.Request) -> web.Response:
        return await self._listed(request, self._reader.targets, "track")

    async def classes(self, request: web.Request) -> web.Response:
        return await self._listed(request, self._reader.classes, "class")

    async def openapi(self, _: web.Request) -> web.Response:
        return web.json_response(description())

    async def target(self, request: web.Request) -> web.Response:
        about = await self._ask(self._reader.target(request.match_info["track"]))
        return web.json_response(about) if about else refusal(404, "no fix of this track has been stored.")

    async def status(self, _: web.Request) -> web.Response:
        return web.json_response(await self._status())

    async def ready(self, _: web.Request) -> web.Response:
        if self._gateway.is_ready:
            return web.Response(text="ok\n")
        return refusal(503, "a region or the state is out of service. /status says which.")

    async def metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=metrics_of(await self._status()), headers={"Content-Type": CONTENT_TYPE})

    async def _events(self, request: web.Request, kinds: list[str]) -> web.Response:
        query, filters = request.query, filters_in(request.query)
        if is_corrected := "stands" in filters:
            kinds = [*kinds, *TRIP_KINDS * (TRIP in kinds), *ALERT_KINDS * (OFF_ROUTE in kinds)]
        page = await self._ask(self._log.events(query.get("after", "0"), kinds, limit_in(query), filters))
        lines = [self._log.text_of(event, not is_corrected, "kinds" in query) for _, event in page.items]
        return _paged(request, page.after, lines)

    async def _listed(self, request: web.Request, read: Callable[[str, int], Any], key: str) -> web.Response:
        check_names(request.query, ())
        rows = await self._ask(read(text_in(request.query, "after"), limit_in(request.query)))
        return _paged(request, rows[-1][key] if rows else "", list(map(json.dumps, rows)))

    async def _status(self) -> dict[str, Any]:
        feeds = [
            {"name": feed.name, "connected": feed.connected, "error": feed.error}
            | ({"standby": True} if feed.stands_by else {})
            for feed in self._feeds
        ]
        notify = [
            {"name": each.name, "sent": each.sent, "skipped": each.skipped, "error": each.error}
            for each in self._recipients
        ]
        own = {"refused": dict(self._guard.refused), "feeds": feeds, "notify": notify}
        return await self._ask(self._reader.status()) | own


def _paged(request: web.Request, after: str, lines: list[str]) -> web.Response:
    """Every page but an empty one links to the next, so a reader can keep the last link and come back."""
    headers = {"Link": f'<{request.rel_url.update_query(after=after)}>; rel="next"'} if lines else {}
    return web.Response(
        text="".join(f"{line}\n" for line in lines), content_type="application/x-ndjson", headers=headers
    )
