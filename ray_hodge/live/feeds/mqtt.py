"""OwnTracks messages and our own JSON from an MQTT broker.

The broker keeps our session and resends whatever we have not acknowledged, and we acknowledge only what is
stored. It sends only so many messages ahead of the acknowledgements, which caps a batch. MQTT 5 lets us
raise that number, so it is tried first.

paho is driven from the event loop, without its thread. Each connection has a client of its own, so that a
late acknowledgement cannot hit another message with the same number.
"""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded, decode_json
from ray_hodge.formats.feeds.phones import forwarded_fix, owntracks_fix
from ray_hodge.formats.feeds.reasons import TOO_LONG
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import CONNECT_SECONDS, Feed, FeedError, MessageRefusedError
from ray_hodge.live.feeds.waiting import in_thread, watching

KEEPALIVE_SECONDS = 30
_SESSION_SECONDS = 7 * 24 * 3600
_IN_FLIGHT = 2000
_MESSAGES_A_TURN = 500
_TICK_SECONDS = 1
_UNSUPPORTED_VERSION = 132
_BAD_PAYLOAD = 153


def decode_mqtt(payload: bytes, topic: str | None) -> Decoded:
    """An object with `_type` is OwnTracks'. Any other is ours."""
    if len(payload) > MAX_BODY:
        return Decoded.nothing(TOO_LONG)
    messages = decode_json(payload)
    decoded = Decoded([], messages.rejected)
    for message in messages.records:
        if "_type" in message:
            decoded.extend(owntracks_fix(message, topic))
        else:
            decoded.extend(forwarded_fix(message) or Decoded([message]))
    return decoded


@dataclass(frozen=True)
class Subscription:
    host: str
    port: int
    tls: bool
    topic: str
    client_id: str
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)


def publish(to: Subscription, payload: bytes, seconds: float) -> None:
    """Connect, and send one message to the topic at QoS 1. It blocks until the broker has acknowledged it.

    Only MQTT 5 can say that a message was denied, so it is tried first.
    """
    deadline = time.monotonic() + seconds
    try:
        _publish(to, payload, MQTTProtocolVersion.MQTTv5, deadline)
    except _VersionRefused:
        _publish(to, payload, MQTTProtocolVersion.MQTTv311, deadline)


def _publish(to: Subscription, payload: bytes, version: MQTTProtocolVersion, deadline: float) -> None:
    client = Client(CallbackAPIVersion.VERSION2, to.client_id, protocol=version, reconnect_on_failure=False)
    client.connect_timeout = max(deadline - time.monotonic(), 1)
    if to.user is not None:
        client.username_pw_set(to.user, to.password)
    if to.tls:
        client.tls_set_context(ssl.create_default_context())
    reasons: list[Any] = []  # in the answer to the connection, and then in that to the message
    client.on_connect = client.on_publish = lambda _client, _data, _about, reason, _properties: reasons.append(reason)

    def next_reason(if_broken: FeedError) -> Any:
        while not reasons:
            if client.loop(0.1) and not reasons:
                raise if_broken
            if time.monotonic() > deadline:
                raise TimeoutError
        return reasons.pop()

    client.connect(to.host, to.port, KEEPALIVE_SECONDS)
    try:
        reason = next_reason(_VersionRefused("the broker refused the connection, or broke it"))
        if reason.is_failure:
            raise _refusal_of_connection(reason)
        client.publish(to.topic, payload, qos=1)
        reason = next_reason(FeedError("the connection to the broker broke"))
        if reason.is_failure:
            kind = MessageRefusedError if reason.value == _BAD_PAYLOAD else FeedError
            raise kind(f"the broker refused the message: {str(reason).lower()}")
    finally:
        client.disconnect()


def _refusal_of_connection(reason: Any) -> FeedError:
    kind = _VersionRefused if reason.value == _UNSUPPORTED_VERSION else FeedError
    return kind(f"the broker refused the connection: {str(reason).lower()}")


class _VersionRefused(FeedError):
    """Old brokers say so, or just hang up."""


class MqttFeed(Feed):
    def __init__(self, name: str, subscription: Subscription) -> None:
        super().__init__(name)
        self.subscription = subscription

    async def _receive(self, backlog: Backlog) -> None:
        await backlog.room()
        with suppress(_VersionRefused):
            await _Connection(self.subscription, MQTTProtocolVersion.MQTTv5, backlog, self._note_connected).run()
        await _Connection(self.subscription, MQTTProtocolVersion.MQTTv311, backlog, self._note_connected).run()


class _Connection:
    def __init__(
        self, to: Subscription, version: MQTTProtocolVersion, backlog: Backlog, when_subscribed: Callable[[], None]
    ) -> None:
        self._to, self._backlog, self._when_subscribed = to, backlog, when_subscribed
        self._modern = version == MQTTProtocolVersion.MQTTv5
        self._wake = asyncio.Event()
        self._accepted = self._subscribed = False
        self._refusal: FeedError | None = None
        self._received = 0
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            to.client_id,
            clean_session=None if self._modern else False,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = CONNECT_SECONDS
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        # With this set, paho writes, and so may close its socket, only when we ask it to.
        client.on_socket_register_write = lambda *_: None
        if to.user is not None:
            client.username_pw_set(to.user, to.password)

    async def run(self) -> None:
        """Ends only by raising."""
        await in_thread(self._open, self._close)
        try:
            deadline = time.monotonic() + CONNECT_SECONDS
            while True:
                await self._wait()
                self._check(self._read() or self._client.loop_write() or self._client.loop_misc())
                if not (self._subscribed or self._backlog.full) and time.monotonic() > deadline:
                    raise TimeoutError
        finally:
            self._close()

    @property
    def _socket(self) -> Any:
        return self._client.socket()

    def _open(self) -> None:
        if self._to.tls:
            self._client.tls_set_context(ssl.create_default_context())
        options: dict[str, Any] = {}
        if self._modern:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _SESSION_SECONDS, _IN_FLIGHT
            options = {"clean_start": False, "properties": properties}
        self._client.connect(self._to.host, self._to.port, KEEPALIVE_SECONDS, **options)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        if opened := self._socket:
            with opened:
                if self._accepted:
                    self._client.disconnect()
                    self._client.loop_write()  # the last acknowledgements go first

    async def _wait(self) -> None:
        reading = not self._backlog.full
        # What TLS has already decrypted does not make the socket readable.
        buffered = reading and self._to.tls and self._socket.pending()
        with watching(self._socket.fileno(), self._wake, reading, self._client.want_write()), suppress(TimeoutError):
            async with asyncio.timeout(0 if buffered else _TICK_SECONDS):
                await self._wake.wait()
        self._wake.clear()

    def _read(self) -> MQTTErrorCode:
        for _ in range(_MESSAGES_A_TURN):
            before = self._received
            if self._backlog.full:
                break
            if (code := self._client.loop_read()) or self._received == before:
                return code
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _check(self, code: MQTTErrorCode) -> None:
        if self._refusal:
            raise self._refusal
        if code or not self._socket:
            if self._accepted:
                raise FeedError("the connection to the broker broke")
            raise _VersionRefused("the other end did not answer as an MQTT broker")

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = _refusal_of_connection(reason)
        else:
            self._accepted = True
            client.subscribe(self._to.topic, qos=1)

    def _on_subscribe(self, _client: Client, _data: Any, _number: int, reasons: list[Any], _properties: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = FeedError(f"the broker refused the topic: {str(reasons[0]).lower()}")
        else:
            self._subscribed = True
            self._when_subscribed()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._received += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = None
        acknowledge = partial(self._acknowledge, message.mid, message.qos)
        self._backlog.add(decode_mqtt(bytes(message.payload), topic), len(message.payload), acknowledge)

    def _acknowledge(self, number: int, qos: int) -> None:
        self._client.ack(number, qos)
        self._wake.set()
