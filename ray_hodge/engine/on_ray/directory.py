"""What a cluster knows of its networks, in Ray's own key-value store. Ray must be running."""

import json
import secrets
from dataclasses import asdict, dataclass
from typing import Any

NAMESPACE = "ray-hodge"
_PART_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Listing:
    """A detached network. While it is listed, any client or region may make its regions again."""

    name: str
    identity: str  # new each time that a name is started
    regions: int
    nodes: int
    started: str
    version: str  # of ray-hodge, as messages may differ between releases


class RayRecoveryStore:
    """A network's shelf. A value is stored in parts, and its head comes last, so no reader finds half of one."""

    def __init__(self, network: str) -> None:
        self._prefix = f"{network}/shelf/"

    def put(self, key: str, data: bytes) -> None:
        head, firsts, token = self._prefix + key, range(0, len(data), _PART_BYTES), secrets.token_hex(4)
        for part, first in enumerate(firsts):
            _put_new(f"{head}/{token}/{part}", data[first : first + _PART_BYTES])
        old = _get(head)
        _store()._internal_kv_put(head, json.dumps([token, len(firsts)]), namespace=NAMESPACE)
        if old:
            forget(f"{head}/{json.loads(old)[0]}")

    def get(self, key: str) -> bytes | None:
        token, count = json.loads(_get(head := self._prefix + key) or '["", 0]')
        parts = [_get(f"{head}/{token}/{part}") for part in range(count)]
        return b"".join(parts) if parts and all(parts) else None


def claim_incarnation(network: str, region: int) -> int:
    """A number above that of every earlier incarnation of this region, whoever started it."""
    prefix = f"{network}/lives/{region}/"
    incarnation = len(_keys(prefix))
    while not _put_new(f"{prefix}{incarnation}", b""):
        incarnation += 1
    return incarnation


def forget(network: str) -> None:
    _store()._internal_kv_del(f"{network}/", del_by_prefix=True, namespace=NAMESPACE)


def publish(listing: Listing) -> bool:
    """List a network, and say whether its name was free."""
    return _put_new(f"listed/{listing.name}", json.dumps(asdict(listing)).encode())


def withdraw(listing: Listing) -> None:
    if listed(listing.name) == listing:
        _store()._internal_kv_del(f"listed/{listing.name}", namespace=NAMESPACE)


def listed(name: str) -> Listing | None:
    known = json.loads(_get(f"listed/{name}") or "{}")
    return Listing(**{field: known[field] for field in Listing.__annotations__}) if known else None


def listings() -> list[Listing]:
    return [each for key in sorted(_keys("listed/")) if (each := listed(key.decode().removeprefix("listed/")))]


def _put_new(key: str, value: bytes) -> bool:
    return not _store()._internal_kv_put(key, value, overwrite=False, namespace=NAMESPACE)


def _get(key: str) -> Any:
    return _store()._internal_kv_get(key, namespace=NAMESPACE)


def _keys(prefix: str) -> Any:
    return _store()._internal_kv_list(prefix, namespace=NAMESPACE)


def _store() -> Any:
    from ray.experimental import internal_kv

    return internal_kv
