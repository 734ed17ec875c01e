"""CSV and its dialects. Polars reads a regular file; the csv module reads the rest, and says what is wrong."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import Source, check_size
from ray_hodge.formats.tables.header import TITLE_ROWS, header_among, told_apart
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.text import utf8_of

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([\t -~])"?[,;\s]*', re.IGNORECASE)
_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?\s*")
_LONGEST_HEADER = 100_000


def read_delimited(source: Source, known: Collection[str], encoding: str | None) -> Table:
    data = utf8_of(source, encoding).removesuffix(b"\x1a")
    if data.count(b"\r", 0, _LONGEST_HEADER) > data.count(b"\n", 0, _LONGEST_HEADER) + 1 or b"\n" not in data:
        data = re.sub(rb"\r+\n|\r", b"\n", data) if b"\n" in data else data.replace(b"\r", b"\n")
    lines = list(islice(io.BytesIO(data), TITLE_ROWS))
    texts = [line[:_LONGEST_HEADER].decode(errors="replace") for line in lines]
    separator, above, score = _dialect(texts, known)
    if bare := score < 2 and _bare_rows(texts):
        separator, above, width = bare
    body = data[sum(map(len, lines[:above])) :]
    if bare:
        body, above = separator.join(f"column{n + 1}" for n in range(width)).encode() + b"\n" + body, above - 1
    if separator == " ":
        body = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", body)
    frame = _regular(body, separator, source)
    if frame is None:
        frame = _irregular(body.decode(), separator, source, above)

    def locate(row: int) -> str:
        breaks = frame.head(row + 1).select(pl.all().str.count_matches("\n", literal=True).sum()).row(0)
        return f"{source.name}, line {above + row + 2 + sum(breaks)}"

    header = told_apart(
        [name or "" for name in frame.row(0)], [_cells(text, separator) for text in texts[: max(above, 0)]]
    )
    table = Table.of(source.name, header, frame.slice(1).get_columns(), locate)
    if b'"' in body and len(frame) < body.count(b"\n") + (not body.endswith(b"\n")):
        _check_no_rows_swallowed(table, separator)
    return replace(table, separator=separator, has_header=not bare)


def _check_no_rows_swallowed(table: Table, separator: str) -> None:
    """Two stray quotation marks, such as those for inches, make one cell of all the lines between them."""
    whole_row = rf"\n([^\n{re.escape(separator)}]*[{re.escape(separator)}]){{{len(table.header) - 1}}}"
    for column in range(len(table.header)) if len(table.header) > 2 else ():
        cells = table.column(column)
        is_rows = cells.str.contains(whole_row) & cells.str.contains(rf"\d[{re.escape(separator)}]-?\d")
        cure = "Remove the stray quotation marks, or double them."
        table.refuse(column, is_rows.fill_null(False), "runs on over whole rows", cure)


def is_header(line: bytes, known: Collection[str]) -> bool:
    """Whether this is plainly one, and no JSON, XML or binary data."""
    text = line[:_LONGEST_HEADER].decode("utf-8-sig", errors="replace")
    is_plain = not re.search(r"^\s*[{\[<]|[\x00-\x08]|\r.", text) and len(line) < _LONGEST_HEADER
    return is_plain and any(header_among([_cells(text, mark)], known)[0] >= 3 for mark in _SEPARATORS)


def _dialect(lines: list[str], known: Collection[str]) -> tuple[str, int, int]:
    """The separator, how many lines lie above the header, and how many known names that has."""
    if declared := _DECLARED.fullmatch(lines[0] if lines else ""):
        return declared[1], 1 + header_among([_cells(line, declared[1]) for line in lines[1:]], known)[1], len(known)

    def trial(separator: str) -> tuple[int, int, str, int]:
        rows = [_cells(line, separator) for line in lines] or [[]]
        score, at = header_among(rows, known)
        return score, len(rows[at]), separator, at

    best = max(map(trial, _SEPARATORS), key=lambda each: each[:2])
    if best[0] < 2 and best[1] < 2:
        spaced = trial(" ")
        widths = {len(line.split()) for line in lines[spaced[3] : -1] if line.strip()}
        is_even = widths == {spaced[1]} and spaced[1] > 2
        best = spaced if spaced[0] >= 2 or is_even else best
    return best[2], best[3], best[0]


def _bare_rows(lines: list[str]) -> tuple[str, int, int] | None:
    """The separator, the lines above, and the width of rows of numbers that have no header; or None if they have."""
    for separator in ";\t|, ":
        rows = [_cells(line.strip(" \r\n"), separator) for line in lines]
        numeric = [tuple(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in rows]
        usual, count = next(iter(Counter(row for row in numeric if sum(row) >= 2).most_common(1)), ((), 0))
        if not count or count < min(len(rows) / 2, 3):
            continue
        like = [len(row) == len(usual) and sum(map(min, row, usual)) >= 2 for row in numeric]
        first = like.index(True)
        if rows[first] == list(map(str, range(len(usual)))):  # as pandas writes a frame with no names
            return separator, first + 1, len(usual)
        is_named = any(abs(len(row) - len(usual)) < 2 <= len(row) and not any(row) for row in numeric[:first][-3:])
        return None if is_named else (separator, first, len(usual))
    return None


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.replace("\r", "").rstrip("\n")], delimiter=separator, skipinitialspace=True), [])


def _regular(body: bytes, separator: str, source: Source) -> pl.DataFrame | None:
    width = len(_cells(io.BytesIO(body).readline(_LONGEST_HEADER).decode(errors="replace"), separator))
    check_size(
        source, width * int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")))
    )  # short rows are filled up
    if separator == " " or (b'"' in body and f'{separator} "'.encode() in body):
        return None
    try:
        schema = {str(column): pl.String for column in range(width)}
        frame = pl.read_csv(body, separator=separator, schema=schema, has_header=False)
    except pl.exceptions.PolarsError:
        return None
    return frame if len(frame) else None


def _irregular(text: str, separator: str, source: Source, above: int) -> pl.DataFrame:
    def error(line: int, fault: str) -> InputError:
        return InputError(
            f"{source.name}, line {above + line}: {fault}. "
            f'Put a cell that holds {separator!r} or " in quotation marks, and double the marks inside it.'
        )

    text = re.sub(r"(?m)^(#|//).*", lambda line: line[0].replace('"', "") if line[0].count('"') % 2 else line[0], text)
    if separator != " ":
        text = re.sub(rf'(?<!")" +(?=[{re.escape(separator)}\r\n])', '"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise error(starts[-1], "a quotation mark is out of place") from None
    if not rows or not rows[0]:
        raise InputError(f"{source.name} has no header. Add a line that names the columns.")
    if separator == " " and rows[0][0] == "#":
        del rows[0][0]

    width, usual = len(rows[0]), Counter(map(len, filter(None, rows[1:]))).most_common(1)
    ends_filled = 2 * sum(len(row) >= width and bool(row[width - 1]) for row in rows[1:]) > len(rows) - 1
    for number, row in enumerate(rows):
        if len(row) <= width:
            continue
        if row[0].startswith(("#", "//")) and not re.match(r"#\d", row[0]):
            rows[number] = [" ".join(row)]
        # Empty cells at the end are harmless, unless a stray separator may have pushed them there.
        elif "".join(row[width:]).strip() or (row[width - 1] and not ends_filled and len(row) != usual[0][0]):
            raise error(starts[number], f"there are {len(row)} cells for {width} columns")
    return pl.DataFrame(
        [
            pl.Series(str(column), [row[column] if column < len(row) else None for row in rows], pl.String)
            for column in range(width)
        ]
    )
