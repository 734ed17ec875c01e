"""The scratch folder, which holds a private Ray's sockets and logs.

A server may run for months. In that time its logs must not fill the disk, and programs that clean out old temporary
files must not remove its sockets. So the folder is locked, and a thread *tends* it: it empties large logs, and renews
the time of every file.
"""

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

BOOTSTRAP_FILE = "ray_bootstrap_config.yaml"  # the name of a file that every scratch folder holds
MAX_LOG_BYTES = 2**20  # in one file
TEND_SECONDS = 60
_MAX_PATH_BYTES = 43  # of a scratch folder, for Ray's socket paths to fit
_LASTING = "/var/tmp"


@contextmanager
def lasting_temporary_folders() -> Iterator[None]:
    """Put Ray's scratch folders in /var/tmp during a `with` block, if it is writable and RAY_TMPDIR is not set.

    The usual temporary folder may be emptied at any time.
    """
    variables = {}
    if "RAY_TMPDIR" not in os.environ and os.access(_LASTING, os.W_OK | os.X_OK):
        _remove_abandoned(Path(_LASTING))
        variables["RAY_TMPDIR"] = _LASTING
    with environment(variables):
        yield


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a scratch folder for a private Ray, keep it locked and tended during a `with` block, and then remove it."""
    with tempfile.TemporaryDirectory("", "ray-hodge-", _choose_parent(), ignore_cleanup_errors=True) as name:
        folder = Path(name)
        descriptor = os.open(name, os.O_RDONLY)
        ended = threading.Event()
        try:
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # systemd-tmpfiles spares a locked folder
            threading.Thread(target=_tend_until, args=[ended, folder], name="ray-hodge scratch", daemon=True).start()
            yield folder
        finally:
            ended.set()
            os.close(descriptor)


def tend(folder: Path) -> None:
    """Empty a scratch folder's logs that have grown large, and make every file look new to cleaners that go by age."""
    for parent, _, names in os.walk(folder):
        for name in (".", *names):
            path = Path(parent, name)
            with suppress(OSError):
                is_log = "logs" in path.relative_to(folder).parts and path.is_file()
                if is_log and path.stat().st_size > MAX_LOG_BYTES:
                    os.truncate(path, 0)
                os.utime(path, follow_symlinks=False)


def _choose_parent() -> str:
    """Choose where to make a scratch folder. It is /tmp if the preferred path is too long or cannot be written."""
    preferred = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    path_bytes = len(os.fsencode(preferred)) + len("/ray-hodge-12345678")
    if path_bytes <= _MAX_PATH_BYTES and os.access(preferred, os.W_OK):
        return preferred
    return "/tmp"


def _remove_abandoned(parent: Path) -> None:
    """Remove the Ray scratch folders that this user's killed servers have left: those unlocked and long untouched."""
    for folder in parent.glob("ray-hodge-????????"):
        with suppress(OSError), ExitStack() as stack:
            descriptor = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # raises if the folder is in use

            status = (folder / BOOTSTRAP_FILE).stat()
            is_ours = status.st_uid == os.getuid()
            is_untended = time.time() - status.st_mtime > 10 * TEND_SECONDS
            if is_ours and is_untended:
                shutil.rmtree(folder)


def _tend_until(ended: threading.Event, folder: Path) -> None:
    while not ended.wait(TEND_SECONDS):
        tend(folder)
