"""A gateway on a thread of its own, for callers on other threads."""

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
from ray_hodge.live.reader import Reader

T = TypeVar("T")
MOST_ASKED = 5000  # at one time
_LEAVE_SECONDS, _STOP_SECONDS = 2, 60


class GatewayThread:
    """Steps a gateway until it is stopped or fails, and runs other threads' coroutines between the steps."""

    def __init__(self, gateway: Gateway) -> None:
        self.gateway, self.reader, self.log = gateway, Reader(gateway), LogReader(gateway)
        self.ended: Future[None] = Future()  # with an error, if the gateway fails
        self._lock = threading.Lock()
        self._new: deque[tuple[Coroutine[Any, Any, Any], Future[Any]]] = deque()
        self._open: set[Future[Any]] = set()
        self._stopping = False
        context = contextvars.copy_context()  # so that its notes name options as its opener does
        self._thread = threading.Thread(target=context.run, args=[self._run], name="ray-hodge gateway", daemon=True)
        self._thread.start()

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        """Run a coroutine on the gateway's thread. The future always ends, as the gateway's waits have deadlines."""
        future: Future[T] = Future()
        with self._lock:
            if self.ended.done() or len(self._open) >= MOST_ASKED:
                work.close()
                future.reject(self._why_ended() if self.ended.done() else UnavailableError("too much is asked at once"))
                return future
            self._open.add(future)
            future.add_done_callback(self._open.discard)
            self._new.append((work, future))
        self.gateway.client.port.wake()
        return future

    async def ask(self, work: Coroutine[Any, Any, T]) -> T:
        """Submit a coroutine from an event loop, and await its result."""
        return await asyncio.wrap_future(self.submit(work))

    def stop(self) -> None:
        self.submit(self.gateway.leave(_LEAVE_SECONDS)).add_done_callback(lambda _: setattr(self, "_stopping", True))
        if threading.current_thread() is not self._thread:
            self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        failure = None
        try:
            while not self._stopping:
                for _ in range(len(self._new)):
                    spawn(*self._new.popleft())
                self.gateway.step(1)
        except Exception as error:
            failure = error
        with self._lock:
            self.ended.reject(failure) if failure else self.ended.resolve(None)
        for work, _ in self._new:
            work.close()
        for future in list(self._open):
            future.reject(self._why_ended())

    def _why_ended(self) -> BaseException:
        return self.ended.exception() or EngineError("this stream is closed. Use it inside its `with` block.")
