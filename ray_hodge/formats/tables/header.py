"""Column names, and finding the row that holds them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

import polars as pl

TITLE_ROWS = 200  # at most, above the header
_MOST_HEADER_ROWS = 4


def words_of(name: str) -> list[str]:
    """The words of a column's name, without case, accents, punctuation or a unit in brackets."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(each))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*[)\]]", "", plain))
    return re.findall(r"[^\W_]+", plain.casefold())


@lru_cache(4096)
def key_of(name: str) -> str:
    return "".join(words_of(name))


def header_among(rows: Sequence[Sequence[str | None]], known: Collection[str]) -> tuple[int, int]:
    """How many known names the likeliest header has, and which row it is."""
    filled = [[cell for cell in row[:1000] if cell and cell.strip()] for row in rows[:TITLE_ROWS]]
    names = [{key_of(cell) for cell in row if any(map(str.isalpha, cell))} for row in filled]
    scores = [sum(name in known for name in row) for row in names]
    if (best := max(scores, default=0)) >= 2:
        return best, scores.index(best)
    widest = max(map(len, filled), default=0)
    return next(((scores[at], at) for at, row in enumerate(filled) if 2 * len(row) > widest), (0, 0))


def told_apart(header: Sequence[str], rows_above: Sequence[Sequence[str | None]]) -> list[str]:
    """Put the words that stand above repeated names before them, as in "nose" over "x" and "y", and "tail" again."""
    names = list(header)
    for row in reversed(rows_above[-_MOST_HEADER_ROWS:]):
        counts = Counter(filter(None, names))
        if len(row) != len(names) or max(counts.values(), default=1) == 1:
            break
        # A merged cell is filled only at its left.
        groups = pl.Series([cell or None for cell in row], dtype=pl.String).forward_fill()
        names = [
            f"{group} {name}" if group and counts[name] > 1 else name for group, name in zip(groups, names, strict=True)
        ]
    return names if len(set(names)) > len(set(header)) else list(header)
