"""Keeps live state in a folder, which holds a manifest, an SQLite journal for each home, and a lock file.

Every gateway that holds the state has a shared lock on the lock file. So a gateway that can lock it exclusively is the
only one. It makes, migrates or spreads the state as needed, and writes its claim into the lock file. Gateways that come
later read that claim, and join only if theirs is the same.
"""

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
    StateRequirements,
    check_same_claim,
    check_same_map,
    new_manifest,
    read_manifest,
    with_wanted_homes,
    with_wanted_map,
)
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.tables import Database
from ray_hodge.region.homes.journal import SupersededError
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.spreading import COPY, ORIGINAL

MANIFEST = "state.json"
_LOCK = "lock"
_CLAIM_TIMEOUT_SECONDS = 10
_CLAIM_RETRY_SECONDS = 0.05

# The files that a folder may hold before it has a manifest, and still count as new.
_EXPECTED_FILE = re.compile(rf"{_LOCK}|{MANIFEST}\.new|home-[0-9a-f]+-\d+\.sqlite(-journal)?|lost\+found")


@contextmanager
def held(path: Path, wanted: StateRequirements, claim: dict[str, Any]) -> Iterator[HeldState]:
    """Lock a folder of live tracks' state for a gateway's use during a `with` block, making it if it is new."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        has_state = (path / MANIFEST).exists()
        if not has_state and not all(_EXPECTED_FILE.fullmatch(file.name) for file in path.iterdir()):
            raise InputError(f"{path} holds other files, and no live state. Give --state a new or empty folder.")
        lock = (path / _LOCK).open("a+")
    except OSError as error:
        raise _unwritable_error(path, error.strerror) from None

    with lock:
        try:
            state = _claim(path, lock, claim, wanted)
        except OSError as error:
            raise _unwritable_error(path, error.strerror) from None
        yield state


@contextmanager
def held_alone(path: Path) -> Iterator[tuple[HeldState, dict[str, Any]]]:
    """Lock an existing folder of live tracks' state against all other gateways, whatever map it was made for.

    Yields the state and its manifest.
    """
    manifest_in(path)  # raises if there is no state, where `held` would make one
    unique_claim = {"owner": secrets.token_hex(6)}
    with held(path, StateRequirements(None), unique_claim) as state:
        yield state, manifest_in(path)


@contextmanager
def open_for_reading(path: Path) -> Iterator[tuple[dict[str, Any], Iterator[Database]]]:
    """Open a state folder to be read, whether or not it is in use. Yields its manifest, and its journals in turn."""
    manifest = manifest_in(path)
    with closing(_open_in_turn(path, manifest)) as journals:
        yield manifest, journals


def manifest_in(path: Path) -> dict[str, Any]:
    """Read the manifest of a state folder, in the present format. Raises InputError if it is missing or damaged."""
    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path} holds no live state, as it has no {MANIFEST}. Give a folder that was served."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Only the user who served it may.") from None
    except (RecursionError, ValueError):
        manifest = None  # which `read_manifest` reports as damage
    return read_manifest(manifest, str(path), MANIFEST)


def connect_home(setup: HomeSetup, host: str) -> SqliteDatabase:
    """Connect a region to the SQLite file of some live tracks, if it sees the folder that its gateways claimed."""
    try:
        claim_id = json.loads(Path(setup.state, _LOCK).read_bytes())["term"]
    except (LookupError, OSError, TypeError, ValueError):
        claim_id = None

    if claim_id != setup.claim_id:
        error_type = SupersededError if claim_id else UnavailableError
        raise error_type(
            f"the host {host} does not see the state folder {setup.state}. If it was removed or replaced, restart the "
            "server. On a cluster, --state must be a shared folder, at the same path on every host, or a database"
        )
    return SqliteDatabase(Path(setup.name))


def _claim(path: Path, lock: IO[str], claim: dict[str, Any], wanted: StateRequirements) -> HeldState:
    """Join the gateways that lock a folder of live state, and check that it has the wanted owner, settings and map."""
    stored_claim = _share_lock(path, lock, claim, wanted)
    check_same_claim(str(path), stored_claim, claim)
    manifest = manifest_in(path)
    check_same_map(str(path), manifest, wanted)

    absolute = path.resolve()
    journals = [str(journal) for journal in _journal_paths(absolute, manifest)]
    return HeldState(str(absolute), str(absolute), stored_claim["term"], manifest["id"], journals, manifest["maps"])


def _share_lock(path: Path, lock: IO[str], claim: dict[str, Any], wanted: StateRequirements) -> dict[str, Any]:
    """Take a shared lock on a folder of live state, and return its gateways' owner and settings (their claim).

    After a time-out it returns {}.

    A gateway that finds no other first prepares the folder under an exclusive lock, and stores its own claim.
    """
    stored_claim: dict[str, Any] = {}
    deadline = time.monotonic() + _CLAIM_TIMEOUT_SECONDS
    while not stored_claim and time.monotonic() < deadline:
        if _try_lock(lock, fcntl.LOCK_EX):
            _prepare(path, wanted)
            lock.truncate(0)  # from here on, no home of an earlier claim can be opened
            _spread(path, wanted)
            json.dump(claim | {"term": secrets.token_hex(8)}, lock)
            lock.flush()
            os.fsync(lock.fileno())

        if _try_lock(lock, fcntl.LOCK_SH):
            lock.seek(0)
            stored_claim = json.loads(lock.read() or "{}")
        else:
            time.sleep(_CLAIM_RETRY_SECONDS)
    return stored_claim


def _try_lock(lock: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _prepare(path: Path, wanted: StateRequirements) -> None:
    """Make the live state in a folder, or migrate it to the present format, or move it to another map.

    Replacing the manifest is the one step that counts. Each journal catches up with it in a transaction of its own.
    """
    if (path / MANIFEST).exists():
        manifest = with_wanted_map(manifest_in(path), str(path), wanted)
    else:
        manifest = _make_journals(path, wanted)

    journals = _journal_paths(path, manifest)
    missing = [journal.name for journal in journals if not journal.is_file()]
    if missing:
        raise InputError(f"the live state in {path} is damaged: {missing[0]} is missing. Restore it from a backup.")
    outdated = [journal for journal in journals if _version_of(journal) != schema.VERSION]

    _write(path, _manifest_text(manifest))
    if outdated:
        _restrict_to_owner(path)
    for journal in outdated:
        with _transaction(journal) as database:
            schema.migrate(database)


def _make_journals(path: Path, wanted: StateRequirements) -> dict[str, Any]:
    """Make the empty SQLite files of a new folder of live state, and return its manifest.

    Until that is written, the folder is new.
    """
    if any(journal.stat().st_size and _was_opened(journal) for journal in path.glob("home-*.sqlite")):
        raise InputError(f"the live state in {path} is damaged: {MANIFEST} is missing. Restore it from a backup.")

    manifest = new_manifest(wanted)
    for journal in _journal_paths(path, manifest):
        journal.touch(0o600)
        with closing(SqliteDatabase(journal)) as database:
            database.define(f"BEGIN; {schema.FORMAT_1}; PRAGMA user_version = 1; COMMIT")
    return manifest


def _restrict_to_owner(path: Path) -> None:
    """Take away all permissions on a state folder and its files but those of their owner."""
    files = [file for file in path.iterdir() if _EXPECTED_FILE.fullmatch(file.name) and file.is_file()]
    for entry in [path, *files]:
        with suppress(OSError):  # a mount point may be another's
            entry.chmod(entry.stat().st_mode & 0o700)


def _spread(path: Path, wanted: StateRequirements) -> None:
    """Copy a folder's SQLite files so that its live tracks can be divided among more regions, if that is wanted.

    Until the manifest is replaced, no copy counts.
    """
    old_manifest = manifest_in(path)
    originals = _journal_paths(path, old_manifest)
    left_by_a_crash = set(path.glob(f"home-{old_manifest['id']}-*.sqlite")) - set(originals)
    for journal in left_by_a_crash:
        journal.unlink()

    manifest = with_wanted_homes(old_manifest, str(path), wanted)
    if manifest == old_manifest:
        return

    for original in originals:
        _mark_split(original, ORIGINAL)
    copies = _journal_paths(path, manifest)[len(originals) :]
    for original, copy in zip(cycle(originals), copies):
        shutil.copy(original, copy)
        _mark_split(copy, COPY)  # whose commit puts the whole file on the disk
    _write(path, _manifest_text(manifest))


def _mark_split(journal: Path, mark: int) -> None:
    with _transaction(journal) as database:
        schema.mark_split(database, mark)


def _manifest_text(manifest: dict[str, Any]) -> str:
    return json.dumps(manifest, indent=2) + "\n"


def _write(path: Path, text: str) -> None:
    """Replace a folder's manifest with a text if it differs, so that a crash leaves either the old one or the new."""
    manifest_path = path / MANIFEST
    if manifest_path.exists() and manifest_path.read_bytes() == text.encode():
        return

    staged = path / f"{MANIFEST}.new"
    staged.touch(0o600)
    with staged.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(manifest_path)

    # The new name lasts only once the folder itself is on the disk.
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _transaction(journal: Path) -> Iterator[SqliteDatabase]:
    """Open a journal's file for one transaction, which is committed unless the `with` block raises."""
    with closing(SqliteDatabase(journal)) as database:
        database.begin()
        yield database
        database.run("COMMIT")


def _open_in_turn(path: Path, manifest: dict[str, Any]) -> Generator[Database]:
    """Yield a connection to each of a folder's journals, closing each before the next is opened."""
    for journal in _journal_paths(path, manifest):
        with closing(SqliteDatabase(journal)) as database:
            yield database


def _version_of(journal: Path) -> int:
    with closing(SqliteDatabase(journal)) as database:
        return schema.version_of(database)


def _was_opened(journal: Path) -> bool:
    """Say whether a region has ever opened an SQLite file for live tracks, so that it may hold data."""
    with closing(SqliteDatabase(journal)) as database:
        has_tables = database.run("PRAGMA user_version")[0][0]
        if not has_tables:
            return False
        epoch = database.run("SELECT epoch FROM holder")[0][0]
        return bool(epoch)


def _journal_paths(path: Path, manifest: dict[str, Any]) -> list[Path]:
    return [path / f"home-{manifest['id']}-{home}.sqlite" for home in range(manifest["homes"])]


def _unwritable_error(path: Path, reason: Any) -> InputError:
    return InputError(f"{path} cannot hold live state ({reason}). Give --state a folder that can be written.")
