"""What any live state says of itself: its format, its network, and who holds it."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed

FORMAT = "ray-hodge live state"
VERSION = 1


@dataclass(frozen=True)
class HeldState:
    place: str = field(repr=False)  # a path, or a URL that may hold a password
    name: str
    claim_id: str
    identity: str
    journals: list[str]  # a name for each home's. Their number is fixed when the state is made

    @property
    def homes(self) -> int:
        return len(self.journals)


def new_manifest(network: Mapping[str, str], homes: int) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, "id": secrets.token_hex(4), "homes": homes, "network": network}


def read_manifest(manifest: Any, name: str, network: Mapping[str, str]) -> tuple[str, int] | None:
    """The state's identity and its count of homes, if it suits this network; or None if the manifest is damaged."""
    match manifest:
        case {"format": kind, "version": int(version)} if kind == FORMAT and version > VERSION:
            raise InputError(
                f"the live state in {name} has format version {version}, and this ray-hodge reads up to {VERSION}. "
                "Upgrade ray-hodge."
            )
        case {"version": 1, "id": str(identity), "homes": int(homes), "network": dict(theirs)} if homes > 0:
            if others := [part for part in network if theirs.get(part) != network[part]]:
                raise InputError(
                    f"{name} belongs to another network: it differs in its {listed(others)}. "
                    "Serve the network that it was made with, or give --state a new folder or database."
                )
            return identity, homes
    return None


def check_same_claim(name: str, theirs: Mapping[str, Any], claim: Mapping[str, Any]) -> None:
    """Gateways can hold a state together if they have one owner and the same settings."""
    if theirs.get("owner") != claim["owner"]:
        raise InputError(f"{name} is in use by another server. Stop that one, or give --state another place.")
    if others := [setting for setting in claim if theirs.get(setting) != claim[setting]]:
        raise InputError(f"{name} is in use by a gateway with another {listed(others)}. Give both the same.")
