"""Runs and times whole commands, and samples the memory and the CPU of all their processes."""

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
    """The time, output, memory and CPU of one finished command. Memory and `own_cpu` are 0 unless it was watched."""

    seconds: float
    output: str
    memory: float  # the peak of the summed proportional set sizes, in bytes
    region_memory: float  # the largest resident size of any region's process
    own_cpu: float  # the seconds of the command's first process, at the last look
    all_cpu: float  # those of the whole machine, but for this process

    @property
    def json_output(self):
        return json.loads(self.output)


def memory_of(process):
    """Return the bytes that a process and its descendants use in all, and those of the largest region among them."""
    total = 0
    largest_region = 0
    with suppress(psutil.Error):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.Error):
                memory = member.memory_full_info()
                total += memory.pss
                if member.name().startswith("ray::Region"):
                    largest_region = max(largest_region, memory.rss)
    return total, largest_region


def run(*arguments, limit=1800, watch=False):
    """Run `python -m` with some arguments and measure it, giving None if it takes over `limit` seconds.

    With `watch`, its memory is sampled too, which costs a little time.
    """
    command = [sys.executable, "-m", *map(str, arguments)]
    samples = [(0, 0, 0)]  # each has a Run's memory, region_memory and own_cpu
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
    """Return the CPU seconds that the whole machine has used, less those of this process."""
    machine = psutil.cpu_times()
    return machine.user + machine.nice + machine.system - time.process_time()


def median_run(runs):
    """Pick the run that took the median time."""
    return sorted(runs, key=lambda done: done.seconds)[len(runs) // 2]


def side_by_side(commands, repeats, watch=False):
    """Run commands several times, and return each one's median run. They take turns, so a busy minute slows all."""
    rounds = [[run(*command, watch=watch) for command in commands] for _ in range(repeats)]
    return [median_run(runs) for runs in zip(*rounds, strict=True)]
