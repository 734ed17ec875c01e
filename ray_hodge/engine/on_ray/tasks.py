"""Runs tasks on Ray, which must be running.

Ray places the tasks, keeps their outputs in its object store, and runs again any that a process's death has lost.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from ray_hodge.base.errors import EngineError, InputError, JobError
from ray_hodge.engine.tasks import NotHereError, Stored, Task

_TASKS_PER_CPU = 2  # that are started at one time, which bounds the results that wait for the client
_RETRIES = 10
_POLL_SECONDS = 0.5
_TASK_TIMEOUT_SECONDS = 1800  # how long the client waits for one task


class RayTaskRunner:
    """Runs tasks on Ray's workers, a few for each CPU at a time, and gives their results in order."""

    def __init__(self) -> None:
        import ray

        self._ray = ray
        self._remote = ray.remote(num_cpus=1, max_retries=_RETRIES, enable_task_events=False)(run_task)

    def run(self, tasks: Iterable[Task], meanwhile: Callable[[], None]) -> Iterator[tuple[Any, list[Stored]]]:
        unstarted = iter(tasks)
        started: deque[tuple[Task, list[Stored]]] = deque()  # with the references that `_start` gave
        try:
            while True:
                room = max(self._max_started() - len(started), 0)
                started.extend((task, self._start(task)) for task in islice(unstarted, room))
                if not started:
                    return

                # The oldest stays in the queue during the wait, so that an interruption cancels it too.
                finished = self._finish(*started[0], meanwhile)
                started.popleft()
                yield finished
        finally:
            for _, references in started:
                with suppress(self._ray.exceptions.RayError, RuntimeError):
                    self._ray.cancel(references[0])

    def _max_started(self) -> int:
        cpus = int(self._ray.cluster_resources().get("CPU", 1))
        return _TASKS_PER_CPU * max(1, cpus)

    def _start(self, task: Task) -> list[Stored]:
        """Submit a task to Ray, and return references to its result and then to each of its outputs."""
        remote = self._remote.options(num_returns=1 + task.outputs)
        references = remote.remote(task.function, task.settings, task.outputs, *task.inputs)
        return list(references) if task.outputs else [references]

    def _finish(self, task: Task, references: list[Stored], meanwhile: Callable[[], None]) -> tuple[Any, list[Stored]]:
        """Wait for a started task, and return its result and stored outputs, or raise its error.

        A task that could not see its file is run again in this process.
        """
        result = self._wait_for_result(references[0], meanwhile)
        if isinstance(result, NotHereError):
            result, *outputs = task.function(task.settings, *self._ray.get(list(task.inputs)))
            return result, list(map(self._ray.put, outputs))
        if isinstance(result, Exception):
            raise result
        return result, references[1:]

    def _wait_for_result(self, reference: Stored, meanwhile: Callable[[], None]) -> Any:
        deadline = time.monotonic() + _TASK_TIMEOUT_SECONDS
        while True:
            ready, _ = self._ray.wait([reference], timeout=_POLL_SECONDS)
            if ready:
                break
            if time.monotonic() > deadline:
                raise JobError(
                    f"a reader has not finished in {_TASK_TIMEOUT_SECONDS} s. Check that Ray has a free CPU."
                )
            meanwhile()
        meanwhile()

        try:
            return self._ray.get(reference, timeout=_TASK_TIMEOUT_SECONDS)
        except self._ray.exceptions.RayError as error:
            raise JobError(f"a reader has failed. Check that each host has enough memory. Ray says: {error}") from None


def run_task(function: Callable[..., Any], settings: Any, output_count: int, *inputs: Any) -> Any:
    """Run a task in a Ray worker. Our own errors become its result, so that they reach the client unwrapped."""
    try:
        values = function(settings, *inputs)
    except (EngineError, InputError) as error:
        no_outputs = [None] * output_count
        values = [error, *no_outputs]
    return tuple(values) if output_count else values[0]
