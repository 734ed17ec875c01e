"""Checks the address of a Ray cluster that someone else runs, and joins that cluster."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.engine.on_ray.settings import environment, imported_ray, init_ray, replaced_attribute

_CONNECT_SECONDS = 10

# How long Ray waits for a head that is away. It is as long as in deploy/start-host. A client ends with its node anyway.
_HEAD_TIMEOUT_VARIABLE = "RAY_gcs_rpc_server_reconnect_timeout_s"
_DEFAULT_HEAD_TIMEOUT = "3600"

# A client opens HTTP/2 with this greeting and an empty SETTINGS frame, and a server answers with a SETTINGS frame.
# Every frame begins with three bytes of length and one of type.
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
_HTTP2_SETTINGS_TYPE = b"\4"


@contextmanager
def joined_cluster(address: str) -> Iterator[None]:
    """Stay connected to the Ray cluster at an address for the length of a `with` block."""
    log.info(f"Joining Ray at {address}")
    head_timeout = os.environ.get(_HEAD_TIMEOUT_VARIABLE, _DEFAULT_HEAD_TIMEOUT)
    with imported_ray(**{_HEAD_TIMEOUT_VARIABLE: head_timeout}) as ray:
        try:
            with (
                # Make one attempt, not twenty.
                environment({"RAY_gcs_server_port_wait_time_s": "1"}),
                # Left to itself, Ray swaps "localhost" for the address that has a route to a public DNS server.
                replaced_attribute(ray._private.services, "resolve_ip_for_localhost", lambda host: host),
            ):
                init_ray(ray, address)
            yield
        finally:
            ray.shutdown()


def check_reachable(address: str) -> None:
    """Raise InputError unless a Ray head seems to answer at an address. Ray retries a wrong one for many minutes."""
    host_and_port = _parse_address(address)
    try:
        with socket.create_connection(host_and_port, _CONNECT_SECONDS) as connection:
            is_plain_text = os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false")
            if is_plain_text and not _speaks_http2(connection):
                raise OSError("something else does")
    except OSError as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({error.strerror or error}). "
            "Check --address and RAY_ADDRESS, or leave both out to run on this machine."
        ) from None


def _parse_address(address: str) -> tuple[str, int]:
    """Split a Ray head's address into its host and port, or raise InputError if it is not HOST:PORT."""
    try:
        parts = urlsplit(address if "//" in address else f"//{address}")
        if parts.scheme or not parts.hostname or not parts.port:
            raise ValueError(address)
    except ValueError:
        raise InputError(f"{address!r} is no Ray address. Give the head's HOST:PORT, or 'auto'.") from None
    return parts.hostname, parts.port


def _speaks_http2(connection: socket.socket) -> bool:
    connection.sendall(_HTTP2_PREFACE)
    frame_start = connection.recv(4, socket.MSG_WAITALL)
    return frame_start[3:] == _HTTP2_SETTINGS_TYPE
