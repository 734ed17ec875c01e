"""Timing whole commands, with the memory of all their processes."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Run:
    seconds: float
    output: str
    memory: float  # the peak of the summed proportional set sizes, in bytes
    region_memory: float  # the largest resident size of any region's process
    own_cpu: float  # the seconds of the command's first process, at the last look
    all_cpu: float  # those of the whole machine, but for this process

    @property
    def said(self):
        return json.loads(self.output)


def memory_of(process):
    total = region = 0
    with suppress(psutil.Error):
        for each in [process, *process.children(recursive=True)]:
            with suppress(psutil.Error):
                memory = each.memory_full_info()
                total += memory.pss
                region = max(region, memory.rss * each.name().startswith("ray::Region"))
    return total, region


def run(*arguments, limit=1800, watch=False):
    """`python -m` with these arguments. None if it passes the limit. Watching memory costs a little time."""
    command = [sys.executable, "-m", *map(str, arguments)]
    samples = [(0, 0, 0)]
    ended = threading.Event()

    def sample():
        while not ended.wait(_SAMPLE_SECONDS):
            with suppress(psutil.Error):
                samples.append((*memory_of(process), sum(process.cpu_times()[:2])))

    cpu_before = _others_cpu()
    began = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        psutil.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        if watch:
            threading.Thread(target=sample).start()
        try:
            output = process.communicate(timeout=limit)[0]
        except subprocess.TimeoutExpired:
            return None
        finally:
            ended.set()
            if process.poll() is None:
                process.terminate()
        errors.seek(0)
        assert not process.returncode, errors.read()
    peaks = map(max, zip(*samples, strict=True))
    return Run(time.perf_counter() - began, output, *peaks, _others_cpu() - cpu_before)


def _others_cpu():
    machine = psutil.cpu_times()
    return machine.user + machine.nice + machine.system - time.process_time()


def side_by_side(commands, repeats, watch=False):
    """The median run of each. They take turns, so that a busy minute slows them all."""
    rounds = [[run(*command, watch=watch) for command in commands] for _ in range(repeats)]
    return [sorted(runs, key=lambda each: each.seconds)[repeats // 2] for runs in zip(*rounds, strict=True)]
