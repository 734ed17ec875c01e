"""Keeps the records by which running regions are found and restarted, in Ray's key-value store. Ray must be running.

| Key | Value |
|---|---|
| `listed/NAME` | The `Listing` of a detached network |
| `IDENTITY/shelf/KEY` | The head of a value in a network's recovery store: a token, and a count of parts |
| `IDENTITY/shelf/KEY/TOKEN/PART` | One part of that value |
| `IDENTITY/lives/REGION/NUMBER` | Nothing. The key says that an incarnation has taken this number |
"""

import json
import secrets
from dataclasses import asdict, dataclass
from typing import Any

NAMESPACE = "ray-hodge"
_PART_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Listing:
    """A cluster's record of a named set of regions that runs on with no client: a detached network.

    While it is listed, any client or region may make its regions again.
    """

    name: str
    identity: str  # new each time that a name is started
    regions: int
    nodes: int
    started: str
    version: str  # of ray-hodge, as messages may differ between releases


class RayRecoveryStore:
    """Keeps what regions need in order to restart, in Ray's key-value store, which outlives their processes.

    A value is stored in parts under a new token. The head, which names the token, is written last, so no reader finds
    half of a value.
    """

    def __init__(self, network: str) -> None:
        self._prefix = f"{network}/shelf/"

    def put(self, key: str, data: bytes) -> None:
        head_key = self._prefix + key
        token = secrets.token_hex(4)
        starts = range(0, len(data), _PART_BYTES)
        for part, start in enumerate(starts):
            _put_if_new(f"{head_key}/{token}/{part}", data[start : start + _PART_BYTES])

        old_head = _get(head_key)
        _kv_store()._internal_kv_put(head_key, json.dumps([token, len(starts)]), namespace=NAMESPACE)
        if old_head:
            old_token, _ = json.loads(old_head)
            _delete_under(f"{head_key}/{old_token}")

    def get(self, key: str) -> bytes | None:
        head_key = self._prefix + key
        head = _get(head_key)
        if not head:
            return None

        token, part_count = json.loads(head)
        parts = [_get(f"{head_key}/{token}/{part}") for part in range(part_count)]
        if not parts or not all(parts):  # parts go missing if the value is replaced or deleted meanwhile
            return None
        return b"".join(parts)


def claim_incarnation(network: str, region: int) -> int:
    """Number a new start (incarnation) of a region above all earlier ones, so that stale copies can be ignored."""
    prefix = f"{network}/lives/{region}/"
    incarnation = len(_keys(prefix))
    while not _put_if_new(f"{prefix}{incarnation}", b""):
        incarnation += 1
    return incarnation


def forget(network: str) -> None:
    """Delete what Ray keeps for restarting one network's regions: their saved data and their counts of starts."""
    _delete_under(network)


def publish(listing: Listing) -> bool:
    """Register a set of regions that outlives its client under a name, if that is free, and say whether it was."""
    return _put_if_new(f"listed/{listing.name}", json.dumps(asdict(listing)).encode())


def withdraw(listing: Listing) -> None:
    """Remove the record by which clients find a running set of regions, unless another has taken its name since."""
    if find_listing(listing.name) == listing:
        _kv_store()._internal_kv_del(f"listed/{listing.name}", namespace=NAMESPACE)


def find_listing(name: str) -> Listing | None:
    """Look up by name the record of a set of regions that was left running on the cluster, or give None."""
    stored = json.loads(_get(f"listed/{name}") or "{}")
    if not stored:
        return None
    # Another release may have stored more fields.
    return Listing(**{field: stored[field] for field in Listing.__annotations__})


def listings() -> list[Listing]:
    """Return the records of all sets of regions that were left running on the cluster, in order of name."""
    names = [key.decode().removeprefix("listed/") for key in sorted(_keys("listed/"))]
    return [listing for listing in map(find_listing, names) if listing]


def _put_if_new(key: str, value: bytes) -> bool:
    """Store a value in Ray's key-value store unless its key is taken, and say whether it was stored."""
    was_taken = _kv_store()._internal_kv_put(key, value, overwrite=False, namespace=NAMESPACE)
    return not was_taken


def _delete_under(path: str) -> None:
    _kv_store()._internal_kv_del(f"{path}/", del_by_prefix=True, namespace=NAMESPACE)


def _get(key: str) -> Any:
    return _kv_store()._internal_kv_get(key, namespace=NAMESPACE)


def _keys(prefix: str) -> Any:
    return _kv_store()._internal_kv_list(prefix, namespace=NAMESPACE)


def _kv_store() -> Any:
    from ray.experimental import internal_kv

    return internal_kv
