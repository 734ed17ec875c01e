"""Sending to a region's actor, and noticing when it is dead for good or frozen."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ray_hodge.engine.on_ray.actors import process_of
from ray_hodge.engine.on_ray.frozen import kill_if_frozen

PULSE_SECONDS = 1
SUSPECT_PULSES = 8  # with no answer, after which the process is examined
_DEAF_PULSES = 30  # after which messages are lost, and not queued. Whoever misses one asks again
_EXAMINE = ray.remote(num_cpus=0, max_retries=0, enable_task_events=False)(kill_if_frozen)


class Peer:
    """Silence is counted in pulses and not in seconds, so a sender that was itself stopped suspects no other."""

    def __init__(self, find: Callable[[], Any]) -> None:
        self._find = find
        self._actor: Any = None
        self._call: Future[None] | None = None  # the oldest that may be unanswered
        self._silent = 0
        self._suspect: tuple[str, int] | None = None  # the process that has been silent for so many pulses

    def send(self, data: bytes | None) -> None:
        if self._call and self._call.done():
            if isinstance(self._call.exception(), ray.exceptions.ActorDiedError):
                ray.kill(self._actor)  # or it keeps its name
                self._actor = None
            self._call, self._silent = None, 0
        self._actor = self._actor or self._find()
        if self._actor and self._silent < _DEAF_PULSES:
            with suppress(ray.exceptions.PendingCallsLimitExceeded):
                sent = self._actor.deliver.remote(data)
                self._call = self._call or sent.future()

    def pulse(self, is_watched: bool) -> None:
        """Count a pulse of silence, if a call is out. One that is watched is called if none is."""
        if not self._call or self._call.done():
            if is_watched:
                self.send(None)
            return
        self._silent += 1
        if self._silent % SUSPECT_PULSES == 2:
            self._suspect = process_of(self._actor)
        elif not self._silent % SUSPECT_PULSES and self._suspect and self._suspect == process_of(self._actor):
            node, pid = self._suspect
            _EXAMINE.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote(pid)
