"""The state folder: a manifest, a journal for each home, and a lock that says which running network has it."""

import fcntl
import json
import os
import re
import secrets
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import listed
from ray_hodge.journal.sqlite import SCHEMA, SqliteJournal, connect
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.visits import Setup

FORMAT = "ray-hodge live state"
VERSION = 1
MANIFEST, _LOCK = "state.json", "lock"
_CLAIM_SECONDS = 10
_OURS = re.compile(rf"{_LOCK}|{MANIFEST}\.new|home-[0-9a-f]+-\d+\.sqlite(-journal)?|lost\+found")


@dataclass(frozen=True)
class StateFolder:
    path: Path
    claim_id: str
    identity: str
    homes: int  # fixed when the folder is made, whatever regions serve it later

    @property
    def journals(self) -> list[Path]:
        return [self.path / f"home-{self.identity}-{home}.sqlite" for home in range(self.homes)]


@contextmanager
def held(
    path: Path, network: Mapping[str, str], homes: int, owner: str, settings: Mapping[str, Any]
) -> Iterator[StateFolder]:
    """The folder, made if it is new. Gateways can hold it together if they have one owner and the same settings.

    `network` names the things that stored sums depend on, each with a digest.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not (path / MANIFEST).exists() and not all(_OURS.fullmatch(each.name) for each in path.iterdir()):
            raise InputError(f"{path} holds other files, and no live state. Give --state a new or empty folder.")
        lock = (path / _LOCK).open("a+")
    except OSError as error:
        raise _unwritable(path, error.strerror) from None
    with lock:
        try:
            folder = _claimed(path, lock, {"owner": owner, **settings}, network, homes)
        except (OSError, sqlite3.Error) as error:
            raise _unwritable(path, getattr(error, "strerror", error)) from None
        yield folder


def open_journal(
    setup: Setup, incarnation: int, host: str, make: Callable[..., SqliteJournal] = SqliteJournal
) -> Journal:
    """Open a home's journal in its region, which must see the very folder that its gateways hold."""
    path = Path(setup.path)
    try:
        claim_id = json.loads((path.parent / _LOCK).read_bytes())["term"]
    except (LookupError, OSError, TypeError, ValueError):
        claim_id = None
    if claim_id != setup.claim_id:
        raise UnavailableError(
            f"the host {host} does not see the state folder {path.parent}. If it was removed or replaced, restart the "
            "server. On a cluster, --state must be a shared folder, at the same path on every host"
        )
    return make(connect(path), str(path), claim_id, incarnation)


def _claimed(path: Path, lock: IO[str], claim: dict[str, Any], network: Mapping[str, str], homes: int) -> StateFolder:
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
    if theirs.get("owner") != claim["owner"]:
        raise InputError(f"{path} is in use by another server. Stop that one, or give --state another folder.")
    if others := [name for name in claim if theirs.get(name) != claim[name]]:
        raise InputError(f"{path} is in use by a gateway with another {listed(others)}. Give both the same.")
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
    folder = StateFolder(path, "", secrets.token_hex(4), homes)
    for journal in folder.journals:
        with closing(sqlite3.connect(journal)) as connection:
            connection.executescript(f"BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;")
    manifest = {"format": FORMAT, "version": VERSION, "id": folder.identity, "homes": homes, "network": network}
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


def _read(path: Path, claim_id: str, network: Mapping[str, str]) -> StateFolder:
    def damaged(fault: str) -> InputError:
        return InputError(f"the live state in {path} is damaged: {fault}. Restore the folder from a backup.")

    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (RecursionError, ValueError):
        manifest = None
    match manifest:
        case {"format": kind, "version": int(version)} if kind == FORMAT and version > VERSION:
            raise InputError(
                f"the live state in {path} has format version {version}, and this ray-hodge reads up to {VERSION}. "
                "Upgrade ray-hodge."
            )
        case {"version": 1, "id": str(identity), "homes": int(homes), "network": dict(theirs)} if homes > 0:
            folder = StateFolder(path.resolve(), claim_id, identity, homes)
        case _:
            raise damaged(f"{MANIFEST} cannot be read")
    if others := [name for name in network if theirs.get(name) != network[name]]:
        raise InputError(
            f"{path} belongs to another network: it differs in its {listed(others)}. "
            "Serve the network that it was made with, or give --state a new folder."
        )
    if missing := [journal.name for journal in folder.journals if not journal.is_file()]:
        raise damaged(f"{missing[0]} is missing")
    return folder


def _unwritable(path: Path, reason: Any) -> InputError:
    return InputError(f"{path} cannot hold live state ({reason}). Give --state a folder that can be written.")
