"""A future and a task runner: just enough to write the gateway with `async` and `await`, without asyncio.

The simulation runs the real gateway on one thread with the regions, under a virtual clock and on a simulated network,
and a seed must give the same run each time. An asyncio loop brings its own clock and does its own waiting, so the
gateway has no event loop at all. It works like this:

- A coroutine awaits only the `Future` of this module.
- `spawn` runs the coroutine up to its first `await` of a future that is not done.
- Whoever resolves that future runs the coroutine on to its next such `await`, before `resolve` returns.

`Gateway.step` does the resolving, when a region's reply comes or a timer is due (see `timers`):

    async def nap():
        await timers.sleep(1)
        return "rested"

    outcome = spawn(nap())  # not done yet
    timers.fire()           # a second later, this ends the sleep and runs `nap` to its end
    outcome.result()        # "rested"

So the gateway's coroutines all run on the thread that steps it, and need no locks. They must never await anything of
asyncio's. The server and the feeds do use asyncio, and reach the gateway through `GatewayThread`.
"""

from collections.abc import Coroutine, Generator
from concurrent import futures
from typing import Any, TypeVar

T = TypeVar("T")


class Future(futures.Future[T]):
    """A result that the gateway's coroutines can await, and other threads can wait for. It cannot be cancelled."""

    def __init__(self) -> None:
        super().__init__()
        self.set_running_or_notify_cancel()  # a future that counts as running refuses to be cancelled

    def __await__(self) -> Generator["Future[T]", None, T]:
        if not self.done():
            yield self  # to `spawn`, which resumes the coroutine once this future is done
        return self.result()

    def resolve(self, value: T) -> None:
        """Give the future its result, unless it already has an outcome."""
        if not self.done():
            self.set_result(value)

    def reject(self, error: BaseException) -> None:
        """Make the future fail with an error, unless it already has an outcome."""
        if not self.done():
            self.set_exception(error)


def spawn(coroutine: Coroutine[Any, Any, T], future: Future[T] | None = None) -> Future[T]:
    """Start a coroutine that awaits only this module's futures, and return a future of its result or its error.

    After each `await`, the coroutine goes on in the thread that resolved the awaited future. If `future` is given, the
    outcome goes there.
    """
    outcome = future or Future()

    def resume(_: object = None) -> None:
        try:
            awaited = coroutine.send(None)
        except StopIteration as end:
            outcome.resolve(end.value)
        except Exception as error:
            outcome.reject(error)
        else:
            awaited.add_done_callback(resume)

    resume()
    return outcome
