"""The one way to get a running Ray: it uses the caller's, joins a cluster, or starts a private one.

A process can have only one Ray, which all its networks share. Each open `with` block of `ray_running` or
`ray_starting_in_background` is a *user* of that Ray. When the last user leaves, all that was done here is undone: a
private Ray is ended, and a cluster is left. A Ray that the caller has started keeps running.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ray_hodge.engine.on_ray.cluster import check_reachable, joined_cluster
from ray_hodge.engine.on_ray.private import is_ray_private, private_ray
from ray_hodge.engine.on_ray.settings import imported_ray, replaced_attribute

_START_DELAY_SECONDS = 0.3  # a block of `ray_starting_in_background` that ends sooner starts no Ray

_lock = threading.Lock()  # held while Ray starts or ends
_undo = ExitStack()  # undoes all that was done to Ray here

# Whether each user needs Ray now, as in `ray_running`, or only expects to, as in `ray_starting_in_background`.
_users: dict[object, bool] = {}


@contextmanager
def ray_running(address: str | None, spills_early: bool = False) -> Iterator[None]:
    """Keep Ray running for a `with` block. A Ray that the caller has started is used, and is left running."""
    with _registered_user(needs_ray_now=True):
        with _lock:
            if not is_ray_running():
                _start_or_join(address_in_use(address), spills_early)
            _forbid_automatic_start()
        yield


@contextmanager
def ray_starting_in_background(
    address: str | None, at_once: bool = False, spills_early: bool = False
) -> Iterator[None]:
    """Start a private Ray in the background while a `with` block does other work.

    Unless `at_once` is set, the start is delayed a little. So quick work, and with it most bad input, starts no Ray.
    The block must run none of the caller's code, as HOME is changed meanwhile, and new processes are taken for Ray's.
    """
    block_ended = threading.Event()
    ray_ended = threading.Event()

    def start() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # or a child that is being forked raises it too
        block_ended.wait(0 if at_once else _START_DELAY_SECONDS)
        with _lock:
            if block_ended.is_set() or is_ray_running():
                return
            _undo.callback(ray_ended.set)
            with suppress(Exception):  # `ray_running` will meet the same error, and raise it
                _undo.enter_context(private_ray(spills_early))
        ray_ended.wait()  # Ray's processes die with the thread that started them

    with _registered_user(needs_ray_now=False):
        try:
            if address_in_use(address) == "local":
                if at_once:
                    with imported_ray():
                        pass  # imported here, as two threads that import the same packages can deadlock
                threading.Thread(target=start, name="ray-hodge start", daemon=True).start()
            yield
        finally:
            block_ended.set()


def address_in_use(address: str | None) -> str:
    """Return the Ray address to use: the given one, or else RAY_ADDRESS, or else "local" for a private Ray."""
    return address or os.environ.get("RAY_ADDRESS") or "local"


def is_ray_running() -> bool:
    """Say whether this process is connected to a Ray, without importing Ray."""
    is_initialized = getattr(sys.modules.get("ray"), "is_initialized", None)  # another thread may be importing it
    return bool(is_initialized and is_initialized())


def ray_ends_with_its_user() -> bool:
    """Say whether Ray is private and only one user still needs it, so that it ends when that user is done."""
    needs = list(_users.values())  # a copy, as other threads may come and go
    return needs.count(True) == 1 and is_ray_private()


def _start_or_join(address: str, spills_early: bool) -> None:
    """Start a private Ray if the address is "local", or else join the cluster there. The caller holds the lock."""
    if address not in ("local", "auto"):
        check_reachable(address)
    with _signals_deferred():
        if address == "local":
            _undo.enter_context(private_ray(spills_early))
        else:
            _undo.enter_context(joined_cluster(address))


@contextmanager
def _registered_user(needs_ray_now: bool) -> Iterator[None]:
    """Count a `with` block as a user of Ray. The last user to leave undoes all that was done to start Ray."""
    user = object()
    try:
        _users[user] = needs_ray_now
        yield
    finally:
        with _signals_deferred(), _lock:
            _users.pop(user, None)
            if not _users:
                _undo.close()


def _forbid_automatic_start() -> None:
    """Make a call to Ray fail if Ray has been shut down. Ray would start another, whose defaults use the network."""
    hook = sys.modules["ray._private.auto_init_hook"]
    if hook.enable_auto_connect:
        _undo.enter_context(replaced_attribute(hook, "enable_auto_connect", False))


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C, SIGTERM and SIGHUP until a `with` block ends, if this is the main thread.

    Halfway through Ray's start or end, they would orphan processes. This also puts back the SIGTERM handler, which
    Ray replaces.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    caught: list[int] = []

    def catch(number: int, _frame: object) -> None:
        caught.append(number)

    old_handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        old_handlers[number] = signal.signal(number, catch)
    try:
        yield
    finally:
        for number, handler in old_handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
