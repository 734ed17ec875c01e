"""Tasks on Ray. It places them, keeps their outputs in its object store, and runs again what a death has lost."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from ray_hodge.base.errors import EngineError, InputError, JobError
from ray_hodge.engine.tasks import NotHereError, Stored, Task

_TASKS_PER_CPU = 2  # that are out at one time, which bounds the results that wait for the client
_RETRIES = 10
_LOOK_SECONDS = 0.5
_LONGEST_SECONDS = 1800  # that the client waits for one task


class RayTaskRunner:
    """See `TaskRunner`. Ray must be running."""

    def __init__(self) -> None:
        import ray

        self._ray = ray
        self._remote = ray.remote(num_cpus=1, max_retries=_RETRIES, enable_task_events=False)(run_task)

    def run(self, tasks: Iterable[Task], meanwhile: Callable[[], None]) -> Iterator[tuple[Any, list[Stored]]]:
        waiting = iter(tasks)
        out: deque[tuple[Task, list[Stored]]] = deque()
        try:
            while True:
                room = _TASKS_PER_CPU * max(1, int(self._ray.cluster_resources().get("CPU", 1))) - len(out)
                out.extend((task, self._started(task)) for task in islice(waiting, max(room, 0)))
                if not out:
                    return
                finished = self._finished(*out[0], meanwhile)
                out.popleft()
                yield finished
        finally:
            for _, references in out:
                with suppress(self._ray.exceptions.RayError, RuntimeError):
                    self._ray.cancel(references[0])

    def _started(self, task: Task) -> list[Stored]:
        remote = self._remote.options(num_returns=1 + task.outputs)
        references = remote.remote(task.function, task.settings, task.outputs, *task.inputs)
        return list(references) if task.outputs else [references]

    def _finished(
        self, task: Task, references: list[Stored], meanwhile: Callable[[], None]
    ) -> tuple[Any, list[Stored]]:
        deadline = time.monotonic() + _LONGEST_SECONDS
        while not self._ray.wait(references[:1], timeout=_LOOK_SECONDS)[0]:
            if time.monotonic() > deadline:
                raise JobError(f"a reader has not finished in {_LONGEST_SECONDS} s. Check that Ray has a free CPU.")
            meanwhile()
        meanwhile()
        try:
            result = self._ray.get(references[0], timeout=_LONGEST_SECONDS)
        except self._ray.exceptions.RayError as error:
            raise JobError(f"a reader has failed. Check that each host has enough memory. Ray says: {error}") from None

        if isinstance(result, NotHereError):
            result, *outputs = task.function(task.settings, *self._ray.get(list(task.inputs)))
            return result, list(map(self._ray.put, outputs))
        if isinstance(result, Exception):
            raise result
        return result, references[1:]


def run_task(function: Callable[..., Any], settings: Any, output_count: int, *inputs: Any) -> Any:
    """Run a task in a worker. Our own errors come back as its result, so that they reach the client as they are."""
    try:
        values = function(settings, *inputs)
    except (EngineError, InputError) as error:
        values = [error, *[None] * output_count]
    return tuple(values) if output_count else values[0]
