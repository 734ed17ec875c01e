"""Who may ask, and how much at once."""

import asyncio
import base64
import ipaddress
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from ray_hodge.base.errors import EngineError, InputError, UnavailableError
from ray_hodge.base.timeouts import RETRY_AFTER_SECONDS
from ray_hodge.formats.feeds.decoded import MAX_BODY, MOST_OBJECTS

MOST_REQUESTS = 1000  # at one time
MOST_BYTES = 4 * MAX_BODY  # in their bodies together
BODY_SECONDS = 30
BODY = web.RequestKey("body", bytes) if hasattr(web, "RequestKey") else "body"  # new in aiohttp 3.14
OPEN_ROUTES = "/healthz", "/readyz"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def refusal(status: int, message: str, **more: Any) -> web.Response:
    headers = {503: {"Retry-After": str(RETRY_AFTER_SECONDS)}, 401: {"WWW-Authenticate": "Bearer"}}.get(status)
    return web.json_response({"error": message, **more}, status=status, headers=headers)


class Guard:
    def __init__(self, token: str | None) -> None:
        self._token = token
        self.refused: Counter[str] = Counter()  # by status
        self._requests = self.bytes = 0
        self._closed = False

    async def close(self, staying: Callable[[], int]) -> None:
        """Let no more in, and wait until all are answered but those that stay."""
        self._closed = True
        while self._requests > staying():
            await asyncio.sleep(0.02)

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response = await self._response(request, handler)
        if response.status >= 400 and response.status != 404 and request.path not in OPEN_ROUTES:
            self.refused[str(response.status)] += 1
        return response

    async def _response(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in OPEN_ROUTES and (refused := self._refusal(request)) is not None:
            return refused
        if self._closed:
            return refusal(503, "the server is stopping. Send it again.")
        if self._requests >= MOST_REQUESTS:
            return refusal(503, "too many requests are open at once. Send it again.")
        body, self._requests = _Body(self), self._requests + 1
        try:
            body.reserve(request.content_length or 0)
            request[BODY] = await body.read(request) if request.body_exists and request.path not in OPEN_ROUTES else b""
            return await handler(request)
        except InputError as error:
            return refusal(400, str(error))
        except EngineError as error:
            return refusal(503, f"{str(error).rstrip('.')}. Sending it again is safe.")
        except web.HTTPRequestEntityTooLarge:
            return too_large()
        except web.HTTPRequestTimeout:
            return refusal(408, f"the body did not come within {BODY_SECONDS} s. Send it again.")
        finally:
            self._requests, self.bytes = self._requests - 1, self.bytes - body.reserved

    def _refusal(self, request: web.Request) -> web.Response | None:
        if _is_from_another_site(request):
            return refusal(403, "pages of other sites may not use this server.")
        if self._token is None:
            # Another site could point its own name at 127.0.0.1, and so count as this one.
            if not is_loopback(_split(f"//{request.host}")[1]):
                return refusal(403, "with no --token, this server answers only as localhost or 127.0.0.1.")
        elif not any(secrets.compare_digest(_raw(offer), _raw(self._token)) for offer in _offered_tokens(request)):
            return refusal(401, "give the token as ?token=..., as a Bearer token, or as the Basic password.")
        return None


class _Body:
    """A request's share of the bytes. It is the stated length, and grows as a packed or chunked body is read."""

    def __init__(self, guard: Guard) -> None:
        self._guard, self.reserved = guard, 0

    def reserve(self, size: int) -> None:
        if size > MAX_BODY:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY, size)
        if (more := size - self.reserved) > 0:
            if self._guard.bytes + more > MOST_BYTES:
                raise UnavailableError("too many requests are open at once")
            self._guard.bytes, self.reserved = self._guard.bytes + more, size

    async def read(self, request: web.Request) -> bytes:
        data = bytearray()
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while piece := await request.content.readany():
                    self.reserve(len(data) + len(piece))
                    data += piece
        except TimeoutError:
            raise web.HTTPRequestTimeout from None
        except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
            raise InputError("the body is cut short, or is not packed as Content-Encoding says.") from None
        return bytes(data)


def too_large() -> web.Response:
    return refusal(
        413,
        f"a body may hold {MAX_BODY // 2**20} MiB, in {MOST_OBJECTS:,} objects. Send the fixes in several requests.",
    )


def _is_from_another_site(request: web.Request) -> bool:
    """Browsers say where a request comes from, and apps do not. A link from elsewhere may open the map, and no more."""
    headers = request.headers
    if request.method == "GET" and request.path == "/" and request.query.keys() <= {"token"}:
        return False
    if "Sec-Fetch-Site" in headers:
        return headers["Sec-Fetch-Site"] not in ("same-origin", "none")
    return any(_split(headers[name])[0] != request.host.lower() for name in ("Origin", "Referer") if name in headers)


def _split(url: str) -> tuple[str, str]:
    """The host with its port, and without."""
    try:
        return urlsplit(url).netloc.lower(), urlsplit(url).hostname or ""
    except ValueError:
        return "", ""


def _offered_tokens(request: web.Request) -> Iterator[str]:
    for token in request.query.getall("token", [])[:1]:
        yield from (token, token.replace(" ", "+"))
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        yield value.strip()
    elif scheme.lower() == "basic":
        with suppress(ValueError):
            yield base64.b64decode(value).decode().partition(":")[2]


def _raw(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
