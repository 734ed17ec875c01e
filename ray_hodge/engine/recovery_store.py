"""The recovery store, in which an engine keeps what a region needs in order to start again with no client."""

from typing import Protocol


class RecoveryStore(Protocol):
    """A store of bytes by key that outlives the regions' processes, and holds what they need in order to restart."""

    def put(self, key: str, data: bytes) -> None: ...

    def get(self, key: str) -> bytes | None: ...


class MemoryRecoveryStore(dict[str, bytes]):
    """Keeps what regions need in order to restart in memory, for the engines that run them all in this process."""

    def put(self, key: str, data: bytes) -> None:
        self[key] = data


def load_key(region: int) -> str:
    """Return the key under which a region's shard of the mesh is saved, for it to load after a restart."""
    return f"load-{region}"


def homes_key(region: int) -> str:
    """Return the key of a region's saved list of stores of live movers (homes), which it reopens after a restart."""
    return f"homes-{region}"
