"""A Ray of our own on this machine, which touches no network and leaves no process behind.

By default a Ray head listens on every interface and probes cloud metadata addresses. All that stops it is here.
"""

import os
import secrets
import site
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psutil

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log
from ray_hodge.engine.on_ray.scratch import BOOTSTRAP, scratch_folder
from ray_hodge.engine.on_ray.settings import environment, imported_ray, init, replaced

_VARIABLES = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, on Linux too
    "RAY_AUTH_MODE": "token",
    "RAY_worker_niceness": "0",  # or a busy gateway starves the regions that it waits for
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it takes SIGTERM, and only the main thread can take that back
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # or much of a large solve goes on page faults
    "RAY_preload_python_modules": "ray_hodge.engine.on_ray.preload",  # while the client is still preparing
}
_EXIT_SECONDS = 5
_SMALL_STORE_BYTES = 320 * 2**20

_node: Any = None  # of the private Ray, while there is one


@contextmanager
def private_ray(spills_early: bool = False) -> Iterator[None]:
    """Run a private Ray. For a large batch it `spills_early`: its object store is small, and the rest on disk."""
    global _node
    log.info("Starting Ray")
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder())
        ray = stack.enter_context(imported_ray(**_VARIABLES, RAY_AUTH_TOKEN=secrets.token_hex(32)))

        # Ray skips its cloud probes if HOME holds this file. The others keep what Python finds through HOME.
        (folder / BOOTSTRAP).write_text("{}\n")
        home = {"HOME": str(folder), "PYTHONUSERBASE": site.getuserbase()}
        for name, usual in {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}.items():
            home[name] = os.environ.get(name) or os.path.expanduser(usual)  # noqa: PTH111 (never raises)

        before = set(psutil.Process().children())
        started: list[psutil.Process] = []
        stack.callback(_shut_down, ray, started)
        try:
            with environment(home), _without_helpers(ray):
                store_bytes = _SMALL_STORE_BYTES if spills_early else None
                init(ray, "local", include_dashboard=False, _temp_dir=str(folder), object_store_memory=store_bytes)
        finally:
            started += set(psutil.Process().children()) - before
        _node = ray._private.worker._global_node
        try:
            yield
        finally:
            _node = None


@contextmanager
def _without_helpers(ray: Any) -> Iterator[None]:
    """Leave out the autoscaler, the API server and the log monitor, which are slow to start and serve nothing here."""
    with ExitStack() as stack:
        for helper in ("monitor", "api_server", "log_monitor"):
            stack.enter_context(replaced(ray._private.node.Node, f"start_{helper}", lambda *_, **__: None))
        yield


def is_ray_private() -> bool:
    return _node is not None and _node is sys.modules["ray"]._private.worker._global_node


def check_private_ray() -> None:
    """Raise EngineError if the private Ray has lost a process that nothing would start again."""
    for kind, _ in _node.dead_processes() if is_ray_private() else ():
        if kind in ("raylet", "gcs_server"):
            raise EngineError(f"Ray's {kind} process has died. Check that there is enough memory, and start again.")
    if is_ray_private() and not Path(_node.raylet_socket_name).exists():
        raise EngineError("Ray's temporary folder has been emptied, so no region can be started. Start again.")


def _shut_down(ray: Any, started: list[psutil.Process]) -> None:
    """End Ray, and wait for its workers and agents too, which its own shutdown does not."""
    family = list(started)
    for process in started:
        with suppress(psutil.NoSuchProcess):
            family += process.children(recursive=True)
    node = ray._private.worker._global_node
    kill = node and node.kill_all_processes

    def kill_at_once(**_: object) -> None:
        kill(check_alive=False, allow_graceful=False, wait=True)

    # A private Ray has nothing to save, and its graceful end takes over a second.
    with replaced(node, "kill_all_processes", kill_at_once) if node else nullcontext():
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
