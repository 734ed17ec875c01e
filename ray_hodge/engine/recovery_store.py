"""The shelf: where an engine keeps what a region needs in order to start again with no client."""

from typing import Protocol


class RecoveryStore(Protocol):
    def put(self, key: str, data: bytes) -> None: ...

    def get(self, key: str) -> bytes | None: ...


class MemoryRecoveryStore(dict[str, bytes]):
    def put(self, key: str, data: bytes) -> None:
        self[key] = data


def load_key(region: int) -> str:
    return f"load-{region}"


def homes_key(region: int) -> str:
    return f"homes-{region}"
