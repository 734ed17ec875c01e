"""Parsers for JSON and XML documents. No document can make them expand an entity, or fetch anything."""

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
from ray_hodge.formats.text import is_utf8, to_utf8

# A string, which is captured to be kept; a comma before a closing bracket; or a line of comment or Markdown fence.
_STRING_OR_LITTER = re.compile(r'("(?:[^"\\]++|\\.)*+")|,(?=\s*+[\]}])|^\s?(?://|#|```).*', re.MULTILINE)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})""")
# White space, and the record separator of JSON text sequences.
_BETWEEN_VALUES = re.compile(r"[\s\x1e]*")


def json_values(source: Source, advice: str, encoding: str | None = None) -> list[Any]:
    """Parse a JSON file into a list of its top-level values: one for plain JSON, or many for JSON Lines.

    Comments and trailing commas are skipped with a warning. `advice` ends the message of any error.
    """
    text = to_utf8(source, encoding).decode()
    try:
        return _parse_json_values(text)
    except json.JSONDecodeError as error:
        with suppress(RecursionError, ValueError):
            values = _parse_json_values(_STRING_OR_LITTER.sub(r"\1", text))
            log.warning(f"{source.name}, line {error.lineno}: passed over a comment, or a comma before a bracket")
            return values
        where = f"{source.name}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{where}: this is not JSON ({error.msg}). {advice}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source.name} nests too deeply, or holds too long a number. {advice}") from None


def _parse_json_values(text: str) -> list[Any]:
    """Parse all the JSON values that follow one another in a text."""
    decoder = json.JSONDecoder()
    values: list[Any] = []
    offset = 0
    while True:
        gap = _BETWEEN_VALUES.match(text, offset)
        if not gap or gap.end() >= len(text):
            return values
        value, offset = decoder.raw_decode(text, gap.end())
        values.append(value)


def xml_root(source: Source, encoding: str | None = None) -> Element:
    """Parse an XML file and return its root element, with all tags in lower case and without namespace prefixes."""
    declared = _DECLARED_ENCODING.match(source.data)
    if declared and not declared[1].lower().startswith(b"utf") and not is_utf8(source.data):
        encoding = encoding or declared[1].decode()
    data = to_utf8(source, encoding).lstrip()

    try:
        root = _parse_xml(data, source.name)
    except expat.ExpatError as error:
        raise InputError(f"{source.name} is not well-formed XML ({error}). Export or download it again.") from None

    for element in root.iter():
        element.tag = element.tag.rpartition(":")[2].lower()
    return root


def _parse_xml(data: bytes, name: str) -> Element:
    """Parse UTF-8 XML into a tree of elements, and refuse a document that declares entities.

    Namespaces are not processed, as many programs use prefixes that they never declare.
    """

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{name} declares XML entities, which are not expanded. Remove its DOCTYPE.")

    tree = ElementTree.TreeBuilder()
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.data
    parser.Parse(data, True)
    return tree.close()
