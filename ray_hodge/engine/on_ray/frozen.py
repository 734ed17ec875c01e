"""Examines and kills the processes of regions that may be frozen.

This must run on the region's own host. The module imports little, as a new worker may have to load it.
"""

import time
from contextlib import suppress

import psutil

_EXAMINATION_SECONDS = 2
_SAMPLES = 10
_BUSY = 0.03  # the share of a core from which a process counts as busy. Ray's own threads use less


def is_idle(pid: int) -> bool:
    """Watch a process for a while, and say whether it neither computes nor waits for a core.

    A frozen region is idle, but so is a healthy one with no work. Only its silence tells them apart.
    """
    try:
        process = psutil.Process(pid)
        cpu_seconds_before = _cpu_seconds(process)
        runnable_samples = 0
        for _ in range(_SAMPLES):
            if _is_runnable(process):
                runnable_samples += 1
            time.sleep(_EXAMINATION_SECONDS / _SAMPLES)
        cpu_seconds = _cpu_seconds(process) - cpu_seconds_before
    except psutil.Error:  # it has ended
        return False

    is_computing = cpu_seconds >= _BUSY * _EXAMINATION_SECONDS
    wants_a_core = runnable_samples >= _SAMPLES / 2
    return not is_computing and not wants_a_core


def kill(pid: int) -> None:
    """Kill a process, unless it has ended."""
    with suppress(psutil.Error):
        psutil.Process(pid).kill()


def _cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return float(times.user + times.system)


def _is_runnable(process: psutil.Process) -> bool:
    """Say whether any thread of a process is running or waiting for a core. Only Linux tells, so elsewhere none is."""
    if not psutil.LINUX:
        return False
    for thread in process.threads():
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(thread.id).status() == psutil.STATUS_RUNNING:
                return True
    return False
