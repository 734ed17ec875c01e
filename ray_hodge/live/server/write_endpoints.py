"""The HTTP endpoints that store or erase fixes. Each answers only once the change is on the disk."""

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
from ray_hodge.live.server.guard import BODY, error_response, too_large_response

_RETRY_SECONDS = 0.5  # before a feed's fixes are tried again
_PHONE_CURES = {
    NO_ID: "Add id=NAME to the URL, or name the device in the app.",
    NO_POSITION: "Send lat and lon, from a valid fix.",
    ENCRYPTED: "Empty the app's encryption key.",
}
_JSON_CURE = f'{NO_JSON}. Send an array, or lines, of {{"track", "time", "lon", "lat"}} or with "x" and "y".'


class WriteEndpoints:
    """The handlers of the HTTP endpoints that store or erase fixes. It is also the sink for the feeds' fixes."""

    def __init__(self, thread: GatewayThread) -> None:
        self._thread = thread
        self._logged_reasons: set[str] = set()  # each reason for a rejection is logged only once

    async def fixes(self, request: web.Request) -> web.Response:
        """Store the fixes in a request's JSON body, and answer with their receipt."""
        decoded = decode_json(request[BODY])
        if TOO_LONG in decoded.rejected:
            return too_large_response()
        if len(decoded.records) == 1:
            decoded = forwarded_fix(decoded.records[0]) or decoded

        receipt = await self._store_once(decoded)
        if receipt.rejected and not receipt.problem:  # only the decoder has rejected something
            receipt = replace(receipt, problem=_JSON_CURE)

        if TOO_MANY_TARGETS in receipt.rejected:
            message = "there is no room for more targets. The others' fixes are stored."
            return error_response(503, message, **asdict(receipt))
        has_bad_input = any(reason != WRONG_CLOCK for reason in receipt.rejected)
        if has_bad_input and _has_stored_nothing(receipt):
            return error_response(400, str(receipt.problem), **asdict(receipt))
        return web.json_response(asdict(_with_problem(receipt)))

    async def osmand(self, request: web.Request) -> web.Response:
        """Store fixes from a phone app that speaks the protocol of OsmAnd, Traccar or Overland.

        A phone resends its oldest fix until it gets a 200, so a bad fix gets that status too.
        """
        decoded = decode_osmand(request.query, request[BODY], request.content_type, time.time())
        answer = asdict(await self._store_for_phone(decoded))
        if is_overland(request[BODY]):
            answer["result"] = "ok"
        return web.json_response(answer)

    async def owntracks(self, request: web.Request) -> web.Response:
        """Store a fix from the OwnTracks app, and report any problem in a header."""
        user = request.headers.get("X-Limit-U") or request.query.get("u")
        device = request.headers.get("X-Limit-D") or request.query.get("d")
        receipt = await self._store_for_phone(decode_owntracks(request[BODY], None, user, device))

        # The app would take anything in the body for a message to it.
        headers = {"X-Problem": receipt.problem} if receipt.problem else {}
        return web.json_response([], headers=headers)

    async def erase(self, request: web.Request) -> web.Response:
        track = request.match_info["track"]
        event_count = await self._thread.ask(self._thread.gateway.erase(track))
        if event_count is None:
            return error_response(404, "nothing of this track is stored.")
        return web.json_response({"erased": track, "events": event_count})

    async def store(self, decoded: Decoded) -> None:
        """Store a feed's fixes, trying again for as long as the regions cannot take them."""
        while True:
            try:
                await self._store_once(decoded)
            except UnavailableError:
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                return

    async def _store_for_phone(self, decoded: Decoded) -> Receipt:
        """Store a phone's fixes. If there is no room for its mover, raise UnavailableError so that it tries again."""
        receipt = await self._store_once(decoded)
        if TOO_MANY_TARGETS in receipt.rejected:
            raise UnavailableError("there is no room for more targets")
        return _with_problem(receipt)

    async def _store_once(self, decoded: Decoded) -> Receipt:
        """Make one attempt to store fixes, and log each reason for a rejection that has not come up before."""
        receipt = await self._thread.ask(self._thread.gateway.store(decoded))
        for reason in sorted(receipt.rejected.keys() - self._logged_reasons):
            # The problem reads "fix 3: REASON. CURE.", so it has the cure only for the first fix that was rejected.
            _, _, cure = (receipt.problem or "").partition(f": {reason}")
            log.warning(f"rejected a message: {reason}{cure or '.'} /status counts any more")
            self._logged_reasons.add(reason)
        return receipt


def _has_stored_nothing(receipt: Receipt) -> bool:
    return receipt.accepted + receipt.repeated + receipt.late == 0


def _with_problem(receipt: Receipt) -> Receipt:
    """Add an explanation to a sender's receipt that lacks one, if nothing was stored or a message was undecodable."""
    needs_explaining = receipt.rejected or _has_stored_nothing(receipt)
    if receipt.problem or not needs_explaining:
        return receipt
    reason = next(iter(receipt.rejected), "it holds no fix")
    cure = _PHONE_CURES.get(reason, "")
    return replace(receipt, problem=f"{reason}. {cure}".strip())
