"""Parsing the URLs of feeds and of recipients, which may hold secrets that no message must show."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import SplitResult, unquote, urlsplit

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import escape_controls

MAX_TOPIC_BYTES = 2**16 - 1  # MQTT's limit
_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_HEADER = re.compile(r"([\w-]+):\s*([ -~]*)", re.ASCII)


class BadUrl(Exception):
    """A URL is faulty. The message says what to do, and holds no part of the URL."""


@contextmanager
def parsing(url: str, subject: str) -> Iterator[SplitResult]:
    """Parse a URL for a `with` block, and turn any `BadUrl` there into an InputError that shows it without secrets."""
    try:
        yield _split(url)
    except BadUrl as fault:
        raise InputError(f"{subject} '{_without_secrets(url)}' cannot be used. {fault}.") from None


def require_host(parts: SplitResult) -> str:
    """Return a URL's host, or raise BadUrl if it has none."""
    if not parts.hostname:
        raise BadUrl(f"Give a host after {parts.scheme}://")
    return parts.hostname


def mqtt_port(parts: SplitResult) -> int:
    """The port of an MQTT broker's URL, or the standard one for its scheme."""
    return parts.port or _MQTT_PORTS[parts.scheme]


def user_and_password(parts: SplitResult) -> tuple[str | None, str | None]:
    user = None if parts.username is None else unquote(parts.username)
    password = None if parts.password is None else unquote(parts.password)
    return user, password


def display_name(parts: SplitResult, path: str) -> str:
    """Make a name for a URL that is safe to show, from its scheme, host, port and a path.

    Even the user is left out, as some services take a key there.
    """
    host_and_port = parts.netloc.rpartition("@")[2]
    return escape_controls(f"{parts.scheme}://{host_and_port}{path}")


def number_duplicates(names: Sequence[str]) -> list[str]:
    """Add " (2)", " (3)" and so on to names that repeat, as they do if URLs differ only in their secrets."""
    distinct = []
    for index, name in enumerate(names):
        earlier = names[:index].count(name)
        distinct.append(f"{name} ({earlier + 1})" if earlier else name)
    return distinct


def fragment_settings(parts: SplitResult) -> tuple[dict[str, str], dict[str, str]]:
    """Parse the settings after a URL's #, such as `header=Key:$KEY&every=5`, into request headers and the others."""
    headers = {}
    others = {}
    for setting in parts.fragment.split("&"):
        if not setting:
            continue
        key, _, value = setting.partition("=")
        if key == "header":
            name, content = _parse_header(value)
            headers[name] = content
        else:
            others[key] = value
    return headers, others


@contextmanager
def importing_extra(extra: str, package: str, feature: str) -> Iterator[None]:
    """Turn the failed import of an optional package in a block into an InputError that says what to install."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{feature} need {package}, which is missing or too old. "
            f'Run `pip install ".[{extra}]"` in ray-hodge\'s folder, or `pip install --upgrade {package}`.'
        ) from error


def _parse_header(text: str) -> tuple[str, str]:
    """Parse NAME:VALUE as a request header, in which $WORD stands for an environment variable."""
    expanded = re.sub(r"\$(\w+)", _environment_value, text)
    match = _HEADER.fullmatch(expanded.replace("%20", " ").replace("%26", "&"))
    if not match:
        raise BadUrl("After the #, give a header as header=NAME:VALUE")
    return match[1], match[2]


def _environment_value(match: re.Match[str]) -> str:
    variable = match[1]
    if variable not in os.environ:
        raise BadUrl("A header names an environment variable that is not set. Set it")
    return os.environ[variable]


def _split(url: str) -> SplitResult:
    """Split a URL into its parts, raising BadUrl if its host, port or characters could not be used later."""
    try:
        # Each of these steps raises ValueError for one kind of fault.
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        url.encode()
        if parts.port == 0:
            raise ValueError
    except ValueError:
        raise BadUrl("Give a host, and a port from 1 to 65535. In a password, write / ? # as %2F %3F %23") from None
    return parts


def _without_secrets(url: str) -> str:
    """Cut the secrets out of a URL that need not parse: all up to its last @, and all from a ? or a header on."""
    scheme_match = re.match(r"[\w+]+://", url)
    scheme = scheme_match[0] if scheme_match else ""
    rest = url.removeprefix(scheme)

    before_query = re.split(r"\?|[#&](?i:head)", rest)[0]
    after_login = rest.rfind("@") + 1
    return escape_controls(scheme + before_query[after_login:])
