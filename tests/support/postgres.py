"""A real PostgreSQL server, from the system's packages, in a temporary folder."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from support import needs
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

    def new_database(self):
        query(self._url("postgres"), f"CREATE DATABASE {(name := f'trips_{next(self._numbers)}')}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://hodge:{PASSWORD}@{self._host}:{self._port}/{name}"


def query(url, statement):
    import psycopg

    with psycopg.connect(url, autocommit=True, connect_timeout=10) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None
