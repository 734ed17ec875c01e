"""Publishing one message to an MQTT broker, over a connection of its own."""

import ssl
import time
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from ray_hodge.live.feeds.base import FeedError, MessageRefusedError
from ray_hodge.live.feeds.mqtt_broker import KEEPALIVE_SECONDS, BrokerTopic, VersionRefusedError, connection_refusal

_BAD_PAYLOAD = 153  # one of MQTT's reason codes
_MIN_CONNECT_SECONDS = 1
_LOOP_SECONDS = 0.1  # the longest wait for the socket, between two looks at the deadline


def publish(broker: BrokerTopic, payload: bytes, timeout: float) -> None:
    """Connect to a broker, send one message to its topic at QoS 1, and block until the broker has acknowledged it.

    Only MQTT 5 can say that a message was denied, so it is tried first.
    """
    deadline = time.monotonic() + timeout
    try:
        _publish_with_version(broker, payload, MQTTProtocolVersion.MQTTv5, deadline)
    except VersionRefusedError:
        _publish_with_version(broker, payload, MQTTProtocolVersion.MQTTv311, deadline)


def _publish_with_version(broker: BrokerTopic, payload: bytes, version: MQTTProtocolVersion, deadline: float) -> None:
    """Connect to a broker with one version of MQTT, publish a message, wait for its acknowledgement, and disconnect."""
    client = Client(CallbackAPIVersion.VERSION2, broker.client_id, protocol=version, reconnect_on_failure=False)
    client.connect_timeout = max(deadline - time.monotonic(), _MIN_CONNECT_SECONDS)
    if broker.user is not None:
        client.username_pw_set(broker.user, broker.password)
    if broker.tls:
        client.tls_set_context(ssl.create_default_context())

    reasons: list[Any] = []  # the reason code in the answer to the connection, and then in that to the message

    def on_answer(_client: Client, _data: Any, _details: Any, reason: Any, _properties: Any) -> None:
        reasons.append(reason)

    def wait_for_answer(error_if_broken: FeedError) -> Any:
        while not reasons:
            error_code = client.loop(_LOOP_SECONDS)
            if error_code and not reasons:
                raise error_if_broken
            if time.monotonic() > deadline:
                raise TimeoutError
        return reasons.pop()

    client.on_connect = on_answer
    client.on_publish = on_answer
    client.connect(broker.host, broker.port, KEEPALIVE_SECONDS)
    try:
        reason = wait_for_answer(VersionRefusedError("the broker refused the connection, or broke it"))
        if reason.is_failure:
            raise connection_refusal(reason)

        client.publish(broker.topic, payload, qos=1)
        reason = wait_for_answer(FeedError("the connection to the broker broke"))
        if reason.is_failure:
            error_type = MessageRefusedError if reason.value == _BAD_PAYLOAD else FeedError
            raise error_type(f"the broker refused the message: {str(reason).lower()}")
    finally:
        client.disconnect()
