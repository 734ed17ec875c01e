"""Tracks in CSV: one row a fix, with the columns track, time, and lon and lat or x and y."""

import csv
import io
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from ray_hodge.errors import InputError
from ray_hodge.files.text import read_utf8
from ray_hodge.notes import counted, listed
from ray_hodge.trips.tracks import TIME_RANGE, Tracks

_AXES = "lon, lat", "x, y"
_MILLISECONDS_FROM = 1e11  # as seconds, this would be in the year 5138
_ISO = r"^\d{4}-\d\d-\d\d"
_ISO_FORMATS = "%FT%T%.f%#z", "%FT%T%.f", "%FT%R%#z", "%FT%R", "%F"


def read_tracks(paths: Sequence[Path]) -> Tracks:
    """Rows with the same `track` are one track, whatever file they are in."""
    files = [_CsvFile(path) for path in paths]
    for file in files:
        if file.axes != files[0].axes:
            raise InputError(
                f"{file.path} has {file.axes}, but {files[0].path} has {files[0].axes}. Classify them separately."
            )
    fixes = pl.concat([file.fixes for file in files])
    names = fixes["track"].unique(maintain_order=True)
    track = fixes["track"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
    points = fixes.select("x", "y").to_numpy(order="c")
    origin = str(paths[0]) + (f" and {counted(len(paths) - 1, 'more file')}" if paths[1:] else "")
    return Tracks.in_order(origin, names.to_list(), track, fixes["time"].to_numpy(), points, files[0].axes)


class _CsvFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        data = read_utf8(path)
        data = data if b"\n" in data else data.replace(b"\r", b"\n")
        body = data.lstrip(b"\r\n ")
        self._blank_lines = data.count(b"\n", 0, len(data) - len(body))
        first_line = io.BytesIO(body).readline(100_000).decode(errors="replace").splitlines()[0]
        self._separator = max(",;\t|", key=first_line.count)
        header = next(csv.reader([first_line], delimiter=self._separator, skipinitialspace=True))
        self.axes, self._columns = self._find_columns([name.strip().lower() for name in header])
        self.fixes = self._parse(self._cells(body, len(header)), body)

    def _find_columns(self, header: list[str]) -> tuple[str, dict[str, int]]:
        axes = max(_AXES, key=lambda pair: sum(name in header for name in pair.split(", ")))
        wanted = ["track", "time", *axes.split(", ")]
        place = f"{self.path}, line {self._blank_lines + 1}"
        if missing := [name for name in wanted if name not in header]:
            raise InputError(
                f"{place}: there is no column {listed(missing)}, only {listed([repr(n[:40]) for n in header], 12)}. "
                "Name the columns track, time, lon and lat (or x and y) in the first line."
            )
        if twice := [name for name in wanted if header.count(name) > 1]:
            raise InputError(f"{place}: two columns are named {twice[0]}. Rename one.")
        return axes, {name: header.index(name) for name in wanted}

    def _cells(self, body: bytes, width: int) -> pl.DataFrame:
        """The wanted columns as text, with each row's number. Blank rows are left out."""
        schema = {str(column): pl.String for column in range(width)}
        try:
            table = pl.read_csv(body, separator=self._separator, schema=schema, has_header=False).slice(1)
        except pl.exceptions.PolarsError:
            raise self._malformed(body, width) from None
        table = table.select(pl.all().str.strip_chars().replace("", None)).with_row_index("row", 1)
        table = table.filter(pl.any_horizontal(pl.exclude("row").is_not_null()))
        if table.is_empty():
            raise InputError(f"{self.path} has a header but no fixes. Add one row for each fix.")
        return table.select("row", **{name: pl.col(str(column)) for name, column in self._columns.items()})

    def _parse(self, cells: pl.DataFrame, body: bytes) -> pl.DataFrame:
        x, y = self.axes.split(", ")
        fixes = cells.select("track", time=_seconds(cells["time"]), x=_number(pl.col(x)), y=_number(pl.col(y)))
        number = "Write a number, with a point for decimals, or remove the row."
        cures = {
            "track": "Give every row the name of its track.",
            "time": "Write it as ISO 8601 (2020-12-01T11:31:39Z) or as seconds since 1970.",
            x: number,
            y: number,
        }
        for (name, cure), parsed in zip(cures.items(), fixes, strict=True):
            if bad := parsed.null_count():
                row, text = cells.filter(parsed.is_null()).select("row", name).row(0)
                fault = "is empty" if text is None else f"{text[:40]!r} is no {'time' if name == 'time' else 'number'}"
                others = f" (nor are {bad - 1:,} more usable)" if bad > 1 else ""
                raise InputError(f"{self.path}, line {self._line_of(body, row)}: {name} {fault}{others}. {cure}")
        return fixes

    def _reader(self, body: bytes) -> "csv.Reader":  # type: ignore[name-defined]
        text = io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="")
        return csv.reader(text, delimiter=self._separator, strict=True)

    def _line_of(self, body: bytes, row: int) -> int:
        """A quoted cell may hold line breaks, so rows are not lines."""
        reader = self._reader(body)
        try:
            next(islice(reader, row - 1, None))
        except (csv.Error, StopIteration):
            return self._blank_lines + row + 1
        return self._blank_lines + int(reader.line_num) + 1

    def _malformed(self, body: bytes, width: int) -> InputError:
        reader, line, fault = self._reader(body), 1, "a quotation mark is out of place"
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


def _number(text: pl.Expr) -> pl.Expr:
    number = text.cast(pl.Float64, strict=False)
    return pl.when(number.is_finite()).then(number)


def _seconds(text: pl.Series) -> pl.Expr:
    """Seconds since 1970, or null. A time with no offset is UTC."""
    seconds = text.cast(pl.Float64, strict=False)
    seconds = seconds.zip_with(seconds.abs() < _MILLISECONDS_FROM, seconds / 1000)
    if seconds.null_count():
        iso = text.str.to_uppercase().str.replace(" ", "T", literal=True).str.replace(r" ?UTC$", "Z")
        iso = iso.set(~iso.str.contains(_ISO).fill_null(False), None)
        for form in _ISO_FORMATS:
            if seconds.null_count():
                parsed = iso.str.to_datetime(form, time_unit="us", time_zone="UTC", strict=False)
                seconds = seconds.fill_null(parsed.dt.epoch("us") / 1e6)
    return pl.when(pl.lit(seconds).is_between(*TIME_RANGE)).then(pl.lit(seconds))
