"""The one way to get Ray: use the caller's, join a cluster, or start a private one. Its last user ends it."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress

from ray_hodge.engine.on_ray.cluster import check_reachable, joined_cluster
from ray_hodge.engine.on_ray.private import is_ray_private, private_ray
from ray_hodge.engine.on_ray.settings import imported_ray, replaced

_HEAD_START_SECONDS = 0.3

_lock = threading.Lock()  # held while Ray starts or ends
_undo = ExitStack()  # all that was done to Ray here
_users: dict[object, bool] = {}  # the open blocks of `ray_running` (True) and of `ray_soon` (False)


@contextmanager
def ray_running(address: str | None, spills_early: bool = False) -> Iterator[None]:
    """Keep Ray running for the length of the block. One that the caller has started is used, and left running."""
    with _as_a_user(has_begun=True):
        with _lock:
            if not is_ray_running():
                address = address_in_use(address)
                if address not in ("local", "auto"):
                    check_reachable(address)
                with _signals_deferred():
                    _undo.enter_context(private_ray(spills_early) if address == "local" else joined_cluster(address))
            _forbid_automatic_start()
        yield


@contextmanager
def ray_soon(address: str | None, at_once: bool = False, spills_early: bool = False) -> Iterator[None]:
    """Start a private Ray beside the block, if that takes a while. Quick work, and so most bad input, starts none.

    The block must run none of the caller's code, as HOME is changed meanwhile, and new processes are taken for Ray's.
    """
    left, ended = threading.Event(), threading.Event()

    def start() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # or a child that is being forked raises it too
        left.wait(0 if at_once else _HEAD_START_SECONDS)
        with _lock:
            if left.is_set() or is_ray_running():
                return
            _undo.callback(ended.set)
            with suppress(Exception):  # `ray_running` will meet it again, and raise it
                _undo.enter_context(private_ray(spills_early))
        ended.wait()  # Ray's processes die with the thread that started them

    with _as_a_user(has_begun=False):
        try:
            if address_in_use(address) == "local":
                with imported_ray() if at_once else nullcontext():
                    pass  # imported here, as two threads that import the same packages can deadlock
                threading.Thread(target=start, name="ray-hodge start", daemon=True).start()
            yield
        finally:
            left.set()


def address_in_use(address: str | None) -> str:
    return address or os.environ.get("RAY_ADDRESS") or "local"


def is_ray_running() -> bool:
    is_initialized = getattr(sys.modules.get("ray"), "is_initialized", None)  # another thread may be importing it
    return bool(is_initialized and is_initialized())


def ray_ends_with_its_user() -> bool:
    """Whether Ray is private, and has one user left."""
    return sum(list(_users.values())) == 1 and is_ray_private()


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
                _undo.close()


def _forbid_automatic_start() -> None:
    """Make a call to Ray fail if Ray has been shut down. It would start another, with defaults that call out."""
    hook = sys.modules["ray._private.auto_init_hook"]
    if hook.enable_auto_connect:
        _undo.enter_context(replaced(hook, "enable_auto_connect", False))


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, as halfway through Ray's start or end it would orphan processes.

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
