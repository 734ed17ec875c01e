"""The parameters in the queries of routes that give pages."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.iso_times import seconds_of, with_plus
from ray_hodge.live.log_reader import PAGE, kinds_named

LARGEST_PAGE = 10_000
NAMES, TIMES = ("track", "source", "target", "class"), ("since", "until")
_KNOWN = *NAMES, *TIMES, "after", "limit", "corrected", "kinds"


def check_names(query: Mapping[str, str], taken: tuple[str, ...]) -> None:
    """Refuse what looks like a filter but would do nothing. Any other name, as of a cache-buster, is let be."""
    names = list(query)
    for name in names[:100]:
        if name not in (*taken, "after", "limit") and get_close_matches(name[:20].lower(), _KNOWN, 1, 0.8):
            raise InputError(
                f"{name[:20]!r} is no parameter of this route. Use {', '.join([*taken, 'after', 'limit'])}."
            )
        if name in (*NAMES, *TIMES) and names.count(name) > 1:
            raise InputError(f"{name} is given twice. Ask once for each.")


def limit_in(query: Mapping[str, str]) -> int:
    text = query.get("limit", str(PAGE))
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 0 < int(text) <= LARGEST_PAGE):
        raise InputError(f"limit is {text[:20]!r}. Give a whole number from 1 to {LARGEST_PAGE:,}.")
    return int(text)


def text_in(query: Mapping[str, str], name: str) -> str:
    return query.get(name, "").encode(errors="replace").decode()


def filters_in(query: Mapping[str, str]) -> dict[str, Any]:
    filters: dict[str, Any] = {name: text_in(query, name) for name in NAMES if name in query}
    for name in filter(query.__contains__, TIMES):
        filters[name] = seconds_of(pl.Series([with_plus(text_in(query, name))]))[0]
        if filters[name] is None:
            raise InputError(f"{name} is {query[name][:40]!r}. Give ISO 8601, or seconds since 1970.")
    if (corrected := query.get("corrected", "false").lower()) not in ("true", "false", "1", "0"):
        raise InputError(f"corrected is {corrected[:20]!r}. Give true or false.")
    return filters | ({"stands": 1} if corrected in ("true", "1") else {})


def kinds_in(query: Mapping[str, str]) -> list[str] | None:
    return kinds_named(query["kinds"].split(",")) if "kinds" in query else None
