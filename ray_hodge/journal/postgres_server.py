"""Connects to a PostgreSQL server, with a deadline for every wait, and checks at the start that it can be used.

A server that is stopped, or whose disk hangs, keeps its connections open and says nothing. A long statement looks the
same. So after a short silence we try a second connection, which a server that is only busy accepts. If it does not, the
whole process takes it to be down. Every use then fails at once, until a ping in the background gets through.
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
from ray_hodge.base.notes import escape_controls
from ray_hodge.base.timeouts import DATABASE_CONNECT_SECONDS, DATABASE_SILENCE_SECONDS

# A dead peer is given up within about 10 s at either end, and with it its locks.
_DEFAULT_OPTIONS = {
    "connect_timeout": DATABASE_CONNECT_SECONDS,
    "tcp_user_timeout": 5000,
    "application_name": "ray-hodge",
    "keepalives_idle": 2,
    "keepalives_interval": 1,
    "keepalives_count": 3,
}
_SILENT = "its server does not answer"
_MALFORMED_URL = (
    "--state is no URL of a database. Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
    "with @ / % in the password as %40 %2F %25."
)
_POOLER_TRIALS = 3


class Connection(psycopg.Connection[Any]):
    """A psycopg connection that stops waiting, and closes, if its server has gone silent."""

    server: "Server"
    max_wait_seconds = 75.0  # for a server that does take new connections

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._with_deadline(gen), *arguments, **options)

    def _with_deadline(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Pass on the steps of one of psycopg's exchanges with the server, and break it off if the server is silent.

        psycopg runs an exchange as a generator, which yields what to wait for on the socket and is sent what is ready.
        It is resumed ten times a second, also while nothing is.
        """
        began = time.monotonic()
        last_check = began
        try:
            awaited = next(steps)
            while True:
                ready = yield awaited
                if not ready and time.monotonic() - last_check > DATABASE_SILENCE_SECONDS:
                    is_overdue = time.monotonic() - began > self.max_wait_seconds
                    if is_overdue or not self.server.ping():
                        self.pgconn.finish()
                        raise psycopg.OperationalError(_SILENT)
                    last_check = time.monotonic()
                awaited = steps.send(ready)
        except StopIteration as end:
            return end.value


class Server:
    """The PostgreSQL server behind a URL: the options for connecting to it, and whether it is known to be silent."""

    def __init__(self, url: str) -> None:
        url_options = conninfo_to_dict(url)
        defaults = dict(_DEFAULT_OPTIONS)
        has_several_hosts = any("," in str(url_options.get(key, "")) for key in ("host", "hostaddr"))
        if has_several_hosts:
            defaults["target_session_attrs"] = "read-write"
        self.options: dict[str, Any] = defaults | url_options | {"client_encoding": "utf8"}

        self._is_silent = False
        self._ping_thread: threading.Thread | None = None

    def connect(self, **options: Any) -> Connection:
        """Open a connection to the server in autocommit mode. The given options override those of its URL."""
        self.check_answers()
        try:
            connection = Connection.connect(autocommit=True, **(self.options | options))
        except psycopg.errors.ConnectionTimeout:
            self._is_silent = True
            raise psycopg.OperationalError(_SILENT) from None
        connection.server = self
        return connection

    def check_answers(self) -> None:
        """Raise at once if the database server was silent at the last try, and ping it again in the background."""
        if not self._is_silent:
            return
        is_pinging = self._ping_thread is not None and self._ping_thread.is_alive()
        if not is_pinging:
            self._ping_thread = threading.Thread(target=self.ping, name="ray-hodge probe", daemon=True)
            self._ping_thread.start()
        raise psycopg.OperationalError(_SILENT)

    def ping(self) -> bool:
        """Try a new connection to the database server, and note and say whether it answers, if only to refuse."""
        try:
            psycopg.connect(**self.options).close()
        except psycopg.Error as error:
            self._is_silent = isinstance(error, psycopg.errors.ConnectionTimeout)
        else:
            self._is_silent = False
        return not self._is_silent


@cache
def server_at(url: str) -> Server:
    """Return this process's one `Server` for a PostgreSQL URL, so that all connections learn if it stops answering."""
    return Server(url)


def display_name(url: str) -> str:
    """Name a database for messages, by its URL without the user, password and options. Refuses a malformed URL."""
    try:
        parts = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        parts = None
    if parts is None:  # raised out here, so that it is not chained to an error that may quote the password
        raise InputError(_MALFORMED_URL)

    host = str(parts.get("host", ""))
    port = str(parts.get("port", ""))
    database = str(parts.get("dbname", ""))
    if "@" in host + port + database:  # then the password has spilt into them
        raise InputError(_MALFORMED_URL)

    address = f"{host}:{port}" if port else host
    return escape_controls(f"postgresql://{address}/{database}")


def make_if_missing(url: str) -> None:
    """Make a database, if its server has none of that name and lets this user. Any fault shows on connecting to it."""
    server = server_at(url)
    name = server.options.get("dbname")
    try:
        server.connect().close()
    except psycopg.Error as error:
        if name and f'"{name}"' in str(error):  # the server's complaint is about the database itself
            statement = sql.SQL("CREATE DATABASE {} ENCODING 'UTF8' TEMPLATE template0").format(sql.Identifier(name))
            with suppress(psycopg.Error), closing(server.connect(dbname="postgres")) as connection:
                connection.execute(statement)


def check_sessions_unshared(url: str) -> None:
    """Raise InputError if a database is behind a pooler that hands one session to several clients.

    This must run before any setting is made, which could leak to the other clients.
    """
    server = server_at(url)
    with suppress(psycopg.Error), closing(server.connect()) as first:
        is_direct = _backend_of(first) == first.info.backend_pid  # a pooler makes up the id that it tells its client
        if is_direct:
            return

        # With a session each, two connections have two server processes, and keep them.
        with closing(server.connect()) as second:
            trials = [list(map(_backend_of, (first, first, second, second))) for _ in range(_POOLER_TRIALS)]
        first_backend, _, second_backend, _ = trials[0]
        expected = [first_backend, first_backend, second_backend, second_backend]
        if first_backend == second_backend or any(trial != expected for trial in trials):
            raise InputError(
                f"{display_name(url)} is behind a pooler in transaction mode, where the homes would lose their locks "
                "and their schemas. Connect to the server directly, or set the pooler to session mode."
            )


def _backend_of(connection: Connection) -> int:
    """Ask for the id of the server process that runs a connection's statements at this moment."""
    return connection.execute("SELECT pg_backend_pid()", prepare=False).fetchall()[0][0]
