"""What subscribing and publishing over MQTT have in common: the broker's address, and its refusals."""

from dataclasses import dataclass, field
from typing import Any

from ray_hodge.live.feeds.base import FeedError

KEEPALIVE_SECONDS = 30
_UNSUPPORTED_VERSION = 132  # one of MQTT's reason codes


@dataclass(frozen=True)
class BrokerTopic:
    """A topic at an MQTT broker, with all that a client needs to connect and log in there."""

    host: str
    port: int
    tls: bool
    topic: str
    client_id: str
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)


class VersionRefusedError(FeedError):
    """The broker seems not to speak this version of MQTT. Old brokers say so, or just hang up."""


def connection_refusal(reason: Any) -> FeedError:
    """Make the error for the reason code with which an MQTT broker has refused a connection."""
    error_type = VersionRefusedError if reason.value == _UNSUPPORTED_VERSION else FeedError
    return error_type(f"the broker refused the connection: {str(reason).lower()}")
