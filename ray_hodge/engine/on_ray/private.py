"""Starts and ends a private Ray: one on this machine alone, which touches no network and leaves no process behind.

By default, a Ray head listens on every interface, probes cloud metadata addresses and reports its usage. The variables
below keep it on loopback, behind a token. A HOME of its own stops the probes, and `settings.py` turns the reports off.
"""

import os
import secrets
import site
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log
from ray_hodge.engine.on_ray.scratch import BOOTSTRAP_FILE, scratch_folder
from ray_hodge.engine.on_ray.settings import environment, imported_ray, init_ray, replaced_attribute

_VARIABLES = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, on Linux too
    "RAY_AUTH_MODE": "token",
    "RAY_worker_niceness": "0",  # or a busy gateway starves the regions that it waits for
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it takes SIGTERM, and only the main thread can take that back
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # or much of a large solve goes on page faults
    "RAY_preload_python_modules": "ray_hodge.engine.on_ray.preload",  # while the client is still preparing
}
_XDG_DEFAULTS = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}
_EXIT_TIMEOUT_SECONDS = 5
_SMALL_STORE_BYTES = 320 * 2**20

_node: Any = None  # Ray's own object for the private Ray's node, while there is one


@contextmanager
def private_ray(spills_early: bool = False) -> Iterator[None]:
    """Run a private Ray for the length of a `with` block.

    With `spills_early`, which suits a large batch, its object store is small and the rest goes to disk.
    """
    global _node
    log.info("Starting Ray")
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder())
        ray = stack.enter_context(imported_ray(**_VARIABLES, RAY_AUTH_TOKEN=secrets.token_hex(32)))

        # Ray skips its cloud probes if HOME holds this file.
        (folder / BOOTSTRAP_FILE).write_text("{}\n")
        home_variables = _variables_for_home(folder)

        earlier_children = set(psutil.Process().children())
        started: list[psutil.Process] = []
        stack.callback(_shut_down, ray, started)
        try:
            with environment(home_variables), _without_helpers(ray):
                store_bytes = _SMALL_STORE_BYTES if spills_early else None
                init_ray(ray, "local", include_dashboard=False, _temp_dir=str(folder), object_store_memory=store_bytes)
        finally:
            # The callback holds this very list, so it ends these processes even if the start has failed halfway.
            started.extend(set(psutil.Process().children()) - earlier_children)

        _node = ray._private.worker._global_node
        try:
            yield
        finally:
            _node = None


def _variables_for_home(folder: Path) -> dict[str, str]:
    """Return environment variables that move HOME to a folder, but keep the paths that Python finds through HOME."""
    variables = {"HOME": str(folder), "PYTHONUSERBASE": site.getuserbase()}
    for name, default in _XDG_DEFAULTS.items():
        variables[name] = os.environ.get(name) or os.path.expanduser(default)  # noqa: PTH111 (never raises)
    return variables


@contextmanager
def _without_helpers(ray: Any) -> Iterator[None]:
    """Keep Ray from starting its autoscaler, API server and log monitor, which are slow to start and unused here."""
    with ExitStack() as stack:
        for helper in ("monitor", "api_server", "log_monitor"):
            stack.enter_context(replaced_attribute(ray._private.node.Node, f"start_{helper}", lambda *_, **__: None))
        yield


def is_ray_private() -> bool:
    """Say whether the Ray that this process uses is one that `private_ray` has started."""
    return _node is not None and _node is sys.modules["ray"]._private.worker._global_node


def check_private_ray() -> None:
    """Raise EngineError if the private Ray has lost a process that nothing would start again."""
    if not is_ray_private():
        return
    for kind, _ in _node.dead_processes():
        if kind in ("raylet", "gcs_server"):
            raise EngineError(f"Ray's {kind} process has died. Check that there is enough memory, and start again.")

    # Another thread may have ended Ray meanwhile.
    if is_ray_private() and not Path(_node.raylet_socket_name).exists():
        raise EngineError("Ray's temporary folder has been emptied, so no region can be started. Start again.")


def _shut_down(ray: Any, started: list[psutil.Process]) -> None:
    """End a private Ray, and wait for its workers and agents too, which Ray's own shutdown does not."""
    processes = list(started)
    for process in started:
        with suppress(psutil.NoSuchProcess):
            processes += process.children(recursive=True)

    with _without_graceful_end(ray._private.worker._global_node):
        ray.shutdown(wait_for_processes=True)

    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    deadline = time.monotonic() + _EXIT_TIMEOUT_SECONDS
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


@contextmanager
def _without_graceful_end(node: Any) -> Iterator[None]:
    """Make Ray's shutdown kill a node's processes at once. The node is None if Ray is not running.

    A private Ray has nothing to save, and its graceful end takes over a second.
    """
    if not node:
        yield
        return

    kill_all_processes = node.kill_all_processes

    def kill_at_once(**_: object) -> None:
        kill_all_processes(check_alive=False, allow_graceful=False, wait=True)

    with replaced_attribute(node, "kill_all_processes", kill_at_once):
        yield


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
