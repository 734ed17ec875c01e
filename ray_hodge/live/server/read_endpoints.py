"""The HTTP endpoints that read: trips, alerts, late fixes, movers, classes, status and metrics."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from aiohttp import web

from ray_hodge.live.cursors import START
from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.server.guard import Guard, error_response
from ray_hodge.live.server.metrics import CONTENT_TYPE, format_metrics
from ray_hodge.live.server.openapi import openapi_document
from ray_hodge.live.server.queries import (
    TEXT_FILTERS,
    TIME_FILTERS,
    check_parameter_names,
    parse_filters,
    parse_kinds,
    parse_limit,
    parse_text,
)
from ray_hodge.live.server.recipients import Recipient
from ray_hodge.region.homes.events import ALERT_KINDS, OFF_ROUTE, TRIP, TRIP_KINDS

_EVENT_FILTERS = *TEXT_FILTERS, *TIME_FILTERS, "corrected"


class ReadEndpoints:
    """The handlers of the HTTP endpoints that only read. Each is named after its path, and lists come in pages."""

    def __init__(
        self, thread: GatewayThread, feeds: Sequence[Feed], recipients: Sequence[Recipient], guard: Guard
    ) -> None:
        self._ask = thread.ask
        self._reader = thread.reader
        self._log = thread.log
        self._gateway = thread.gateway
        self._feeds = feeds
        self._recipients = recipients
        self._guard = guard

    async def trips(self, request: web.Request) -> web.Response:
        check_parameter_names(request.query, _EVENT_FILTERS)
        return await self._event_page(request, [TRIP])

    async def alerts(self, request: web.Request) -> web.Response:
        check_parameter_names(request.query, (*_EVENT_FILTERS, "kinds"))
        return await self._event_page(request, parse_kinds(request.query) or [OFF_ROUTE])

    async def late(self, request: web.Request) -> web.Response:
        after = request.query.get("after", START)
        page = await self._ask(self._log.late_fixes(after, parse_limit(request.query)))
        return _page_response(request, page.after, [json.dumps(fix) for _, fix in page.items])

    async def targets(self, request: web.Request) -> web.Response:
        return await self._sorted_page(request, self._reader.targets, sort_key="track")

    async def classes(self, request: web.Request) -> web.Response:
        return await self._sorted_page(request, self._reader.classes, sort_key="class")

    async def openapi(self, _: web.Request) -> web.Response:
        return web.json_response(openapi_document())

    async def target(self, request: web.Request) -> web.Response:
        record = await self._ask(self._reader.describe_mover(request.match_info["track"]))
        if not record:
            return error_response(404, "no fix of this track has been stored.")
        return web.json_response(record)

    async def status(self, _: web.Request) -> web.Response:
        return web.json_response(await self._full_status())

    async def ready(self, _: web.Request) -> web.Response:
        if self._gateway.is_ready:
            return web.Response(text="ok\n")
        return error_response(503, "a region or the state is out of service. /status says which.")

    async def metrics(self, _: web.Request) -> web.Response:
        status = await self._full_status()
        return web.Response(body=format_metrics(status), headers={"Content-Type": CONTENT_TYPE})

    async def _event_page(self, request: web.Request, kinds: list[str]) -> web.Response:
        """Answer a request with a page of the log's events of some kinds, filtered as its query asks."""
        query = request.query
        filters = parse_filters(query)
        is_corrected = "stands" in filters
        if is_corrected:
            kinds = _with_replacing_kinds(kinds)

        after = query.get("after", START)
        page = await self._ask(self._log.events(after, kinds, parse_limit(query), filters))
        with_kind = "kinds" in query
        lines = [self._log.event_json(event, is_news=not is_corrected, with_kind=with_kind) for _, event in page.items]
        return _page_response(request, page.after, lines)

    async def _sorted_page(self, request: web.Request, read: Callable[[str, int], Any], sort_key: str) -> web.Response:
        """Answer a request with a page of movers or classes, whose cursor is the last record's name or id."""
        check_parameter_names(request.query, ())
        after = parse_text(request.query, "after")
        records = await self._ask(read(after, parse_limit(request.query)))
        last_key = records[-1][sort_key] if records else ""
        return _page_response(request, last_key, list(map(json.dumps, records)))

    async def _full_status(self) -> dict[str, Any]:
        """Join the gateway's status with the server's own: its refusals, its feeds and its recipients of alerts."""
        server_status = {
            "refused": dict(self._guard.refused),
            "feeds": [_feed_status(feed) for feed in self._feeds],
            "notify": [_recipient_status(recipient) for recipient in self._recipients],
        }
        gateway_status = await self._ask(self._reader.status())
        return gateway_status | server_status


def _with_replacing_kinds(kinds: list[str]) -> list[str]:
    """Widen the kinds of event that a reader asks for by those that may replace them, such as trips' corrections."""
    extended = list(kinds)
    if TRIP in kinds:
        extended += TRIP_KINDS
    if OFF_ROUTE in kinds:
        extended += ALERT_KINDS
    return extended


def _feed_status(feed: Feed) -> dict[str, Any]:
    status = {"name": feed.name, "connected": feed.connected, "error": feed.error}
    if feed.is_standby:
        status["standby"] = True
    return status


def _recipient_status(recipient: Recipient) -> dict[str, Any]:
    return {"name": recipient.name, "sent": recipient.sent, "skipped": recipient.skipped, "error": recipient.error}


def _page_response(request: web.Request, after: str, lines: list[str]) -> web.Response:
    """Make the response for a page of JSON lines, with a Link header to the next page unless this one is empty.

    So a reader can keep the last link that it got, and come back to it later.
    """
    headers = {}
    if lines:
        next_page = request.rel_url.update_query(after=after)
        headers["Link"] = f'<{next_page}>; rel="next"'
    text = "".join(f"{line}\n" for line in lines)
    return web.Response(text=text, content_type="application/x-ndjson", headers=headers)
