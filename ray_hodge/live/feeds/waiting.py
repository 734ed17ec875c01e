"""Waiting for descriptors and blocking calls, in ways that can be cancelled at once."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager


@contextmanager
def watching(descriptor: int, wake: asyncio.Event, reading: bool = True, writing: bool = False) -> Iterator[None]:
    """Sets `wake` when the descriptor is ready. It must stay open for the length of the block."""
    loop = asyncio.get_running_loop()
    with ExitStack() as stack:
        if reading:
            loop.add_reader(descriptor, wake.set)
            stack.callback(loop.remove_reader, descriptor)
        if writing:
            loop.add_writer(descriptor, wake.set)
            stack.callback(loop.remove_writer, descriptor)
        yield


async def readable(descriptor: int) -> None:
    wake = asyncio.Event()
    with watching(descriptor, wake):
        await wake.wait()


async def in_thread(call: Callable[[], object], undo: Callable[[], None]) -> None:
    """Unlike `asyncio.to_thread`, never holds up the exit. After a failure or a cancel, `undo` follows the call."""
    outcome: Future[object] = Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="ray-hodge feed", daemon=True).start()
    try:
        await asyncio.wrap_future(outcome)
    except BaseException:
        outcome.add_done_callback(lambda _: undo())
        raise
