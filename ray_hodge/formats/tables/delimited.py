"""Reads CSV and its dialects as a table of text.

The first lines show the separator and the header, which may lie under a title or be missing. Polars then reads a
regular file, as it is fast. The csv module reads any other, and says what is wrong with it.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import Source, check_size
from ray_hodge.formats.tables.header import TITLE_ROWS, HeaderGuess, find_header, qualify_repeated_names
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.text import to_utf8

_SEPARATORS = ",;\t|"
_DECLARED_SEPARATOR = re.compile(r'"?sep=([\t -~])"?[,;\s]*', re.IGNORECASE)  # a first line, as Excel knows it
_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?\s*")
_MAX_HEADER_BYTES = 100_000
_DOS_END_OF_FILE = b"\x1a"


class _Dialect(NamedTuple):
    """The separator of a delimited file, and the line that is its header with that separator."""

    separator: str
    header: HeaderGuess
    width: int  # of the header


class _HeaderlessLayout(NamedTuple):
    """The layout of a delimited file that has rows of numbers but no header."""

    separator: str
    lines_above: int  # the first row of data
    width: int


def read_delimited(source: Source, known: Collection[str], encoding: str | None) -> Table:
    """Read CSV or other delimited text as a table, detecting its separator, and its header by the `known` names."""
    data = _normalise_line_ends(to_utf8(source, encoding).removesuffix(_DOS_END_OF_FILE))
    top_lines = list(islice(io.BytesIO(data), TITLE_ROWS))
    top_texts = [line[:_MAX_HEADER_BYTES].decode(errors="replace") for line in top_lines]

    dialect = _detect_dialect(top_texts, known)
    headerless = _detect_headerless(top_texts) if dialect.header.score < 2 else None
    separator = headerless.separator if headerless else dialect.separator
    lines_above = headerless.lines_above if headerless else dialect.header.row

    # The body starts with the header. If the file has none, one is made up, and counts as the line above the data.
    body = data[sum(map(len, top_lines[:lines_above])) :]
    if headerless:
        made_up_header = separator.join(f"column{number + 1}" for number in range(headerless.width))
        body = made_up_header.encode() + b"\n" + body
        lines_above -= 1
    if separator == " ":
        body = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", body)

    frame = _read_with_polars(body, separator, source)
    if frame is None:
        frame = _read_with_csv_module(body.decode(), separator, source, lines_above)

    def locate(row: int) -> str:
        rows_before = frame.head(row + 1)  # with the header
        breaks_in_cells = rows_before.select(pl.all().str.count_matches("\n", literal=True).sum()).row(0)
        return f"{source.name}, line {lines_above + row + 2 + sum(breaks_in_cells)}"

    title_rows = [_split_line(text, separator) for text in top_texts[: max(lines_above, 0)]]
    header = qualify_repeated_names([name or "" for name in frame.row(0)], title_rows)
    table = Table.of(source.name, header, frame.slice(1).get_columns(), locate)
    if b'"' in body and len(frame) < _count_lines(body):
        _check_no_rows_swallowed(table, separator)
    return replace(table, separator=separator, has_header=not headerless)


def is_header(line: bytes, known: Collection[str]) -> bool:
    """Tell whether a line is plainly the header of a delimited table, and not JSON, XML or binary data."""
    if len(line) >= _MAX_HEADER_BYTES:
        return False
    text = line.decode("utf-8-sig", errors="replace")
    if re.search(r"^\s*[{\[<]|[\x00-\x08]|\r.", text):
        return False
    return any(find_header([_split_line(text, separator)], known).score >= 3 for separator in _SEPARATORS)


def _normalise_line_ends(data: bytes) -> bytes:
    """Convert carriage returns to line feeds in a text that ends its lines with them. Plain CRLF is left alone."""
    if b"\n" not in data:
        return data.replace(b"\r", b"\n")
    returns = data.count(b"\r", 0, _MAX_HEADER_BYTES)
    line_feeds = data.count(b"\n", 0, _MAX_HEADER_BYTES)
    if returns > line_feeds + 1:
        return re.sub(rb"\r+\n|\r", b"\n", data)
    return data


def _count_lines(body: bytes) -> int:
    line_ends = body.count(b"\n")
    return line_ends if body.endswith(b"\n") else line_ends + 1


def _split_line(line: str, separator: str) -> list[str]:
    """Split one line of delimited text into its cells, respecting quotation marks."""
    bare_line = line.replace("\r", "").rstrip("\n")
    return next(csv.reader([bare_line], delimiter=separator, skipinitialspace=True), [])


def _detect_dialect(lines: list[str], known: Collection[str]) -> _Dialect:
    """Find the separator and the header line of a delimited file, from its first lines.

    The separator is the one that gives a header with the most known names, and then the most columns. A space is
    tried only if no other separator splits the header.
    """
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0] if lines else "")
    if declared:
        below = _try_separator(lines[1:], declared[1], known)
        # With the full score, a file that declares its separator is not taken to lack a header.
        return below._replace(header=HeaderGuess(score=len(known), row=1 + below.header.row))

    trials = [_try_separator(lines, separator, known) for separator in _SEPARATORS]
    best = max(trials, key=lambda trial: (trial.header.score, trial.width))
    if best.header.score >= 2 or best.width >= 2:
        return best

    spaced = _try_separator(lines, " ", known)
    word_counts = {len(line.split()) for line in lines[spaced.header.row : -1] if line.strip()}
    are_rows_even = word_counts == {spaced.width} and spaced.width > 2
    return spaced if spaced.header.score >= 2 or are_rows_even else best


def _try_separator(lines: list[str], separator: str, known: Collection[str]) -> _Dialect:
    """Try one candidate separator on the first lines of a CSV file, and find the header that they then have."""
    rows = [_split_line(line, separator) for line in lines] or [[]]
    header = find_header(rows, known)
    return _Dialect(separator, header, width=len(rows[header.row]))


def _detect_headerless(lines: list[str]) -> _HeaderlessLayout | None:
    """Recognise a delimited file that has rows of numbers with no header, and return its layout, or else None."""
    for separator in ";\t|, ":
        rows = [_split_line(line.strip(" \r\n"), separator) for line in lines]

        # A row's pattern says which of its cells are numbers. Rows of data share one with at least two numbers.
        patterns = [tuple(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in rows]
        pattern_counts = Counter(pattern for pattern in patterns if sum(pattern) >= 2)
        if not pattern_counts:
            continue
        usual, count = pattern_counts.most_common(1)[0]
        if count < min(len(rows) / 2, 3):
            continue

        width = len(usual)
        first_data = next(number for number, pattern in enumerate(patterns) if _is_like_data(pattern, usual))
        if rows[first_data] == list(map(str, range(width))):  # as pandas writes a frame with no names
            return _HeaderlessLayout(separator, first_data + 1, width)

        just_above = patterns[:first_data][-3:]
        if any(_is_like_header(pattern, width) for pattern in just_above):
            return None
        return _HeaderlessLayout(separator, first_data, width)
    return None


def _is_like_data(is_number: tuple[bool, ...], usual: tuple[bool, ...]) -> bool:
    """Tell whether a CSV row looks like data: as wide as the usual row, with numbers in two of the same columns."""
    if len(is_number) != len(usual):
        return False
    return sum(here and usually for here, usually in zip(is_number, usual, strict=True)) >= 2


def _is_like_header(is_number: tuple[bool, ...], width: int) -> bool:
    """Tell whether a row could be a header, as it has no numbers and about as many cells as the data."""
    return len(is_number) >= 2 and abs(len(is_number) - width) < 2 and not any(is_number)


def _read_with_polars(body: bytes, separator: str, source: Source) -> pl.DataFrame | None:
    """Read regular delimited text quickly, with the header as the first row. Return None if the text is irregular."""
    header_line = io.BytesIO(body).readline(_MAX_HEADER_BYTES).decode(errors="replace")
    width = len(_split_line(header_line, separator))
    line_count = int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")))
    check_size(source, width * line_count)  # as short rows are filled up

    has_space_before_quote = b'"' in body and f'{separator} "'.encode() in body
    if separator == " " or has_space_before_quote:
        return None
    try:
        schema = {str(column): pl.String for column in range(width)}
        frame = pl.read_csv(body, separator=separator, schema=schema, has_header=False)
    except pl.exceptions.PolarsError:
        return None
    return frame if len(frame) else None


def _read_with_csv_module(text: str, separator: str, source: Source, lines_above: int) -> pl.DataFrame:
    """Read irregular delimited text, with the header as the first row, or raise an error that names the faulty line."""

    def error(line: int, fault: str) -> InputError:
        return InputError(
            f"{source.name}, line {lines_above + line}: {fault}. "
            f'Put a cell that holds {separator!r} or " in quotation marks, and double the marks inside it.'
        )

    text = _tidy_quotes(text, separator)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    start_lines = [1]  # of each row, and last of the row that is being read
    try:
        for row in reader:
            rows.append(row)
            start_lines.append(reader.line_num + 1)
    except csv.Error:
        raise error(start_lines[-1], "a quotation mark is out of place") from None

    if not rows or not rows[0]:
        raise InputError(f"{source.name} has no header. Add a line that names the columns.")
    if separator == " " and rows[0][0] == "#":  # a header in a comment
        del rows[0][0]
    width = len(rows[0])

    overfull = _settle_long_rows(rows, width)
    if overfull is not None:
        raise error(start_lines[overfull], f"there are {len(rows[overfull])} cells for {width} columns")

    columns = []
    for column in range(width):
        cells = [row[column] if column < len(row) else None for row in rows]
        columns.append(pl.Series(str(column), cells, pl.String))
    return pl.DataFrame(columns)


def _tidy_quotes(text: str, separator: str) -> str:
    """Remove what would trip a strict CSV parser: unpaired quotes in comment lines, and spaces after a quoted cell."""

    def tidy_comment(comment: re.Match[str]) -> str:
        is_unpaired = comment[0].count('"') % 2 == 1
        return comment[0].replace('"', "") if is_unpaired else comment[0]

    text = re.sub(r"(?m)^(#|//).*", tidy_comment, text)
    if separator != " ":
        text = re.sub(rf'(?<!")" +(?=[{re.escape(separator)}\r\n])', '"', text)
    return text


def _settle_long_rows(rows: list[list[str]], width: int) -> int | None:
    """Check the rows that have more cells than the header, and return the number of the first faulty one, if any.

    A long row that is a comment is joined into one cell, in place.
    """
    length_counts = Counter(len(row) for row in rows[1:] if row)
    usual_length = length_counts.most_common(1)[0][0] if length_counts else width
    filling_last_column = sum(len(row) >= width and bool(row[width - 1]) for row in rows[1:])
    is_last_usually_filled = 2 * filling_last_column > len(rows) - 1

    for number, row in enumerate(rows):
        if len(row) <= width:
            continue
        is_comment = row[0].startswith(("#", "//")) and not re.match(r"#\d", row[0])
        if is_comment:
            rows[number] = [" ".join(row)]
            continue

        # Empty cells at the end are harmless, unless a stray separator may have pushed them there.
        has_extra_values = "".join(row[width:]).strip()
        may_be_shifted = row[width - 1] and not is_last_usually_filled and len(row) != usual_length
        if has_extra_values or may_be_shifted:
            return number
    return None


def _check_no_rows_swallowed(table: Table, separator: str) -> None:
    """Raise an error if stray quotation marks have made one cell of a CSV file swallow whole rows.

    Two stray quotation marks, such as those for inches, make one cell of all the lines between them.
    """
    width = len(table.header)
    if width <= 2:
        return

    escaped = re.escape(separator)
    whole_row = rf"\n([^\n{escaped}]*[{escaped}]){{{width - 1}}}"
    two_numbers = rf"\d[{escaped}]-?\d"
    advice = "Remove the stray quotation marks, or double them."
    for column in range(width):
        cells = table.column(column)
        holds_rows = cells.str.contains(whole_row) & cells.str.contains(two_numbers)
        table.refuse_bad_cells(column, holds_rows.fill_null(False), "runs on over whole rows", advice)
