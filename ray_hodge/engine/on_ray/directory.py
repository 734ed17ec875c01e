"""What a cluster knows of its networks, in Ray's own key-value store. Ray must be running."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

NAMESPACE = "ray-hodge"
_PART_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Listing:
    """A detached network. While it is listed, any client may make its regions again."""

    name: str
    identity: str  # new each time that a name is started
    regions: int
    nodes: int
    started: str
    version: str  # of ray-hodge, as messages may differ between releases
    size: int  # of the packed network


def actor_name(network: str, region: int) -> str:
    return f"{network}/region-{region}"


def claim_incarnation(network: str, region: int) -> int:
    """A number above that of every earlier incarnation of this region, whoever started it."""
    prefix = f"{network}/lives/{region}/"
    incarnation = len(_keys(prefix))
    while not _put_new(f"{prefix}{incarnation}", b""):
        incarnation += 1
    return incarnation


def forget(network: str) -> None:
    _store()._internal_kv_del(f"{network}/", del_by_prefix=True, namespace=NAMESPACE)


def publish(listing: Listing, packed: bytes) -> bool:
    """List a network, and say whether its name was free. The listing comes last, so no reader finds half of one."""
    is_published = False
    try:
        for part, first in enumerate(range(0, len(packed), _PART_BYTES)):
            _put_new(f"{listing.identity}/packed/{part}", packed[first : first + _PART_BYTES])
        is_published = _put_new(f"listed/{listing.name}", json.dumps(asdict(listing)).encode())
    finally:
        if not is_published:
            forget(listing.identity)
    return is_published


def withdraw(listing: Listing) -> None:
    if listed(listing.name) == listing:
        _store()._internal_kv_del(f"listed/{listing.name}", namespace=NAMESPACE)


def listed(name: str) -> Listing | None:
    known = json.loads(_get(f"listed/{name}") or "{}")
    return Listing(**{field: known[field] for field in Listing.__annotations__}) if known else None


def listings() -> list[Listing]:
    return [each for key in sorted(_keys("listed/")) if (each := listed(key.decode().removeprefix("listed/")))]


def fetch(listing: Listing) -> bytes | None:
    """A listed network in its packed form, or None if it has been stopped meanwhile."""
    parts = range(math.ceil(listing.size / _PART_BYTES))
    packed = b"".join(_get(f"{listing.identity}/packed/{part}") or b"" for part in parts)
    return packed if len(packed) == listing.size else None


def _put_new(key: str, value: bytes) -> bool:
    return not _store()._internal_kv_put(key, value, overwrite=False, namespace=NAMESPACE)


def _get(key: str) -> Any:
    return _store()._internal_kv_get(key, namespace=NAMESPACE)


def _keys(prefix: str) -> Any:
    return _store()._internal_kv_list(prefix, namespace=NAMESPACE)


def _store() -> Any:
    from ray.experimental import internal_kv

    return internal_kv
