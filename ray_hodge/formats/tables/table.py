"""A table of any format, with errors that name the line."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.decisions import Decision

MISSING = "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "\\n", "-", "--", "\N{EM DASH}"
ROW = "row"
_SAMPLE = 200


@dataclass(frozen=True)
class Table:
    """The cells of a file or frame. Columns go by their numbers, as names may be repeated or missing."""

    name: str
    header: Sequence[str]
    cells: pl.DataFrame  # text, unless the format has types; and last, each row's first number
    locate: Callable[[int], str]  # from that number, or -1 for the header, to a file and line
    is_typed: bool = False  # by a program, so that it has no remarks among its rows
    separator: str | None = None
    has_header: bool = True  # if not, its columns are named "column1" and so on
    decisions: list[Decision] = field(default_factory=list)  # made so far in reading its cells; copies share the list

    @classmethod
    def of(cls, name: str, header: Sequence[str], columns: Sequence[pl.Series], locate: Callable[[int], str]) -> Self:
        cells = pl.DataFrame([column.alias(str(number)) for number, column in enumerate(columns)])
        return cls(
            name, [each.strip() for each in header], cells.with_columns(pl.int_range(pl.len()).alias(ROW)), locate
        )

    @classmethod
    def of_frame(cls, name: str, frame: pl.DataFrame, length: int | None = None) -> Self:
        """Wrap a data frame. `length` is for a frame that may have no columns."""
        table = cls.of(name, frame.columns, frame.get_columns(), lambda n: name if n < 0 else f"{name}, row {n + 1}")
        cells = table.cells if frame.width else pl.select(pl.int_range(length or 0).alias(ROW))
        return replace(table, cells=cells, is_typed=True)

    def __len__(self) -> int:
        return len(self.cells)

    def decide(self, choice: str, note: str = "") -> None:
        """Record a choice that the cells settle."""
        self.decisions.append(Decision(choice, self.name, note))

    def guess(self, choice: str, note: str, row: int | None = None) -> None:
        """Record a choice that the user should check, with the row that shows it."""
        self.decisions.append(Decision(choice, self.name if row is None else self.where(row), note, True))

    def where(self, row: int) -> str:
        return self.locate(self.cells[ROW][row])

    def lacks(self, what: str, cure: str) -> InputError:
        others = listed([repr(name[:40]) for name in self.header if name], 12)
        return InputError(f"{self.locate(-1)}: there is no column {what}{f', only {others}' if others else ''}. {cure}")

    def column(self, number: int) -> pl.Series:
        return self.cells.to_series(number)

    def texts(self, number: int) -> pl.Series:
        """A column as stripped text, with null where a cell is empty."""
        return self._once(self._stripped, number)

    def floats(self, number: int) -> pl.Series:
        """The cells that are plain numbers, and null for the rest."""
        return self._once(self._cast, number)

    def distinct(self, number: int) -> pl.Series:
        """The different cells of a column, in no order."""
        return self._once(self._unique, number)

    def is_plain(self, number: int) -> bool:
        return self.floats(number).is_finite().sum() == len(self)

    def _once(self, read: Callable[[int], pl.Series], number: int) -> pl.Series:
        if (key := (read.__name__, number)) not in self._read:
            self._read[key] = read(number)
        return self._read[key]

    @cached_property
    def _read(self) -> dict[tuple[str, int], pl.Series]:
        return {}

    def _unique(self, number: int) -> pl.Series:
        return self.column(number).unique()

    def _cast(self, number: int) -> pl.Series:
        return self.column(number).cast(pl.Float64, strict=False)

    def _stripped(self, number: int) -> pl.Series:
        column = self.column(number)
        if column.dtype.is_float():  # as pandas makes of whole numbers with a gap
            return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        try:
            column = column.cast(pl.String).str.strip_chars()
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{self.name}: the column {self.header[number]!r} holds {column.dtype}. Give text or numbers."
            ) from None
        return column.set(empty, None) if (empty := (column == "").fill_null(False)).any() else column

    def sample(self, number: int) -> pl.Series:
        """A column's first filled cells as text, to tell what it holds."""
        return self._once(self._sampled, number)

    def _sampled(self, number: int) -> pl.Series:
        with suppress(pl.exceptions.PolarsError):
            texts = self.column(number).drop_nulls().head(_SAMPLE).cast(pl.String).str.strip_chars()
            texts = without_missing(texts.str.strip_suffix(".0") if self.column(number).dtype.is_float() else texts)
            return texts.filter(texts != "")
        return pl.Series(dtype=pl.String)

    def holds(self, number: int, pattern: str) -> bool:
        """Whether all of a column's first filled cells match."""
        return bool(len(cells := self.sample(number)) and cells.str.contains(pattern).all())

    def adding(self, name: str, column: pl.Series) -> Self:
        cells = self.cells.select(pl.exclude(ROW), column.alias(str(len(self.header))), ROW)
        return replace(self, header=[*self.header, name], cells=cells)

    def labels(self, number: int) -> pl.Series:
        """A column of names, in which those that look the same are the same."""
        texts = self.column(number)
        given = self.distinct(number) if texts.dtype == pl.String else None
        if given is not None and not given.str.contains(r'^$|^\s|\s$|^="|[^\x00-\x7f]').any():
            return texts
        return self.texts(number).str.replace(r'^="(.*)"$', "$1").str.normalize("NFC")

    def refuse(self, number: int, bad: pl.Series, fault: str, cure: str) -> None:
        """Raise an error that names the first bad cell of a column, if there is one."""
        if count := int(bad.sum()):
            row = int(bad.arg_true()[0])
            text = self.texts(number)[row]
            fault = "is empty" if text is None else f"{text[:40]!r} {fault}"
            others = f" (the first of {count:,} such rows)" if count > 1 else ""
            raise InputError(f"{self.where(row)}: {self.header[number]} {fault}{others}. {cure}")


def without_missing(texts: pl.Series) -> pl.Series:
    return texts.set(texts.str.to_lowercase().is_in(MISSING).fill_null(False), None)
