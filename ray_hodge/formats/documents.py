"""JSON and XML documents. Neither can make us expand an entity, or fetch anything."""

import json
import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.formats.sources import Source
from ray_hodge.formats.text import is_utf8, utf8_of

_STRING_OR_LITTER = re.compile(r'("(?:[^"\\]++|\\.)*+")|,(?=\s*+[\]}])|^\s?(?://|#|```).*', re.MULTILINE)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})""")
_BETWEEN_VALUES = re.compile(r"[\s\x1e]*")


def json_values(source: Source, cure: str, encoding: str | None = None) -> list[Any]:
    """The one value of a JSON file, or each of JSON lines."""
    text = utf8_of(source, encoding).decode()
    try:
        return _values(text)
    except json.JSONDecodeError as error:
        with suppress(RecursionError, ValueError):
            values = _values(_STRING_OR_LITTER.sub(r"\1", text))
            log.warning(f"{source.name}, line {error.lineno}: passed over a comment, or a comma before a bracket")
            return values
        place = f"{source.name}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not JSON ({error.msg}). {cure}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source.name} nests too deeply, or holds too long a number. {cure}") from None


def _values(text: str) -> list[Any]:
    values, decoder, at = [], json.JSONDecoder(), 0
    while (space := _BETWEEN_VALUES.match(text, at)) and space.end() < len(text):
        value, at = decoder.raw_decode(text, space.end())
        values.append(value)
    return values


def xml_root(source: Source, encoding: str | None = None) -> Element:
    """Tags are in lower case, and have no namespace."""
    declared = _DECLARED_ENCODING.match(source.data)
    if declared and not declared[1].lower().startswith(b"utf") and not is_utf8(source.data):
        encoding = encoding or declared[1].decode()
    data = utf8_of(source, encoding).lstrip()
    try:
        root = _parsed(data, source.name)
    except expat.ExpatError as error:
        raise InputError(f"{source.name} is not well-formed XML ({error}). Export or download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition(":")[2].lower()
    return root


def _parsed(data: bytes, name: str) -> Element:
    """Parse without namespaces, as many programs use prefixes that they never declare."""

    def refuse(*_: object) -> None:
        raise InputError(f"{name} declares XML entities, which are not expanded. Remove its DOCTYPE.")

    parser, tree = expat.ParserCreate("utf-8"), ElementTree.TreeBuilder()
    parser.buffer_text, parser.EntityDeclHandler = True, refuse
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = tree.start, tree.end, tree.data
    parser.Parse(data, True)
    return tree.close()
