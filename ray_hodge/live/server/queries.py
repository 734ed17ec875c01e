"""Parsing and checking the parameters in the query strings of the endpoints that read."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.iso_times import parse_iso_or_epoch, restore_offset_plus
from ray_hodge.live.log_reader import PAGE_SIZE, parse_kind_names

MAX_PAGE_SIZE = 10_000
TEXT_FILTERS = "track", "source", "target", "class"
TIME_FILTERS = "since", "until"

_PAGING = "after", "limit"  # which every endpoint that gives pages takes
_ALL_PARAMETERS = *TEXT_FILTERS, *TIME_FILTERS, *_PAGING, "corrected", "kinds"
_MAX_CHECKED_NAMES = 100
_MIN_LIKENESS = 0.8  # of a name to a parameter's, for it to count as a misspelling
_MAX_LIMIT_DIGITS = 8


def check_parameter_names(query: Mapping[str, str], accepted: tuple[str, ...]) -> None:
    """Refuse a query with a parameter that looks like a filter but would do nothing, or with a filter given twice.

    Any other unknown name, such as a cache-buster's, is let be. `after` and `limit` are always accepted.
    """
    accepted = (*accepted, *_PAGING)
    names = list(query)
    for name in names[:_MAX_CHECKED_NAMES]:
        short_name = name[:20]
        if name not in accepted and get_close_matches(short_name.lower(), _ALL_PARAMETERS, n=1, cutoff=_MIN_LIKENESS):
            raise InputError(f"{short_name!r} is no parameter of this route. Use {', '.join(accepted)}.")
        if name in (*TEXT_FILTERS, *TIME_FILTERS) and names.count(name) > 1:
            raise InputError(f"{name} is given twice. Ask once for each.")


def parse_limit(query: Mapping[str, str]) -> int:
    """Read the size of the page that a query asks for, raising InputError if it is out of range."""
    text = query.get("limit", str(PAGE_SIZE))
    is_number = text.isascii() and text.isdigit() and len(text) <= _MAX_LIMIT_DIGITS
    if not is_number or not 0 < int(text) <= MAX_PAGE_SIZE:
        raise InputError(f"limit is {text[:20]!r}. Give a whole number from 1 to {MAX_PAGE_SIZE:,}.")
    return int(text)


def parse_text(query: Mapping[str, str], name: str) -> str:
    """Read a query's parameter as valid Unicode, which is empty if the parameter is missing."""
    return query.get(name, "").encode(errors="replace").decode()


def parse_filters(query: Mapping[str, str]) -> dict[str, Any]:
    """Parse the filters on trips and alerts in an HTTP query, into the form that `ReadEvents` takes.

    `corrected=true` becomes the filter "stands", which keeps only the events that still hold.
    """
    filters: dict[str, Any] = {name: parse_text(query, name) for name in TEXT_FILTERS if name in query}
    for name in TIME_FILTERS:
        if name in query:
            filters[name] = _parse_time(query, name)

    corrected = query.get("corrected", "false").lower()
    if corrected in ("true", "1"):
        filters["stands"] = 1
    elif corrected not in ("false", "0"):
        raise InputError(f"corrected is {corrected[:20]!r}. Give true or false.")
    return filters


def parse_kinds(query: Mapping[str, str]) -> list[str] | None:
    """Read the kinds of event that a query asks for, or None if it names none."""
    if "kinds" not in query:
        return None
    return parse_kind_names(query["kinds"].split(","))


def _parse_time(query: Mapping[str, str], name: str) -> float:
    """Read a query's parameter as a time in seconds since 1970, raising InputError if it is not a time."""
    text = restore_offset_plus(parse_text(query, name))
    seconds = parse_iso_or_epoch(pl.Series([text]))[0]
    if seconds is None:
        raise InputError(f"{name} is {query[name][:40]!r}. Give ISO 8601, or seconds since 1970.")
    return seconds
