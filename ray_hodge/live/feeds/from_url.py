"""Making the feed that a URL names. An optional library is imported only when its kind of feed is asked for."""

import hashlib
import math
import re
from urllib.parse import SplitResult, unquote

from ray_hodge.live import urls
from ray_hodge.live.feeds.base import Feed
from ray_hodge.live.feeds.stdin import StdinFeed

_URL_FORMS = (
    "mqtt://HOST/TOPIC, mqtts://HOST/TOPIC, ais+tcp://HOST:PORT, ais+udp://HOST:PORT, gtfs+https://HOST/PATH or -"
)
_DEFAULT_TOPIC = "owntracks/+/+"
_DEFAULT_POLL_INTERVAL = 15.0  # seconds

# Levels between slashes. Each is a + or has no wildcard, and the last may also be a #.
_TOPIC_FILTER = re.compile(r"(?:(?:\+|[^/+#\0]*)/)*(?:[+#]|[^/+#\0]*)")


def make_feeds(locations: list[str], identity: str) -> list[Feed]:
    """Make the feeds that some URLs name, and see that no two have the same name."""
    feeds = [make_feed(url, identity) for url in locations]
    names = urls.number_duplicates([feed.name for feed in feeds])
    for feed, name in zip(feeds, names, strict=True):
        feed.name = name
    return feeds


def make_feed(url: str, identity: str) -> Feed:
    """Make the feed of live fixes that a URL names.

    `identity` is the state's, and lets a broker know the server after a restart.
    """
    if url in ("-", "stdin:"):
        return StdinFeed()

    with urls.parsing(url, "the feed") as parts:
        match parts.scheme:
            case "mqtt" | "mqtts":
                feed = _mqtt_feed(parts, "#" in url, identity)
            case "ais+tcp" | "tcp" | "ais+udp" | "udp":
                feed = _ais_feed(parts)
            case "gtfs+http" | "http" | "gtfs+https" | "https":
                feed = _gtfs_feed(parts)
            case _:
                raise urls.BadUrl(f"Give {_URL_FORMS}")

    # For UDP, each gateway listens on its own host, so they need not take turns.
    if not parts.scheme.endswith("udp"):
        feed.lease_key = _lease_key(feed.name, parts)
    return feed


def _lease_key(name: str, parts: SplitResult) -> str:
    """Make the key by which gateways agree which of them reads a feed: a hash of its source, which shows no secret."""
    headers = urls.fragment_settings(parts)[0] if "http" in parts.scheme else ""
    source = name, parts.username, parts.query, headers
    return hashlib.sha256(repr(source).encode()).hexdigest()


def _mqtt_feed(parts: SplitResult, has_hash: bool, identity: str) -> Feed:
    """Make the feed for a URL of the form mqtt://HOST/TOPIC."""
    host = urls.require_host(parts)
    if parts.query:
        raise urls.BadUrl("MQTT takes no query. In a topic, write ? as %3F")

    path = f"{parts.path}#{parts.fragment}" if has_hash else parts.path  # here # is a wildcard, and part of the path
    topic = unquote(path.removeprefix("/")) or _DEFAULT_TOPIC
    if not _TOPIC_FILTER.fullmatch(topic) or len(topic.encode()) > urls.MAX_TOPIC_BYTES:
        raise urls.BadUrl("In a topic, + stands for one whole level, and # for all that follow")

    with urls.importing_extra("mqtt", "paho-mqtt", "MQTT feeds"):
        from ray_hodge.live.feeds.mqtt import MqttFeed
        from ray_hodge.live.feeds.mqtt_broker import BrokerTopic

    # Two feeds with one id would throw each other off the broker. Every broker takes 23 letters and digits.
    user, password = urls.user_and_password(parts)
    digest = hashlib.sha256(repr((identity, host, parts.port, user, topic)).encode()).hexdigest()
    subscription = BrokerTopic(
        host=host,
        port=urls.mqtt_port(parts),
        tls=parts.scheme == "mqtts",
        topic=topic,
        client_id=f"rayhodge{digest[:15]}",
        user=user,
        password=password,
    )
    return MqttFeed(urls.display_name(parts, path), subscription)


def _ais_feed(parts: SplitResult) -> Feed:
    """Make the feed for a URL of the form ais+tcp://HOST:PORT or ais+udp://HOST:PORT."""
    is_udp = parts.scheme.endswith("udp")
    host = (parts.hostname or "127.0.0.1") if is_udp else urls.require_host(parts)
    has_more = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
    if not parts.port or has_more:
        raise urls.BadUrl(f"Give {parts.scheme}://HOST:PORT and nothing more")

    with urls.importing_extra("ais", "pyais", "AIS feeds"):
        from ray_hodge.live.feeds.ais import AisTcpFeed, AisUdpFeed

    feed_type = AisUdpFeed if is_udp else AisTcpFeed
    return feed_type(urls.display_name(parts, ""), host, parts.port)


def _gtfs_feed(parts: SplitResult) -> Feed:
    """Make the feed for a URL of the form gtfs+https://HOST/PATH, which may have settings after a #."""
    urls.require_host(parts)
    headers, settings = urls.fragment_settings(parts)
    interval = settings.pop("every", str(_DEFAULT_POLL_INTERVAL))
    if settings or not _is_positive_decimal(interval):
        raise urls.BadUrl("After the #, give every=SECONDS with a number above 0, or header=NAME:VALUE, joined by &")

    with urls.importing_extra("gtfs", "gtfs-realtime-bindings", "GTFS-Realtime feeds"):
        from ray_hodge.live.feeds.gtfs import GtfsFeed

    url = parts._replace(scheme=parts.scheme.removeprefix("gtfs+"), fragment="").geturl()
    return GtfsFeed(urls.display_name(parts, parts.path), url, float(interval), headers)


def _is_positive_decimal(text: str) -> bool:
    return re.fullmatch(r"\d*\.?\d+", text) is not None and 0 < float(text) < math.inf
