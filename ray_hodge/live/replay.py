"""Playing tracks into a server, in time order and with their own timestamps."""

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
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.tracks.quality import accuracy_of
from ray_hodge.formats.tracks.rows import ACCURACY
from ray_hodge.live.receipt import Receipt
from ray_hodge.trips.fixes.tracks import Tracks

RETRY_SECONDS = 120  # for a server that is busy, or has gone away
_FIRST_SECONDS = 5  # for one that has never answered
_BATCH, _STEP_SECONDS, _REPORT_SECONDS = 5000, 0.05, 10


def table_of(tracks: Tracks) -> pl.DataFrame:
    """Fixes as `POST /fixes` takes them, in time order."""
    points = tracks.lines.points.reshape(len(tracks.times), -1)
    columns = {"track": pl.Series(list(tracks.names)).gather(rows_of(tracks.lines.offsets)), "time": tracks.times}
    columns |= dict(zip((tracks.axes or "x, y").split(", "), points.T, strict=True))
    floors = {} if tracks.floors is None else {"floor": tracks.floors}
    fixes = pl.DataFrame(columns | floors)
    if ACCURACY in tracks.columns:
        fixes = fixes.with_columns(pl.Series(ACCURACY, accuracy_of(tracks), nan_to_null=True))
    return fixes.sort("time", maintain_order=True)


def replay(tracks: Tracks, url: str, token: str | None, speed: float) -> Receipt:
    fixes, receipt = table_of(tracks), Receipt.total([])
    due = (fixes["time"] - fixes["time"][0]).to_numpy() / speed
    if due[-1] > 60:
        log.info(f"At --speed {speed:g} this takes {due[-1] / 60:,.0f} minutes. --speed max sends it all at once")
    sent, began = 0, time.monotonic()
    reported = began
    with closing(_Server(url, token)) as server:
        while sent < len(fixes):
            if (early := began + due[sent] - time.monotonic()) > 0:
                time.sleep(max(early, _STEP_SECONDS))
            stop = min(int(np.searchsorted(due, time.monotonic() - began, "right")), sent + _BATCH)
            receipt = Receipt.total([receipt, server.post(fixes[sent:stop].write_ndjson().encode())])
            sent = stop
            if time.monotonic() - reported >= _REPORT_SECONDS:
                reported = time.monotonic()
                log.info(f"Sent {sent:,} of {counted(len(fixes), 'fix')}")
    return receipt


class _Server:
    def __init__(self, url: str, token: str | None) -> None:
        kinds = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}
        try:
            parts = urlsplit(url if "//" in url else f"http://{url}")
            self._connection = kinds[parts.scheme](parts.hostname or "\0", parts.port, timeout=60)
            self._path = (
                parts.path.rstrip("/").removesuffix("/fixes") + "/fixes" + f"?{parts.query}" * bool(parts.query)
            )
            token = token or parts.password
            self._headers = {"Content-Type": "application/x-ndjson"} | (
                {"Authorization": f"Bearer {token}"} if token else {}
            )
            if not f"{self._path}{token}".isascii() or " " in self._path:
                raise ValueError
        except (KeyError, ValueError, http.client.InvalidURL):
            raise InputError("--to is no server's address. Give the one that serve prints.") from None
        self._name, self._has_answered = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}", False

    def close(self) -> None:
        self._connection.close()

    def post(self, body: bytes) -> Receipt:
        began, told = time.monotonic(), False
        while True:
            status, answer = self._attempt(body)
            self._has_answered |= status > 0
            if status == 200 or (status == 400 and "rejected" in answer):
                return self._receipt(answer)
            fault = str(answer.get("error", f"it answers {status}")).rstrip(".")
            if status not in (0, 502, 503, 504):
                raise InputError(f"{self._name} refuses the fixes: {fault}. Check --to and --token.")
            if time.monotonic() - began > (RETRY_SECONDS if self._has_answered else _FIRST_SECONDS):
                if not self._has_answered:
                    raise InputError(
                        f"no server answers at {self._name} ({fault}). Start ray-hodge serve, or check --to."
                    )
                raise EngineError(f"{self._name} has taken nothing for {RETRY_SECONDS} s: {fault}.")
            if self._has_answered and not told:
                log.warning(f"waiting for {self._name}: {fault}")
                told = True
            time.sleep(0.5)

    def _attempt(self, body: bytes) -> tuple[int, dict[str, Any]]:
        try:
            self._connection.request("POST", self._path, body, self._headers)
            response = self._connection.getresponse()
            text = response.read(2**20)
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            return 0, {"error": getattr(error, "strerror", None) or "the connection broke"}
        try:
            return response.status, dict(json.loads(text))
        except (TypeError, ValueError):
            return response.status, {}

    @staticmethod
    def _receipt(answer: dict[str, Any]) -> Receipt:
        accepted, repeated, late = (answer.get(name, 0) for name in ("accepted", "repeated", "late"))
        return Receipt(accepted, repeated, late, dict(Counter(answer.get("rejected"))), answer.get("problem"))
