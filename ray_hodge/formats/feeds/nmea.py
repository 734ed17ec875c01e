"""Decodes ships' AIS position reports from NMEA lines.

A line is `\\tags*hh\\!AIVDM,count,number,sequence,channel,payload,fill*hh`, the tag block being optional.
A long message is split into `count` fragments, which share a sequence number and a channel.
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
from typing import Any, TypeAlias

import pyais

from ray_hodge.formats.feeds import reasons
from ray_hodge.formats.feeds.decoded import Decoded

MAX_LINE = 1024  # bytes
MAX_UNFINISHED = 256  # messages that wait for further fragments
_FRAGMENT_SECONDS = 10  # sequence numbers are soon reused, so an old fragment must not meet a new one
_MILLISECONDS_FROM = 10**11  # a smaller count since 1970 is of seconds
_MIN_ARRIVAL_GAP = 1e-6  # seconds

# What a ship sends when it does not know its position.
_UNKNOWN_LONGITUDE = 181
_UNKNOWN_LATITUDE = 91

# By the payload's first character, the length of types 1, 2, 3, 18, 19 and 27 in characters.
_REPORT_LENGTHS = {b"1": 28, b"2": 28, b"3": 28, b"B": 28, b"C": 52, b"K": 16}

# Captures the tag blocks, and the sentence with its checksum.
# Some receivers append fields of their own after the checksum.
_LINE = re.compile(rb"((?:\\[^\\]*\\)*)[!$]([^*]*\*[0-9A-Fa-f]{2})(?:,.*)?")
# Captures the count of fragments, this fragment's number, the sequence number with the channel, and the payload.
_SENTENCE = re.compile(rb"[A-Z]{2}VD[MO],(\d),(\d),(\d*,\w?),([0-W`-w]*),[0-5]?")
# Captures what a logger wrote before an NMEA line, that line, and what it wrote after.
_LOGGED = re.compile(rb"([^\\!$]*)((?:\\[^\\]*\\)*[!$][^*]*\*[0-9A-Fa-f]{2})(.*)")
# Captures either a count since 1970 or an ISO 8601 time.
_STAMP = re.compile(rb"\b(1\d{9}(?:\d{3}|\.\d+)?)\b|(\d{4}-\d\d-\d\d[T ][\d:.]{8,}(?:Z|[+-]\d\d:?\d\d)?)")

# What the fragments of one message share: the sender, the count of fragments, and the sequence number with the channel.
_MessageKey: TypeAlias = tuple[str, int, bytes]


class _Rejected(Exception):
    """Raised when an NMEA sentence gives no fix. Its argument is the reason, which the decoder counts."""


@dataclass
class _Message:
    """An AIS message, or as much of one as has arrived in fragments."""

    payload: bytes
    time: float | None  # from a tag block or a Gatehouse line
    arrival: float  # of the first fragment; NaN in a log
    fragments: int = 1  # how many are in the payload


class AisDecoder:
    """Decodes a stream of NMEA lines into ships' fixes, and joins the AIS messages that span several lines."""

    def __init__(self) -> None:
        # The messages that wait for further fragments, oldest first. There are at most MAX_UNFINISHED.
        self._unfinished: dict[_MessageKey, _Message] = {}
        # The time that a Gatehouse line announced for its sender's next line. There is at most one entry.
        self._announced_times: dict[str, float] = {}
        # The latest time of arrival that was given to a fix with no time of its own.
        self._last_arrival = 0.0

    def decode(self, lines: Iterable[bytes], now: float, sender: str = "") -> Decoded:
        """Decode NMEA lines from one sender into fixes. A fix with no time of its own gets the time of arrival."""
        decoded = Decoded()
        for line in lines:
            try:
                if len(line) > MAX_LINE:
                    raise _Rejected(reasons.TOO_LONG)
                stripped = line.strip()
                if not stripped:
                    continue
                message = self._take_line(stripped, now, sender, decoded)
                if message:
                    decoded.records.append(self._unpack_fix(message))
            except _Rejected as rejection:
                decoded.rejected[rejection.args[0]] += 1
        return decoded

    def decode_log(self, lines: Iterable[bytes]) -> Decoded:
        """Decode a log file of NMEA lines, in which a logger may have put its time before or after each sentence.

        A fix with no time has None.
        """
        decoded = Decoded()
        for line in lines:
            logged_time, sentence = _split_logged_line(line)
            from_line = self.decode([sentence], math.nan)
            for record in from_line.records:
                if math.isnan(record["time"]):
                    record["time"] = logged_time
            decoded.extend(from_line)
        decoded.rejected += Counter({reasons.INCOMPLETE: len(self._unfinished)})
        return decoded

    def _take_line(self, line: bytes, now: float, sender: str, decoded: Decoded) -> _Message | None:
        """Process one NMEA line, and return the AIS message that it completes, if any."""
        announced_time = self._announced_times.pop(sender, None)
        parts = _LINE.fullmatch(line)
        if not parts:
            raise _Rejected(reasons.NO_AIS)
        tagged_time = _tagged_time(parts[1])
        body = _verify_checksum(parts[2])

        if body.startswith(b"PGHP,1,"):
            self._announced_times = {sender: _gatehouse_time(body)}
            return None

        sentence = _SENTENCE.fullmatch(body)
        if not sentence:
            raise _Rejected(reasons.NO_AIS)
        count = int(sentence[1])
        number = int(sentence[2])
        fragment = _Message(payload=sentence[4], time=tagged_time or announced_time, arrival=now)
        if count <= 1 and number <= 1:  # some receivers count a lone sentence as 0
            return fragment

        key = (sender, count, sentence[3])
        if number == 1:
            self._begin_message(key, fragment, decoded)
            return None
        return self._add_fragment(key, fragment, number, count)

    def _begin_message(self, key: _MessageKey, fragment: _Message, decoded: Decoded) -> None:
        """Keep the first fragment of an AIS message until the rest arrives.

        This drops an unfinished message with the same key, or else the oldest one if there is no room.
        """
        if key in self._unfinished or len(self._unfinished) >= MAX_UNFINISHED:
            dropped_key = key if key in self._unfinished else next(iter(self._unfinished))
            del self._unfinished[dropped_key]
            decoded.rejected[reasons.INCOMPLETE] += 1
        self._unfinished[key] = fragment

    def _add_fragment(self, key: _MessageKey, fragment: _Message, number: int, count: int) -> _Message | None:
        """Add a later fragment to its unfinished AIS message, and return the message if that completes it."""
        earlier = self._unfinished.pop(key, None)
        if not earlier or number != earlier.fragments + 1 or fragment.arrival - earlier.arrival > _FRAGMENT_SECONDS:
            raise _Rejected(reasons.INCOMPLETE)

        message = _Message(
            payload=earlier.payload + fragment.payload,
            time=earlier.time or fragment.time,
            arrival=earlier.arrival,
            fragments=number,
        )
        if number == count:
            return message
        self._unfinished[key] = message
        return None

    def _unpack_fix(self, message: _Message) -> dict[str, object]:
        """Unpack a complete AIS message into the record of a fix, or reject it if it is no usable position report."""
        if not message.payload:
            raise _Rejected(reasons.EMPTY_PAYLOAD)
        length = _REPORT_LENGTHS.get(message.payload[:1])
        if not length:
            raise _Rejected(reasons.NO_LOCATION)
        if len(message.payload) < length:
            raise _Rejected(reasons.INCOMPLETE)

        report: Any = pyais.decode(b"!AIVDM,1,1,,A,%b,0*00" % message.payload[:length])
        if report.lon == _UNKNOWN_LONGITUDE or report.lat == _UNKNOWN_LATITUDE:
            raise _Rejected(reasons.NO_POSITION)
        if not report.mmsi:
            raise _Rejected(reasons.NO_ID)

        time = message.time or self._unique_arrival(message.arrival)
        return {"track": f"{report.mmsi:09}", "time": time, "lon": report.lon, "lat": report.lat}

    def _unique_arrival(self, arrival: float) -> float:
        """Return the arrival time with which to date an AIS report, nudged if need be to be later than the one before.

        Two reports of one ship in one read would otherwise share a time, and pass for a repeat.
        """
        self._last_arrival = max(arrival, self._last_arrival + _MIN_ARRIVAL_GAP)  # NaN stays NaN
        return self._last_arrival


def _split_logged_line(line: bytes) -> tuple[float | None, bytes]:
    """Split a line of an AIS log into the time that the logger added, if any, and the NMEA line itself."""
    parts = _LOGGED.fullmatch(line[: MAX_LINE + 1].strip())
    if not parts:
        return None, line
    before, sentence, after = parts.groups()

    stamp = _STAMP.search(before + b" " + after)
    if stamp:
        since_1970, iso_time = stamp.groups()
        with suppress(ValueError):
            if since_1970:
                return _as_seconds(float(since_1970)), sentence
            time = datetime.fromisoformat(iso_time.decode())
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp(), sentence
    return None, sentence


def _verify_checksum(text: bytes) -> bytes:
    """Check the checksum that ends an NMEA sentence or tag block, and return the text before it."""
    body, _, checksum = text.rpartition(b"*")
    if checksum.upper() != b"%02X" % reduce(xor, body, 0):
        raise _Rejected(reasons.BAD_CHECKSUM)
    return body


def _tagged_time(blocks: bytes) -> float | None:
    """Return the time in the `c:` tag of an NMEA line's tag blocks, as seconds since 1970, or None if there is none."""
    for block in filter(None, blocks.split(b"\\")):
        for tag in _verify_checksum(block).split(b","):
            if tag.startswith(b"c:"):
                digits = tag.removeprefix(b"c:")
                if not re.fullmatch(rb"\d{1,13}(\.\d+)?", digits):
                    raise _Rejected(reasons.BAD_TIME)
                return _as_seconds(float(digits))
    return None


def _gatehouse_time(body: bytes) -> float:
    """Parse the time in a Gatehouse line ($PGHP), which dates the AIS sentence after it, as seconds since 1970."""
    try:
        year, month, day, hour, minute, second, millisecond = map(int, body.split(b",")[2:9])
        return datetime(year, month, day, hour, minute, second, millisecond * 1000, UTC).timestamp()
    except (OverflowError, ValueError):
        raise _Rejected(reasons.BAD_TIME) from None


def _as_seconds(since_1970: float) -> float:
    """Convert a count of either seconds or milliseconds since 1970 to seconds."""
    return since_1970 / 1000 if since_1970 >= _MILLISECONDS_FROM else since_1970
