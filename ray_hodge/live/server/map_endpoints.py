"""The HTTP endpoints of the live map. docs/live.md says what it shows, and web/connection.js how it keeps up."""

import gzip
import json
import secrets
from functools import cached_property
from typing import Any

from aiohttp import web

from ray_hodge.live.cursors import START
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import CurrentEvent
from ray_hodge.live.server.queries import parse_filters, parse_text
from ray_hodge.region.homes.events import ANY_ALERT_KINDS, TRIP_KINDS
from ray_hodge.report.page import live_page
from ray_hodge.report.scene import scene_of

_MAX_MOVERS = 5000
_MAX_EVENTS = 1000  # trips, and as many alerts
_MAX_CLASS_TRIPS = _MAX_EVENTS // 2
_GZIP_LEVEL = 3


class MapEndpoints:
    """Serves the live map: its HTML page, its fixed background, and the movers, trips and alerts on it."""

    def __init__(self, thread: GatewayThread) -> None:
        self._ask = thread.ask
        self._reader = thread.reader
        self._log = thread.log
        self._layout = thread.gateway.classifier.solved.layout
        self._run_id = secrets.token_hex(4)  # by which a page notices that the server has been restarted

    async def page(self, _: web.Request) -> web.Response:
        html, policy = live_page()
        return web.Response(text=html, content_type="text/html", headers={"Content-Security-Policy": policy})

    async def scene(self, _: web.Request) -> web.Response:
        return web.Response(
            body=self._gzipped_scene, content_type="application/json", headers={"Content-Encoding": "gzip"}
        )

    async def now(self, request: web.Request) -> web.Response:
        """Answer the live map's poll with the status, the movers, the classes, and the latest trips and alerts.

        All of those trips and alerts are listed by id, but only the ones after the page's cursor are sent whole.
        """
        query = request.query
        after = query.get("after", START)
        view = await self._ask(self._reader.map_view(_MAX_MOVERS, parse_text(query, "find")))
        alerts, _ = await self._ask(self._log.current_events(ANY_ALERT_KINDS, _MAX_EVENTS, {}, after))
        filters = parse_filters(query)
        trips, new_cursor = await self._ask(self._log.current_events(TRIP_KINDS, _MAX_EVENTS, filters, after))

        # An alert that came between the two reads is before the new cursor. The page will find that it lacks it.
        new_trips = [trip for trip in trips if trip.is_new]
        new_alerts = [alert for alert in alerts if alert.is_new]
        news = {
            "after": new_cursor,
            "run": self._run_id,
            "standing": {"trips": _ids(trips), "alerts": _ids(alerts)},
            "sent": {"trips": _ids(new_trips), "alerts": _ids(new_alerts)},
            "trips": self._trip_records(new_trips),
            "alerts": [json.loads(alert.event.record) for alert in new_alerts],
        }
        return web.json_response(view | news)

    async def trips(self, request: web.Request) -> web.Response:
        """Answer the live map with the latest trips of one class, and their lines."""
        filters = {"class": parse_text(request.query, "class")}
        trips, _ = await self._ask(self._log.current_events(TRIP_KINDS, _MAX_CLASS_TRIPS, filters, START))
        return web.json_response({"trips": self._trip_records(trips)})

    @cached_property
    def _gzipped_scene(self) -> bytes:
        """The map's fixed background, as gzipped JSON."""
        return gzip.compress(json.dumps(scene_of(self._layout)).encode(), _GZIP_LEVEL)

    def _trip_records(self, events: list[CurrentEvent]) -> list[dict[str, Any]]:
        """Turn the events of trips into the records that the map draws, with their lines and without their sums."""
        trips = (self._log.trip_of(current.event) for current in events)
        return [trip.record() | {"h": None, "line": trip.line.tolist()} for trip in trips]


def _ids(events: list[CurrentEvent]) -> list[str]:
    return [event.id for event in events]
