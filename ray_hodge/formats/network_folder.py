"""A network on disk: a folder with a manifest, and the one data file that the manifest names.

Each save writes a data file under a new name, and replaces the manifest last, in one step. So a reader, or a
crash, meets either the old network or the new one.
"""

import hashlib
import json
import re
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.networks.packing import read_packed, write_packed
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.formats.writing import check_writable, replacing

FORMAT = "ray-hodge network"
VERSION = 3
MANIFEST = "network.json"
_DATA_NAME = re.compile(r"data-[0-9a-f]{16}\.npz")


def check_can_save(folder: Path) -> None:
    check_writable(folder)
    if folder.exists() and not (folder.is_dir() and (_holds_network(folder) or not any(folder.iterdir()))):
        raise InputError(f"{folder} is there already, and is no network. Choose another name, or remove it.")


def _holds_network(folder: Path) -> bool:
    return any(_DATA_NAME.fullmatch(path.name) for path in folder.iterdir()) or _manifest(folder) is not None


def save_network(solved: SolvedNetwork, folder: Path) -> None:
    check_can_save(folder)
    if folder.exists():
        _write(solved, folder)
        return
    temporary = folder.with_name(f".{secrets.token_hex(6)}.network")
    try:
        temporary.mkdir()
        _write(solved, temporary)
        temporary.rename(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _write(solved: SolvedNetwork, folder: Path) -> None:
    staged = folder / f"data-{secrets.token_hex(8)}.npz"
    with replacing(staged) as temporary:
        write_packed(solved, temporary)
        checksum = _checksum(temporary)
    manifest = {"format": FORMAT, "version": VERSION, "data": staged.name, "sha256": checksum}
    with replacing(folder / MANIFEST) as temporary:
        temporary.write_text(json.dumps(manifest, indent=2) + "\n")
    for path in folder.iterdir():
        if path != staged and _DATA_NAME.fullmatch(path.name):
            path.unlink()


def load_network(folder: Path) -> SolvedNetwork:
    if not folder.is_dir():
        fault = "is a file, not a network's folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}. Make a network with: ray-hodge build DOMAIN -o NETWORK")
    if not _holds_network(folder):
        raise InputError(f"{folder} is no network, as it has no {MANIFEST} of ours. Make one with ray-hodge build.")

    def damaged(fault: str) -> InputError:
        return InputError(f"the network {folder} is damaged: {fault}. Restore it from a copy, or build it again.")

    match _manifest(folder):
        case {"version": int(version)} if version > VERSION:
            raise InputError(
                f"the network {folder} has format version {version}, and this ray-hodge reads up to {VERSION}. "
                "Upgrade ray-hodge, or build the network again."
            )
        case {"version": 1 | 2 | 3, "data": str(name), "sha256": checksum} if _DATA_NAME.fullmatch(name):
            pass
        case _:
            raise damaged(f"{MANIFEST} cannot be read")
    try:
        if _checksum(folder / name) != checksum:
            raise damaged(f"{name} does not match its checksum")
        return read_packed(folder / name, str(folder))
    except InputError:
        raise
    except OSError as error:
        raise damaged(f"{name} cannot be read ({error.strerror})") from None
    except (LookupError, TypeError, ValueError, zipfile.BadZipFile, shapely.errors.ShapelyError):
        raise damaged(f"{name} does not hold a network") from None


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, RecursionError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
