"""Just enough to write the gateway with `async` and `await`, on a clock and a network that may be simulated."""

from collections.abc import Coroutine, Generator
from concurrent import futures
from typing import Any, TypeVar

T = TypeVar("T")


class Future(futures.Future[T]):
    """Other threads can wait for it too. It cannot be cancelled."""

    def __init__(self) -> None:
        super().__init__()
        self.set_running_or_notify_cancel()

    def __await__(self) -> Generator["Future[T]", None, T]:
        if not self.done():
            yield self
        return self.result()

    def resolve(self, value: T) -> None:
        """The first outcome stands."""
        if not self.done():
            self.set_result(value)

    def reject(self, error: BaseException) -> None:
        if not self.done():
            self.set_exception(error)


def spawn(work: Coroutine[Any, Any, T], future: Future[T] | None = None) -> Future[T]:
    """Run a coroutine that awaits only futures, each part on the thread that resolves the future before it."""
    outcome = future or Future()

    def resume(_: object = None) -> None:
        try:
            awaited = work.send(None)
        except StopIteration as end:
            outcome.resolve(end.value)
        except Exception as error:
            outcome.reject(error)
        else:
            awaited.add_done_callback(resume)

    resume()
    return outcome
