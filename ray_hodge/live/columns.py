"""Reading a list of records, such as JSON objects, as columns, by the same rules as a CSV file's.

Senders name their fields in many ways, so each column is asked for by its standard *key*, such as "lon", and is taken
from whichever *field* of the records stands for that, such as "longitude".

Clean columns are converted by `map` and NumPy, with no Python step for each value. Only a column with a missing or an
odd value takes the slower way.
"""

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
from ray_hodge.formats.iso_times import epoch_seconds, parse_iso_or_epoch
from ray_hodge.formats.tracks.columns import live_role

_UNREADABLE = "\0"  # the text of a value that cannot be read. No id, number or time has it
_STANDARD_KEYS = {"track", "time", "lon", "lat", "x", "y", "z", "floor", "node", "sensor", "accuracy"}
_STANDARD_RANK = -1  # a field that is named as the key itself comes before all others
_MAX_FIELDS = 1000  # that are examined in one batch, beside the standard keys
_MAX_FALLBACKS = 8  # fields that are tried for one key, after the best


class RecordColumns:
    """A batch of records, from which columns of labels, times or numbers are read by their standard keys."""

    def __init__(self, records: Sequence[Mapping[str, Any]]) -> None:
        self._records = records
        self._fields_by_key = _match_fields(set().union(*records))

    def has(self, key: str) -> bool:
        return key in self._fields_by_key

    def labels(self, key: str) -> tuple[list[str], Ints]:
        """Read a column as its distinct texts, and each record's index among them. A missing value is the text ""."""
        texts = _as_texts(self._values(key))
        distinct = list(dict.fromkeys(texts))
        if len(distinct) == len(texts):
            return distinct, np.arange(len(texts))
        index_of = dict(zip(distinct, range(len(distinct)), strict=True))
        return distinct, np.fromiter(map(index_of.__getitem__, texts), np.int64, len(texts))

    def times(self, key: str) -> Floats:
        """Read a column as times in seconds since 1970, giving NaN for any value that is not a time."""
        values = self._values(key)
        numbers = _as_numbers(values)
        if numbers is not None:
            return epoch_seconds(numbers)
        return parse_iso_or_epoch(pl.Series(_as_texts(values), dtype=pl.String)).to_numpy()

    def numbers(self, keys: Sequence[str]) -> tuple[Bools, Floats]:
        """Read several columns as numbers. Returns which records have them all, and a row of numbers for each record.

        A value that is not a number becomes NaN. If a whole column is absent, all the rows are zeros.
        """
        has_all = np.full(len(self._records), all(map(self.has, keys)))
        table = np.zeros((len(self._records), len(keys)))
        if not has_all.any():
            return has_all, table

        for column, key in enumerate(keys):
            values = self._values(key)
            numbers = _as_numbers(values)
            if numbers is None:
                texts = pl.Series(_as_texts(values), dtype=pl.String)
                has_all = has_all & (texts != "").to_numpy()
                numbers = texts.cast(pl.Float64, strict=False).to_numpy()
            table[:, column] = numbers
        return has_all, table

    def _values(self, key: str) -> list[Any]:
        """Take one column's raw values from senders' records, by a standard name such as "lon", with None for gaps."""
        best_field, *fallbacks = self._fields_by_key.get(key, [key])
        with suppress(KeyError):
            return list(map(itemgetter(best_field), self._records))

        # Some records lack the field. They may be from senders that name it differently.
        values = list(map(methodcaller("get", best_field), self._records))
        for field in fallbacks[:_MAX_FALLBACKS]:
            values = [
                record.get(field) if value is None else value
                for value, record in zip(values, self._records, strict=True)
            ]
        return values


def _match_fields(fields: set[Any]) -> dict[str, list[str]]:
    """Work out which of senders' field names stand for each standard column, such as "longitude" for "lon".

    The best name comes first.
    """
    matches = {(key, _STANDARD_RANK, key) for key in fields & _STANDARD_KEYS}
    for field in islice(fields, _MAX_FIELDS):
        role = live_role(field) if isinstance(field, str) else None
        if role:
            key, rank = role
            matches.add((key, rank, field))

    fields_by_key: dict[str, list[str]] = {}
    for key, _, field in sorted(matches):
        fields_by_key.setdefault(key, []).append(field)
    return fields_by_key


def _as_numbers(values: list[Any]) -> Floats | None:
    """Convert values to floats if all are plain numbers or the texts of numbers, and else return None."""
    if set(map(type, values)) <= {str, int, float}:
        with suppress(OverflowError, ValueError):
            return np.fromiter(map(float, values), float, len(values))
    return None


def _as_texts(values: list[Any]) -> list[str]:
    """Convert values of any type to the texts that a CSV file would hold for them."""
    with suppress(TypeError, UnicodeEncodeError):
        "".join(values).encode()  # raises unless every value is a string of valid Unicode
        return list(map(str.strip, values))
    return list(map(_as_text, values))


def _as_text(value: Any) -> str:
    """Convert one value to the text that a CSV file would hold: empty for None, and a marker if it is unreadable."""
    if isinstance(value, str):
        is_valid_unicode = value.encode(errors="replace").decode() == value
        return value.strip() if is_valid_unicode else _UNREADABLE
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
