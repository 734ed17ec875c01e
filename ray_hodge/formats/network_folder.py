"""Saves and loads a solved network: a mesh or graph, with the edge weights by which trips are classified.

It is kept as a folder with a manifest and the one data file that the manifest names.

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
from ray_hodge.formats.writing import atomic_write, check_writable

FORMAT = "ray-hodge network"
VERSION = 3
MANIFEST = "network.json"
_DATA_NAME = re.compile(r"data-[0-9a-f]{16}\.npz")


def check_can_save(folder: Path) -> None:
    """Raise an error unless a solved mesh (network) can be saved to a folder, which must be new, empty or hold one."""
    check_writable(folder)
    if not folder.exists():
        return
    can_be_used = folder.is_dir() and (_holds_network(folder) or not any(folder.iterdir()))
    if not can_be_used:
        raise InputError(f"{folder} is there already, and is no network. Choose another name, or remove it.")


def _holds_network(folder: Path) -> bool:
    """Tell whether a folder holds a saved mesh (network), even a damaged one, by its data file or its manifest."""
    has_data_file = any(_DATA_NAME.fullmatch(path.name) for path in folder.iterdir())
    return has_data_file or _read_manifest(folder) is not None


def save_network(solved: SolvedNetwork, folder: Path) -> None:
    """Save a mesh with its solved weights (a network) to a folder for later runs, in place of any network there.

    A new folder appears only when it is whole.
    """
    check_can_save(folder)
    if folder.exists():
        _write_files(solved, folder)
        return

    temporary = folder.with_name(f".{secrets.token_hex(6)}.network")
    try:
        temporary.mkdir()
        _write_files(solved, temporary)
        temporary.rename(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _write_files(solved: SolvedNetwork, folder: Path) -> None:
    """Write a solved mesh (network) into a folder, as a data file and then a manifest, and delete older data files."""
    data_path = folder / f"data-{secrets.token_hex(8)}.npz"
    with atomic_write(data_path) as temporary:
        write_packed(solved, temporary)
        checksum = _checksum(temporary)

    manifest = {"format": FORMAT, "version": VERSION, "data": data_path.name, "sha256": checksum}
    with atomic_write(folder / MANIFEST) as temporary:
        temporary.write_text(json.dumps(manifest, indent=2) + "\n")

    for path in folder.iterdir():
        if path != data_path and _DATA_NAME.fullmatch(path.name):
            path.unlink()


def load_network(folder: Path) -> SolvedNetwork:
    """Load a saved mesh with its solved weights (a network) from a folder, checking its format version and checksum."""
    if not folder.is_dir():
        fault = "is a file, not a network's folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}. Make a network with: ray-hodge build DOMAIN -o NETWORK")
    if not _holds_network(folder):
        raise InputError(f"{folder} is no network, as it has no {MANIFEST} of ours. Make one with ray-hodge build.")

    def damaged(fault: str) -> InputError:
        return InputError(f"the network {folder} is damaged: {fault}. Restore it from a copy, or build it again.")

    match _read_manifest(folder):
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


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """Read the manifest that describes a saved mesh (network). Return None if it is missing, unreadable or foreign."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, RecursionError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
