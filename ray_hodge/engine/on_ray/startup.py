"""Starting Ray without touching the network, joining a cluster, and leaving either as it was found.

By default a Ray head listens on every interface and probes cloud metadata addresses. All that stops it
is here, and this is the only module that may import Ray first.
"""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

import psutil

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import ignoring_warnings, log

_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_SET_BY_RAY = "PYTHONBREAKPOINT", "RAY_CLIENT_MODE"
_MAX_TEMP_PATH = 43  # bytes, for Ray's socket paths to fit
_CONNECT_SECONDS = 10
_HTTP2_PREFACE, _HTTP2_SETTINGS = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0", b"\4"
_EXIT_SECONDS = 5
_HEAD_START_SECONDS = 0.3

_lock = threading.Lock()
_ours = ExitStack()  # undoes the Ray that this module started or joined
_users: dict[object, bool] = {}  # whether each has begun to use it
_is_embedded = False


@contextmanager
def ray_running(address: str | None) -> Iterator[None]:
    """Ray, for the length of the block. One that the caller has started is used as it is, and left running."""
    with _as_a_user(True):
        with _lock:
            if not is_ray_running():
                address = address_in_use(address)
                if address not in ("local", "auto"):
                    _check_reachable(address)
                with _signals_deferred():
                    _ours.enter_context(_embedded() if address == "local" else _joined(address))
        yield


@contextmanager
def ray_soon(address: str | None, at_once: bool = False) -> Iterator[None]:
    """If the block takes a while, a private Ray starts beside it. Quick work, and so most bad input, starts none.

    The block must run none of the caller's code, as HOME is changed meanwhile, and new processes are taken for Ray's.
    """
    left, ended = threading.Event(), threading.Event()

    def start() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # or a child that is being forked raises it too
        left.wait(0 if at_once else _HEAD_START_SECONDS)
        with _lock:
            if left.is_set() or is_ray_running():
                return
            _ours.callback(ended.set)
            with suppress(Exception):  # `ray_running` will meet it again, and raise it
                _ours.enter_context(_embedded())
        ended.wait()  # Ray's processes die with the thread that started them

    with _as_a_user(False):
        try:
            if address_in_use(address) == "local":
                with _ray_with(_QUIET) if at_once else nullcontext():
                    pass  # imported here, as two threads that import the same packages can deadlock
                threading.Thread(target=start, name="ray-hodge start", daemon=True).start()
            yield
        finally:
            left.set()


@contextmanager
def _as_a_user(has_begun: bool) -> Iterator[None]:
    user = object()
    try:
        _users[user] = has_begun
        yield
    finally:
        with _signals_deferred(), _lock:
            _users.pop(user, None)
            if not _users:
                _ours.close()


def address_in_use(address: str | None) -> str:
    return address or os.environ.get("RAY_ADDRESS") or "local"


def is_ray_running() -> bool:
    is_initialized = getattr(sys.modules.get("ray"), "is_initialized", None)  # another thread may be importing it
    return bool(is_initialized and is_initialized())


def check_private_ray() -> None:
    """Nothing would start its node again."""
    if _is_embedded:
        for kind, _ in sys.modules["ray"]._private.worker._global_node.dead_processes():
            if kind in ("raylet", "gcs_server"):
                raise EngineError(f"Ray's {kind} process has died. Check that there is enough memory, and start again.")


def ray_ends_with_its_user() -> bool:
    """Whether Ray was started here, and has one user left."""
    return sum(list(_users.values())) == 1 and _is_embedded


@contextmanager
def _embedded() -> Iterator[None]:
    global _is_embedded
    log.info("Starting Ray")
    private = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_MODE": "token"}
    private["RAY_worker_niceness"] = "0"  # or a busy gateway starves the regions that it waits for
    private["RAY_DISABLE_FAILURE_SIGNAL_HANDLER"] = "1"  # it takes SIGTERM, and only the main thread can take that back
    private["RAY_preload_python_modules"] = "ray_hodge.engine.on_ray.actor"  # while the client is still preparing
    with ExitStack() as stack:
        folder = Path(stack.enter_context(_short_temporary_folder()))
        ray = stack.enter_context(_ray_with(_QUIET | private | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}))
        # Ray skips its cloud probes if HOME holds this file. The others keep what Python finds through HOME.
        (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        home = {"HOME": str(folder), "PYTHONUSERBASE": site.getuserbase()}
        for name, usual in {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}.items():
            home[name] = os.environ.get(name) or os.path.expanduser(usual)  # noqa: PTH111 (never raises)

        before = set(psutil.Process().children())
        started: list[psutil.Process] = []
        stack.callback(_shut_down, ray, started)
        try:
            with _environment(home):
                _init(ray, "local", include_dashboard=False, _temp_dir=str(folder))
        finally:
            started += set(psutil.Process().children()) - before
        _is_embedded = True
        try:
            yield
        finally:
            _is_embedded = False


@contextmanager
def _joined(address: str) -> Iterator[None]:
    log.info(f"Joining Ray at {address}")
    with _ray_with(_QUIET) as ray:
        try:
            # One attempt, not twenty. And left to itself, Ray swaps "localhost" for the address that has a
            # route to a public DNS server.
            with (
                _environment({"RAY_gcs_server_port_wait_time_s": "1"}),
                patch("ray._private.services.resolve_ip_for_localhost", lambda host: host),
            ):
                _init(ray, address)
            yield
        finally:
            ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray itself retries a wrong address for many minutes. Its head speaks HTTP/2."""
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


def _init(ray: Any, address: str, **options: Any) -> None:
    try:
        # Ray would print each death of an actor on standard output, among the results.
        with ignoring_warnings(), patch("ray._private.worker.listen_error_messages"):
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR, **options)
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"the Ray cluster at {address} wants its token. Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN to its secret."
        ) from None
    except Exception as error:
        raise EngineError(f"Ray ({address}) cannot be used: {error}\nTo run without it, use --engine local.") from error


def _shut_down(ray: Any, started: list[psutil.Process]) -> None:
    """Ray's own shutdown does not wait for its workers and agents."""
    family = list(started)
    for process in started:
        with suppress(psutil.NoSuchProcess):
            family += process.children(recursive=True)
    node = ray._private.worker._global_node
    kill = node and node.kill_all_processes
    # A private Ray has nothing to save, and its graceful end takes over a second.
    with patch.object(node, "kill_all_processes", lambda **_: kill(False, False, True)) if node else nullcontext():
        ray.shutdown(wait_for_processes=True)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    deadline = time.monotonic() + _EXIT_SECONDS
    while any(map(_is_alive, family)) and time.monotonic() < deadline:
        time.sleep(0.01)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


@contextmanager
def _ray_with(settings: dict[str, str]) -> Iterator[Any]:
    try:
        with _environment(settings, also_restore=_SET_BY_RAY):
            import ray

            _reread_settings()
            yield ray
    finally:
        _reread_settings()


def _reread_settings() -> None:
    """Ray reads these from the environment only once, which may have been before we set them."""
    from ray import _raylet
    from ray._private import ray_constants as constants

    usual = not constants.IS_WINDOWS_OR_OSX
    constants.ENABLE_RAY_CLUSTER = constants.env_bool(constants.ENABLE_RAY_CLUSTERS_ENV_VAR, usual)
    constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = constants.env_bool("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = constants.env_bool("RAY_DISABLE_FAILURE_SIGNAL_HANDLER", False)
    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _environment(values: dict[str, str], also_restore: tuple[str, ...] = ()) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in (*values, *also_restore)}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _short_temporary_folder() -> tempfile.TemporaryDirectory[str]:
    fits = len(os.fsencode(tempfile.gettempdir())) + len("/ray-hodge-12345678") <= _MAX_TEMP_PATH
    return tempfile.TemporaryDirectory(prefix="ray-hodge-", dir=None if fits else "/tmp", ignore_cleanup_errors=True)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C halfway through Ray's start or end would orphan processes, so it takes effect afterwards.

    This also puts back the SIGTERM handler, which Ray replaces.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
