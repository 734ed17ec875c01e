"""Defines tasks, which are work that needs no region, such as reading a file, and runs them for the local engine."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from ray_hodge.base.errors import InputError

Stored: TypeAlias = Any  # a handle to a value that a task has left with the engine


class NotHereError(InputError):
    """Raised by a task that cannot see its file from the host that it runs on."""


@dataclass(frozen=True)
class Task:
    """A call of `function(settings, *inputs)` that an engine may run on any host, and more than once.

    The function returns a result for the client, followed by its outputs. Those stay with the engine, to be the inputs
    of later tasks. If it raises NotHereError, the client runs it.
    """

    function: Callable[..., Sequence[Any]]
    settings: Any
    inputs: Sequence[Stored] = ()
    outputs: int = 0  # how many values follow the result


class TaskRunner(Protocol):
    """Runs work that needs no region, such as reading files, on Ray or locally, and keeps outputs for later tasks."""

    def run(self, tasks: Iterable[Task], meanwhile: Callable[[], None]) -> Iterator[tuple[Any, list[Stored]]]:
        """Run tasks, and yield each one's result and stored outputs in order. Calls `meanwhile` often in a wait."""


class LocalTaskRunner:
    """Runs one task at a time in this process, and keeps their outputs in a folder."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / str(number) for number in count())

    def run(self, tasks: Iterable[Task], meanwhile: Callable[[], None]) -> Iterator[tuple[Any, list[Stored]]]:
        for task in tasks:
            inputs = (pickle.loads(path.read_bytes()) for path in task.inputs)
            result, *outputs = task.function(task.settings, *inputs)
            yield result, list(map(self._store, outputs))

    def _store(self, value: Any) -> Path:
        path = next(self._paths)
        path.write_bytes(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        return path
