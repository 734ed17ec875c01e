"""The routes of the live map. docs/live.md says what it shows, and web/connection.js how it keeps up."""

import gzip
import json
import secrets
from functools import cached_property
from typing import Any

from aiohttp import web

from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import Standing
from ray_hodge.live.server.queries import filters_in, text_in
from ray_hodge.region.homes.events import ANY_ALERT_KINDS, TRIP_KINDS
from ray_hodge.report.page import live_page
from ray_hodge.report.scene import scene_of

_MOST_TARGETS = 5000
_MOST_EVENTS = 1000  # trips, and as many alerts


class MapEndpoints:
    """Serves the page, what stands still on it, and what it shows now."""

    def __init__(self, thread: GatewayThread) -> None:
        self._ask = thread.ask
        self._reader = thread.reader
        self._log = thread.log
        self._layout = thread.gateway.classifier.solved.layout
        self._run = secrets.token_hex(4)

    async def page(self, _: web.Request) -> web.Response:
        html, policy = live_page()
        return web.Response(text=html, content_type="text/html", headers={"Content-Security-Policy": policy})

    async def scene(self, _: web.Request) -> web.Response:
        return web.Response(body=self._scene, content_type="application/json", headers={"Content-Encoding": "gzip"})

    async def now(self, request: web.Request) -> web.Response:
        """The status, targets and classes; the ids of the latest trips and alerts; and those after a cursor."""
        query = request.query
        after = query.get("after", "0")
        survey = await self._ask(self._reader.survey(_MOST_TARGETS, text_in(query, "find")))
        alerts, _ = await self._ask(self._log.standing(ANY_ALERT_KINDS, _MOST_EVENTS, {}, after))
        trips, after = await self._ask(self._log.standing(TRIP_KINDS, _MOST_EVENTS, filters_in(query), after))

        # An alert that came between the two reads is before the new cursor. The page will find that it lacks it.
        new_trips = [each for each in trips if each.is_new]
        new_alerts = [each for each in alerts if each.is_new]
        news = {
            "after": after,
            "run": self._run,
            "standing": {"trips": _ids(trips), "alerts": _ids(alerts)},
            "sent": {"trips": _ids(new_trips), "alerts": _ids(new_alerts)},
            "trips": self._drawn(new_trips),
            "alerts": [json.loads(each.event.record) for each in new_alerts],
        }
        return web.json_response(survey | news)

    async def trips(self, request: web.Request) -> web.Response:
        """The latest trips of one class, with their lines."""
        filters = {"class": text_in(request.query, "class")}
        trips, _ = await self._ask(self._log.standing(TRIP_KINDS, _MOST_EVENTS // 2, filters, "0"))
        return web.json_response({"trips": self._drawn(trips)})

    @cached_property
    def _scene(self) -> bytes:
        return gzip.compress(json.dumps(scene_of(self._layout)).encode(), 3)

    def _drawn(self, events: list[Standing]) -> list[dict[str, Any]]:
        trips = (self._log.trip_of(each.event) for each in events)
        return [trip.record() | {"h": None, "line": trip.line.tolist()} for trip in trips]


def _ids(events: list[Standing]) -> list[str]:
    return [each.id for each in events]
