"""What any live state says of itself: its format, its maps, and who holds it."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.journal.schema import VERSION

FORMAT = "ray-hodge live state"


class Scrubber:
    """Writes anew the files from which homes have erased something. In a folder, they do that themselves."""

    def start(self) -> None:
        """Begin, once the homes are open."""

    def is_pending(self, home: int, wanted: int) -> bool:
        """Whether any of the scrubs that a home has asked for is yet to be done."""
        return False


@dataclass(frozen=True)
class HeldState:
    place: str = field(repr=False)  # a path, or a URL that may hold a password
    name: str
    claim_id: str
    identity: str
    journals: list[str]  # a name for each home's. Their number only ever grows to a multiple
    maps: list[dict[str, Any]]  # that it has had, as `map_of` describes them
    scrubber: Scrubber = field(default_factory=Scrubber, repr=False)

    @property
    def homes(self) -> int:
        return len(self.journals)


@dataclass(frozen=True)
class Wanted:
    """What a server asks of a state."""

    map: dict[str, Any] | None  # None takes the state as it is
    homes: int = 0  # at the least
    adopts: bool = False
    forms_of_format_1: str = ""  # the digest that it would have had there


def new_manifest(wanted: Wanted) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "id": secrets.token_hex(4),
        "homes": wanted.homes,
        "maps": [wanted.map],
    }


def read_manifest(manifest: Any, name: str, called: str = "its manifest") -> dict[str, Any]:
    """Check a manifest, and return it in the present format."""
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
            if all(isinstance(each, dict) and isinstance(each.get("network"), dict) for each in manifest["maps"]):
                return dict(manifest) | {"version": VERSION}
    raise InputError(f"the live state in {name} is damaged: {called} cannot be read. Restore it from a backup.")


def suited(manifest: dict[str, Any], name: str, wanted: Wanted) -> dict[str, Any]:
    """The manifest with the wanted map as its last. Raises InputError if that is another, and is not to be adopted."""
    if not (ours := wanted.map) or ours["network"] == (last := manifest["maps"][-1])["network"]:
        return manifest
    theirs, earlier = last["network"], manifest["maps"][:-1]
    others = [part for part, digest in ours["network"].items() if theirs.get(part) != digest]
    if "frame" not in last:  # format 1, whose digest of the forms changed with the number of regions
        if theirs.get("forms") == wanted.forms_of_format_1:
            others.remove("forms")
        elif others == ["forms"] and ours["basis"] == "cuts" and not wanted.adopts:
            log.warning(f"{name} does not say which --basis it was made with, and is taken to have this network's")
            others = []
        if not others:
            return manifest | {"maps": [*earlier, ours]}
        last = ours | last if "mesh" not in others else last
    if not wanted.adopts:
        raise InputError(
            f"{name} belongs to another network: it differs in its {listed(others)}. Serve the network that it was "
            "made with, or give --adopt to move it to this one, or give --state a new folder or database."
        )
    return manifest | {"maps": [*earlier, last, ours]}


def spread(manifest: dict[str, Any], name: str, wanted: Wanted) -> dict[str, Any]:
    """The manifest with as many homes as are wanted, or with the next multiple of those that it has."""
    homes = manifest["homes"] * max(1, math.ceil(wanted.homes / manifest["homes"]))
    if homes > manifest["homes"]:
        log.info(f"Spreading {name} from {counted(manifest['homes'], 'home')} to {homes:,}, for the new regions")
    return manifest | {"homes": homes}


def check_same_claim(name: str, theirs: Mapping[str, Any], claim: Mapping[str, Any]) -> None:
    """Gateways can hold a state together if they have one owner and the same settings."""
    if theirs.get("owner") != claim["owner"]:
        raise InputError(f"{name} is in use by another server. Stop that one, or give --state another place.")
    if others := [setting for setting in claim if theirs.get(setting) != claim[setting]]:
        raise InputError(f"{name} is in use by a gateway with another {listed(others)}. Give both the same.")


def check_same_map(name: str, manifest: dict[str, Any], wanted: Wanted) -> None:
    if suited(manifest, name, wanted) != manifest:
        raise InputError(f"{name} is in use on its old map. Stop its other gateways, and give --adopt again.")
