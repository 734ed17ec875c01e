"""What every wire format is decoded to, and the decoder of our own JSON."""

import json
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from ray_hodge.formats.feeds.reasons import NO_JSON, TOO_LONG

MAX_BODY = 16 * 2**20  # bytes in one request, message or poll
MOST_OBJECTS = 2**19  # in one. No more fixes fit in it, and empty ones would cost far more than their bytes
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"{}[]"))
_BETWEEN_OBJECTS = re.compile(rb"}[ \t]*+[\r\n]\s*+{")  # never inside a string, which holds no line break


@dataclass
class Decoded:
    """Records have `track`, `time`, and a place. `intake` checks their values, so a decoder need not.

    Reasons are a few fixed phrases, never the sender's text, as they become labels of metrics.
    """

    records: list[dict[str, Any]] = field(default_factory=list)
    rejected: Counter[str] = field(default_factory=Counter)

    @classmethod
    def nothing(cls, reason: str) -> Self:
        return cls([], Counter([reason]))

    def extend(self, other: Self) -> None:
        self.records += other.records
        self.rejected += other.rejected


def json_of(data: bytes) -> Any:
    """Numbers stay text, so that a long id keeps its digits. None if it is no JSON."""
    try:
        return json.loads(data, parse_int=str, parse_float=str, parse_constant=str)
    except (RecursionError, ValueError):
        return None


def _is_too_dense(data: bytes) -> bool:
    return len(data.translate(None, _ALL_BUT_BRACKETS)) > 2 * MOST_OBJECTS


def decode_json(data: bytes) -> Decoded:
    """An object, an array of objects, or objects that each begin a line. One broken line spoils no other."""
    if len(data) > 2 * MOST_OBJECTS and _is_too_dense(data):
        return Decoded.nothing(TOO_LONG)
    values = json_of(data)
    if values is None:
        if (encoding := json.detect_encoding(data)) != "utf-8":
            with suppress(UnicodeError):
                data = data.decode(encoding).encode()
        if data.lstrip().startswith(b"["):  # storing only its last fix would make the others late
            return Decoded.nothing(NO_JSON)
        joined, joints = _BETWEEN_OBJECTS.subn(b"},{", data)
        values = json_of(b"[%b]" % joined)
        if values is None or len(values) != joints + 1:
            if data.count(b"\n") + data.count(b"\r") > 2 * MOST_OBJECTS:
                return Decoded.nothing(TOO_LONG)
            lines = filter(None, map(bytes.strip, data.splitlines()))
            values = [json_of(line) if line.endswith(b"}") else None for line in lines]
    values = values if isinstance(values, list) else [values]
    records = list(filter(dict.__instancecheck__, values))
    return Decoded(records, +Counter({NO_JSON: len(values) - len(records)}))
