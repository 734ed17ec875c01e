"""Running a gateway on a thread of its own, for callers on other threads or in an asyncio loop.

The gateway has no locks, so its coroutines must run on its thread. A caller makes the coroutine, which runs none of
it, and hands it over:

    receipt = thread.submit(gateway.store(decoded)).result()  # from a plain thread
    receipt = await thread.ask(gateway.store(decoded))        # from asyncio
"""

import asyncio
import contextvars
import threading
from collections import deque
from collections.abc import Coroutine
from typing import Any, TypeVar

from ray_hodge.base.errors import EngineError, UnavailableError
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.log_reader import LogReader
from ray_hodge.live.state_reader import StateReader

T = TypeVar("T")
MAX_UNFINISHED = 5000  # submitted coroutines, at one time
_STEP_SECONDS = 1  # the longest wait in one step. Submitting a coroutine ends the wait
_LEAVE_SECONDS = 2  # for the homes to close
_JOIN_SECONDS = 60  # for the thread to end


class GatewayThread:
    """Runs the gateway for live fixes on a thread of its own, so that other threads can call it safely.

    It steps the gateway until that is stopped or fails, and runs other threads' coroutines between the steps.
    """

    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self.reader = StateReader(gateway)
        self.log = LogReader(gateway)
        self.ended: Future[None] = Future()  # with an error, if the gateway fails

        self._lock = threading.Lock()  # so that no coroutine is accepted once `ended` is done
        self._unstarted: deque[tuple[Coroutine[Any, Any, Any], Future[Any]]] = deque()
        self._unfinished: set[Future[Any]] = set()  # the futures of all accepted coroutines, started or not
        self._is_stopping = False

        # With its creator's context, the thread's messages name options in the same way: as flags or as keywords.
        context = contextvars.copy_context()
        self._thread = threading.Thread(target=context.run, args=[self._run], name="ray-hodge gateway", daemon=True)
        self._thread.start()

    def submit(self, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
        """Run a coroutine on the gateway's thread. The future always ends, as the gateway's waits have deadlines."""
        future: Future[T] = Future()
        with self._lock:
            if self.ended.done() or len(self._unfinished) >= MAX_UNFINISHED:
                coroutine.close()
                error = self._why_ended() if self.ended.done() else UnavailableError("too much is asked at once")
                future.reject(error)
                return future
            self._unfinished.add(future)
            future.add_done_callback(self._unfinished.discard)
            self._unstarted.append((coroutine, future))
        self.gateway.client.port.wake()
        return future

    async def ask(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on the gateway's thread, and await its result from an asyncio loop."""
        return await asyncio.wrap_future(self.submit(coroutine))

    def stop(self) -> None:
        """Shut the gateway down, and then end its thread. A caller on another thread waits for that."""

        def end_thread(_: object) -> None:
            self._is_stopping = True

        leaving = self.submit(self.gateway.leave(_LEAVE_SECONDS))
        leaving.add_done_callback(end_thread)
        if threading.current_thread() is not self._thread:
            self._thread.join(_JOIN_SECONDS)

    def _run(self) -> None:
        """Start submitted coroutines and step the gateway, in turn, until it is stopped or fails."""
        failure = None
        try:
            while not self._is_stopping:
                for _ in range(len(self._unstarted)):  # those that come meanwhile must not hold up the step
                    coroutine, future = self._unstarted.popleft()
                    spawn(coroutine, future)
                self.gateway.step(_STEP_SECONDS)
        except Exception as error:
            failure = error
        self._end(failure)

    def _end(self, failure: Exception | None) -> None:
        """Mark the gateway's thread as ended, and fail every coroutine that has not finished."""
        with self._lock:
            if failure:
                self.ended.reject(failure)
            else:
                self.ended.resolve(None)

        for coroutine, _ in self._unstarted:
            coroutine.close()
        for future in list(self._unfinished):
            future.reject(self._why_ended())

    def _why_ended(self) -> BaseException:
        return self.ended.exception() or EngineError("this stream is closed. Use it inside its `with` block.")
