"""Telling a frozen region from a busy one, on its own host. It imports little, as a new worker runs it."""

import time
from contextlib import suppress

import psutil

_WATCHED_SECONDS, _SAMPLES = 2, 10
_BUSY = 0.03  # of a core. Ray's own threads use less


def kill_if_frozen(pid: int) -> None:
    """Kill a region that has long been silent, unless it is computing or waiting for a core."""
    with suppress(psutil.Error):
        process, runnable = psutil.Process(pid), 0
        before = sum(process.cpu_times()[:2])
        for _ in range(_SAMPLES):
            runnable += _is_runnable(process)
            time.sleep(_WATCHED_SECONDS / _SAMPLES)
        if sum(process.cpu_times()[:2]) - before < _BUSY * _WATCHED_SECONDS and runnable < _SAMPLES / 2:
            process.kill()


def _is_runnable(process: psutil.Process) -> bool:
    """Whether a process is running or waiting for a core. Only Linux tells the state of each thread."""
    for thread in process.threads() if psutil.LINUX else ():
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(thread.id).status() == psutil.STATUS_RUNNING:
                return True
    return False
