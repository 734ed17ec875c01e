"""A connection to PostgreSQL, on which every wait has a deadline and no error shows the password."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import printable

# A dead peer is given up within about 10 s at either end, and with it its locks.
_CLIENT = {"connect_timeout": 3, "tcp_user_timeout": 5000, "application_name": "ray-hodge"}
_CLIENT |= {"keepalives_idle": 2, "keepalives_interval": 1, "keepalives_count": 3}
_SERVER = """
SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 1; SET tcp_keepalives_count = 5;
SET idle_in_transaction_session_timeout = '30s'; SET lock_timeout = '5s'; SET statement_timeout = '60s';
SET default_transaction_isolation = 'read committed';
SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
"""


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


class PostgresDatabase:
    """Statements have ? for each value, as SQLite's do."""

    bytes_type = "BYTEA"

    def __init__(self, url: str, name: str, schema: str) -> None:
        self.name = name
        with self.as_unavailable("reached"):
            options: dict[str, Any] = _CLIENT | conninfo_to_dict(url)
            self.connection = psycopg.connect(autocommit=True, client_encoding="utf8", **options)
            self.connection.execute(f"{_SERVER} SET search_path = {schema}")

    @property
    def in_transaction(self) -> bool:
        return self.connection.info.transaction_status != psycopg.pq.TransactionStatus.IDLE

    def begin(self) -> None:
        self.run("BEGIN; SELECT FROM holder FOR UPDATE")

    def run(self, statement: str, *values: Any) -> list[Any]:
        with self.as_unavailable("used"):
            cursor = self.connection.execute(statement.replace("?", "%s"), storable(values) or None)
            return cursor.fetchall() if cursor.description else []

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        with self.as_unavailable("written"):
            self.connection.cursor().executemany(statement.replace("?", "%s"), map(storable, rows))

    def among(self, names: list[str]) -> tuple[str, Any]:
        return "= ANY(?)", storable(names)

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def as_unavailable(self, doing: str) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            reason = str(error).partition("\n")[0].rpartition("failed: ")[2].removeprefix("FATAL:").strip()
            raise UnavailableError(f"{self.name} cannot be {doing} ({reason})") from None


def make_if_missing(url: str) -> None:
    """Make a database, if its server has none of that name and lets this user. Any fault shows on connecting to it."""
    options: dict[str, Any] = _CLIENT | conninfo_to_dict(url)
    try:
        psycopg.connect(**options).close()
    except psycopg.Error as error:
        name, options["dbname"] = options.get("dbname"), "postgres"
        if name and f'"{name}"' in str(error):
            with suppress(psycopg.Error), psycopg.connect(autocommit=True, **options) as server:
                server.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))


def storable(values: Iterable[Any]) -> list[Any]:
    """PostgreSQL's text cannot hold a NUL."""
    return [each.replace("\0", "\ufffd") if isinstance(each, str) else each for each in values]
