"""The recovery store, in which an engine keeps what a region needs in order to start again with no client."""

from typing import Protocol


class RecoveryStore(Protocol):
    """A store of bytes by key that outlives the processes of a network's regions."""

    def put(self, key: str, data: bytes) -> None: ...

    def get(self, key: str) -> bytes | None: ...


class MemoryRecoveryStore(dict[str, bytes]):
    """A recovery store in memory, for the engines that run all regions in this process."""

    def put(self, key: str, data: bytes) -> None:
        self[key] = data


def load_key(region: int) -> str:
    """Return the recovery store's key for the message that loads a region with its shard."""
    return f"load-{region}"


def homes_key(region: int) -> str:
    """Return the recovery store's key for the list of a region's detached homes."""
    return f"homes-{region}"
