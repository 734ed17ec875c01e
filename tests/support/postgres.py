"""A real PostgreSQL server, from the system's packages, in a temporary folder."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from support import needs
from support.feeds import free_port
from support.programs import wait_until

PASSWORD = "s3cret-word"


class Postgres:
    def __init__(self, host="127.0.0.1"):
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        needs.require(found and find_spec("psycopg"), "PostgreSQL's server, and psycopg")
        self._programs, self._host, self._numbers = Path(found).resolve().parent, host, count()
        self._user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it will not run as root
        with socket.socket() as probe:
            probe.bind((host, 0))
            self._port = probe.getsockname()[1]

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="rh-pg-", dir="/tmp"))
        (password := self._folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self._folder, **self._user)
        options = ["-U", "hodge", "-A", "scram-sha-256", "--pwfile", password, "-E", "UTF8", "--locale=C", "--no-sync"]
        command = [self._programs / "initdb", *options, self._folder / "data"]
        subprocess.run(command, check=True, capture_output=True, timeout=60, cwd=self._folder, **self._user)
        (self._folder / "data/pg_hba.conf").write_text("host all all all scram-sha-256\n")
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        address = ["-h", self._host, "-p", str(self._port)]
        command = [self._programs / "postgres", "-D", self._folder / "data", "-k", "", *address]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=self._folder, **self._user)
        wait_until(lambda: not subprocess.run([self._programs / "pg_isready", "-q", *address], timeout=30).returncode)

    def crash(self):
        """End it with no checkpoint, so that it must recover."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait(30)

    @contextmanager
    def stopped(self):
        """Freeze all its processes. Their connections stay open."""
        server = psutil.Process(self._process.pid)
        server.suspend()
        family = [server, *server.children()]
        try:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            yield
        finally:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    @property
    def address(self):
        return f"{self._host}:{self._port}"

    def url(self, name):
        return f"postgresql://hodge:{PASSWORD}@{self.address}/{name}"

    def new_database(self, options=""):
        name = f"trips_{next(self._numbers)}"
        query(self.url("postgres"), f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def files_with(self, url, text):
        """The files of a database that hold some text."""
        query(url, "CHECKPOINT")
        ((number,),) = query(url, "SELECT oid FROM pg_database WHERE datname = current_database()")
        return [path for path in (self._folder / f"data/base/{number}").iterdir() if text.encode() in path.read_bytes()]


@contextmanager
def pgbouncer(url, *settings):
    """A real pooler before a database. Gives the URL through it."""
    program = shutil.which("pgbouncer", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    needs.require(program, "the program pgbouncer")
    server = urlsplit(url)
    port = free_port()
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "users").write_text(f'"hodge" "{PASSWORD}"\n')
        lines = ["[databases]", f"* = host={server.hostname} port={server.port}", "[pgbouncer]", *settings]
        lines += ["listen_addr = 127.0.0.1", f"listen_port = {port}", "unix_socket_dir ="]
        lines += ["auth_type = scram-sha-256", f"auth_file = {folder}/users"]
        (folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
        user = {"user": "nobody"} if os.geteuid() == 0 else {}
        with subprocess.Popen([program, folder / "pgbouncer.ini"], stderr=subprocess.DEVNULL, **user) as process:
            try:
                wait_until(lambda: psutil.Process(process.pid).net_connections(), 20)
                yield url.replace(f":{server.port}/", f":{port}/")
            finally:
                process.kill()


def query(url, statement):
    import psycopg

    with psycopg.connect(url, autocommit=True, connect_timeout=10) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None
