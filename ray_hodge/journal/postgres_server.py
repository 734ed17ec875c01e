"""Reaching a PostgreSQL server: the options of a connection, a deadline for every wait, and checks at the start.

A server that is stopped, or whose disk hangs, keeps its connections open and says nothing. A long statement looks the
same. So after a short silence we try a second connection, which a server that is only busy accepts. If it does not, the
whole process takes it to be down. Every use then fails at once, until a probe in the background gets through.
"""

import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from functools import cache
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import printable
from ray_hodge.base.timeouts import DATABASE_CONNECT_SECONDS, DATABASE_SILENCE_SECONDS

# A dead peer is given up within about 10 s at either end, and with it its locks.
_DEFAULTS = {"connect_timeout": DATABASE_CONNECT_SECONDS, "tcp_user_timeout": 5000, "application_name": "ray-hodge"}
_DEFAULTS |= {"keepalives_idle": 2, "keepalives_interval": 1, "keepalives_count": 3}
_SILENT = "its server does not answer"
_POOLER_TRIALS = 3


class Connection(psycopg.Connection[Any]):
    """A connection that gives up a silent server."""

    server: "Server"
    longest_wait = 75.0  # seconds, for a server that does take new connections

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Pass on the steps of an exchange. psycopg resumes it ten times a second, also while nothing comes."""
        began = probed = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if not ready and time.monotonic() - probed > DATABASE_SILENCE_SECONDS:
                    if time.monotonic() - began > self.longest_wait or not self.server.probe():
                        self.pgconn.finish()
                        raise psycopg.OperationalError(_SILENT)
                    probed = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


class Server:
    """The server behind a URL, and whether it is known to be silent."""

    def __init__(self, url: str) -> None:
        given = conninfo_to_dict(url)
        has_several_hosts = "," in f"{given.get('host', '')}{given.get('hostaddr', '')}"
        writable = {"target_session_attrs": "read-write"} if has_several_hosts else {}
        self.options: dict[str, Any] = _DEFAULTS | writable | given | {"client_encoding": "utf8"}
        self._is_silent = False
        self._probing: threading.Thread | None = None

    def connect(self, **options: Any) -> Connection:
        self.check_answers()
        try:
            connection = Connection.connect(autocommit=True, **self.options | options)
        except psycopg.errors.ConnectionTimeout:
            self._is_silent = True
            raise psycopg.OperationalError(_SILENT) from None
        connection.server = self
        return connection

    def check_answers(self) -> None:
        """Raise at once if the server was silent at the last try, and have that tried again."""
        if not self._is_silent:
            return
        if not (self._probing and self._probing.is_alive()):
            self._probing = threading.Thread(target=self.probe, name="ray-hodge probe", daemon=True)
            self._probing.start()
        raise psycopg.OperationalError(_SILENT)

    def probe(self) -> bool:
        """Whether the server answers a new connection, if only to refuse it."""
        try:
            psycopg.connect(**self.options).close()
        except psycopg.Error as error:
            self._is_silent = isinstance(error, psycopg.errors.ConnectionTimeout)
        else:
            self._is_silent = False
        return not self._is_silent


@cache
def server_at(url: str) -> Server:
    return Server(url)


def name_of(url: str) -> str:
    """A database's URL without its user, password and options."""
    try:
        parts = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        parts = {"host": "@"}
    host, port, database = (str(parts.get(key, "")) for key in ("host", "port", "dbname"))
    if "@" in host + port + database:  # then the password has spilt into them
        raise InputError(
            "--state is no URL of a database. Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
            "with @ / % in the password as %40 %2F %25."
        )
    return printable(f"postgresql://{host}{f':{port}' * bool(port)}/{database}")


def make_if_missing(url: str) -> None:
    """Make a database, if its server has none of that name and lets this user. Any fault shows on connecting to it."""
    server = server_at(url)
    name = server.options.get("dbname")
    try:
        server.connect().close()
    except psycopg.Error as error:
        if name and f'"{name}"' in str(error):
            statement = sql.SQL("CREATE DATABASE {} ENCODING 'UTF8' TEMPLATE template0").format(sql.Identifier(name))
            with suppress(psycopg.Error), closing(server.connect(dbname="postgres")) as connection:
                connection.execute(statement)


def check_own_sessions(url: str) -> None:
    """Refuse a pooler that hands one session to several clients. It runs before any setting can leak to them."""
    server = server_at(url)
    with suppress(psycopg.Error), closing(server.connect()) as first:
        if _backend_of(first) == first.info.backend_pid:  # a pooler makes up the number that it tells its client
            return
        with closing(server.connect()) as second:
            trials = [list(map(_backend_of, (first, first, second, second))) for _ in range(_POOLER_TRIALS)]
        own, _, other, _ = trials[0]
        if own == other or any(trial != [own, own, other, other] for trial in trials):
            raise InputError(
                f"{name_of(url)} is behind a pooler in transaction mode, where the homes would lose their locks and "
                "their schemas. Connect to the server directly, or set the pooler to session mode."
            )


def _backend_of(connection: Connection) -> int:
    return connection.execute("SELECT pg_backend_pid()", prepare=False).fetchall()[0][0]
