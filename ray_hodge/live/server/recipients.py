"""Where `--notify` sends alerts: a webhook, or an MQTT topic."""

import hashlib
import json
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias
from urllib.parse import SplitResult, unquote

import aiohttp

from ray_hodge.live import urls
from ray_hodge.live.feeds.base import MessageRefusedError, refusal_of
from ray_hodge.live.feeds.waiting import in_thread
from ray_hodge.live.server.chat_bodies import BODIES, Notice, format_for

SEND_SECONDS = 10
_BAD_BODY = 400, 413, 415, 422  # the statuses that blame the message. Any other may pass
Send: TypeAlias = Callable[[Notice], Awaitable[None]]


@dataclass
class Recipient:
    name: str  # holds no secret
    key: str  # the same at each gateway, and after a restart
    send: Send  # returns once the other end has acknowledged the notice
    error: str | None = None  # while the last attempt has failed
    sent: int = 0
    skipped: int = 0  # notices that it has refused for good


def recipients_at(given: list[str]) -> list[Recipient]:
    recipients = list(map(_recipient_at, given))
    names, keys = (urls.numbered([getattr(each, field) for each in recipients]) for field in ("name", "key"))
    return [Recipient(name, key, each.send) for name, key, each in zip(names, keys, recipients, strict=True)]


def _recipient_at(url: str) -> Recipient:
    with urls.parts_of(url, "--notify") as parts:
        if parts.scheme not in ("http", "https", "mqtt", "mqtts"):
            raise urls.BadUrl("Give https://HOST/PATH or mqtt://HOST/TOPIC, also with http or mqtts")
        is_webhook, host = parts.scheme.startswith("http"), urls.host_of(parts)
        send = _webhook(parts) if is_webhook else _topic(parts, host, "#" in url)
    # Chat services put the secret in the path. A new password or query does not make another recipient.
    name = urls.name_of(parts, "" if is_webhook else parts.path)
    return Recipient(name, hashlib.sha256(f"{name} {parts.path}".encode()).hexdigest()[:16], send)


def _webhook(parts: SplitResult) -> Send:
    headers, others = urls.settings_in(parts)
    body_of = BODIES.get(others.pop("format", format_for(urls.host_of(parts))))
    if others or not body_of:
        raise urls.BadUrl(f"After the #, give only header=NAME:VALUE, and format={'|'.join(BODIES)}")
    url, headers = parts._replace(fragment="").geturl(), {"Content-Type": "application/json"} | headers

    async def send(notice: Notice) -> None:
        body = json.dumps(body_of(notice)).encode()
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(SEND_SECONDS)) as session,
            session.post(url, data=body, headers=headers, allow_redirects=False) as response,
        ):
            if response.status in _BAD_BODY:
                raise MessageRefusedError(f"the server answered with status {response.status}")
            if not 200 <= response.status < 300:
                raise refusal_of(response.status, response.headers)

    return send


def _topic(parts: SplitResult, host: str, has_hash: bool) -> Send:
    topic = unquote(parts.path.removeprefix("/"))
    if has_hash or parts.query or not 0 < len(topic.encode()) < 2**16 or set(topic) & set("+#\0"):
        raise urls.BadUrl("Give one topic, with no +, # or query")
    with urls.needing("mqtt", "paho-mqtt", "MQTT notices"):
        from ray_hodge.live.feeds.mqtt import Subscription, publish

    tls, client_id = parts.scheme == "mqtts", f"rayhodge{secrets.token_hex(7)}"
    to = Subscription(host, parts.port or (8883 if tls else 1883), tls, topic, client_id, *urls.login_of(parts))
    return lambda notice: in_thread(partial(publish, to, json.dumps(notice).encode(), SEND_SECONDS), lambda: None)
