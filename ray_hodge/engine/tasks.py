"""Work that needs no region of its own, such as reading: what an engine offers for it, and the local way."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from ray_hodge.base.errors import InputError

Stored: TypeAlias = Any  # a handle to a value that a task has left with the engine


class NotHereError(InputError):
    """A task cannot see its file from the host that it runs on."""


@dataclass(frozen=True)
class Task:
    """A call of `function(settings, *inputs)`, which returns its result and then a value for each of its `outputs`.

    It may be run more than once. If it raises NotHereError, the client runs it.
    """

    function: Callable[..., Sequence[Any]]
    settings: Any
    inputs: Sequence[Stored] = ()
    outputs: int = 0


class TaskRunner(Protocol):
    def run(self, tasks: Iterable[Task], meanwhile: Callable[[], None]) -> Iterator[tuple[Any, list[Stored]]]:
        """Give each task's result and its stored outputs, in order. `meanwhile` is called often during a wait."""


class LocalTaskRunner:
    """Runs one task at a time in this process, and keeps their outputs in a folder."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / str(number) for number in count())

    def run(self, tasks: Iterable[Task], meanwhile: Callable[[], None]) -> Iterator[tuple[Any, list[Stored]]]:
        for task in tasks:
            inputs = (pickle.loads(path.read_bytes()) for path in task.inputs)
            result, *outputs = task.function(task.settings, *inputs)
            yield result, list(map(self._stored, outputs))

    def _stored(self, value: Any) -> Path:
        path = next(self._paths)
        path.write_bytes(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        return path
