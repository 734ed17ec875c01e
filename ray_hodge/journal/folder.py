"""The state folder: a manifest, a journal for each home, and a lock that says which running network has it."""

import fcntl
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import cycle
from pathlib import Path
from typing import IO, Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.journal import schema
from ray_hodge.journal.manifest import (
    HeldState,
    Wanted,
    check_same_claim,
    check_same_map,
    new_manifest,
    read_manifest,
    spread,
    suited,
)
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.tables import Database
from ray_hodge.region.homes.journal import SupersededError
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.spreading import COPY, ORIGINAL

MANIFEST, _LOCK = "state.json", "lock"
_CLAIM_SECONDS = 10
_OURS = re.compile(rf"{_LOCK}|{MANIFEST}\.new|home-[0-9a-f]+-\d+\.sqlite(-journal)?|lost\+found")


@contextmanager
def held(path: Path, wanted: Wanted, claim: dict[str, Any]) -> Iterator[HeldState]:
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not (path / MANIFEST).exists() and not all(_OURS.fullmatch(each.name) for each in path.iterdir()):
            raise InputError(f"{path} holds other files, and no live state. Give --state a new or empty folder.")
        lock = (path / _LOCK).open("a+")
    except OSError as error:
        raise _unwritable(path, error.strerror) from None
    with lock:
        try:
            folder = _claimed(path, lock, claim, wanted)
        except OSError as error:
            raise _unwritable(path, error.strerror) from None
        yield folder


@contextmanager
def taken_whole(path: Path) -> Iterator[tuple[HeldState, dict[str, Any]]]:
    """Hold an existing folder alone, whatever its network. Gives its manifest too."""
    manifest_in(path)
    with held(path, Wanted(None), {"owner": secrets.token_hex(6)}) as state:
        yield state, manifest_in(path)


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Any], Iterator[Database]]]:
    """A state's manifest and its journals in turn, to be read, whether or not it is in use."""

    def journals() -> Generator[Database]:
        for journal in _journals(path, manifest):
            with closing(SqliteDatabase(journal)) as database:
                yield database

    manifest = manifest_in(path)
    with closing(each := journals()):
        yield manifest, each


def manifest_in(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path} holds no live state, as it has no {MANIFEST}. Give a folder that was served."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Only the user who served it may.") from None
    except (RecursionError, ValueError):
        manifest = None
    return read_manifest(manifest, str(path), MANIFEST)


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


def _claimed(path: Path, lock: IO[str], claim: dict[str, Any], wanted: Wanted) -> HeldState:
    """The first gateway prepares the folder under an exclusive lock. Then all who hold it share the lock."""
    theirs: dict[str, Any] = {}
    deadline = time.monotonic() + _CLAIM_SECONDS
    while not theirs and time.monotonic() < deadline:
        if _locked(lock, fcntl.LOCK_EX):
            _prepare(path, wanted)
            lock.truncate(0)  # from here on, no home of an earlier claim can be opened
            _spread(path, wanted)
            json.dump(claim | {"term": secrets.token_hex(8)}, lock)
            lock.flush()
            os.fsync(lock.fileno())
        if _locked(lock, fcntl.LOCK_SH):
            lock.seek(0)
            theirs = json.loads(lock.read() or "{}")
        else:
            time.sleep(0.05)
    check_same_claim(str(path), theirs, claim)
    check_same_map(str(path), manifest := manifest_in(path), wanted)
    journals = list(map(str, _journals(whole := path.resolve(), manifest)))
    return HeldState(str(whole), str(whole), theirs["term"], manifest["id"], journals, manifest["maps"])


def _locked(lock: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _prepare(path: Path, wanted: Wanted) -> None:
    """Make the state, or migrate it, or move it to another map.

    Replacing the manifest is the one step that counts. Each journal catches up with it in a transaction of its own.
    """
    manifest = suited(manifest_in(path), str(path), wanted) if (path / MANIFEST).exists() else _made(path, wanted)
    journals, old = _journals(path, manifest), []
    if missing := [journal.name for journal in journals if not journal.is_file()]:
        raise InputError(f"the live state in {path} is damaged: {missing[0]} is missing. Restore it from a backup.")
    for journal in journals:
        with closing(SqliteDatabase(journal)) as database:
            old += [] if schema.version_of(database) == schema.VERSION else [journal]
    _write(path, json.dumps(manifest, indent=2) + "\n")
    for each in [path, *filter(lambda file: _OURS.fullmatch(file.name) and file.is_file(), path.iterdir())] * bool(old):
        with suppress(OSError):  # a mount point may be another's
            each.chmod(each.stat().st_mode & 0o700)
    for journal in old:
        with closing(SqliteDatabase(journal)) as database:
            database.begin()
            schema.migrate(database)
            database.run("COMMIT")


def _spread(path: Path, wanted: Wanted) -> None:
    """Copy the journals for more homes, if more are wanted. Until the manifest is replaced, no copy counts."""
    before = manifest_in(path)
    originals = _journals(path, before)
    for left_over in set(path.glob(f"home-{before['id']}-*.sqlite")) - set(originals):
        left_over.unlink()
    manifest = spread(before, str(path), wanted)
    if manifest == before:
        return

    for original in originals:
        _mark_split(original, ORIGINAL)
    for original, copy in zip(cycle(originals), _journals(path, manifest)[len(originals) :]):
        shutil.copy(original, copy)
        _mark_split(copy, COPY)  # whose commit puts the whole file on the disk
    _write(path, json.dumps(manifest, indent=2) + "\n")


def _mark_split(journal: Path, mark: int) -> None:
    with closing(SqliteDatabase(journal)) as database:
        database.begin()
        schema.mark_split(database, mark)
        database.run("COMMIT")


def _made(path: Path, wanted: Wanted) -> dict[str, Any]:
    """Make the journals. Until their manifest is written, the folder counts as new."""
    if any(each.stat().st_size and _was_opened(each) for each in path.glob("home-*.sqlite")):
        raise InputError(f"the live state in {path} is damaged: {MANIFEST} is missing. Restore it from a backup.")
    for journal in _journals(path, manifest := new_manifest(wanted)):
        journal.touch(0o600)
        with closing(SqliteDatabase(journal)) as database:
            database.define(f"BEGIN; {schema.FORMAT_1}; PRAGMA user_version = 1; COMMIT")
    return manifest


def _write(path: Path, manifest: str) -> None:
    if (path / MANIFEST).exists() and (path / MANIFEST).read_bytes() == manifest.encode():
        return
    (staged := path / f"{MANIFEST}.new").touch(0o600)
    with staged.open("w") as file:
        file.write(manifest)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(path / MANIFEST)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _was_opened(journal: Path) -> bool:
    with closing(SqliteDatabase(journal)) as database:
        return bool(database.run("PRAGMA user_version")[0][0] and database.run("SELECT epoch FROM holder")[0][0])


def _journals(path: Path, manifest: dict[str, Any]) -> list[Path]:
    return [path / f"home-{manifest['id']}-{home}.sqlite" for home in range(manifest["homes"])]


def _unwritable(path: Path, reason: Any) -> InputError:
    return InputError(f"{path} cannot hold live state ({reason}). Give --state a folder that can be written.")
