"""The feed that takes OwnTracks messages and our own JSON from an MQTT broker.

The broker keeps our session and resends whatever we have not acknowledged, and we acknowledge only what is stored. It
sends only so many messages ahead of the acknowledgements, which caps a batch. MQTT 5 lets us raise that number, so it
is tried first.

The paho library is driven from the event loop, without its own thread. Each connection has a client of its own, so that
a late acknowledgement cannot hit another message with the same number.
"""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded, decode_json
from ray_hodge.formats.feeds.phones import forwarded_fix, owntracks_fix
from ray_hodge.formats.feeds.reasons import TOO_LONG
from ray_hodge.live.feeds.backlog import FeedBacklog
from ray_hodge.live.feeds.base import CONNECT_SECONDS, Feed, FeedError
from ray_hodge.live.feeds.mqtt_broker import KEEPALIVE_SECONDS, BrokerTopic, VersionRefusedError, connection_refusal
from ray_hodge.live.feeds.waiting import run_in_thread, watching

_SESSION_SECONDS = 7 * 24 * 3600  # for which the broker is asked to keep our messages while we are away
_MAX_UNACKNOWLEDGED = 2000  # messages that the broker may send ahead
_MAX_MESSAGES_A_TURN = 500  # that are read before other tasks get to run
_TICK_SECONDS = 1  # the longest wait for the socket, as paho must keep the connection alive


def decode_mqtt(payload: bytes, topic: str | None) -> Decoded:
    """Decode an MQTT message's JSON into records. An object with `_type` is OwnTracks', and any other is ours."""
    if len(payload) > MAX_BODY:
        return Decoded.of_rejection(TOO_LONG)

    messages = decode_json(payload)
    decoded = Decoded([], messages.rejected)
    for message in messages.records:
        if "_type" in message:
            decoded.extend(owntracks_fix(message, topic))
        else:
            decoded.extend(forwarded_fix(message) or Decoded([message]))
    return decoded


class MqttFeed(Feed):
    """A feed that subscribes to a topic at an MQTT broker, with MQTT 5 or else with 3.1.1."""

    def __init__(self, name: str, subscription: BrokerTopic) -> None:
        super().__init__(name)
        self.subscription = subscription

    async def _receive(self, backlog: FeedBacklog) -> None:
        await backlog.wait_for_room()
        with suppress(VersionRefusedError):
            await _Connection(self.subscription, MQTTProtocolVersion.MQTTv5, backlog, self._note_connected).run()
        await _Connection(self.subscription, MQTTProtocolVersion.MQTTv311, backlog, self._note_connected).run()


class _Connection:
    """One connection to an MQTT broker, which adds messages to a backlog and acknowledges each once it is stored."""

    def __init__(
        self,
        broker: BrokerTopic,
        version: MQTTProtocolVersion,
        backlog: FeedBacklog,
        when_subscribed: Callable[[], None],
    ) -> None:
        self._broker = broker
        self._backlog = backlog
        self._when_subscribed = when_subscribed
        self._is_mqtt5 = version == MQTTProtocolVersion.MQTTv5
        self._wake = asyncio.Event()  # set when the socket is ready, or there is an acknowledgement to send

        # What paho's callbacks have heard from the broker.
        self._is_accepted = False
        self._is_subscribed = False
        self._refusal: FeedError | None = None
        self._message_count = 0

        self._client = self._make_client(version)

    async def run(self) -> None:
        """Connect to the broker, subscribe, and receive messages. It ends only by raising."""
        await run_in_thread(self._open, undo=self._close)
        try:
            deadline = time.monotonic() + CONNECT_SECONDS
            while True:
                await self._wait_for_socket()

                # Each step returns an error code, and the first that fails skips the rest.
                error_code = self._read_messages() or self._client.loop_write() or self._client.loop_misc()
                self._raise_if_ended(error_code)

                # While the backlog is full nothing is read, so the broker's answer may be waiting behind messages.
                awaits_answer = not self._is_subscribed and not self._backlog.is_full
                if awaits_answer and time.monotonic() > deadline:
                    raise TimeoutError
        finally:
            self._close()

    @property
    def _socket(self) -> Any:
        return self._client.socket()

    def _make_client(self, version: MQTTProtocolVersion) -> Client:
        """Make a paho client that keeps its session, and leaves acknowledging and reconnecting to us."""
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._broker.client_id,
            clean_session=None if self._is_mqtt5 else False,  # MQTT 5 says this when it connects
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = CONNECT_SECONDS
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        # With this set, paho writes, and so may close its socket, only when we ask it to.
        client.on_socket_register_write = lambda *_: None
        if self._broker.user is not None:
            client.username_pw_set(self._broker.user, self._broker.password)
        return client

    def _open(self) -> None:
        """Open the socket to the broker, and queue the request to connect. It blocks, so it needs a thread."""
        if self._broker.tls:
            self._client.tls_set_context(ssl.create_default_context())

        options: dict[str, Any] = {}
        if self._is_mqtt5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_SECONDS
            properties.ReceiveMaximum = _MAX_UNACKNOWLEDGED
            options = {"clean_start": False, "properties": properties}
        self._client.connect(self._broker.host, self._broker.port, KEEPALIVE_SECONDS, **options)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        """Close the socket if it is open, after saying goodbye to a broker that had accepted the connection."""
        open_socket = self._socket
        if not open_socket:
            return
        with open_socket:
            if self._is_accepted:
                self._client.disconnect()
                self._client.loop_write()  # the last acknowledgements go first

    async def _wait_for_socket(self) -> None:
        """Wait until the broker's socket can be read or written as needed, but no longer than one tick."""
        wants_read = not self._backlog.is_full
        # What TLS has already decrypted does not make the socket readable.
        has_decrypted = wants_read and self._broker.tls and self._socket.pending()
        timeout = 0 if has_decrypted else _TICK_SECONDS

        with watching(self._socket.fileno(), self._wake, wants_read, self._client.want_write()), suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._wake.wait()
        self._wake.clear()

    def _read_messages(self) -> MQTTErrorCode:
        """Read packets from the broker while they bring messages and the backlog has room. Returns paho's code."""
        for _ in range(_MAX_MESSAGES_A_TURN):
            if self._backlog.is_full:
                break
            count_before = self._message_count
            error_code = self._client.loop_read()
            if error_code or self._message_count == count_before:
                return error_code
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _raise_if_ended(self, error_code: MQTTErrorCode) -> None:
        """Raise FeedError if the broker has refused the connection or the topic, or the connection has broken."""
        if self._refusal:
            raise self._refusal
        if error_code or not self._socket:
            if self._is_accepted:
                raise FeedError("the connection to the broker broke")
            raise VersionRefusedError("the other end did not answer as an MQTT broker")

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = connection_refusal(reason)
        else:
            self._is_accepted = True
            client.subscribe(self._broker.topic, qos=1)

    def _on_subscribe(self, _client: Client, _data: Any, _number: int, reasons: list[Any], _properties: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = FeedError(f"the broker refused the topic: {str(reasons[0]).lower()}")
        else:
            self._is_subscribed = True
            self._when_subscribed()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        """Add a message from the broker to the backlog, to be acknowledged once its fixes are stored."""
        self._message_count += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = None

        decoded = decode_mqtt(bytes(message.payload), topic)
        acknowledge = partial(self._acknowledge, message.mid, message.qos)
        self._backlog.add(decoded, len(message.payload), when_stored=acknowledge)

    def _acknowledge(self, number: int, qos: int) -> None:
        self._client.ack(number, qos)
        self._wake.set()
