"""Sheets of xlsx, xls and OpenDocument workbooks. Formulas are not run: their saved values are read."""

import io
import re
import zipfile
from collections.abc import Collection
from datetime import timedelta
from typing import Any

import polars as pl
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.formats.sources import Source, check_unpacked_size
from ray_hodge.formats.tables.faults import unreadable_as
from ray_hodge.formats.tables.header import TITLE_ROWS, header_among, told_apart
from ray_hodge.formats.tables.table import Table

MAX_CELLS = 50_000_000  # from A1 to a sheet's last row and column, all of which are held in memory
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")


def is_workbook(source: Source) -> bool:
    return source.is_zip or source.data.startswith(b"\xd0\xcf\x11\xe0")


def read_workbook(source: Source, known: Collection[str], sheet: str | None) -> Table:
    with unreadable_as(source, "a workbook", "Save it again as xlsx or CSV, with no password."):
        if source.is_zip:
            check_unpacked_size(source)
            _check_extent(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [_named(source, [each.name for each in sheets], sheet)]
        found = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    found = {name: rows for name, rows in found.items() if rows}
    if not found:
        raise InputError(f"{source.name} is empty{f' on sheet {sheet!r}' if sheet else ''}. Check that it was saved.")
    headers = {
        name: header_among([list(map(_text, row)) for row in rows[:TITLE_ROWS]], known) for name, rows in found.items()
    }
    name = max(headers, key=lambda each: headers[each][0])
    if (rivals := [repr(each) for each in headers if headers[each][0] >= max(2, min(3, headers[name][0]))])[1:]:
        raise InputError(f"{source.name}: the sheets {listed(rivals, 12)} could each be meant. Choose with --sheet.")
    if len(found) > 1:
        log.info(f"{source.name}: read the sheet {name!r}")
    above = headers[name][1]
    columns = [pl.Series(list(map(_text, cells)), dtype=pl.String) for cells in zip(*found[name][above:], strict=True)]
    return Table.of(
        source.name,
        told_apart([column[0] or "" for column in columns], [list(map(_text, row)) for row in found[name][:above]]),
        [column.slice(1) for column in columns],
        lambda row: f"{source.name}, sheet {name!r}, row {above + row + 2}",
    )


def _named(source: Source, names: list[str], sheet: str) -> str:
    numbered = [name for number, name in enumerate(names, 1) if str(number) == sheet]
    for name in [name for name in names if name.strip().casefold() == sheet.strip().casefold()] + numbered:
        return name
    raise InputError(f"{source.name} has no sheet {sheet!r}, only {listed(list(map(repr, names)), 12)}. Check --sheet.")


def _check_extent(source: Source) -> None:
    with zipfile.ZipFile(io.BytesIO(source.data)) as zipped:
        for member in zipped.namelist():
            cells = _FILLED_CELL.findall(zipped.read(member))
            last = max({letters.upper() for letters, _ in cells}, key=lambda each: (len(each), each), default=b"")
            width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
            if width * max((int(row) for _, row in cells), default=0) > MAX_CELLS:
                raise InputError(
                    f"{source.name}: a sheet spans over {MAX_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _text(value: Any) -> str | None:
    """A number of over 15 digits keeps its exponent, which shows that it was rounded."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return f"{value:.16e}" if abs(value) >= 1e15 else repr(value).removesuffix(".0")
    return str(value) or None
