"""Waiting in asyncio for file descriptors and for blocking calls, in ways that can be cancelled at once."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager


@contextmanager
def watching(descriptor: int, wake: asyncio.Event, reading: bool = True, writing: bool = False) -> Iterator[None]:
    """Set an event whenever a file descriptor is ready, during a block. The descriptor must stay open for that long."""
    loop = asyncio.get_running_loop()
    with ExitStack() as stack:
        if reading:
            loop.add_reader(descriptor, wake.set)
            stack.callback(loop.remove_reader, descriptor)
        if writing:
            loop.add_writer(descriptor, wake.set)
            stack.callback(loop.remove_writer, descriptor)
        yield


async def wait_until_readable(descriptor: int) -> None:
    wake = asyncio.Event()
    with watching(descriptor, wake):
        await wake.wait()


async def run_in_thread(call: Callable[[], object], undo: Callable[[], None]) -> None:
    """Await a blocking call on a new thread, which unlike that of `asyncio.to_thread` never holds up the exit.

    If the call fails or the wait is cancelled, `undo` runs once the call has ended.
    """
    outcome: Future[object] = Future()
    outcome.set_running_or_notify_cancel()  # so that cancelling the wait leaves it to end with the call

    def run_call() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run_call, name="ray-hodge feed", daemon=True).start()
    try:
        await asyncio.wrap_future(outcome)
    except BaseException:
        outcome.add_done_callback(lambda _: undo())
        raise
