"""CSV tables, with errors that name the line."""

import csv
import io
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.arrays import Floats
from ray_hodge.errors import InputError
from ray_hodge.files.sources import Source
from ray_hodge.files.text import utf8_of
from ray_hodge.notes import listed
from ray_hodge.trips.tracks import TIME_RANGE

_MILLISECONDS_FROM = 1e11  # as seconds, this would be in the year 5138
_ISO = r"^\d{4}-\d\d-\d\d"
_ISO_FORMATS = "%FT%T%.f%#z", "%FT%T%.f", "%FT%R%#z", "%FT%R", "%F"


class Table:
    """`row` says what a row is, and `cure` which columns the table should have."""

    def __init__(self, source: Source, row: str, cure: str) -> None:
        self.path, self._row, self._cure = source.name, row, cure
        data = utf8_of(source)
        data = data if b"\n" in data else data.replace(b"\r", b"\n")
        self._body = data.lstrip(b"\r\n ")
        self._blank_lines = data.count(b"\n", 0, len(data) - len(self._body))
        first_line = io.BytesIO(self._body).readline(100_000).decode(errors="replace").splitlines()[0]
        self._separator = max(",;\t|", key=first_line.count)
        header = next(csv.reader([first_line], delimiter=self._separator, skipinitialspace=True))
        self.header = [name.strip().lower() for name in header]

    def choose(self, *choices: list[str]) -> list[str]:
        """The first of these sets of columns that the table has."""
        wanted = max(choices, key=lambda names: sum(name in self.header for name in names) / len(names))
        place = f"{self.path}, line {self._blank_lines + 1}"
        if missing := [name for name in wanted if name not in self.header]:
            others = listed([repr(name[:40]) for name in self.header], 12)
            raise InputError(f"{place}: there is no column {listed(missing)}, only {others}. {self._cure}")
        if twice := [name for name in wanted if self.header.count(name) > 1]:
            raise InputError(f"{place}: two columns are named {twice[0]}. Rename one.")
        return wanted

    def texts(self, name: str) -> pl.Series:
        return self._checked(name, self._column(name), "", f"Give every row its {name}.")

    def numbers(self, name: str) -> Floats:
        numbers = self._column(name).cast(pl.Float64, strict=False)
        cure = "Write a number, with a point for decimals, or remove the row."
        return self._checked(name, numbers.set(~numbers.is_finite().fill_null(False), None), "number", cure).to_numpy()

    def times(self, name: str) -> Floats:
        cure = "Write it as ISO 8601 (2020-12-01T11:31:39Z) or as seconds since 1970."
        return self._checked(name, seconds_of(self._column(name)), "time", cure).to_numpy()

    def place(self, row: int) -> str:
        """Of a row among those that are not blank."""
        return f"{self.path}, line {self._line_of(self._cells['row'][row])}"

    def _column(self, name: str) -> pl.Series:
        return self._cells[str(self.header.index(name))]

    def _checked(self, name: str, parsed: pl.Series, kind: str, cure: str) -> pl.Series:
        if bad := parsed.null_count():
            row = int(parsed.is_null().arg_true()[0])
            text = self._column(name)[row]
            fault = "is empty" if text is None else f"{text[:40]!r} is no {kind}"
            others = f" (the first of {bad:,} such rows)" if bad > 1 else ""
            raise InputError(f"{self.place(row)}: {name} {fault}{others}. {cure}")
        return parsed

    @cached_property
    def _cells(self) -> pl.DataFrame:
        """All as text, with each row's number. Blank rows are left out."""
        schema = {str(column): pl.String for column in range(len(self.header))}
        try:
            table = pl.read_csv(self._body, separator=self._separator, schema=schema, has_header=False).slice(1)
        except pl.exceptions.PolarsError:
            raise self._malformed(len(schema)) from None
        table = table.select(pl.all().str.strip_chars().replace("", None)).with_row_index("row", 1)
        table = table.filter(pl.any_horizontal(pl.exclude("row").is_not_null()))
        if table.is_empty():
            raise InputError(f"{self.path} has a header but no rows. Add one for each {self._row}.")
        return table

    def _reader(self) -> Any:
        text = io.TextIOWrapper(io.BytesIO(self._body), "utf-8", newline="")
        return csv.reader(text, delimiter=self._separator, strict=True)

    def _line_of(self, row: int) -> int:
        """A quoted cell may hold line breaks, so rows are not lines."""
        reader = self._reader()
        try:
            next(islice(reader, row - 1, None))
        except (csv.Error, StopIteration):
            return self._blank_lines + row + 1
        return self._blank_lines + int(reader.line_num) + 1

    def _malformed(self, width: int) -> InputError:
        reader, line, fault = self._reader(), 1, "a quotation mark is out of place"
        try:
            for cells in reader:
                if len(cells) > width:
                    fault = f"there are {len(cells)} cells for {width} columns"
                    break
                if any('"' in cell for cell in cells):
                    break
                line = reader.line_num + 1
        except csv.Error:
            pass
        return InputError(
            f"{self.path}, line {self._blank_lines + line}: {fault}. "
            f'Put a cell that holds {self._separator!r} or " in quotation marks, and double the marks inside it.'
        )


def seconds_of(text: pl.Series) -> pl.Series:
    """Seconds since 1970, or null. A time with no offset is UTC."""
    seconds = pl.Series(epoch_seconds(text.cast(pl.Float64, strict=False).to_numpy()), nan_to_null=True)
    if seconds.null_count():
        iso = text.str.to_uppercase().str.replace(" ", "T", literal=True).str.replace(r" ?UTC$", "Z")
        iso = iso.set(~iso.str.contains(_ISO).fill_null(False), None)
        for form in _ISO_FORMATS:
            if seconds.null_count():
                parsed = iso.str.to_datetime(form, time_unit="us", time_zone="UTC", strict=False)
                seconds = seconds.fill_null(parsed.dt.epoch("us") / 1e6)
    return seconds.set(~seconds.is_between(*TIME_RANGE).fill_null(False), None)


def epoch_seconds(numbers: Floats) -> Floats:
    """From seconds or milliseconds. NaN for what is neither."""
    seconds = np.where(np.abs(numbers) < _MILLISECONDS_FROM, numbers, numbers / 1000)
    return np.where((seconds >= TIME_RANGE[0]) & (seconds <= TIME_RANGE[1]), seconds + 0.0, np.nan)
