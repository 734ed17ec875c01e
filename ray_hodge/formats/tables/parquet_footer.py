"""Parses the footer of a Parquet file, which describes its columns and their sizes.

Polars tells no sizes before it unpacks a file, so the footer is read here first. The footer is a struct in Thrift's
compact protocol, whose fields go by number. A struct is parsed to a dict from those numbers to the values.
"""

import io
from typing import Any, NamedTuple

MAGIC = b"PAR1"  # at both ends of a file

# The field numbers in Parquet's Thrift definition, by the struct that has them.
FILE_SCHEMA = 2
FILE_ROW_GROUPS = 4
FILE_KEY_VALUES = 5
ROW_GROUP_CHUNKS = 1
CHUNK_FILE_PATH = 1
CHUNK_METADATA = 3
METADATA_VALUE_COUNT = 5
METADATA_UNCOMPRESSED_BYTES = 6
PAIR_KEY = 1
PAIR_VALUE = 2
COLUMN_NAME = 4
COLUMN_LOGICAL_TYPE = 10
GEOMETRY_TYPES = {17, 18}  # geometry and geography, among the logical types
GEOMETRY_CRS = 1

# The codes for the types of value in Thrift's compact protocol.
_TRUE = 1
_FALSE = 2
_BYTE = 3
_INT16 = 4
_INT32 = 5
_INT64 = 6
_DOUBLE = 7
_BINARY = 8
_LIST = 9
_SET = 10
_STRUCT = 12

_LONG_LIST = 15  # in place of a list's size, which then follows in full
_TRAILER_BYTES = 8  # after the footer: its length, and the magic bytes


class Footer(NamedTuple):
    """The parsed footer of a Parquet file."""

    fields: dict[int, Any]
    geometry_type_offsets: list[int]  # in the file, of the header of each field that gives a column a geometry type


def parse_footer(data: bytes) -> Footer:
    """Parse the footer at the end of a Parquet file's bytes."""
    if not data.endswith(MAGIC):
        raise ValueError("its end is missing")
    length = int.from_bytes(data[-_TRAILER_BYTES : -len(MAGIC)], "little")
    start = len(data) - _TRAILER_BYTES - length

    reader = _ThriftReader(data[start:-_TRAILER_BYTES], start)
    fields = reader.read_struct()
    return Footer(fields, reader.geometry_type_offsets)


def hide_geometry_types(data: bytes, footer: Footer) -> bytes:
    """Return a Parquet file's bytes with the geometry types of its columns hidden, so that Polars can read it.

    Polars refuses Parquet's own geometry types. Their fields get a number that no reader knows, so they are skipped,
    and such a column is then plain WKB.
    """
    if not footer.geometry_type_offsets:
        return data
    changed = bytearray(data)
    for offset in footer.geometry_type_offsets:
        changed[offset] |= 0xF0  # the high four bits are the step from the previous field's number
    return bytes(changed)


class _ThriftReader:
    """Reads values in Thrift's compact protocol from a Parquet footer, and notes where its geometry types are."""

    def __init__(self, footer: bytes, start: int) -> None:
        self._stream = io.BytesIO(footer)
        self._start = start  # of the footer in its file
        self.geometry_type_offsets: list[int] = []

    def read_struct(self) -> dict[int, Any]:
        """Read a Thrift struct, as a dict from its field numbers to their values."""
        fields: dict[int, Any] = {}
        number = 0
        while True:
            offset = self._start + self._stream.tell()
            header = self._read_byte()
            if not header:
                return fields

            step, kind = divmod(header, 16)
            number = number + step if step else self._read_signed()
            # A boolean field has its value in its header.
            fields[number] = kind == _TRUE if kind <= _FALSE else self._read_value(kind)
            if number == COLUMN_LOGICAL_TYPE and kind == _STRUCT and GEOMETRY_TYPES & fields[number].keys():
                self.geometry_type_offsets.append(offset)

    def _read_value(self, kind: int) -> Any:
        """Read one value in Thrift's compact protocol, given the code of its type."""
        if kind in (_TRUE, _FALSE, _BYTE):
            return self._read_byte()
        if kind in (_INT16, _INT32, _INT64):
            return self._read_signed()
        if kind == _DOUBLE:
            return self._stream.read(8)[7]  # no double is needed, so this only checks that all its bytes are there
        if kind == _BINARY:
            return self._stream.read(self._read_unsigned())
        if kind in (_LIST, _SET):
            size, item_kind = divmod(self._read_byte(), 16)
            if size == _LONG_LIST:
                size = self._read_unsigned()
            return [self._read_value(item_kind) for _ in range(size)]
        if kind == _STRUCT:
            return self.read_struct()
        raise ValueError("its footer is damaged")

    def _read_byte(self) -> int:
        return self._stream.read(1)[0]

    def _read_unsigned(self) -> int:
        """Read an integer of variable length, which has seven bits in each of up to ten bytes, the lowest first."""
        number = 0
        for shift in range(0, 70, 7):
            byte = self._read_byte()
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return number

    def _read_signed(self) -> int:
        """Read a signed integer in zigzag encoding, in which 0, 1, 2 and 3 stand for 0, -1, 1 and -2."""
        zigzag = self._read_unsigned()
        return (zigzag >> 1) ^ -(zigzag & 1)
