"""Records as columns, read as a CSV file's would be. Clean ones take no Python step for each value."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from operator import itemgetter, methodcaller
from typing import Any
from uuid import UUID

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.formats.iso_times import epoch_seconds, seconds_of
from ray_hodge.formats.tracks.columns import live_role

_UNREADABLE = "\0"  # no id, number or time has this
_OWN = {"track", "time", "lon", "lat", "x", "y", "z", "floor", "node", "sensor", "accuracy"}
_MOST_KEYS, _MOST_NAMES = 1000, 8  # in a batch, beside our own; and for one of ours


class RecordColumns:
    def __init__(self, records: Sequence[Mapping[str, Any]]) -> None:
        self._records, present = records, set().union(*records)
        self._keys: dict[str, list[str]] = {}  # by our own name: those that the records have for it, the best first
        roles = ((live_role(name), name) for name in islice(present, _MOST_KEYS) if isinstance(name, str))
        for (key, _), name in sorted(
            {(role, name) for role, name in roles if role} | {((own, -1), own) for own in present & _OWN}
        ):
            self._keys.setdefault(key, []).append(name)

    def has(self, key: str) -> bool:
        return key in self._keys

    def labels(self, key: str) -> tuple[list[str], Ints]:
        """The distinct texts, with "" for none, and which of them each record has."""
        texts = _texts(self._values(key))
        if len(distinct := list(dict.fromkeys(texts))) == len(texts):
            return distinct, np.arange(len(texts))
        number = dict(zip(distinct, range(len(distinct)), strict=True))
        return distinct, np.fromiter(map(number.__getitem__, texts), np.int64, len(texts))

    def times(self, key: str) -> Floats:
        """NaN for what is no time."""
        if (numbers := _all_numbers(values := self._values(key))) is not None:
            return epoch_seconds(numbers)
        return seconds_of(pl.Series(_texts(values), dtype=pl.String)).to_numpy()

    def points(self, axes: Sequence[str]) -> tuple[Bools, Floats]:
        """Which records have these, and their values: NaN for what is no number."""
        given, points = np.full(len(self._records), all(map(self.has, axes))), np.zeros((len(self._records), len(axes)))
        for axis, key in enumerate(axes) if given.any() else ():
            if (numbers := _all_numbers(values := self._values(key))) is None:
                texts = pl.Series(_texts(values), dtype=pl.String)
                given, numbers = given & (texts != "").to_numpy(), texts.cast(pl.Float64, strict=False).to_numpy()
            points[:, axis] = numbers
        return given, points

    def _values(self, key: str) -> list[Any]:
        first, *others = self._keys.get(key, [key])
        with suppress(KeyError):
            return list(map(itemgetter(first), self._records))
        values = list(map(methodcaller("get", first), self._records))
        for name in others[:_MOST_NAMES]:  # senders that name it differently share a batch
            values = [
                each.get(name) if value is None else value for value, each in zip(values, self._records, strict=True)
            ]
        return values


def _all_numbers(values: list[Any]) -> Floats | None:
    if set(map(type, values)) <= {str, int, float}:
        with suppress(OverflowError, ValueError):
            return np.fromiter(map(float, values), float, len(values))
    return None


def _texts(values: list[Any]) -> list[str]:
    with suppress(TypeError, UnicodeEncodeError):
        "".join(values).encode()
        return list(map(str.strip, values))
    return list(map(_text, values))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip() if value.encode(errors="replace").decode() == value else _UNREADABLE
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, Decimal | UUID):
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):
            return str(value) if isinstance(value, Integral) else repr(float(value))
    return "" if value is None else _UNREADABLE
