"""Reads, checks and updates the metadata of stored live tracks: their format and maps, and which gateways use them.

The *manifest* has the state's format, its id, its number of homes and its maps. A *map* describes one network with
which the state has been served. The last map is the present one, and each event notes on which it was made.

The *claim* has the owner and the settings of the gateways that hold the state. Under the key "term" it also has an id,
which is new with each claim. A home checks that id, so that a region of an earlier server cannot open a journal.
"""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.journal.schema import VERSION

FORMAT = "ray-hodge live state"


class Scrubber:
    """Rewrites a live state's files after an erasure, so that the deleted data is gone from the disk too.

    This base class does nothing, and serves for a folder, where the homes rewrite their own files.
    """

    def start(self) -> None:
        """Begin rewriting files in the background to purge erased tracks. This is called once the homes are open."""

    def is_pending(self, home: int, wanted: int) -> bool:
        """Say whether erased tracks have yet to be purged from a home's files, given how many purges it wants."""
        return False


@dataclass(frozen=True)
class HeldState:
    """Describes the storage of live tracks that a gateway has locked: its location, claim, journals and maps."""

    location: str = field(repr=False)  # a path, or a URL that may hold a password
    name: str  # for messages, so with no password
    claim_id: str
    identity: str  # of the state, for all its life
    journals: list[str]  # a name for each home's journal. Their number only ever grows to a multiple
    maps: list[dict[str, Any]]  # all that the state has had, as `describe_map` describes them
    scrubber: Scrubber = field(default_factory=Scrubber, repr=False)

    @property
    def homes(self) -> int:
        return len(self.journals)


@dataclass(frozen=True)
class StateRequirements:
    """What a server requires of the storage of live tracks: a map, and a number of partitions (homes)."""

    map: dict[str, Any] | None  # None takes the state as it is
    homes: int = 0  # at the least
    adopts: bool = False  # whether a state with another map is to be moved to this one
    forms_of_format_1: str = ""  # the digest that the network's forms would have had in a state of format 1


def new_manifest(wanted: StateRequirements) -> dict[str, Any]:
    """Make the manifest of a new live state, with a random id."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "id": secrets.token_hex(4),
        "homes": wanted.homes,
        "maps": [wanted.map],
    }


def read_manifest(manifest: Any, name: str, called: str = "its manifest") -> dict[str, Any]:
    """Check a live state's parsed manifest, and return it in the present format. Errors refer to it as `called`."""
    match manifest:
        case {"format": kind, "version": int(version)} if kind == FORMAT and version > VERSION:
            raise InputError(
                f"the live state in {name} has format version {version}, and this ray-hodge reads up to {VERSION}. "
                "Upgrade ray-hodge."
            )
        case {"version": 1, "id": str(), "homes": int(homes), "network": dict(network)} if homes > 0:
            return {
                "format": FORMAT,
                "version": VERSION,
                "id": manifest["id"],
                "homes": homes,
                "maps": [{"network": network}],
            }
        case {"version": 2 | 3, "id": str(), "homes": int(homes), "maps": [_, *_]} if homes > 0:
            if all(map(_is_map, manifest["maps"])):
                return dict(manifest) | {"version": VERSION}
    raise InputError(f"the live state in {name} is damaged: {called} cannot be read. Restore it from a backup.")


def with_wanted_map(manifest: dict[str, Any], name: str, wanted: StateRequirements) -> dict[str, Any]:
    """Return the manifest of stored live tracks, updated so that the map that a server wants is the present one.

    Raises InputError if the state has another map, and the server is not to adopt it.
    """
    wanted_map = wanted.map
    *earlier_maps, last_map = manifest["maps"]
    if not wanted_map or wanted_map["network"] == last_map["network"]:
        return manifest

    stored_digests = last_map["network"]
    differing = [part for part, digest in wanted_map["network"].items() if stored_digests.get(part) != digest]

    is_format_1 = "frame" not in last_map
    if is_format_1:
        # That format's digest of the forms changed with the number of regions, so a difference there may mean nothing.
        if stored_digests.get("forms") == wanted.forms_of_format_1:
            differing.remove("forms")
        elif differing == ["forms"] and wanted_map["basis"] == "cuts" and not wanted.adopts:
            log.warning(f"{name} does not say which --basis it was made with, and is taken to have this network's")
            differing = []

        if not differing:
            return manifest | {"maps": [*earlier_maps, wanted_map]}
        if "mesh" not in differing:
            last_map = wanted_map | last_map  # on the same mesh, the new map can fill in what format 1 left out

    if not wanted.adopts:
        raise InputError(
            f"{name} belongs to another network: it differs in its {join_with_and(differing)}. "
            "Serve the network that it was "
            "made with, or give --adopt to move it to this one, or give --state a new folder or database."
        )
    return manifest | {"maps": [*earlier_maps, last_map, wanted_map]}


def with_wanted_homes(manifest: dict[str, Any], name: str, wanted: StateRequirements) -> dict[str, Any]:
    """Return the manifest of stored live tracks, with at least as many partitions (homes) as a server wants.

    The new number is a multiple of the old.
    """
    old_homes = manifest["homes"]
    factor = max(1, math.ceil(wanted.homes / old_homes))
    homes = old_homes * factor
    if homes > old_homes:
        log.info(f"Spreading {name} from {count_with_noun(old_homes, 'home')} to {homes:,}, for the new regions")
    return manifest | {"homes": homes}


def check_same_claim(name: str, stored_claim: Mapping[str, Any], claim: Mapping[str, Any]) -> None:
    """Raise InputError unless a gateway has the same owner and settings as those that hold a live state already."""
    if stored_claim.get("owner") != claim["owner"]:
        raise InputError(f"{name} is in use by another server. Stop that one, or give --state another place.")
    differing = [setting for setting in claim if stored_claim.get(setting) != claim[setting]]
    if differing:
        raise InputError(f"{name} is in use by a gateway with another {join_with_and(differing)}. Give both the same.")


def check_same_map(name: str, manifest: dict[str, Any], wanted: StateRequirements) -> None:
    """Raise InputError unless a live state's present map is the one that a server wants."""
    if with_wanted_map(manifest, name, wanted) != manifest:
        raise InputError(f"{name} is in use on its old map. Stop its other gateways, and give --adopt again.")


def _is_map(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("network"), dict)
