"""A private Ray's folder of sockets and logs. It is kept small, and safe from cleaners, for months."""

import fcntl
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ray_hodge.engine.on_ray.settings import environment

BOOTSTRAP = "ray_bootstrap_config.yaml"  # which each folder holds
MOST_LOG_BYTES = 2**20  # in one file
TEND_SECONDS = 60
_MAX_PATH = 43  # bytes, for Ray's socket paths to fit
_LASTING = "/var/tmp"


@contextmanager
def lasting_temporary_folders() -> Iterator[None]:
    """Keep Ray out of the usual temporary folder, which may be emptied at any time, unless RAY_TMPDIR says where."""
    is_chosen = "RAY_TMPDIR" not in os.environ and os.access(_LASTING, os.W_OK | os.X_OK)
    if is_chosen:
        _remove_abandoned(Path(_LASTING))
    with environment({"RAY_TMPDIR": _LASTING} if is_chosen else {}):
        yield


@contextmanager
def scratch_folder() -> Iterator[Path]:
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    fits = len(os.fsencode(parent)) + len("/ray-hodge-12345678") <= _MAX_PATH and os.access(parent, os.W_OK)
    with tempfile.TemporaryDirectory("", "ray-hodge-", parent if fits else "/tmp", ignore_cleanup_errors=True) as name:
        descriptor, ended = os.open(name, os.O_RDONLY), threading.Event()
        try:
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # systemd-tmpfiles spares a locked folder
            threading.Thread(
                target=_tend_until, args=[ended, Path(name)], name="ray-hodge scratch", daemon=True
            ).start()
            yield Path(name)
        finally:
            ended.set()
            os.close(descriptor)


def tend(folder: Path) -> None:
    """Empty the logs that have grown large, and make every file look new to cleaners that go by age."""
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in (".", *names)):
            with suppress(OSError):
                if "logs" in path.relative_to(folder).parts and path.is_file() and path.stat().st_size > MOST_LOG_BYTES:
                    os.truncate(path, 0)
                os.utime(path, follow_symlinks=False)


def _remove_abandoned(parent: Path) -> None:
    """Remove the folders of servers that were killed: they are neither locked nor tended."""
    for folder in parent.glob("ray-hodge-????????"):
        with suppress(OSError), ExitStack() as stack:
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_NOFOLLOW))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            about = (folder / BOOTSTRAP).stat()
            if about.st_uid == os.getuid() and time.time() - about.st_mtime > 10 * TEND_SECONDS:
                shutil.rmtree(folder)


def _tend_until(ended: threading.Event, folder: Path) -> None:
    while not ended.wait(TEND_SECONDS):
        tend(folder)
