"""The state folder: a manifest, a journal for each home, and a lock that says which running network has it."""

import fcntl
import json
import os
import re
import secrets
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.journal.manifest import VERSION, HeldState, check_same_claim, new_manifest, read_manifest
from ray_hodge.journal.sql import SCHEMA
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.region.homes.journal import SupersededError
from ray_hodge.region.homes.visits import Setup

MANIFEST, _LOCK = "state.json", "lock"
_CLAIM_SECONDS = 10
_OURS = re.compile(rf"{_LOCK}|{MANIFEST}\.new|home-[0-9a-f]+-\d+\.sqlite(-journal)?|lost\+found")


@contextmanager
def held(path: Path, network: Mapping[str, str], homes: int, claim: dict[str, Any]) -> Iterator[HeldState]:
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not (path / MANIFEST).exists() and not all(_OURS.fullmatch(each.name) for each in path.iterdir()):
            raise InputError(f"{path} holds other files, and no live state. Give --state a new or empty folder.")
        lock = (path / _LOCK).open("a+")
    except OSError as error:
        raise _unwritable(path, error.strerror) from None
    with lock:
        try:
            folder = _claimed(path, lock, claim, network, homes)
        except (OSError, sqlite3.Error) as error:
            raise _unwritable(path, getattr(error, "strerror", error)) from None
        yield folder


@contextmanager
def taken_whole(path: Path) -> Iterator[tuple[HeldState, dict[str, Any]]]:
    """Hold an existing folder alone, whatever its network. Gives its manifest too."""
    if not (path / MANIFEST).is_file():
        raise InputError(f"{path} holds no live state, as it has no {MANIFEST}. Give a folder that was served.")
    with held(path, {}, 0, {"owner": secrets.token_hex(6)}) as state:
        yield state, json.loads((path / MANIFEST).read_bytes())


def database_of(setup: Setup, host: str) -> SqliteDatabase:
    try:
        claim_id = json.loads(Path(setup.state, _LOCK).read_bytes())["term"]
    except (LookupError, OSError, TypeError, ValueError):
        claim_id = None
    if claim_id != setup.claim_id:
        raise (SupersededError if claim_id else UnavailableError)(
            f"the host {host} does not see the state folder {setup.state}. If it was removed or replaced, restart the "
            "server. On a cluster, --state must be a shared folder, at the same path on every host, or a database"
        )
    return SqliteDatabase(Path(setup.name))


def _claimed(path: Path, lock: IO[str], claim: dict[str, Any], network: Mapping[str, str], homes: int) -> HeldState:
    """The first gateway prepares the folder under an exclusive lock. Then all who hold it share the lock."""
    theirs: dict[str, Any] = {}
    deadline = time.monotonic() + _CLAIM_SECONDS
    while not theirs and time.monotonic() < deadline:
        if _locked(lock, fcntl.LOCK_EX):
            if not (path / MANIFEST).exists():
                _make(path, network, homes)
            _read(path, "", network)
            lock.truncate(0)
            json.dump(claim | {"term": secrets.token_hex(8)}, lock)
            lock.flush()
            os.fsync(lock.fileno())
        if _locked(lock, fcntl.LOCK_SH):
            lock.seek(0)
            theirs = json.loads(lock.read() or "{}")
        else:
            time.sleep(0.05)
    check_same_claim(str(path), theirs, claim)
    return _read(path, theirs["term"], network)


def _locked(lock: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _make(path: Path, network: Mapping[str, str], homes: int) -> None:
    """The manifest comes last, so a crash leaves a folder that counts as new."""
    if any(each.stat().st_size and _was_opened(each) for each in path.glob("home-*.sqlite")):
        raise InputError(f"the live state in {path} is damaged: {MANIFEST} is missing. Restore it from a backup.")
    manifest = new_manifest(network, homes)
    for journal in _journals(path, manifest["id"], homes):
        with closing(sqlite3.connect(journal)) as connection:
            connection.executescript(f"BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;")
    with (staged := path / f"{MANIFEST}.new").open("w") as file:
        file.write(json.dumps(manifest, indent=2) + "\n")
        file.flush()
        os.fsync(file.fileno())
    staged.replace(path / MANIFEST)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _was_opened(journal: Path) -> bool:
    with closing(sqlite3.connect(journal)) as connection:
        made = connection.execute("PRAGMA user_version").fetchone()[0]
        return bool(made and connection.execute("SELECT epoch FROM holder").fetchone()[0])


def _read(path: Path, claim_id: str, network: Mapping[str, str]) -> HeldState:
    def damaged(fault: str) -> InputError:
        return InputError(f"the live state in {path} is damaged: {fault}. Restore the folder from a backup.")

    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (RecursionError, ValueError):
        manifest = None
    if not (found := read_manifest(manifest, str(path), network)):
        raise damaged(f"{MANIFEST} cannot be read")
    journals = _journals(whole := path.resolve(), *found)
    if missing := [journal.name for journal in journals if not journal.is_file()]:
        raise damaged(f"{missing[0]} is missing")
    return HeldState(str(whole), str(whole), claim_id, found[0], list(map(str, journals)))


def _journals(path: Path, identity: str, homes: int) -> list[Path]:
    return [path / f"home-{identity}-{home}.sqlite" for home in range(homes)]


def _unwritable(path: Path, reason: Any) -> InputError:
    return InputError(f"{path} cannot hold live state ({reason}). Give --state a folder that can be written.")
