"""Numbers, with either decimal mark, marks between thousands, or as degrees, minutes and seconds."""

from collections.abc import Sequence

import polars as pl

from ray_hodge.formats.tables.table import Table, without_missing

_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACED = r"^[-+]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?$"
_ANGLE = (
    r"^(?<before>[NSEW])?\s*(?<minus>-)?(?<degrees>\d{1,3}(?:\.\d+)?)\s*[°º]?"
    r"(?:[°º\s:]\s*(?<minutes>[0-5]?\d(?:\.\d+)?)\s*['\u2032\u2019]?"
    r"""(?:['\u2032\u2019\s:]\s*(?<seconds>[0-5]?\d(?:\.\d+)?)\s*(?:["\u2033\u201d]|'')?)?)?\s*(?<after>[NSEW])?$"""
)


def numbers_in(table: Table, columns: Sequence[int], are_degrees: bool = False) -> list[pl.Series]:
    """Read columns as numbers, with null where a cell is empty. One column may settle the decimal mark for all."""
    if table.separator and all(map(table.is_plain, columns)):
        return list(map(table.floats, columns))
    given = [table.column(each) if table.column(each).dtype.is_numeric() else table.texts(each) for each in columns]
    read = [column.cast(pl.Float64, strict=False) for column in given]
    if any(numbers.null_count() > column.null_count() for numbers, column in zip(read, given, strict=True)):
        given = [without_missing(table.texts(each)) for each in columns]
        read = _spelt(table, columns, [_tidy(texts) for texts in given], are_degrees)
    for column, cells, numbers in zip(columns, given, read, strict=True):
        bad = (numbers.is_null() & cells.is_not_null()) | numbers.is_infinite().fill_null(False)
        table.refuse(column, bad, "is no number", "Write a number, or remove the row.")
    return [numbers.fill_nan(None) for numbers in read]


def _tidy(texts: pl.Series) -> pl.Series:
    texts = texts.str.replace(r"^[\u2212\u2013]", "-").str.replace(r"""^'|^="(.*)"$""", "$1")
    return texts.str.replace_all(r"[\s'\u2019]", "").zip_with(texts.str.contains(_SPACED).fill_null(False), texts)


def _spelt(table: Table, columns: Sequence[int], given: list[pl.Series], are_degrees: bool) -> list[pl.Series]:
    if are_degrees:  # which never reach a thousand
        pointed = [texts.str.replace(",", ".", literal=True) for texts in given]
        read = [texts.cast(pl.Float64, strict=False) for texts in pointed]
        return [
            numbers.fill_null(_angles(texts)) if numbers.null_count() > texts.null_count() else numbers
            for numbers, texts in zip(read, pointed, strict=True)
        ]
    cells = pl.concat([texts.alias("") for texts in given])
    sure = cells.filter(~cells.str.contains(_EITHER))
    marks = [mark for mark in ".," if (sure.str.contains(_pattern(mark)) & sure.str.contains("[.,]")).any()]
    if not marks and not cells.str.contains(",", literal=True).any():
        marks = ["."]
    elif not marks and table.separator == ";" and not cells.str.contains(".", literal=True).any():
        marks = [","]
    if marks != ["."]:
        table.decide(f"decimal marks {marks}")
    read = []
    for column, texts in zip(columns, given, strict=True):
        either = texts.str.contains(_EITHER).fill_null(False)
        if len(marks) != 1:
            cure = "Write numbers with a point for decimals, and no mark between thousands."
            table.refuse(column, either, "may have a decimal mark, or one between thousands", cure)
        elif (grouped := either & ~texts.str.contains(marks[0], literal=True)).any():
            row = int(grouped.arg_true()[0])
            table.guess("thousands", f"took the mark in {texts[row]!r} to part thousands, as in other rows", row)
        first, second = ",." if marks == [","] else ".,"
        read.append(_with_mark(texts, first).fill_null(_with_mark(texts, second)))
    return read


def _pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    return rf"^[-+]?(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})([{mark}]\d*)?([eE][-+]?\d+)?$"


def _with_mark(texts: pl.Series, mark: str) -> pl.Series:
    plain = texts.str.replace_all("," if mark == "." else ".", "", literal=True).str.replace(",", ".", literal=True)
    return plain.cast(pl.Float64, strict=False).set(~texts.str.contains(_pattern(mark)).fill_null(False), None)


def _angles(texts: pl.Series) -> pl.Series:
    degrees, minutes, seconds = (
        pl.col(name).cast(pl.Float64, strict=False) for name in ("degrees", "minutes", "seconds")
    )
    size = degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
    is_negative = pl.col("minus").is_not_null() | pl.coalesce("before", "after").is_in(["S", "W"])
    parted = texts.str.to_uppercase().str.replace(r"^([NSEW]?)(\d{2,3})([0-5]\d\.\d+)[ .]?([NSEW]?)$", "$1$2 $3$4")
    parts = parted.str.extract_groups(_ANGLE).struct.unnest()
    return parts.select(pl.when(is_negative).then(-size).otherwise(size)).to_series()
