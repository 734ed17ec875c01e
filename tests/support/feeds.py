"""The other ends of feeds, all on loopback, and the messages that they send."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections import Counter
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import reduce
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from operator import xor
from pathlib import Path

from google.transit.gtfs_realtime_pb2 import FeedMessage
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support import needs
from support.programs import wait_until

LOOPBACK = "127.0.0.1"


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


class RecordingSink:
    """While `open` is clear, `store` waits as it does when the real store is unavailable."""

    def __init__(self):
        self.records, self.rejected, self.calls = [], Counter(), 0
        self.waiting = None
        self.open = asyncio.Event()
        self.open.set()

    async def store(self, decoded):
        assert self.waiting is None, "store was called again before it returned"
        self.waiting = decoded
        await self.open.wait()
        self.waiting = None
        self.records += decoded.records
        self.rejected += decoded.rejected
        self.calls += 1

    @property
    def tracks(self):
        return [record["track"] for record in self.records]


async def until(condition, seconds=20):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def running(feed):
    """The feed's sink. At the end the feed is cancelled, and must stop promptly."""
    sink = RecordingSink()
    task = asyncio.create_task(feed.run(sink))
    try:
        yield sink
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=2)
        with suppress(asyncio.CancelledError):
            task.result()


def checksummed(body):
    return f"{body}*{reduce(xor, body.encode(), 0):02X}"


def ais_payload(mmsi, lon, lat, kind=1):
    # Bits in all, where longitude starts, its width, and units in a degree.
    layouts = {18: (168, 57, 28, 600_000), 19: (312, 57, 28, 600_000), 27: (96, 44, 18, 600)}
    length, start, width, scale = layouts.get(kind, (168, 61, 28, 600_000))
    fields = (0, 6, kind), (8, 30, mmsi), (start, width, lon * scale), (start + width, width - 1, lat * scale)
    bits = sum(round(value) % 2**size << length - first - size for first, size, value in fields)
    sixes = [bits >> shift & 63 for shift in range(length - 6, -1, -6)]
    return "".join(chr(six + (48 if six < 40 else 56)) for six in sixes)


def nmea_line(payload, count=1, number=1, sequence="", time=None):
    tags = "" if time is None else f"\\{checksummed(f's:test,c:{time}')}\\"
    return f"{tags}!{checksummed(f'AIVDM,{count},{number},{sequence},A,{payload},0')}\r\n".encode()


def ais_sentence(mmsi, lon, lat, time=None, kind=1):
    """A whole line, with a tag block if it has a time."""
    return nmea_line(ais_payload(mmsi, lon, lat, kind), time=time)


def gtfs_message(fixes, time=None):
    """Fixes are dicts of track, time, lon, lat, label and entity, any of which may be left out."""
    message = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": time})
    for number, fix in enumerate(fixes):
        vehicle = {
            "vehicle": {"id": fix.get("track"), "label": fix.get("label")},
            "position": {"longitude": fix.get("lon"), "latitude": fix.get("lat")},
            "timestamp": fix.get("time"),
        }
        message.entity.add(id=fix.get("entity", f"entity {number}"), vehicle=vehicle)
    return message.SerializePartialToString()


class TcpServer:
    """Accepts in the caller's thread. It listens from the start, so a feed connects before `accept` is called."""

    def __init__(self, port=0):
        self._listener = socket.create_server((LOOPBACK, port))
        self._listener.settimeout(20)
        self.port = self._listener.getsockname()[1]
        self._peers = []

    def accept(self):
        peer, _ = self._listener.accept()
        peer.settimeout(20)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers.append(peer)
        return peer

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in [*self._peers, self._listener]:
            each.close()


def send_datagrams(port, *datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, (LOOPBACK, port))


class _Answer(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.posts += map(json.loads, self.rfile.read(int(self.headers["Content-Length"])).splitlines())
        self.do_GET()

    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers))
        status, body, headers = server.status, server.body, server.headers
        time.sleep(server.delay)
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def http_server(body=b""):
    """Answers with its `status`, `headers` and `body` after its `delay`, and keeps the `requests` and `posts`."""
    with ThreadingHTTPServer((LOOPBACK, 0), _Answer) as server:
        server.status, server.headers, server.body, server.delay, server.requests = 200, {}, body, 0, []
        server.posts = []
        server.url = f"http://{LOOPBACK}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class Broker:
    """Sessions outlive `stop` and `start`."""

    def __init__(self, program, folder, settings):
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self._command = [program, "-c", folder / "mosquitto.conf"]
        self._log = folder / "log"
        # Started by root, it would become a user who cannot reach the folder.
        lines = ["user root", "persistence true", f"persistence_location {folder}/", "max_queued_messages 0"]
        lines += [f"listener {self.port} {LOOPBACK}", "allow_anonymous true", *settings]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(self._listens, 20)

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(10)
        finally:
            self.process.kill()

    def publish(self, topic, *payloads, qos=1):
        """Returns once the broker has them all."""
        client, answered = Client(CallbackAPIVersion.VERSION2), threading.Event()
        client.on_unsubscribe = lambda *_: answered.set()
        client.connect(LOOPBACK, self.port)
        client.loop_start()
        try:
            wait_until(client.is_connected, 20)
            for sent in [client.publish(topic, payload, qos) for payload in payloads]:
                sent.wait_for_publish(20)
            client.unsubscribe("nothing")  # QoS 0 has no answer, but this does, and comes after
            assert answered.wait(20), "the broker did not answer"
        finally:
            client.disconnect()
            client.loop_stop()

    @contextmanager
    def subscribed(self, topic):
        """The messages that come."""
        client, messages, answered = Client(CallbackAPIVersion.VERSION2), [], threading.Event()
        client.on_message, client.on_subscribe = lambda *args: messages.append(args[2]), lambda *_: answered.set()
        client.connect(LOOPBACK, self.port)
        client.subscribe(topic, 1)
        client.loop_start()
        try:
            assert answered.wait(20), "the broker did not answer"
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()

    def _listens(self):
        assert self.process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


@contextmanager
def mosquitto(*settings):
    """A real broker. `settings` are more lines for its configuration."""
    program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    needs.require(program, "the program mosquitto")
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(program, Path(folder), settings)
        try:
            broker.start()
            yield broker
        finally:
            broker.stop()
