"""The routes that take fixes, and the sink that feeds give theirs to. Each answers only once they are stored."""

import asyncio
import time
from dataclasses import asdict, replace

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import Decoded, decode_json
from ray_hodge.formats.feeds.phones import decode_osmand, decode_owntracks
from ray_hodge.formats.feeds.reasons import NO_JSON, TOO_MANY_TARGETS
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.receipt import Receipt
from ray_hodge.live.server.guard import refusal

BODY_SECONDS = 30
_RETRY_SECONDS = 0.5
_JSON_CURE = f'{NO_JSON}. Send an array, or lines, of {{"track", "time", "lon", "lat"}} or with "x" and "y".'


class WriteEndpoints:
    def __init__(self, thread: GatewayThread) -> None:
        self._thread = thread
        self._told: set[str] = set()

    async def fixes(self, request: web.Request) -> web.Response:
        receipt = await self._stored(decode_json(await _body(request)))
        if receipt.rejected and not receipt.problem:
            receipt = replace(receipt, problem=_JSON_CURE)
        if TOO_MANY_TARGETS in receipt.rejected:
            return refusal(503, "there is no room for more targets. The others' fixes are stored.", **asdict(receipt))
        if receipt.rejected and not receipt.accepted + receipt.repeated + receipt.late:
            return refusal(400, str(receipt.problem), **asdict(receipt))
        return web.json_response(asdict(receipt))

    async def osmand(self, request: web.Request) -> web.Response:
        """A phone resends its oldest fix until it gets a 200, so a bad one gets that too."""
        decoded = decode_osmand(request.query, await _body(request), request.content_type, time.time())
        return web.json_response(asdict(await self._stored_for_phone(decoded)))

    async def owntracks(self, request: web.Request) -> web.Response:
        user, device = (request.headers.get(f"X-Limit-{key.upper()}") or request.query.get(key) for key in "ud")
        await self._stored_for_phone(decode_owntracks(await _body(request), None, user, device))
        return web.json_response([])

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
        return receipt

    async def _stored(self, decoded: Decoded) -> Receipt:
        receipt = await self._thread.ask(self._thread.gateway.store(decoded))
        for reason in sorted(receipt.rejected.keys() - self._told):
            cure = (receipt.problem or "").partition(f": {reason}")[2] or "."
            log.warning(f"rejected a message: {reason}{cure} /status counts any more")
            self._told.add(reason)
        return receipt


async def _body(request: web.Request) -> bytes:
    try:
        async with asyncio.timeout(BODY_SECONDS):
            return await request.read()
    except TimeoutError:
        raise web.HTTPRequestTimeout from None
    except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
        raise InputError("the body is cut short, or is not packed as Content-Encoding says.") from None
