"""Parses columns of numbers, with either decimal mark, marks between thousands, or degrees, minutes and seconds.

A cell such as 1,500 is ambiguous alone. The other cells, in all the columns that are read together, show which mark
is the decimal one.
"""

from collections.abc import Sequence

import polars as pl

from ray_hodge.formats.tables.table import Table, without_missing

# One mark before three digits, which may be a decimal mark or part thousands.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"

# Thousands that are parted by spaces or apostrophes.
_SPACED_THOUSANDS = r"^[-+]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?$"

# Degrees and minutes run together, as NMEA writes them: 4807.038N is 48° 07.038' north.
_PACKED_ANGLE = r"^([NSEW]?)(\d{2,3})([0-5]\d\.\d+)[ .]?([NSEW]?)$"

# Degrees with optional minutes and seconds, and a compass letter before or after them.
_ANGLE = (
    r"^(?<before>[NSEW])?\s*(?<minus>-)?(?<degrees>\d{1,3}(?:\.\d+)?)\s*[°º]?"
    r"(?:[°º\s:]\s*(?<minutes>[0-5]?\d(?:\.\d+)?)\s*['\u2032\u2019]?"
    r"""(?:['\u2032\u2019\s:]\s*(?<seconds>[0-5]?\d(?:\.\d+)?)\s*(?:["\u2033\u201d]|'')?)?)?\s*(?<after>[NSEW])?$"""
)


def read_number_columns(table: Table, columns: Sequence[int], are_degrees: bool = False) -> list[pl.Series]:
    """Read columns of a table as numbers, with null where a cell is empty, and refuse any cell that is no number.

    One column may settle the decimal mark for all.
    """
    if table.separator and all(map(table.is_all_numbers, columns)):
        return list(map(table.floats, columns))

    cell_columns = [_numbers_or_texts(table, column) for column in columns]
    parsed = [cells.cast(pl.Float64, strict=False) for cells in cell_columns]
    has_failures = any(
        numbers.null_count() > cells.null_count() for numbers, cells in zip(parsed, cell_columns, strict=True)
    )
    if has_failures:
        cell_columns = [without_missing(table.texts(column)) for column in columns]
        tidied = [_tidy(texts) for texts in cell_columns]
        parsed = list(map(_parse_degrees, tidied)) if are_degrees else _parse_with_marks(table, columns, tidied)

    for column, cells, numbers in zip(columns, cell_columns, parsed, strict=True):
        is_bad = (numbers.is_null() & cells.is_not_null()) | numbers.is_infinite().fill_null(False)
        table.refuse_bad_cells(column, is_bad, "is no number", "Write a number, or remove the row.")
    return [numbers.fill_nan(None) for numbers in parsed]


def _numbers_or_texts(table: Table, column: int) -> pl.Series:
    cells = table.column(column)
    return cells if cells.dtype.is_numeric() else table.texts(column)


def _tidy(texts: pl.Series) -> pl.Series:
    """Clean numbers in text of typographic minus signs, a spreadsheet's quoting, and spaces between thousands."""
    texts = texts.str.replace(r"^[\u2212\u2013]", "-")
    texts = texts.str.replace(r"""^'|^="(.*)"$""", "$1")
    is_spaced = texts.str.contains(_SPACED_THOUSANDS).fill_null(False)
    return texts.str.replace_all(r"[\s'\u2019]", "").zip_with(is_spaced, texts)


def _parse_degrees(texts: pl.Series) -> pl.Series:
    """Parse longitudes or latitudes that are written as decimals, or as degrees, minutes and seconds."""
    texts = texts.str.replace(",", ".", literal=True)  # degrees never reach a thousand, so a comma is a decimal mark
    numbers = texts.cast(pl.Float64, strict=False)
    if numbers.null_count() > texts.null_count():
        return numbers.fill_null(_parse_angles(texts))
    return numbers


def _parse_angles(texts: pl.Series) -> pl.Series:
    """Parse angles in degrees, minutes and seconds into decimal degrees, which are negative to the south and west."""
    spaced = texts.str.to_uppercase().str.replace(_PACKED_ANGLE, "$1$2 $3$4")
    parts = spaced.str.extract_groups(_ANGLE).struct.unnest()

    def number(part: str) -> pl.Expr:
        return pl.col(part).cast(pl.Float64, strict=False)

    size = number("degrees") + number("minutes").fill_null(0) / 60 + number("seconds").fill_null(0) / 3600
    is_negative = pl.col("minus").is_not_null() | pl.coalesce("before", "after").is_in(["S", "W"])
    return parts.select(pl.when(is_negative).then(-size).otherwise(size)).to_series()


def _parse_with_marks(table: Table, columns: Sequence[int], text_columns: list[pl.Series]) -> list[pl.Series]:
    """Parse columns of numbers that may have decimal commas or marks between thousands.

    An ambiguous cell is refused, unless the columns have exactly one decimal mark.
    """
    marks = _detect_decimal_marks(text_columns, table.separator)
    if marks != ["."]:
        table.decide(f"decimal marks {marks}")
    preferred_mark = "," if marks == [","] else "."

    parsed = []
    for column, texts in zip(columns, text_columns, strict=True):
        is_ambiguous = texts.str.contains(_AMBIGUOUS).fill_null(False)
        if len(marks) != 1:
            advice = "Write numbers with a point for decimals, and no mark between thousands."
            table.refuse_bad_cells(column, is_ambiguous, "may have a decimal mark, or one between thousands", advice)
        else:
            has_thousands = is_ambiguous & ~texts.str.contains(marks[0], literal=True)
            if has_thousands.any():
                row = int(has_thousands.arg_true()[0])
                table.guess("thousands", f"took the mark in {texts[row]!r} to part thousands, as in other rows", row)

        numbers = _parse_with_decimal_mark(texts, preferred_mark)
        fallback = _parse_with_decimal_mark(texts, _other_mark(preferred_mark))
        parsed.append(numbers.fill_null(fallback))
    return parsed


def _detect_decimal_marks(text_columns: list[pl.Series], separator: str | None) -> list[str]:
    """List the decimal marks that columns of numbers use: a point, a comma, both, or none if nothing shows it."""
    cells = pl.concat([texts.alias("") for texts in text_columns])
    unambiguous = cells.filter(~cells.str.contains(_AMBIGUOUS))
    has_mark = unambiguous.str.contains("[.,]")
    marks = [mark for mark in ".," if (unambiguous.str.contains(_number_pattern(mark)) & has_mark).any()]
    if marks:
        return marks

    if not cells.str.contains(",", literal=True).any():
        return ["."]
    if separator == ";" and not cells.str.contains(".", literal=True).any():
        return [","]
    return []


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _number_pattern(decimal_mark: str) -> str:
    """Build the pattern for a number with some decimal mark, whose digits may be grouped by the other mark."""
    in_thousands = rf"[1-9]\d{{0,2}}([{_other_mark(decimal_mark)}]\d{{3}})+"
    in_lakhs = r"[1-9]\d?(,\d\d)+,\d{3}"  # as in India: 12,34,567
    return rf"^[-+]?(\d*|{in_thousands}|{in_lakhs})([{decimal_mark}]\d*)?([eE][-+]?\d+)?$"


def _parse_with_decimal_mark(texts: pl.Series, decimal_mark: str) -> pl.Series:
    """Parse numbers that are written with one decimal mark, with null for any text that does not fit that mark."""
    plain = texts.str.replace_all(_other_mark(decimal_mark), "", literal=True).str.replace(",", ".", literal=True)
    fits = texts.str.contains(_number_pattern(decimal_mark)).fill_null(False)
    return plain.cast(pl.Float64, strict=False).set(~fits, None)
