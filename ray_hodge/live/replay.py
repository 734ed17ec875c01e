"""Playing recorded tracks into a running server over HTTP, in time order and with their own timestamps."""

import http.client
import json
import time
from collections import Counter
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import polars as pl

from ray_hodge.base.arrays import rows_of
from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.tracks.quality import accuracy_of
from ray_hodge.formats.tracks.rows import ACCURACY
from ray_hodge.live.receipt import Receipt
from ray_hodge.trips.fixes.tracks import Tracks

RETRY_SECONDS = 120  # how long to keep trying a server that is busy, or has gone away
_FIRST_CONTACT_SECONDS = 5  # the same, for a server that has never answered
_RETRY_PAUSE_SECONDS = 0.5
_SOCKET_TIMEOUT_SECONDS = 60

_MAX_BATCH = 5000  # fixes in one request
_MIN_SLEEP_SECONDS = 0.05  # so that fixes that are due close together share a request
_REPORT_SECONDS = 10  # between two reports of progress
_MAX_ANSWER_BYTES = 2**20

_NO_ANSWER = 0  # in place of an HTTP status
_TEMPORARY_STATUSES = _NO_ANSWER, 502, 503, 504
_CONNECTION_TYPES = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}


def fixes_table(tracks: Tracks) -> pl.DataFrame:
    """Put the fixes of tracks into one table in time order, with the columns that `POST /fixes` takes."""
    points = tracks.lines.points.reshape(len(tracks.times), -1)
    axes = (tracks.axes or "x, y").split(", ")
    track_names = pl.Series(list(tracks.names)).gather(rows_of(tracks.lines.offsets))

    columns: dict[str, Any] = {"track": track_names, "time": tracks.times}
    columns |= dict(zip(axes, points.T, strict=True))
    if tracks.floors is not None:
        columns["floor"] = tracks.floors

    fixes = pl.DataFrame(columns)
    if ACCURACY in tracks.columns:
        fixes = fixes.with_columns(pl.Series(ACCURACY, accuracy_of(tracks), nan_to_null=True))
    return fixes.sort("time", maintain_order=True)


def replay(tracks: Tracks, url: str, token: str | None, speed: float) -> Receipt:
    """Send the fixes of tracks to a server, `speed` times as fast as they were recorded, and add up its receipts."""
    fixes = fixes_table(tracks)
    due = (fixes["time"] - fixes["time"][0]).to_numpy() / speed  # in seconds after the replay began
    if due[-1] > 60:
        log.info(f"At --speed {speed:g} this takes {due[-1] / 60:,.0f} minutes. --speed max sends it all at once")

    receipt = Receipt.total([])
    sent = 0
    began = time.monotonic()
    reported_at = began
    with closing(_ServerConnection(url, token)) as server:
        while sent < len(fixes):
            until_next_fix = began + due[sent] - time.monotonic()
            if until_next_fix > 0:
                time.sleep(max(until_next_fix, _MIN_SLEEP_SECONDS))

            due_count = int(np.searchsorted(due, time.monotonic() - began, "right"))
            stop = min(due_count, sent + _MAX_BATCH)
            body = fixes[sent:stop].write_ndjson().encode()
            receipt = Receipt.total([receipt, server.post(body)])
            sent = stop

            if time.monotonic() - reported_at >= _REPORT_SECONDS:
                reported_at = time.monotonic()
                log.info(f"Sent {sent:,} of {count_with_noun(len(fixes), 'fix')}")
    return receipt


class _ServerConnection:
    """An HTTP connection that posts fixes to a ray-hodge server, and tries again while that is busy or away."""

    def __init__(self, url: str, token: str | None) -> None:
        try:
            parts = urlsplit(url if "//" in url else f"http://{url}")
            host = parts.hostname or "\0"  # http.client refuses this one, as it should a missing host
            self._connection = _CONNECTION_TYPES[parts.scheme](host, parts.port, timeout=_SOCKET_TIMEOUT_SECONDS)

            self._path = parts.path.rstrip("/").removesuffix("/fixes") + "/fixes"
            if parts.query:
                self._path += f"?{parts.query}"

            token = token or parts.password
            self._headers = {"Content-Type": "application/x-ndjson"}
            if token:
                self._headers["Authorization"] = f"Bearer {token}"

            if not f"{self._path}{token}".isascii() or " " in self._path:
                raise ValueError
        except (KeyError, ValueError, http.client.InvalidURL):
            raise InputError("--to is no server's address. Give the one that serve prints.") from None

        host_and_port = parts.netloc.rpartition("@")[2]
        self._name = f"{parts.scheme}://{host_and_port}"  # holds no secret
        self._has_answered = False

    def close(self) -> None:
        self._connection.close()

    def post(self, body: bytes) -> Receipt:
        """Post lines of fixes until the server gives a receipt. Raises if it refuses them, or takes too long."""
        began = time.monotonic()
        has_warned = False
        while True:
            status, answer = self._post_once(body)
            if status != _NO_ANSWER:
                self._has_answered = True
            if status == 200 or (status == 400 and "rejected" in answer):
                return _parse_receipt(answer)

            fault = str(answer.get("error", f"it answers {status}")).rstrip(".")
            if status not in _TEMPORARY_STATUSES:
                raise InputError(f"{self._name} refuses the fixes: {fault}. Check --to and --token.")
            self._give_up_if_overdue(time.monotonic() - began, fault)

            if self._has_answered and not has_warned:
                log.warning(f"waiting for {self._name}: {fault}")
                has_warned = True
            time.sleep(_RETRY_PAUSE_SECONDS)

    def _give_up_if_overdue(self, waited: float, fault: str) -> None:
        """Raise if a post has been failing for too long. A server that has never answered gets much less time."""
        if self._has_answered and waited > RETRY_SECONDS:
            raise EngineError(f"{self._name} has taken nothing for {RETRY_SECONDS} s: {fault}.")
        if not self._has_answered and waited > _FIRST_CONTACT_SECONDS:
            raise InputError(f"no server answers at {self._name} ({fault}). Start ray-hodge serve, or check --to.")

    def _post_once(self, body: bytes) -> tuple[int, dict[str, Any]]:
        """Post a body to the server, and return the HTTP status, or _NO_ANSWER, with the JSON object of the answer."""
        try:
            self._connection.request("POST", self._path, body, self._headers)
            response = self._connection.getresponse()
            text = response.read(_MAX_ANSWER_BYTES)
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            return _NO_ANSWER, {"error": getattr(error, "strerror", None) or "the connection broke"}

        try:
            return response.status, dict(json.loads(text))
        except (TypeError, ValueError):
            return response.status, {}


def _parse_receipt(answer: dict[str, Any]) -> Receipt:
    return Receipt(
        accepted=answer.get("accepted", 0),
        repeated=answer.get("repeated", 0),
        late=answer.get("late", 0),
        rejected=dict(Counter(answer.get("rejected"))),
        problem=answer.get("problem"),
    )
