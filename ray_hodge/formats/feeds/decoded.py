"""The common result of decoding any tracker's messages, and the decoder of ray-hodge's own JSON format for fixes."""

import json
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from ray_hodge.formats.feeds.reasons import NO_JSON, TOO_LONG

MAX_BODY = 16 * 2**20  # bytes in one request, message or poll

# The JSON objects in one body. No more fixes fit in it, and empty ones would cost far more than their bytes.
MAX_JSON_OBJECTS = 2**19

_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"{}[]"))
_BETWEEN_OBJECTS = re.compile(rb"}[ \t]*+[\r\n]\s*+{")  # never inside a string, which holds no line break


@dataclass
class Decoded:
    """The fixes that were decoded from trackers' messages, and a count of the rejected messages by reason.

    A record has `track`, `time`, and a position. `intake` checks their values, so a decoder need not.
    Reasons are a few fixed phrases, never the sender's text, as they become labels of metrics.
    """

    records: list[dict[str, Any]] = field(default_factory=list)
    rejected: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_rejection(cls, reason: str) -> Self:
        """Make the result of decoding one message that was rejected, and so gave no fix."""
        return cls([], Counter([reason]))

    def extend(self, other: Self) -> None:
        self.records += other.records
        self.rejected += other.rejected


def parse_json_or_none(data: bytes) -> Any:
    """Parse JSON, or return None if the bytes are not JSON. Numbers stay text, so that a long id keeps its digits."""
    try:
        return json.loads(data, parse_int=str, parse_float=str, parse_constant=str)
    except (RecursionError, ValueError):
        return None


def decode_json(data: bytes) -> Decoded:
    """Decode fixes that are sent as one JSON object, an array of objects, or objects that each begin a line.

    One broken line spoils no other.
    """
    if _has_too_many_brackets(data):
        return Decoded.of_rejection(TOO_LONG)

    values = parse_json_or_none(data)
    if values is None:
        return _decode_json_lines(_as_utf8(data))
    return _keep_objects(values if isinstance(values, list) else [values])


def _decode_json_lines(data: bytes) -> Decoded:
    """Decode fixes from a body that is not one JSON value, but may have an object starting on each line."""
    if data.lstrip().startswith(b"["):  # a broken array: storing only its last fix would make the others late
        return Decoded.of_rejection(NO_JSON)

    # Parsing the objects as one array is faster, and lets an object span several lines.
    joined, joint_count = _BETWEEN_OBJECTS.subn(b"},{", data)
    values = parse_json_or_none(b"[%b]" % joined)
    if values is not None and len(values) == joint_count + 1:
        return _keep_objects(values)

    if data.count(b"\n") + data.count(b"\r") > 2 * MAX_JSON_OBJECTS:
        return Decoded.of_rejection(TOO_LONG)
    lines = filter(None, map(bytes.strip, data.splitlines()))
    values = [parse_json_or_none(line) if line.endswith(b"}") else None for line in lines]
    return _keep_objects(values)


def _keep_objects(values: list[Any]) -> Decoded:
    """Keep the JSON values that are objects as records of fixes, and count the others as rejected."""
    records = list(filter(dict.__instancecheck__, values))  # with no Python call for each value
    decoded = Decoded(records)
    if len(records) < len(values):
        decoded.rejected[NO_JSON] = len(values) - len(records)
    return decoded


def _has_too_many_brackets(data: bytes) -> bool:
    """Tell from its count of brackets whether a JSON request has too many objects, so that it is refused unparsed."""
    max_brackets = 2 * MAX_JSON_OBJECTS
    return len(data) > max_brackets and len(data.translate(None, _ALL_BUT_BRACKETS)) > max_brackets


def _as_utf8(data: bytes) -> bytes:
    """Convert JSON text to UTF-8 with no byte order mark. Text that cannot be decoded is returned as it is."""
    encoding = json.detect_encoding(data)
    if encoding != "utf-8":
        with suppress(UnicodeError):
            return data.decode(encoding).encode()
    return data
