"""Hosts as network namespaces on one bridge, with no route out. Each runs Ray through deploy/start-host."""

import ctypes
import os
import secrets
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from support.programs import alive, environment, wait_until

START_HOST = Path(__file__).parents[2] / "deploy" / "start-host"
_CUT = """table inet cut {
    chain input { type filter hook input priority 0; iifname "eth0" counter drop; }
    chain output { type filter hook output priority 0; oifname "eth0" counter drop; }
}
"""


class Namespace:
    """Of network and of mounts. It lasts as long as its first process."""

    def __init__(self):
        self._first = psutil.Popen(["unshare", "--net", "--mount", "sleep", "3600"])
        wait_until(lambda: self._first.name() == "sleep")
        self.pid, self._network = self._first.pid, _network_of(self._first.pid)
        self.enter = ["nsenter", "--target", str(self.pid), "--net", "--mount"]
        self.shell("ip link set lo up")

    def shell(self, script, **options):
        done = subprocess.run([*self.enter, "sh", "-ec", script], capture_output=True, text=True, timeout=60, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @contextmanager
    def entered(self):
        """This thread, and what it starts, use the namespace's network."""
        setns = ctypes.CDLL(None).setns
        with Path("/proc/thread-self/ns/net").open() as own, Path(f"/proc/{self.pid}/ns/net").open() as other:
            assert setns(other.fileno(), 0) == 0
            try:
                yield
            finally:
                setns(own.fileno(), 0)

    def processes(self):
        """Only what was started in it can be in it."""
        others = [each for each in psutil.process_iter() if each.pid not in (self.pid, os.getpid())]
        return alive(each for each in others if _network_of(each.pid) == self._network)

    def kill_all(self):
        def none_left():
            for process in (found := self.processes()):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            return not found

        wait_until(none_left)

    def close(self):
        self.kill_all()
        self._first.kill()
        self._first.wait(30)


def _network_of(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/ns/net").readlink()


class RegionDriver(Namespace):
    def __init__(self, switch, number, env, folder):
        super().__init__()
        self.ip, self._env, self._log, self._ray = f"10.77.0.{number}", env, folder / f"host-{number}.log", None
        switch.shell(f"ip link add name v{number} up master br0 type veth peer name eth0 netns {self.pid}")
        self.shell(f"ip address add {self.ip}/24 dev eth0; ip link set eth0 up")

    def start_ray(self, *arguments):
        if self._ray:
            self.kill_all()
            self._ray.wait(30)
        with self._log.open("w") as log:
            env = self._env | {"NODE_IP": self.ip, "PYTHONUNBUFFERED": "1"}
            self._ray = psutil.Popen([*self.enter, START_HOST, *arguments], env=env, stdout=log, stderr=log)
        wait_until(lambda: "Ray runtime started" in self._log.read_text() or self._ray.poll() is not None)
        assert self._ray.poll() is None, self._log.read_text()

    @contextmanager
    def cut_off(self):
        self.shell("nft -f -", input=_CUT)
        try:
            yield
            assert "packets 0 " not in self.shell("nft list ruleset")
        finally:
            self.shell("nft delete table inet cut")

    def close(self):
        super().close()
        if self._ray:
            self._ray.wait(30)


class Cluster(ExitStack):
    """A head and two workers. In its block, this thread is on the head."""

    def __enter__(self):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rh-", dir="/tmp")))
            self.address = "10.77.0.1:6379"
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            env = environment(RAY_AUTH_TOKEN=secrets.token_hex(16), RAY_TMPDIR=str(folder), PATH=path)
            env |= {"HEAD_STORE": str(folder / "head")}
            self.env = env | {"RAY_AUTH_MODE": "token", "RAY_ADDRESS": self.address}
            stack.callback((switch := Namespace()).close)
            switch.shell("ip link add name br0 up type bridge")
            hosts = []
            for number in (1, 2, 3):
                hosts.append(RegionDriver(switch, number, env, folder))
                stack.callback(hosts[-1].close)
            self.head, *self.workers = hosts
            self.start_head()
            for worker in self.workers:
                self.join(worker)
            stack.enter_context(self.head.entered())
            self.push(stack.pop_all())
        return self

    def start_head(self):
        """Again with what it knew, if it has run before."""
        self.head.start_ray("head", "--object-store-memory", "100000000")

    def join(self, worker):
        worker.start_ray("worker", self.address, "--num-cpus", "1", "--object-store-memory", "100000000")
