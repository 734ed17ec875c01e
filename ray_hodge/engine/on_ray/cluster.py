"""Joining a Ray cluster that someone else runs."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.engine.on_ray.settings import environment, imported_ray, init, replaced

_CONNECT_SECONDS = 10
_HEAD_PATIENCE = "RAY_gcs_rpc_server_reconnect_timeout_s"  # as in deploy/start-host. A client ends with its node anyway
_HTTP2_PREFACE, _HTTP2_SETTINGS = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0", b"\4"


@contextmanager
def joined_cluster(address: str) -> Iterator[None]:
    log.info(f"Joining Ray at {address}")
    with imported_ray(**{_HEAD_PATIENCE: os.environ.get(_HEAD_PATIENCE, "3600")}) as ray:
        try:
            # One attempt, not twenty. And left to itself, Ray swaps "localhost" for the address that has a
            # route to a public DNS server.
            with (
                environment({"RAY_gcs_server_port_wait_time_s": "1"}),
                replaced(ray._private.services, "resolve_ip_for_localhost", lambda host: host),
            ):
                init(ray, address)
            yield
        finally:
            ray.shutdown()


def check_reachable(address: str) -> None:
    """Raise InputError unless a head answers in HTTP/2. Ray itself retries a wrong address for many minutes."""
    try:
        parts = urlsplit(address if "//" in address else f"//{address}")
        if parts.scheme or not parts.hostname or not parts.port:
            raise ValueError(address)
    except ValueError:
        raise InputError(f"{address!r} is no Ray address. Give the head's HOST:PORT, or 'auto'.") from None
    try:
        with socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false"):
                connection.sendall(_HTTP2_PREFACE)
                if connection.recv(4, socket.MSG_WAITALL)[3:] != _HTTP2_SETTINGS:
                    raise OSError("something else does")
    except OSError as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({error.strerror or error}). "
            "Check --address and RAY_ADDRESS, or leave both out to run on this machine."
        ) from None
