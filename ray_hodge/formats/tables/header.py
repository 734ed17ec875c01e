"""Normalises the names of columns, and finds the row of a table that is its header."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import polars as pl

TITLE_ROWS = 200  # at most, above the header
_MAX_GROUP_ROWS = 4  # above the header, whose words may tell repeated names apart
_MAX_NAME_LENGTH = 200
_MAX_SCORED_COLUMNS = 1000


class HeaderGuess(NamedTuple):
    """The row of a table that is most likely its header, with a score for how sure that is."""

    score: int  # how many known column names the row has
    row: int


def column_words(name: str) -> list[str]:
    """Split a column's name into words, without case, accents, punctuation or a unit in brackets."""
    decomposed = unicodedata.normalize("NFKD", name[:_MAX_NAME_LENGTH])
    without_accents = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    without_unit = re.sub(r"(?<=.)[(\[].*[)\]]", "", without_accents)
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit)
    return re.findall(r"[^\W_]+", camel_case_split.casefold())


@lru_cache(4096)
def column_key(name: str) -> str:
    """Reduce a column's name to the key by which names are compared, so that "Stop Lat (deg)" becomes "stoplat"."""
    return "".join(column_words(name))


def find_header(rows: Sequence[Sequence[str | None]], known: Collection[str]) -> HeaderGuess:
    """Find the header among the first rows of a table, as the row with the most known column names.

    If no row has two, the header is the first row that has over half as many filled cells as the fullest.
    """
    filled_rows = []
    scores = []
    for row in rows[:TITLE_ROWS]:
        filled = [cell for cell in row[:_MAX_SCORED_COLUMNS] if cell and cell.strip()]
        keys = {column_key(cell) for cell in filled if any(map(str.isalpha, cell))}
        filled_rows.append(filled)
        scores.append(sum(key in known for key in keys))

    best = max(scores, default=0)
    if best >= 2:
        return HeaderGuess(best, scores.index(best))

    widest = max(map(len, filled_rows), default=0)
    for number, filled in enumerate(filled_rows):
        if 2 * len(filled) > widest:
            return HeaderGuess(scores[number], number)
    return HeaderGuess(score=0, row=0)


def qualify_repeated_names(header: Sequence[str], rows_above: Sequence[Sequence[str | None]]) -> list[str]:
    """Tell repeated column names apart by prefixing the words that stand above them in a header of several rows.

    With "nose" above one "x" and "tail" above another, the names become "nose x" and "tail x".
    """
    names = list(header)
    for row in reversed(rows_above[-_MAX_GROUP_ROWS:]):
        counts = Counter(filter(None, names))
        are_unique = max(counts.values(), default=1) == 1
        if len(row) != len(names) or are_unique:
            break
        # A merged cell is filled only at its left.
        groups = pl.Series([cell or None for cell in row], dtype=pl.String).forward_fill()
        names = [
            f"{group} {name}" if group and counts[name] > 1 else name for group, name in zip(groups, names, strict=True)
        ]

    has_helped = len(set(names)) > len(set(header))
    return names if has_helped else list(header)
