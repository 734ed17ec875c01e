"""Keeps live state in PostgreSQL: holds it for gateways, opens it for homes and readers, and moves a folder into it.

Two advisory locks do what the lock file does in a folder:

- The *claim lock* is held for the one transaction in which a gateway joins, so gateways join one at a time.
- The *hold lock* is shared by all gateways that hold the state. A gateway that can take it exclusively is the only one.
  Only such a gateway may change the claim, and migrate or spread the state.
"""

import json
import secrets
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.journal import folder
from ray_hodge.journal.manifest import (
    HeldState,
    StateRequirements,
    check_same_claim,
    check_same_map,
    new_manifest,
    read_manifest,
    with_wanted_homes,
    with_wanted_map,
)
from ray_hodge.journal.postgres import PostgresDatabase
from ray_hodge.journal.postgres_schema import (
    MAIN_SCHEMA,
    copy_from_sqlite,
    has_state,
    home_schema,
    make_state,
    migrate_state,
    spread_state,
    warn_of_encoding,
)
from ray_hodge.journal.postgres_scrub import REWRITE_LOCK, PostgresScrubber
from ray_hodge.journal.postgres_server import check_sessions_unshared, display_name, make_if_missing
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.tables import Database
from ray_hodge.region.homes.journal import SupersededError
from ray_hodge.region.homes.settings import HomeSetup

_CLAIM_LOCK = 0x7261_7968_0000
_HOLD_LOCK = 0x7261_7968_0001
_CLAIM_TIMEOUT_SECONDS = 3600  # for one statement, as a claim may have a whole state to copy or to migrate
_HOLD_CHECK_SECONDS = 1


@contextmanager
def held(url: str, wanted: StateRequirements, claim: dict[str, Any]) -> Iterator[HeldState]:
    """Lock the live tracks' state in PostgreSQL for a gateway's use during a `with` block, making it if it is new."""
    name = display_name(url)
    make_if_missing(url)
    check_sessions_unshared(url)
    with closing(_Hold(url, name)) as hold:
        database = hold.database
        _begin_claim(database)
        if has_state(database):
            warn_of_encoding(database)
        else:
            make_state(database, new_manifest(wanted))

        manifest, stored_claim = _claim_if_alone(database, wanted, claim)
        check_same_claim(name, stored_claim, claim)
        check_same_map(name, manifest, wanted)
        hold.take()
        database.run("COMMIT")
        hold.keep()

        homes = range(manifest["homes"])
        journals = [f"home {home} of {name}" for home in homes]
        schemas = [home_schema(home) for home in homes]
        with closing(PostgresScrubber(url, name, schemas)) as scrubber:
            yield HeldState(url, name, stored_claim["term"], manifest["id"], journals, manifest["maps"], scrubber)


@contextmanager
def open_for_reading(url: str) -> Iterator[tuple[dict[str, Any], Iterator[Database]]]:
    """Open a database's live state to be read, whether or not it is in use. Yields its manifest, and its journals."""
    name = display_name(url)
    check_sessions_unshared(url)
    with closing(PostgresDatabase(url, name, MAIN_SCHEMA)) as database:
        if not has_state(database):
            raise InputError(f"{database.name} holds no live state. Give a database that was served.")
        manifest_json = database.run("SELECT manifest FROM state")[0][0]
        manifest = read_manifest(json.loads(manifest_json), database.name)
        yield manifest, _journals_in_turn(database, manifest["homes"])


def connect_home(setup: HomeSetup, host: str) -> PostgresDatabase:
    """Connect a region to its tables of live tracks in PostgreSQL, checking that no other server has claimed them."""
    database = PostgresDatabase(setup.state, setup.name, home_schema(setup.number))
    try:
        claim_json = database.run(f"SELECT claim FROM {MAIN_SCHEMA}.state")[0][0]
        if json.loads(claim_json).get("term") != setup.claim_id:
            raise SupersededError(f"the host {host} finds {setup.name} claimed by another server. Restart this one")
        _check_not_being_scrubbed(database, setup.number)
    except BaseException:
        database.close()
        raise
    return database


def move(path: Path, url: str) -> int:
    """Copy a state folder into a database that has no state, in one transaction. Returns the count of its trips."""
    name = display_name(url)
    with folder.held_alone(path) as (state, manifest):
        make_if_missing(url)
        check_sessions_unshared(url)
        with closing(PostgresDatabase(url, name, MAIN_SCHEMA)) as database:
            _begin_claim(database)
            if has_state(database):
                raise InputError(f"{database.name} holds live state already. Give another database.")
            make_state(database, manifest)

            for home, journal in enumerate(state.journals):
                with closing(SqliteDatabase(Path(journal))) as source:
                    source.run("UPDATE holder SET epoch = epoch + 1")  # so that a home that still runs writes no more
                    copy_from_sqlite(source, database, home)

            trips: int = database.run("SELECT count(*) FROM trips")[0][0]
            database.run("COMMIT")
    return trips


class _Hold:
    """A gateway's share in the lock that marks a database's live state as in use, and its connection."""

    def __init__(self, url: str, name: str) -> None:
        self._url = url
        self.database = PostgresDatabase(url, name, MAIN_SCHEMA)
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_until_closed, name="ray-hodge claim", daemon=True)

    def take(self) -> None:
        self.database.run(f"SELECT pg_advisory_lock_shared({_HOLD_LOCK})")

    def keep(self) -> None:
        """Start a thread that retakes the shared lock that marks the database as in use, after any lost connection."""
        self._thread.start()

    def close(self) -> None:
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join(30)
        with suppress(UnavailableError):  # a closed session's locks last a moment longer
            self.database.run("SELECT pg_advisory_unlock_all()")
        self.database.close()

    def _keep_until_closed(self) -> None:
        while not self._ended.wait(_HOLD_CHECK_SECONDS):
            try:
                if self.database.connection.closed:
                    self.database = PostgresDatabase(self._url, self.database.name, MAIN_SCHEMA)
                    self.take()
                self.database.run("SELECT 1")
            except UnavailableError:
                self.database.close()


def _begin_claim(database: PostgresDatabase) -> None:
    """Begin a transaction in which to claim a database's live state, once no other gateway is doing so."""
    database.set_statement_timeout(_CLAIM_TIMEOUT_SECONDS)
    database.run(f"BEGIN; SELECT pg_advisory_xact_lock({_CLAIM_LOCK})")


def _claim_if_alone(
    database: PostgresDatabase, wanted: StateRequirements, claim: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Record this gateway's owner and settings (its claim) in the database, if it wants a change and is the only user.

    The state is then also migrated, moved to the wanted map and spread, as needed. Returns the manifest and the claim
    that are in force afterwards, whether they are new or not.
    """
    manifest_json, claim_json = database.run("SELECT manifest, claim FROM state")[0]
    stored_manifest = json.loads(manifest_json)
    stored_claim = json.loads(claim_json)
    old_manifest = read_manifest(stored_manifest, database.name)
    manifest = with_wanted_map(old_manifest, database.name, wanted)
    old_homes = old_manifest["homes"]

    is_same_claim = stored_claim == claim | {"term": stored_claim.get("term")}
    if manifest == stored_manifest and is_same_claim and wanted.homes <= old_homes:
        return old_manifest, stored_claim
    is_alone = database.run(f"SELECT pg_try_advisory_xact_lock({_HOLD_LOCK})")[0][0]
    if not is_alone:
        return old_manifest, stored_claim

    manifest = with_wanted_homes(manifest, database.name, wanted)
    new_claim = claim | {"term": secrets.token_hex(8)}
    database.run("UPDATE state SET manifest = ?, claim = ?", json.dumps(manifest), json.dumps(new_claim))
    if stored_manifest["version"] < manifest["version"]:
        migrate_state(database, old_homes)
    if manifest["homes"] > old_homes:
        spread_state(database, old_homes, manifest["homes"])
    return manifest, new_claim


def _journals_in_turn(database: PostgresDatabase, homes: int) -> Iterator[Database]:
    """Yield one connection again and again, switched each time to the schema of the next partition of live tracks."""
    for home in range(homes):
        database.run(f"SET search_path = {home_schema(home)}")
        yield database


def _check_not_being_scrubbed(database: PostgresDatabase, home: int) -> None:
    """Raise UnavailableError while a home's tables are being rewritten to purge erased tracks.

    Waiting for them would hold up the whole region.
    """
    is_free = database.run(f"SELECT pg_try_advisory_xact_lock_shared({REWRITE_LOCK}, {home})")[0][0]
    if not is_free:
        raise UnavailableError(f"{database.name} is being written anew after an erasure")
