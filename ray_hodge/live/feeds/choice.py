"""The feed that a URL names. An optional library is imported only when its feed is asked for."""

import hashlib
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import SplitResult, unquote, urlsplit

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import printable
from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.feeds.stdin import StdinFeed

_FORMS = "mqtt://HOST/TOPIC, mqtts://HOST/TOPIC, ais+tcp://HOST:PORT, ais+udp://HOST:PORT, gtfs+https://HOST/PATH or -"
_DEFAULT_TOPIC = "owntracks/+/+"
_DEFAULT_EVERY = 15.0


class _BadUrl(Exception):
    """A feed's URL is faulty. The message says what to do, and holds no part of the URL."""


def feed_at(url: str, identity: str) -> Feed:
    """The feed that a URL names. By `identity`, the state folder's, a broker knows the server after a restart."""
    if url in ("-", "stdin:"):
        return StdinFeed()
    try:
        parts = _split(url)
        match parts.scheme:
            case "mqtt" | "mqtts":
                feed = _mqtt(parts, "#" in url, identity)
            case "ais+tcp" | "tcp" | "ais+udp" | "udp":
                feed = _ais(parts)
            case "gtfs+http" | "http" | "gtfs+https" | "https":
                feed = _gtfs(parts)
            case _:
                raise _BadUrl(f"Give {_FORMS}")
    except _BadUrl as fault:
        raise InputError(f"the feed '{_without_secrets(url)}' cannot be used. {fault}.") from None
    if not parts.scheme.endswith("udp"):  # where each gateway listens on its own host
        feed.key = hashlib.sha256(repr((feed.name, parts.username, parts.query)).encode()).hexdigest()
    return feed


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        url.encode()
        if parts.port == 0:
            raise ValueError
    except ValueError:
        raise _BadUrl("Give a host, and a port from 1 to 65535. In a password, write / ? # as %2F %3F %23") from None
    return parts


def _mqtt(parts: SplitResult, has_hash: bool, identity: str) -> Feed:
    host = _host(parts)
    if parts.query:
        raise _BadUrl("MQTT takes no query. In a topic, write ? as %3F")
    typed = f"{parts.path}#{parts.fragment}" if has_hash else parts.path  # here # is a wildcard
    topic = unquote(typed.removeprefix("/")) or _DEFAULT_TOPIC
    if not re.fullmatch(r"(?:(?:\+|[^/+#\0]*)/)*(?:[+#]|[^/+#\0]*)", topic) or len(topic.encode()) >= 2**16:
        raise _BadUrl("In a topic, + stands for one whole level, and # for all that follow")
    with _extra("mqtt", "paho-mqtt", "MQTT"):
        from ray_hodge.live.feeds.mqtt import MqttFeed, Subscription

    tls = parts.scheme == "mqtts"
    user, password = (None if part is None else unquote(part) for part in (parts.username, parts.password))
    # Two feeds with one id would throw each other off the broker. Every broker takes 23 letters and digits.
    digest = hashlib.sha256(repr((identity, host, parts.port, user, topic)).encode()).hexdigest()
    port = parts.port or (8883 if tls else 1883)
    subscription = Subscription(host, port, tls, topic, f"rayhodge{digest[:15]}", user, password)
    return MqttFeed(_name(parts, typed), subscription)


def _ais(parts: SplitResult) -> Feed:
    listens = parts.scheme.endswith("udp")
    host = (parts.hostname or "127.0.0.1") if listens else _host(parts)
    if not parts.port or parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc:
        raise _BadUrl(f"Give {parts.scheme}://HOST:PORT and nothing more")
    with _extra("ais", "pyais", "AIS"):
        from ray_hodge.live.feeds.ais import AisTcpFeed, AisUdpFeed

    return (AisUdpFeed if listens else AisTcpFeed)(_name(parts, ""), host, parts.port)


def _gtfs(parts: SplitResult) -> Feed:
    _host(parts)
    every = _DEFAULT_EVERY
    if parts.fragment:
        given = re.fullmatch(r"every=(\d*\.?\d+)", parts.fragment)
        if not given or not 0 < (every := float(given[1])) < math.inf:
            raise _BadUrl("After the #, give every=SECONDS with a number above 0")
    with _extra("gtfs", "gtfs-realtime-bindings", "GTFS-Realtime"):
        from ray_hodge.live.feeds.gtfs import GtfsFeed

    url = parts._replace(scheme=parts.scheme.removeprefix("gtfs+"), fragment="").geturl()
    return GtfsFeed(_name(parts, parts.path), url, every)


def _host(parts: SplitResult) -> str:
    if not parts.hostname:
        raise _BadUrl(f"Give a host after {parts.scheme}://")
    return parts.hostname


def _name(parts: SplitResult, path: str) -> str:
    """The user goes too, as some services take the key there."""
    return printable(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}")


def _without_secrets(url: str) -> str:
    """Hide all of a URL up to its last @ and after a ?, which may be a password and a key. It need not parse."""
    scheme, rest = re.split(r"(?<=://)", url, maxsplit=1) if re.match(r"[\w+]+://", url) else ("", url)
    return printable(scheme + rest.partition("?")[0][rest.rfind("@") + 1 :])


@contextmanager
def _extra(extra: str, package: str, kind: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{kind} feeds need {package}, which is missing or too old. "
            f'Run `pip install ".[{extra}]"` in ray-hodge\'s folder, or `pip install --upgrade {package}`.'
        ) from error
