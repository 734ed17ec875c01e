"""The middleware that every HTTP request passes: who may ask, and how much may be asked at once.

It checks a request's origin and token, limits the number of open requests and the bytes of their bodies, reads the
body, and turns the errors of handlers into JSON responses.
"""

import asyncio
import base64
import ipaddress
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import SplitResult, urlsplit

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from ray_hodge.base.errors import EngineError, InputError, UnavailableError
from ray_hodge.base.timeouts import RETRY_AFTER_SECONDS
from ray_hodge.formats.feeds.decoded import MAX_BODY, MAX_JSON_OBJECTS

MAX_OPEN_REQUESTS = 1000
MAX_OPEN_BYTES = 4 * MAX_BODY  # in the bodies of all open requests together
BODY_SECONDS = 30  # for a body to arrive
PUBLIC_PATHS = "/healthz", "/readyz"  # which anyone may ask for, with no token
_DRAIN_POLL_SECONDS = 0.02

# Handlers find the body as `request[BODY]`. aiohttp has typed keys from version 3.14 on.
BODY = web.RequestKey("body", bytes) if hasattr(web, "RequestKey") else "body"

_HEADERS_BY_STATUS = {
    401: {"WWW-Authenticate": "Bearer"},
    503: {"Retry-After": str(RETRY_AFTER_SECONDS)},
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def error_response(status: int, message: str, **details: Any) -> web.Response:
    """Make the JSON response that refuses an HTTP request, with the headers that its status calls for."""
    return web.json_response({"error": message, **details}, status=status, headers=_HEADERS_BY_STATUS.get(status))


def too_large_response() -> web.Response:
    return error_response(
        413,
        f"a body may hold {MAX_BODY // 2**20} MiB, in {MAX_JSON_OBJECTS:,} objects. "
        "Send the fixes in several requests.",
    )


class Guard:
    """Admits HTTP requests that are authorised and within the server's limits, and counts those that are refused."""

    def __init__(self, token: str | None) -> None:
        self._token = token
        self.refused: Counter[str] = Counter()  # by status
        self.reserved_bytes = 0  # for the bodies of the open requests
        self._open_requests = 0
        self._is_closed = False

    async def close(self, count_streams: Callable[[], int]) -> None:
        """Admit no more requests, and wait until all are answered but the event streams, which stay open."""
        self._is_closed = True
        while self._open_requests > count_streams():
            await asyncio.sleep(_DRAIN_POLL_SECONDS)

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Answer a request through its handler if it is admitted, and count the response if it is a refusal."""
        response = self._refusal(request)
        if response is None:
            response = await self._handle(request, handler)

        if response.status >= 400 and response.status != 404 and request.path not in PUBLIC_PATHS:
            self.refused[str(response.status)] += 1
        return response

    def _refusal(self, request: web.Request) -> web.StreamResponse | None:
        """Return the response that turns a request away before its body is read, or None if it may come in."""
        if request.path not in PUBLIC_PATHS:
            denial = self._access_denial(request)
            if denial is not None:
                return denial
        if self._is_closed:
            return error_response(503, "the server is stopping. Send it again.")
        if self._open_requests >= MAX_OPEN_REQUESTS:
            return error_response(503, "too many requests are open at once. Send it again.")
        return None

    def _access_denial(self, request: web.Request) -> web.Response | None:
        """Return the response to a request that comes from another site or lacks the token, or None if it is fine."""
        if _is_from_another_site(request):
            return error_response(403, "pages of other sites may not use this server.")

        if self._token is None:
            # Another site could point its own name at 127.0.0.1, and so count as this one.
            host = _split_url(f"//{request.host}").hostname or ""
            if not is_loopback(host):
                return error_response(403, "with no --token, this server answers only as localhost or 127.0.0.1.")
        elif not _has_token(request, self._token):
            return error_response(401, "give the token as ?token=..., as a Bearer token, or as the Basic password.")
        return None

    async def _handle(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Read an admitted request's body and run its handler, turning the expected errors into responses."""
        body = _BodyReader(self)
        self._open_requests += 1
        try:
            body.reserve(request.content_length or 0)
            if request.body_exists and request.path not in PUBLIC_PATHS:
                request[BODY] = await body.read(request)
            else:
                request[BODY] = b""
            return await handler(request)
        except InputError as error:
            return error_response(400, str(error))
        except EngineError as error:
            return error_response(503, f"{str(error).rstrip('.')}. Sending it again is safe.")
        except web.HTTPRequestEntityTooLarge:
            return too_large_response()
        except web.HTTPRequestTimeout:
            return error_response(408, f"the body did not come within {BODY_SECONDS} s. Send it again.")
        finally:
            self._open_requests -= 1
            body.release()


class _BodyReader:
    """Reads one request's body, and reserves its bytes against the limit for all open requests.

    The reservation starts at the stated length, and grows as a compressed or chunked body is read.
    """

    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self._reserved = 0

    def reserve(self, size: int) -> None:
        """Reserve memory for a request's body up to some size, or fail if that is too much for one body or for all."""
        if size > MAX_BODY:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY, size)
        growth = size - self._reserved
        if growth <= 0:
            return
        if self._guard.reserved_bytes + growth > MAX_OPEN_BYTES:
            raise UnavailableError("too many requests are open at once")
        self._guard.reserved_bytes += growth
        self._reserved = size

    def release(self) -> None:
        self._guard.reserved_bytes -= self._reserved

    async def read(self, request: web.Request) -> bytes:
        """Read a request's whole body, decompressed, within the limits of time and size."""
        data = bytearray()
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while True:
                    chunk = await request.content.readany()
                    if not chunk:
                        break
                    self.reserve(len(data) + len(chunk))
                    data += chunk
        except TimeoutError:
            raise web.HTTPRequestTimeout from None
        except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
            raise InputError("the body is cut short, or is not packed as Content-Encoding says.") from None
        return bytes(data)


def _is_from_another_site(request: web.Request) -> bool:
    """Whether a page of another site made a request. Browsers say where a request comes from, and apps do not."""
    # A link from elsewhere may open the map, and no more.
    opens_map = request.method == "GET" and request.path == "/" and request.query.keys() <= {"token"}
    if opens_map:
        return False

    headers = request.headers
    if "Sec-Fetch-Site" in headers:
        return headers["Sec-Fetch-Site"] not in ("same-origin", "none")
    sources = [headers[name] for name in ("Origin", "Referer") if name in headers]
    return any(_split_url(source).netloc.lower() != request.host.lower() for source in sources)


def _split_url(url: str) -> SplitResult:
    """Split a URL into its parts, which are all empty if it does not parse."""
    try:
        return urlsplit(url)
    except ValueError:
        return urlsplit("")


def _has_token(request: web.Request, token: str) -> bool:
    """Whether a request offers the server's token. The time that the comparison takes gives none of it away."""
    return any(secrets.compare_digest(_as_bytes(offer), _as_bytes(token)) for offer in _offered_tokens(request))


def _offered_tokens(request: web.Request) -> Iterator[str]:
    """Yield the tokens that a request offers: in its query, as a Bearer token, or as the Basic password."""
    in_query = request.query.get("token")
    if in_query is not None:
        yield in_query
        yield in_query.replace(" ", "+")  # a + that was not escaped has been read as a space

    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        yield value.strip()
    elif scheme.lower() == "basic":
        with suppress(ValueError):
            _, _, password = base64.b64decode(value).decode().partition(":")
            yield password


def _as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
