"""The table that the readers of all tabular formats return, whose errors name the line of a faulty cell."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.formats.decisions import Decision

# What programs and people write in a cell that has no value, in lower case.
MISSING = "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "\\n", "-", "--", "\N{EM DASH}"

ROW = "row"  # the name of the column that holds each row's original number
_SAMPLE_SIZE = 200

# A label that is empty, has space at an end, is a spreadsheet's formula for text, or is not all ASCII.
_UNTIDY_LABEL = r'^$|^\s|\s$|^="|[^\x00-\x7f]'


@dataclass(frozen=True)
class Table:
    """The header and cells of a tabular file or data frame, with ways to read its columns and to report faulty cells.

    Columns go by their numbers, as names may be repeated or missing. Each row keeps its original number when others
    are dropped, so an error can still name its line.
    """

    name: str  # of the file, for messages
    header: Sequence[str]
    cells: pl.DataFrame  # columns "0", "1" and so on, of text unless the format has types; and last, the column ROW
    locate: Callable[[int], str]  # from a row's original number, or -1 for the header, to a file and line
    is_typed: bool = False  # by a program, so that it has no remarks among its rows
    separator: str | None = None  # of delimited text
    has_header: bool = True  # if not, its columns are named "column1" and so on
    decisions: list[Decision] = field(default_factory=list)  # made so far in reading its cells; copies share the list

    @classmethod
    def of(cls, name: str, header: Sequence[str], columns: Sequence[pl.Series], locate: Callable[[int], str]) -> Self:
        """Make a table from its header and its columns, and number its rows."""
        cells = pl.DataFrame([column.alias(str(number)) for number, column in enumerate(columns)])
        cells = cells.with_columns(pl.int_range(pl.len()).alias(ROW))
        return cls(name, [column_name.strip() for column_name in header], cells, locate)

    @classmethod
    def of_frame(cls, name: str, frame: pl.DataFrame, length: int | None = None) -> Self:
        """Make a table from a Polars data frame. `length` is the count of rows, if the frame may have no columns."""

        def locate(row: int) -> str:
            return name if row < 0 else f"{name}, row {row + 1}"

        table = cls.of(name, frame.columns, frame.get_columns(), locate)
        cells = table.cells if frame.width else pl.select(pl.int_range(length or 0).alias(ROW))
        return replace(table, cells=cells, is_typed=True)

    def __len__(self) -> int:
        return len(self.cells)

    def with_column(self, name: str, column: pl.Series) -> Self:
        """Return a copy of the table with one more column after the others."""
        cells = self.cells.select(pl.exclude(ROW), column.alias(str(len(self.header))), ROW)
        return replace(self, header=[*self.header, name], cells=cells)

    # Reading columns.

    def column(self, number: int) -> pl.Series:
        return self.cells.to_series(number)

    def texts(self, number: int) -> pl.Series:
        """Return a column as stripped text, with null where a cell is empty."""
        return self._cached(self._read_texts, number)

    def floats(self, number: int) -> pl.Series:
        """Return a column as floats, with null for each cell that is not a plain number."""
        return self._cached(self._read_floats, number)

    def distinct(self, number: int) -> pl.Series:
        """Return the distinct values in a column of the table, in no order."""
        return self._cached(self._read_distinct, number)

    def sample(self, number: int) -> pl.Series:
        """Return a column's first filled cells as text, from which to tell what the column holds."""
        return self._cached(self._read_sample, number)

    def labels(self, number: int) -> pl.Series:
        """Return a column of ids or names as text, normalised so that those which look the same are equal."""
        column = self.column(number)
        if column.dtype == pl.String and not self.distinct(number).str.contains(_UNTIDY_LABEL).any():
            return column
        return self.texts(number).str.replace(r'^="(.*)"$', "$1").str.normalize("NFC")

    def is_all_numbers(self, number: int) -> bool:
        """Tell whether every cell of a column is a finite number that needs no special parsing."""
        return self.floats(number).is_finite().sum() == len(self)

    def sample_matches(self, number: int, pattern: str) -> bool:
        """Tell whether a column has filled cells, and a sample of them from its top all match a pattern."""
        cells = self.sample(number)
        return len(cells) > 0 and bool(cells.str.contains(pattern).all())

    # Reporting choices and faults.

    def decide(self, choice: str, note: str = "") -> None:
        """Record for the user how the table's cells settled an ambiguity, such as the order of day and month."""
        self.decisions.append(Decision(choice, self.name, note))

    def guess(self, choice: str, note: str, row: int | None = None) -> None:
        """Record a guess about how to read the table, which the user should check, with the row that shows it."""
        where = self.name if row is None else self.where(row)
        self.decisions.append(Decision(choice, where, note, is_guess=True))

    def where(self, row: int) -> str:
        """Name the file and line of one of the table's remaining rows, for a message."""
        return self.locate(self.cells[ROW][row])

    def missing_column_error(self, what: str, advice: str) -> InputError:
        """Make the error for a column that the table lacks, which lists the columns that it has."""
        present = join_with_and([repr(name[:40]) for name in self.header if name], 12)
        only_present = f", only {present}" if present else ""
        where = self.locate(-1) if self.has_header else self.name
        return InputError(f"{where}: there is no column {what}{only_present}. {advice}")

    def refuse_bad_cells(self, number: int, bad: pl.Series, fault: str, advice: str) -> None:
        """Raise an error that names the first bad cell of a column, if there is one."""
        count = int(bad.sum())
        if not count:
            return
        row = int(bad.arg_true()[0])
        text = self.texts(number)[row]
        description = "is empty" if text is None else f"{text[:40]!r} {fault}"
        others = f" (the first of {count:,} such rows)" if count > 1 else ""
        raise InputError(f"{self.where(row)}: {self.header[number]} {description}{others}. {advice}")

    # The readings of columns that are cached.

    @cached_property
    def _cache(self) -> dict[tuple[str, int], pl.Series]:
        """The cache of the table's parsed columns, by reading method and column. A copy starts with none."""
        return {}

    def _cached(self, read: Callable[[int], pl.Series], number: int) -> pl.Series:
        key = (read.__name__, number)
        if key not in self._cache:
            self._cache[key] = read(number)
        return self._cache[key]

    def _read_distinct(self, number: int) -> pl.Series:
        return self.column(number).unique()

    def _read_floats(self, number: int) -> pl.Series:
        return self.column(number).cast(pl.Float64, strict=False)

    def _read_texts(self, number: int) -> pl.Series:
        """Convert a column of any type to stripped text, with null where a cell is empty."""
        column = self.column(number)
        if column.dtype.is_float():  # as pandas makes of whole numbers with a gap
            return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")

        try:
            texts = column.cast(pl.String).str.strip_chars()
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{self.name}: the column {self.header[number]!r} holds {column.dtype}. Give text or numbers."
            ) from None
        is_empty = (texts == "").fill_null(False)
        return texts.set(is_empty, None) if is_empty.any() else texts

    def _read_sample(self, number: int) -> pl.Series:
        with suppress(pl.exceptions.PolarsError):
            column = self.column(number)
            texts = column.drop_nulls().head(_SAMPLE_SIZE).cast(pl.String).str.strip_chars()
            if column.dtype.is_float():
                texts = texts.str.strip_suffix(".0")
            texts = without_missing(texts)
            return texts.filter(texts != "")
        return pl.Series(dtype=pl.String)


def without_missing(texts: pl.Series) -> pl.Series:
    """Replace the words for a missing value, such as "N/A" and "null", by null in a column of text."""
    is_missing = texts.str.to_lowercase().is_in(MISSING).fill_null(False)
    return texts.set(is_missing, None)
