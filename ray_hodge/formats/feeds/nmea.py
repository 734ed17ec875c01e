"""AIS position reports from NMEA lines.

A line is `\\tags*hh\\!AIVDM,count,number,sequence,channel,payload,fill*hh`, the tag block being optional.
Checksums, fragments and times are handled here, with bounded state. pyais unpacks the payload.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import Any

import pyais

from ray_hodge.formats.feeds import reasons
from ray_hodge.formats.feeds.decoded import Decoded

MAX_LINE = 1024
MAX_UNFINISHED = 256
_FRAGMENT_SECONDS = 10  # sequence numbers are soon reused, so an old fragment must not meet a new one
_MILLISECONDS_FROM = 10**11
_TICK = 1e-6
# By the payload's first character, the length of types 1, 2, 3, 18, 19 and 27 in characters.
_REPORT_LENGTHS = {b"1": 28, b"2": 28, b"3": 28, b"B": 28, b"C": 52, b"K": 16}

# Some receivers append fields of their own after the checksum.
_LINE = re.compile(rb"((?:\\[^\\]*\\)*)[!$]([^*]*\*[0-9A-Fa-f]{2})(?:,.*)?")
_SENTENCE = re.compile(rb"[A-Z]{2}VD[MO],(\d),(\d),(\d*,\w?),([0-W`-w]*),[0-5]?")
_LOGGED = re.compile(rb"([^\\!$]*)((?:\\[^\\]*\\)*[!$][^*]*\*[0-9A-Fa-f]{2})(.*)")
_STAMP = re.compile(rb"\b(1\d{9}(?:\d{3}|\.\d+)?)\b|(\d{4}-\d\d-\d\d[T ][\d:.]{8,}(?:Z|[+-]\d\d:?\d\d)?)")


class _Rejected(Exception):
    """A sentence cannot be used, for the reason given."""


@dataclass
class _Message:
    payload: bytes
    time: float | None
    arrival: float
    fragments: int = 1


class AisDecoder:
    def __init__(self) -> None:
        self._unfinished: dict[tuple[str, int, bytes], _Message] = {}  # oldest first
        self._announced: dict[str, float] = {}  # a Gatehouse line's time, by its sender; one entry at most
        self._last_arrival = 0.0

    def decode(self, lines: Iterable[bytes], now: float, sender: str = "") -> Decoded:
        decoded = Decoded()
        for line in lines:
            try:
                if len(line) > MAX_LINE:
                    raise _Rejected(reasons.TOO_LONG)
                if line.strip() and (message := self._message_ended_by(line.strip(), now, sender, decoded)):
                    decoded.records.append(self._fix_in(message))
            except _Rejected as rejection:
                decoded.rejected[rejection.args[0]] += 1
        return decoded

    def decode_log(self, lines: Iterable[bytes]) -> Decoded:
        """A logger may have put its time before or after each sentence. A fix with no time has None."""
        decoded = Decoded()
        for line in lines:
            logged, sentence = _logged_time(line)
            part = self.decode([sentence], math.nan)
            for record in part.records:
                record["time"] = logged if math.isnan(record["time"]) else record["time"]
            decoded.extend(part)
        decoded.rejected += Counter({reasons.INCOMPLETE: len(self._unfinished)})
        return decoded

    def _message_ended_by(self, line: bytes, now: float, sender: str, decoded: Decoded) -> _Message | None:
        announced = self._announced.pop(sender, None)
        if not (parts := _LINE.fullmatch(line)):
            raise _Rejected(reasons.NO_AIS)
        tagged, body = _tagged_time(parts[1]), _checked(parts[2])
        if body.startswith(b"PGHP,1,"):
            self._announced = {sender: _gatehouse_time(body)}
            return None
        if not (sentence := _SENTENCE.fullmatch(body)):
            raise _Rejected(reasons.NO_AIS)
        count, number = int(sentence[1]), int(sentence[2])
        message = _Message(sentence[4], tagged or announced, now)
        if count <= 1 and number <= 1:  # some receivers count a lone sentence as 0
            return message
        key = sender, count, sentence[3]
        if number == 1:
            self._begin(key, message, decoded)
            return None
        return self._continue(key, message, number, count)

    def _begin(self, key: tuple[str, int, bytes], message: _Message, decoded: Decoded) -> None:
        if key in self._unfinished or len(self._unfinished) >= MAX_UNFINISHED:
            del self._unfinished[key if key in self._unfinished else next(iter(self._unfinished))]
            decoded.rejected[reasons.INCOMPLETE] += 1
        self._unfinished[key] = message

    def _continue(self, key: tuple[str, int, bytes], fragment: _Message, number: int, count: int) -> _Message | None:
        message = self._unfinished.pop(key, None)
        if not message or number != message.fragments + 1 or fragment.arrival - message.arrival > _FRAGMENT_SECONDS:
            raise _Rejected(reasons.INCOMPLETE)
        message = _Message(message.payload + fragment.payload, message.time or fragment.time, message.arrival, number)
        if number == count:
            return message
        self._unfinished[key] = message
        return None

    def _fix_in(self, message: _Message) -> dict[str, object]:
        if not message.payload:
            raise _Rejected(reasons.EMPTY_PAYLOAD)
        if not (length := _REPORT_LENGTHS.get(message.payload[:1])):
            raise _Rejected(reasons.NO_LOCATION)
        if len(message.payload) < length:
            raise _Rejected(reasons.INCOMPLETE)
        report: Any = pyais.decode(b"!AIVDM,1,1,,A,%b,0*00" % message.payload[:length])
        if report.lon == 181 or report.lat == 91:
            raise _Rejected(reasons.NO_POSITION)
        if not report.mmsi:
            raise _Rejected(reasons.NO_ID)
        time = message.time or self._distinct(message.arrival)
        return {"track": f"{report.mmsi:09}", "time": time, "lon": report.lon, "lat": report.lat}

    def _distinct(self, arrival: float) -> float:
        """Two reports of one ship in one read would otherwise share a time, and pass for a repeat."""
        self._last_arrival = max(arrival, self._last_arrival + _TICK)  # NaN stays NaN
        return self._last_arrival


def _logged_time(line: bytes) -> tuple[float | None, bytes]:
    if not (parts := _LOGGED.fullmatch(line[: MAX_LINE + 1].strip())):
        return None, line
    if stamp := _STAMP.search(parts[1] + b" " + parts[3]):
        with suppress(ValueError):
            if stamp[1]:
                return float(stamp[1]) / (1000 if float(stamp[1]) >= _MILLISECONDS_FROM else 1), parts[2]
            time = datetime.fromisoformat(stamp[2].decode())
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp(), parts[2]
    return None, parts[2]


def _checked(text: bytes) -> bytes:
    body, _, checksum = text.rpartition(b"*")
    if checksum.upper() != b"%02X" % reduce(xor, body, 0):
        raise _Rejected(reasons.BAD_CHECKSUM)
    return body


def _tagged_time(blocks: bytes) -> float | None:
    for block in filter(None, blocks.split(b"\\")):
        for tag in _checked(block).split(b","):
            if tag.startswith(b"c:"):
                if not re.fullmatch(rb"\d{1,13}(\.\d+)?", tag[2:]):
                    raise _Rejected(reasons.BAD_TIME)
                time = float(tag[2:])
                return time / 1000 if time >= _MILLISECONDS_FROM else time
    return None


def _gatehouse_time(body: bytes) -> float:
    try:
        year, month, day, hour, minute, second, millisecond = map(int, body.split(b",")[2:9])
        return datetime(year, month, day, hour, minute, second, millisecond * 1000, UTC).timestamp()
    except (OverflowError, ValueError):
        raise _Rejected(reasons.BAD_TIME) from None
