"""Opens a live state by its location, which is a folder or a PostgreSQL URL. Only the latter imports psycopg."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import ModuleType
from typing import Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.journal import folder
from ray_hodge.journal.manifest import HeldState, StateRequirements
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.settings import HomeSetup

# The start of a location that was meant as a URL. A URL that has been through `Path` has only one slash left.
_URL_SCHEME = re.compile(r"(postgres(?:ql)?(?=:/)|[a-z][\w+]+(?=://))")


def is_database(location: str) -> bool:
    """Say whether a live state's location is a PostgreSQL URL, and not a folder. Any other URL raises InputError."""
    if location.startswith(("postgresql://", "postgres://")):
        return True
    scheme = _URL_SCHEME.match(location)
    if scheme:
        raise InputError(f"--state cannot be at '{scheme[1]}:'. Give a folder, or postgresql://HOST/DATABASE as text.")
    return False


def held(
    location: str | Path, wanted: StateRequirements, owner: str, settings: Mapping[str, Any]
) -> AbstractContextManager[HeldState]:
    """Lock the storage of live tracks for a gateway's use during a `with` block, making it if it is new.

    Other gateways can hold it at the same time only if they have the same `owner` and `settings`.
    """
    claim = {"owner": owner, **settings}
    if is_database(str(location)):
        return import_postgres_state(InputError, "this host").held(str(location), wanted, claim)
    return folder.held(Path(location), wanted, claim)


def open_journal(
    setup: HomeSetup, incarnation: int, host: str, make: Callable[..., SqlJournal] = SqlJournal
) -> Journal:
    """Open the storage of some live tracks in their region, which must see the very state that its gateways hold."""
    backend = import_postgres_state(UnavailableError, f"the host {host}") if is_database(setup.state) else folder
    database = backend.connect_home(setup, host)
    return make(database, setup.claim_id, incarnation)


def import_postgres_state(error_type: type[Exception], where: str) -> ModuleType:
    """Import the module for live state in PostgreSQL. Without psycopg, raise an error that says `where` lacks it."""
    try:
        from ray_hodge.journal import postgres_state
    except ImportError as error:
        cure = 'Run `pip install ".[postgres]"` in ray-hodge\'s folder there'
        raise error_type(f"PostgreSQL needs psycopg, which {where} lacks. {cure}") from error
    return postgres_state
