"""The recipients to which `--notify` sends alerts, each made from the URL of a webhook or of an MQTT topic."""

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
from ray_hodge.live.feeds.base import MessageRefusedError, http_error
from ray_hodge.live.feeds.waiting import run_in_thread
from ray_hodge.live.server.chat_bodies import BODY_FORMATTERS, Notice, format_for

SEND_SECONDS = 10  # the timeout for sending one notice
_BAD_BODY_STATUSES = 400, 413, 415, 422  # which blame the message. With any other, trying again may help
Send: TypeAlias = Callable[[Notice], Awaitable[None]]


@dataclass
class Recipient:
    """A webhook or an MQTT topic that gets alerts, with this gateway's counts of how sending to it has gone."""

    name: str  # holds no secret
    key: str  # of its bookmark and its lease. It is the same at each gateway, and after a restart
    send: Send  # returns once the other end has acknowledged the notice
    error: str | None = None  # while the last attempt has failed
    sent: int = 0
    skipped: int = 0  # notices that it has refused for good


def make_recipients(locations: list[str]) -> list[Recipient]:
    """Make the recipients that some URLs name, and see that no two have the same name or key."""
    recipients = [_make_recipient(url) for url in locations]
    names = urls.number_duplicates([recipient.name for recipient in recipients])
    keys = urls.number_duplicates([recipient.key for recipient in recipients])
    return [Recipient(name, key, recipient.send) for name, key, recipient in zip(names, keys, recipients, strict=True)]


def _make_recipient(url: str) -> Recipient:
    """Make the recipient of alerts that one URL names, raising InputError if the URL is faulty."""
    with urls.parsing(url, "--notify") as parts:
        if parts.scheme not in ("http", "https", "mqtt", "mqtts"):
            raise urls.BadUrl("Give https://HOST/PATH or mqtt://HOST/TOPIC, also with http or mqtts")
        is_webhook = parts.scheme.startswith("http")
        host = urls.require_host(parts)
        send = _webhook_sender(parts, host) if is_webhook else _mqtt_sender(parts, host, "#" in url)

    # Chat services put the secret in the path, so a webhook's name leaves that out.
    name = urls.display_name(parts, "" if is_webhook else parts.path)
    # A new password or query does not make another recipient.
    key = hashlib.sha256(f"{name} {parts.path}".encode()).hexdigest()[:16]
    return Recipient(name, key, send)


def _webhook_sender(parts: SplitResult, host: str) -> Send:
    """Make the function that posts a notice to a webhook, with the headers and the format that its URL asks for."""
    given_headers, settings = urls.fragment_settings(parts)
    format_name = settings.pop("format", format_for(host))
    format_body = BODY_FORMATTERS.get(format_name)
    if settings or not format_body:
        raise urls.BadUrl(f"After the #, give only header=NAME:VALUE, and format={'|'.join(BODY_FORMATTERS)}")
    url = parts._replace(fragment="").geturl()
    headers = {"Content-Type": "application/json"} | given_headers

    async def send(notice: Notice) -> None:
        body = json.dumps(format_body(notice)).encode()
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(SEND_SECONDS)) as session,
            session.post(url, data=body, headers=headers, allow_redirects=False) as response,
        ):
            if response.status in _BAD_BODY_STATUSES:
                raise MessageRefusedError(f"the server answered with status {response.status}")
            if not 200 <= response.status < 300:
                raise http_error(response.status, response.headers)

    return send


def _mqtt_sender(parts: SplitResult, host: str, has_hash: bool) -> Send:
    """Make the function that publishes a notice to the MQTT topic that a URL names."""
    topic = unquote(parts.path.removeprefix("/"))
    has_forbidden_character = any(character in topic for character in "+#\0")
    if has_hash or parts.query or not 0 < len(topic.encode()) <= urls.MAX_TOPIC_BYTES or has_forbidden_character:
        raise urls.BadUrl("Give one topic, with no +, # or query")

    with urls.importing_extra("mqtt", "paho-mqtt", "MQTT notices"):
        from ray_hodge.live.feeds.mqtt_broker import BrokerTopic
        from ray_hodge.live.server.mqtt_publishing import publish

    user, password = urls.user_and_password(parts)
    broker = BrokerTopic(
        host=host,
        port=urls.mqtt_port(parts),
        tls=parts.scheme == "mqtts",
        topic=topic,
        client_id=f"rayhodge{secrets.token_hex(7)}",
        user=user,
        password=password,
    )

    async def send(notice: Notice) -> None:
        payload = json.dumps(notice).encode()
        await run_in_thread(partial(publish, broker, payload, SEND_SECONDS), undo=lambda: None)

    return send
