"""The feed that a URL names. An optional library is imported only when its feed is asked for."""

import hashlib
import math
import re
from urllib.parse import SplitResult, unquote

from ray_hodge.live import urls
from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.feeds.stdin import StdinFeed

_FORMS = "mqtt://HOST/TOPIC, mqtts://HOST/TOPIC, ais+tcp://HOST:PORT, ais+udp://HOST:PORT, gtfs+https://HOST/PATH or -"
_DEFAULT_TOPIC = "owntracks/+/+"
_DEFAULT_EVERY = 15.0


def feeds_at(given: list[str], identity: str) -> list[Feed]:
    feeds = [feed_at(url, identity) for url in given]
    for feed, name in zip(feeds, urls.numbered([feed.name for feed in feeds]), strict=True):
        feed.name = name
    return feeds


def feed_at(url: str, identity: str) -> Feed:
    """The feed that a URL names. By `identity`, the state folder's, a broker knows the server after a restart."""
    if url in ("-", "stdin:"):
        return StdinFeed()
    with urls.parts_of(url, "the feed") as parts:
        match parts.scheme:
            case "mqtt" | "mqtts":
                feed = _mqtt(parts, "#" in url, identity)
            case "ais+tcp" | "tcp" | "ais+udp" | "udp":
                feed = _ais(parts)
            case "gtfs+http" | "http" | "gtfs+https" | "https":
                feed = _gtfs(parts)
            case _:
                raise urls.BadUrl(f"Give {_FORMS}")
    if not parts.scheme.endswith("udp"):  # where each gateway listens on its own host
        feed.key = hashlib.sha256(
            repr(
                (feed.name, parts.username, parts.query, urls.settings_in(parts)[0] if "http" in parts.scheme else "")
            ).encode()
        ).hexdigest()
    return feed


def _mqtt(parts: SplitResult, has_hash: bool, identity: str) -> Feed:
    host = urls.host_of(parts)
    if parts.query:
        raise urls.BadUrl("MQTT takes no query. In a topic, write ? as %3F")
    typed = f"{parts.path}#{parts.fragment}" if has_hash else parts.path  # here # is a wildcard
    topic = unquote(typed.removeprefix("/")) or _DEFAULT_TOPIC
    if not re.fullmatch(r"(?:(?:\+|[^/+#\0]*)/)*(?:[+#]|[^/+#\0]*)", topic) or len(topic.encode()) >= 2**16:
        raise urls.BadUrl("In a topic, + stands for one whole level, and # for all that follow")
    with urls.needing("mqtt", "paho-mqtt", "MQTT feeds"):
        from ray_hodge.live.feeds.mqtt import MqttFeed, Subscription

    tls = parts.scheme == "mqtts"
    user, password = urls.login_of(parts)
    # Two feeds with one id would throw each other off the broker. Every broker takes 23 letters and digits.
    digest = hashlib.sha256(repr((identity, host, parts.port, user, topic)).encode()).hexdigest()
    port = parts.port or (8883 if tls else 1883)
    subscription = Subscription(host, port, tls, topic, f"rayhodge{digest[:15]}", user, password)
    return MqttFeed(urls.name_of(parts, typed), subscription)


def _ais(parts: SplitResult) -> Feed:
    listens = parts.scheme.endswith("udp")
    host = (parts.hostname or "127.0.0.1") if listens else urls.host_of(parts)
    if not parts.port or parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc:
        raise urls.BadUrl(f"Give {parts.scheme}://HOST:PORT and nothing more")
    with urls.needing("ais", "pyais", "AIS feeds"):
        from ray_hodge.live.feeds.ais import AisTcpFeed, AisUdpFeed

    return (AisUdpFeed if listens else AisTcpFeed)(urls.name_of(parts, ""), host, parts.port)


def _gtfs(parts: SplitResult) -> Feed:
    urls.host_of(parts)
    headers, others = urls.settings_in(parts)
    text = others.pop("every", str(_DEFAULT_EVERY))
    if others or not re.fullmatch(r"\d*\.?\d+", text) or not 0 < (every := float(text)) < math.inf:
        raise urls.BadUrl("After the #, give every=SECONDS with a number above 0, or header=NAME:VALUE, joined by &")
    with urls.needing("gtfs", "gtfs-realtime-bindings", "GTFS-Realtime feeds"):
        from ray_hodge.live.feeds.gtfs import GtfsFeed

    url = parts._replace(scheme=parts.scheme.removeprefix("gtfs+"), fragment="").geturl()
    return GtfsFeed(urls.name_of(parts, parts.path), url, every, headers)
