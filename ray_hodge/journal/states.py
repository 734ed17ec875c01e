"""Whether a live state is a folder or a database. psycopg is imported only for the latter."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import ModuleType
from typing import Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.journal import folder
from ray_hodge.journal.manifest import HeldState, Wanted
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.settings import Setup


def is_database(place: str) -> bool:
    if place.startswith(("postgresql://", "postgres://")):
        return True
    if scheme := re.match(r"(postgres(?:ql)?(?=:/)|[a-z][\w+]+(?=://))", place):
        raise InputError(f"--state cannot be at '{scheme[1]}:'. Give a folder, or postgresql://HOST/DATABASE as text.")
    return False


def held(
    place: str | Path, wanted: Wanted, owner: str, settings: Mapping[str, Any]
) -> AbstractContextManager[HeldState]:
    """Hold a state, which is made if it is new."""
    claim = {"owner": owner, **settings}
    if is_database(str(place)):
        return postgres(InputError, "this host").held(str(place), wanted, claim)
    return folder.held(Path(place), wanted, claim)


def open_journal(setup: Setup, incarnation: int, host: str, make: Callable[..., SqlJournal] = SqlJournal) -> Journal:
    """Open a home's journal in its region, which must see the very state that its gateways hold."""
    kind = postgres(UnavailableError, f"the host {host}") if is_database(setup.state) else folder
    return make(kind.database_of(setup, host), setup.claim_id, incarnation)


def postgres(failure: type[Exception], where: str) -> ModuleType:
    try:
        from ray_hodge.journal import postgres_state
    except ImportError as error:
        cure = 'Run `pip install ".[postgres]"` in ray-hodge\'s folder there'
        raise failure(f"PostgreSQL needs psycopg, which {where} lacks. {cure}") from error
    return postgres_state
