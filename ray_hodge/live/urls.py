"""The URLs of feeds and of recipients, which may hold secrets that no message shows."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import SplitResult, unquote, urlsplit

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import printable

_HEADER = re.compile(r"([\w-]+):\s*([ -~]*)", re.ASCII)


class BadUrl(Exception):
    """A URL is faulty. The message says what to do, and holds no part of the URL."""


@contextmanager
def parts_of(url: str, what: str) -> Iterator[SplitResult]:
    """Split a URL, and turn what the block finds wrong with it into an InputError."""
    try:
        yield _split(url)
    except BadUrl as fault:
        raise InputError(f"{what} '{_without_secrets(url)}' cannot be used. {fault}.") from None


def host_of(parts: SplitResult) -> str:
    if not parts.hostname:
        raise BadUrl(f"Give a host after {parts.scheme}://")
    return parts.hostname


def login_of(parts: SplitResult) -> tuple[str | None, str | None]:
    user, password = (None if part is None else unquote(part) for part in (parts.username, parts.password))
    return user, password


def name_of(parts: SplitResult, path: str) -> str:
    """Name a URL without its secrets. The user is left out too, as some services take the key there."""
    return printable(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}")


def numbered(names: Sequence[str]) -> list[str]:
    """Tell apart names that are alike, as they are if URLs differ only in their secrets."""
    return [name + f" ({names[:at].count(name) + 1})" * (name in names[:at]) for at, name in enumerate(names)]


def settings_in(parts: SplitResult) -> tuple[dict[str, str], dict[str, str]]:
    """The request headers after a URL's #, and the other settings there. In a header, $NAME is a variable."""
    headers, others = {}, {}
    for key, _, value in (each.partition("=") for each in parts.fragment.split("&") if each):
        if key != "header":
            others[key] = value
        elif found := _HEADER.fullmatch(re.sub(r"\$(\w+)", _variable, value).replace("%20", " ").replace("%26", "&")):
            headers[found[1]] = found[2]
        else:
            raise BadUrl("After the #, give a header as header=NAME:VALUE")
    return headers, others


@contextmanager
def needing(extra: str, package: str, what: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{what} need {package}, which is missing or too old. "
            f'Run `pip install ".[{extra}]"` in ray-hodge\'s folder, or `pip install --upgrade {package}`.'
        ) from error


def _variable(found: re.Match[str]) -> str:
    if found[1] not in os.environ:
        raise BadUrl("A header names an environment variable that is not set. Set it")
    return os.environ[found[1]]


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        url.encode()
        if parts.port == 0:
            raise ValueError
    except ValueError:
        raise BadUrl("Give a host, and a port from 1 to 65535. In a password, write / ? # as %2F %3F %23") from None
    return parts


def _without_secrets(url: str) -> str:
    """Hide all of a URL up to its last @, and from a ? or a header on. It need not parse."""
    scheme, rest = re.split(r"(?<=://)", url, maxsplit=1) if re.match(r"[\w+]+://", url) else ("", url)
    return printable(scheme + re.split(r"\?|[#&](?i:head)", rest)[0][rest.rfind("@") + 1 :])
