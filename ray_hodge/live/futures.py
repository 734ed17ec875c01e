"""Just enough to write the gateway with `async` and `await`, on a clock and a network that may be simulated."""

from collections.abc import Coroutine, Generator
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Promise(Future[T]):
    """Other threads can wait for it too. It cannot be cancelled."""

    def __init__(self) -> None:
        super().__init__()
        self.set_running_or_notify_cancel()

    def __await__(self) -> Generator["Promise[T]", None, T]:
        if not self.done():
            yield self
        return self.result()

    def keep(self, value: T) -> None:
        """The first outcome stands."""
        if not self.done():
            self.set_result(value)

    def fail(self, error: BaseException) -> None:
        if not self.done():
            self.set_exception(error)


def spawn(work: Coroutine[Any, Any, T], promise: Promise[T] | None = None) -> Promise[T]:
    """Run a coroutine that awaits only promises, each part on the thread that keeps the promise before it."""
    outcome = promise or Promise()

    def resume(_: object = None) -> None:
        try:
            awaited = work.send(None)
        except StopIteration as end:
            outcome.keep(end.value)
        except Exception as error:
            outcome.fail(error)
        else:
            awaited.add_done_callback(resume)

    resume()
    return outcome
