"""The routes that tell: trips, late fixes, targets, status, metrics, and the map's own."""

import gzip
import json
import secrets
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from aiohttp import web

from ray_hodge.base.errors import InputError
from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.reader import PAGE, Page
from ray_hodge.live.server.guard import refusal
from ray_hodge.live.server.metrics import CONTENT_TYPE, metrics_of
from ray_hodge.region.homes.visits import OFF_ROUTE, TRIP
from ray_hodge.report.page import live_page
from ray_hodge.report.scene import scene_of

_LARGEST_PAGE = 10_000
_MAP_TARGETS, _MAP_TRIPS = 5000, 1000


class ReadEndpoints:
    def __init__(self, thread: GatewayThread, feeds: Sequence[Feed]) -> None:
        self._ask, self._reader, self._feeds = thread.ask, thread.reader, feeds
        self._gateway = thread.gateway
        self._layout, self._run = thread.gateway.classifier.solved.layout, secrets.token_hex(4)

    async def trips(self, request: web.Request) -> web.Response:
        return await self._events(request, TRIP)

    async def alerts(self, request: web.Request) -> web.Response:
        return await self._events(request, OFF_ROUTE)

    async def late(self, request: web.Request) -> web.Response:
        page = await self._ask(self._reader.late(request.query.get("after", "0"), _limit(request)))
        return _paged(request, page, [json.dumps(fix) for _, fix in page.items])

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

    async def page(self, _: web.Request) -> web.Response:
        html, policy = live_page()
        return web.Response(text=html, content_type="text/html", headers={"Content-Security-Policy": policy})

    async def map_scene(self, _: web.Request) -> web.Response:
        return web.Response(body=self._scene, content_type="application/json", headers={"Content-Encoding": "gzip"})

    async def map_now(self, request: web.Request) -> web.Response:
        after = request.query.get("after")
        now = await self._ask(self._reader.survey(_MAP_TARGETS))
        page = await self._ask(self._reader.news(after) if after else self._reader.latest(_MAP_TRIPS))
        alerts = [json.loads(event.record) for _, event in page.items if event.kind == OFF_ROUTE]
        return web.json_response(
            now | {"after": page.after, "run": self._run, "trips": self._drawn(page), "alerts": alerts}
        )

    async def map_trips(self, request: web.Request) -> web.Response:
        class_id = request.query.get("class", "").encode("ascii", "replace").decode()
        return web.json_response(
            {"trips": self._drawn(await self._ask(self._reader.latest(_MAP_TRIPS // 2, class_id)))}
        )

    @cached_property
    def _scene(self) -> bytes:
        return gzip.compress(json.dumps(scene_of(self._layout)).encode(), 3)

    def _drawn(self, page: Page) -> list[dict[str, Any]]:
        trips = [self._reader.drawable(event) for _, event in page.items if event.kind == TRIP]
        return sorted(trips, key=lambda trip: trip["end"])

    async def _events(self, request: web.Request, kind: str) -> web.Response:
        page = await self._ask(self._reader.events(request.query.get("after", "0"), kind, _limit(request)))
        return _paged(request, page, [event.record for _, event in page.items])

    async def _status(self) -> dict[str, Any]:
        feeds = [
            {"name": feed.name, "connected": feed.connected, "error": feed.error}
            | ({"standby": True} if feed.stands_by else {})
            for feed in self._feeds
        ]
        return await self._ask(self._reader.status()) | {"feeds": feeds}


def _limit(request: web.Request) -> int:
    text = request.query.get("limit", str(PAGE))
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 0 < int(text) <= _LARGEST_PAGE):
        raise InputError(f"limit is {text[:20]!r}. Give a whole number from 1 to {_LARGEST_PAGE:,}.")
    return int(text)


def _paged(request: web.Request, page: Page, lines: list[str]) -> web.Response:
    """Every page but an empty one links to the next, so a reader can keep the last link and come back."""
    headers = {"Link": f'<{request.rel_url.update_query(after=page.after)}>; rel="next"'} if lines else {}
    return web.Response(
        text="".join(f"{line}\n" for line in lines), content_type="application/x-ndjson", headers=headers
    )
