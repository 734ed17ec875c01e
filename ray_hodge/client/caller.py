"""A client's side of every conversation with the regions: it repeats calls, and keeps track of each region's health.

Any message may be lost, so a call stays open, and is sent again after each silence, until its owner closes it.
Meanwhile the client pings every region. From the replies it learns which regions have died, which lack their shards,
and whether any work is advancing.

Walkers are too costly to send again after every silence. So the client counts *losses*, the events in which walkers may
have been lost, and their senders repeat them only when that count has risen. A loss is a dead region's return, or a
*stall*, in which every region keeps reporting that it has walked nothing for this client.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ray_hodge.base.errors import EngineError, InputError, JobError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.base.timeouts import NO_PROGRESS_SECONDS, REGION_DOWN_SECONDS, REGION_START_SECONDS, STATUS_PING_SECONDS
from ray_hodge.engine.base import Port
from ray_hodge.region.messages import Envelope, Failure, LoadShard, LoadState, Ping, RegionDied, RegionStatus, Reply

MAX_DEATHS = 20  # of one region, during one wait
_MAX_RETRY_SECONDS = 8.0  # the wait before a call is repeated doubles up to this

# Walks have stalled once every region that is not away has reported so many times in a row that it had none. The number
# doubles with each stall, until a call is closed.
_MIN_QUIET_REPORTS = 2
_MAX_QUIET_REPORTS = 8


@dataclass
class Health:
    """What a client knows of one region: whether it is alive and loaded, and when it was last heard from."""

    away_since: float | None  # set until it has started, and while it is dead or holds less than it should
    heard_at: float  # when it last sent anything
    incarnation: int = -1  # the latest that has been heard from, or -1
    is_dead: bool = False  # that incarnation has died, so its messages that are still on their way are ignored
    deaths: int = 0
    state: RegionStatus | None = None  # the latest report of the living incarnation
    death_reason: str = ""  # of its last death
    pinged_at: float = -math.inf
    shard_sent_at: float = -math.inf
    quiet_reports: int = 0  # its reports since the client last saw a walk anywhere, opened a call or counted a stall

    def is_up(self, now: float) -> bool:
        """Tell whether the region is fit for work: it holds all the data that it should, and was heard from lately."""
        return self.away_since is None and now - self.heard_at < REGION_DOWN_SECONDS


@dataclass
class _OpenCall:
    """A call to the regions that is sent again after each silence, until it is closed."""

    send: Callable[[int], None]
    on_reply: Callable[[int, Any], None]
    retry_seconds: float
    due: float  # when it is next sent, unless a reply comes first


class Caller:
    """Gets a client's calls through to the regions despite lost messages and restarts.

    It repeats the calls, pings each region, and loads any that lacks its shard of the mesh or its weights.
    """

    def __init__(
        self, port: Port, regions: int, shard_message: Callable[[int], LoadShard] | None, wanted: LoadState
    ) -> None:
        """Set up a client's tracking of its calls to the regions, and of each region's health.

        `shard_message` makes the message that gives a region its part of the mesh. Without it, regions load themselves
        from the recovery store.
        """
        self.port = port
        self.wanted = wanted  # a region that holds less counts as away
        self.health = [Health(away_since=port.now(), heard_at=port.now()) for _ in range(regions)]
        self.losses = 0  # how often walkers may have been lost: by a death, or as a stall has shown

        self._shard_message = shard_message
        self._calls: dict[int, _OpenCall] = {}
        self._last_call_number = 0
        self._reports_for_stall = _MIN_QUIET_REPORTS
        self._progressed_at = port.now()  # the last sign that any work is advancing

    def open(
        self, send: Callable[[int], None], on_reply: Callable[[int, Any], None], retry_seconds: float = 1.0
    ) -> int:
        """Start a call to the regions that is repeated until it is closed, and return its number.

        `send` is given that number at once, and again after each silence. `on_reply` is given each reply's region and
        its body.
        """
        self._last_call_number += 1
        number = self._last_call_number
        self._reset_quiet_reports()
        self._calls[number] = _OpenCall(send, on_reply, retry_seconds, due=self.port.now() + retry_seconds)
        send(number)
        return number

    def close(self, number: int) -> None:
        """Stop repeating a call, and ignore any further replies to it."""
        self._calls.pop(number, None)
        self._reports_for_stall = _MIN_QUIET_REPORTS

    def repeat(self, number: int) -> None:
        """Send an unfinished call to the regions again at once, without waiting for its time-out."""
        self._calls[number].send(number)

    def want(self, load_state: LoadState) -> None:
        """Set what each region should hold, such as its mesh or its weights too, and load any known to hold less."""
        self.wanted = load_state
        for region, health in enumerate(self.health):
            if health.state:
                self._on_status(region, health.state, self.port.now())

    def step(self, seconds: float) -> None:
        """Send the pings that are due, wait up to `seconds` for messages and handle them, and repeat overdue calls."""
        now = self.port.now()
        for region, health in enumerate(self.health):
            if now - health.pinged_at >= STATUS_PING_SECONDS:
                health.pinged_at = now
                self.port.send(region, Ping())

        call_times = [call.due for call in self._calls.values()]
        wake_at = min(now + seconds, now + STATUS_PING_SECONDS / 2, *call_times)
        for envelope in self.port.receive(max(0.0, wake_at - now)):
            self._on_envelope(envelope)

        self._repeat_overdue_calls(self.port.now())

    def until(self, finished: Callable[[], bool]) -> None:
        """Keep exchanging messages with the regions until `finished` gives true.

        Raises EngineError if a region stays away or keeps dying, which it names, or if no work advances for long.
        """
        began = self.port.now()
        self._progressed_at = began
        deaths_before = [health.deaths for health in self.health]

        while not finished():
            now = self.port.now()
            self._check_regions(began, deaths_before, now)
            if now - self._progressed_at > NO_PROGRESS_SECONDS:
                raise EngineError(
                    f"nothing has advanced for {NO_PROGRESS_SECONDS} s: {self.describe_silence()}. "
                    "Check the load on Ray's hosts, and the links between them."
                )
            self.step(STATUS_PING_SECONDS)

    def until_started(self) -> None:
        """Wait until every region has come up. One that has died is not waited for, as the work may not need it."""
        self.until(lambda: all(health.away_since is None or health.deaths for health in self.health))

    def describe_silence(self) -> str:
        """Name the regions that are down, in a phrase for an error message."""
        down = [f"region {region}" for region, health in enumerate(self.health) if not health.is_up(self.port.now())]
        if not down:
            return "yet every region answers"
        verb = "are" if len(down) > 1 else "is"
        return f"{join_with_and(down)} {verb} silent"

    def _repeat_overdue_calls(self, now: float) -> None:
        """Send again each call that has had no reply in time, and wait longer for it next time."""
        for number, call in list(self._calls.items()):
            if call.due <= now:
                if call.retry_seconds < _MAX_RETRY_SECONDS:
                    call.retry_seconds = min(2 * call.retry_seconds, _MAX_RETRY_SECONDS)
                call.due = now + call.retry_seconds
                call.send(number)

    def _check_regions(self, began: float, deaths_before: list[int], now: float) -> None:
        """Raise EngineError if a region has died too often, or has been away too long, since a wait began."""
        timeout = REGION_START_SECONDS + len(self.health)
        for region, health in enumerate(self.health):
            if health.deaths - deaths_before[region] >= MAX_DEATHS:
                raise EngineError(
                    f"region {region} died {MAX_DEATHS} times. Check that every host has ray-hodge and enough "
                    f"memory. Ray says: {health.death_reason}"
                )
            if health.away_since is not None and now - max(began, health.away_since) > timeout:
                raise EngineError(
                    f"region {region} did not {'come back' if health.deaths else 'start'} in {timeout} s. "
                    "Check that the cluster has a free CPU, or ask for fewer --regions."
                )

    def _on_envelope(self, envelope: Envelope) -> None:
        """Handle the messages from a region, but ignore those from a process of it that is known to have died."""
        region = envelope.sender
        health = self.health[region]
        now = self.port.now()
        for message in envelope.messages:
            if isinstance(message, RegionDied):
                self._on_death(region, message.reason)
                continue

            is_newer = envelope.incarnation > health.incarnation
            is_current = envelope.incarnation == health.incarnation and not health.is_dead
            if not (is_newer or is_current):
                continue

            # A newer incarnation shows that the last one died, even if no notice of that has come.
            was_thought_alive = health.incarnation >= 0 and not health.is_dead
            if is_newer and was_thought_alive:
                self._on_death(region, "it was started again")

            health.incarnation = envelope.incarnation
            health.heard_at = now
            health.is_dead = False
            self._on_message(region, message, now)

    def _on_death(self, region: int, reason: str) -> None:
        """Record that a region has died, so that its replacement is pinged and given its data without delay."""
        log.warning(f"region {region} died, and is being started again")
        health = self.health[region]
        health.deaths += 1
        health.death_reason = reason
        health.is_dead = True
        health.state = None
        health.pinged_at = -math.inf
        health.shard_sent_at = -math.inf
        if health.away_since is None:
            health.away_since = self.port.now()

    def _on_message(self, region: int, message: Any, now: float) -> None:
        """Handle a living region's status, or its reply to an open call. A reply that reports a failure is raised."""
        match message:
            case Reply(int(number), Failure(reason, is_input)) if number in self._calls:
                if is_input:
                    raise InputError(reason)
                raise JobError(f"region {region} failed:\n{reason}")
            case Reply(int(number), body) if number in self._calls:
                call = self._calls[number]
                call.due = now + call.retry_seconds
                self._progressed_at = now
                call.on_reply(region, body)
            case RegionStatus():
                self._on_status(region, message, now)

    def _on_status(self, region: int, status: RegionStatus, now: float) -> None:
        """Update a region's health from its report, and send it its shard of the mesh if it lacks any data."""
        health = self.health[region]
        previous = health.state
        if previous and status.load_state < previous.load_state:  # a later report has overtaken this one
            return

        if previous and status.rounds > previous.rounds:
            self._progressed_at = now
        self._look_for_stall(health, status, now)
        health.state = status

        if status.load_state < self.wanted:
            if health.away_since is None:
                health.away_since = now
            self._send_shard_if_due(region, now)
        elif health.away_since is not None:
            health.away_since = None
            self._progressed_at = now
            if health.deaths:
                self._on_return(now)

    def _send_shard_if_due(self, region: int, now: float) -> None:
        """Send a region its shard of the mesh, unless it loads that itself or has just been sent it."""
        health = self.health[region]
        if self._shard_message and now - health.shard_sent_at >= STATUS_PING_SECONDS:
            self.port.send(region, self._shard_message(region))
            self.port.flush()
            health.shard_sent_at = self.port.now()

    def _look_for_stall(self, health: Health, status: RegionStatus, now: float) -> None:
        """Watch the regions' reports for a stall, which suggests that work was lost and must be sent again.

        A report is quiet if it shows no new walk of a path. Once all regions have long been quiet, that counts as a
        loss.
        """
        if not health.state:  # there is no earlier report to compare with
            self._reset_quiet_reports()
            return
        if status.walks > health.state.walks:
            self._progressed_at = now
            self._reset_quiet_reports()
            return
        health.quiet_reports += 1

        # A silent region may be busy with the very walkers, so it must report too. A dead one need not, as its return
        # will count as a loss.
        present = [other for other in self.health if other.away_since is None]
        all_are_quiet = all(other.quiet_reports >= self._reports_for_stall for other in present)
        if self._calls and all_are_quiet:
            self._reports_for_stall = min(2 * self._reports_for_stall, _MAX_QUIET_REPORTS)
            self.losses += 1
            self._reset_quiet_reports()

    def _reset_quiet_reports(self) -> None:
        for health in self.health:
            health.quiet_reports = 0

    def _on_return(self, now: float) -> None:
        """Note that work may have been lost, as a dead region is back, and have every open call repeated at once."""
        self.losses += 1
        for call in self._calls.values():
            call.due = now
