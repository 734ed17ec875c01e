"""A real `ray-hodge serve` on loopback, and the means to ask it."""

import gzip
import http.client
import json
import select
import signal
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import closing, contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

import psutil

import ray_hodge
from support.domains import GATES, ISLAND
from support.programs import COMMAND, alive, environment, wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
EPOCH = 1_700_000_000


def fixes(track, line, first=0):
    """A minute apart."""
    return [{"track": track, "time": EPOCH + 60 * i, "x": x, "y": y} for i, (x, y) in enumerate(line, first)]


def island_network(folder):
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2, engine="local") as network:
        network.save(folder / "network")
    return folder / "network"


def _events(lines):
    """Heartbeats would keep the socket's timeout away for ever."""
    event, deadline = {}, time.monotonic() + 120
    for line in lines:
        assert time.monotonic() < deadline, "waited too long"
        name, _, value = line.decode().rstrip("\n").partition(": ")
        event[name] = value
        if name == "data":
            yield {"id": event["id"], "event": event["event"], "data": json.loads(value)}


@dataclass
class Response:
    status: int
    headers: object
    text: str

    def json(self):
        return json.loads(self.text)


class Server:
    """On the local engine and with no reordering, unless later flags say otherwise."""

    def __init__(self, network, state, *flags, command=COMMAND, **options):
        self._command = [*command, "serve", network, "--state", state, "--engine", "local", "--reorder", 0, *flags]
        self._options, self.port = {"env": environment()} | options, 0
        self.token = flags[flags.index("--token") + 1] if "--token" in flags else None
        self._errors = tempfile.TemporaryFile("a+")  # noqa: SIM115

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        try:
            if self.process.poll() is None:
                self.stop()
        finally:
            self.kill()
            print(self.errors)
            self._errors.close()

    @property
    def errors(self):
        self._errors.seek(0)
        return self._errors.read()

    def start(self):
        """Again on the same port."""
        command = list(map(str, [*self._command, "--port", self.port]))
        self.process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=self._errors, text=True, **self._options)
        with self.process.stdout as output:
            line = output.readline() if select.select([output], [], [], 180)[0] else ""
        assert line.startswith("Serving at "), self.errors
        self.url = line.split()[-1]
        self.port = urlsplit(self.url).port

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def kill(self):
        """With all that it started."""
        family = [self.process, *self.process.children(recursive=True)] if alive([self.process]) else []
        for process in alive(family):
            process.kill()
        self.process.wait(30)
        wait_until(lambda: not alive(family))

    def request(self, path, body=None, headers=None, method=None):
        headers = ({"Authorization": f"Bearer {self.token}"} if self.token else {}) if headers is None else headers
        request = urllib.request.Request(self.url + path.lstrip("/"), body, headers, method=method)
        try:
            response = _DIRECT.open(request, timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            unpack = gzip.decompress if response.headers["Content-Encoding"] else bytes
            return Response(response.status, response.headers, unpack(response.read()).decode())

    def connection(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    @contextmanager
    def events(self, after=None):
        """From now, or after an id."""
        with closing(self.connection()) as connection:
            connection.request("GET", "/events", headers={"Last-Event-ID": after} if after else {})
            response = connection.getresponse()
            assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
            yield _events(response)

    def post(self, records):
        response = self.request("/fixes", json.dumps(records).encode())
        assert response.status == 200, response.text
        return response.json()

    def status(self):
        return self.request("/status").json()

    def lines(self, path):
        """Of every page."""
        found = []
        while (response := self.request(path)).text:
            assert response.status == 200, response.text
            found += map(json.loads, response.text.splitlines())
            path = response.headers["Link"].partition(">")[0][1:]
        return found

    def trips(self):
        """Once nothing is pending."""
        wait_until(lambda: not self.status()["pending"])
        return sorted(self.lines("/trips"), key=lambda trip: (trip["track"], trip["trip"]))


class Demo(Server):
    def __init__(self, *flags, **options):
        super().__init__(None, None, **options)
        self._command = [*COMMAND, "demo", "--live", *flags]
