"""The routes that take fixes or erase them, and the sink that feeds give theirs to. Each waits for the disk."""

import asyncio
import time
from dataclasses import asdict, replace

from aiohttp import web

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import Decoded, decode_json
from ray_hodge.formats.feeds.phones import decode_osmand, decode_owntracks, forwarded_fix, is_overland
from ray_hodge.formats.feeds.reasons import (
    ENCRYPTED,
    NO_ID,
    NO_JSON,
    NO_POSITION,
    TOO_LONG,
    TOO_MANY_TARGETS,
    WRONG_CLOCK,
)
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.receipt import Receipt
from ray_hodge.live.server.guard import BODY, refusal, too_large

_RETRY_SECONDS = 0.5
_PHONE_CURES = {
    NO_ID: "Add id=NAME to the URL, or name the device in the app.",
    NO_POSITION: "Send lat and lon, from a valid fix.",
    ENCRYPTED: "Empty the app's encryption key.",
}
_JSON_CURE = f'{NO_JSON}. Send an array, or lines, of {{"track", "time", "lon", "lat"}} or with "x" and "y".'


class WriteEndpoints:
    def __init__(self, thread: GatewayThread) -> None:
        self._thread = thread
        self._told: set[str] = set()

    async def fixes(self, request: web.Request) -> web.Response:
        if TOO_LONG in (decoded := decode_json(request[BODY])).rejected:
            return too_large()
        receipt = await self._stored((len(decoded.records) == 1 and forwarded_fix(decoded.records[0])) or decoded)
        if receipt.rejected and not receipt.problem:
            receipt = replace(receipt, problem=_JSON_CURE)
        if TOO_MANY_TARGETS in receipt.rejected:
            return refusal(503, "there is no room for more targets. The others' fixes are stored.", **asdict(receipt))
        if receipt.rejected.keys() - {WRONG_CLOCK} and not receipt.accepted + receipt.repeated + receipt.late:
            return refusal(400, str(receipt.problem), **asdict(receipt))
        return web.json_response(asdict(_with_reason(receipt)))

    async def osmand(self, request: web.Request) -> web.Response:
        """A phone resends its oldest fix until it gets a 200, so a bad one gets that too."""
        decoded = decode_osmand(request.query, request[BODY], request.content_type, time.time())
        receipt = await self._stored_for_phone(decoded)
        return web.json_response(asdict(receipt) | ({"result": "ok"} if is_overland(request[BODY]) else {}))

    async def owntracks(self, request: web.Request) -> web.Response:
        user, device = (request.headers.get(f"X-Limit-{key.upper()}") or request.query.get(key) for key in "ud")
        receipt = await self._stored_for_phone(decode_owntracks(request[BODY], None, user, device))
        # The app would take anything in the body for a message to it.
        return web.json_response([], headers={"X-Problem": receipt.problem} if receipt.problem else {})

    async def erase(self, request: web.Request) -> web.Response:
        events = await self._thread.ask(self._thread.gateway.erase(track := request.match_info["track"]))
        if events is None:
            return refusal(404, "nothing of this track is stored.")
        return web.json_response({"erased": track, "events": events})

    async def store(self, decoded: Decoded) -> None:
        """Store a feed's fixes, waiting for as long as that takes."""
        while True:
            try:
                await self._stored(decoded)
            except UnavailableError:
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                return

    async def _stored_for_phone(self, decoded: Decoded) -> Receipt:
        if TOO_MANY_TARGETS in (receipt := await self._stored(decoded)).rejected:
            raise UnavailableError("there is no room for more targets")
        return _with_reason(receipt)

    async def _stored(self, decoded: Decoded) -> Receipt:
        receipt = await self._thread.ask(self._thread.gateway.store(decoded))
        for reason in sorted(receipt.rejected.keys() - self._told):
            cure = (receipt.problem or "").partition(f": {reason}")[2] or "."
            log.warning(f"rejected a message: {reason}{cure} /status counts any more")
            self._told.add(reason)
        return receipt


def _with_reason(receipt: Receipt) -> Receipt:
    """Say why a request has stored nothing, or has had a message rejected before it became a fix."""
    is_empty = not receipt.accepted + receipt.repeated + receipt.late
    if receipt.problem or not (receipt.rejected or is_empty):
        return receipt
    reason = next(iter(receipt.rejected), "it holds no fix")
    return replace(receipt, problem=f"{reason}. {_PHONE_CURES.get(reason, '')}".strip())
