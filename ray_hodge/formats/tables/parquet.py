"""Parquet and GeoParquet. Polars gets the bytes and never a name, so there is nothing for it to fetch."""

import io
import json
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, crs_named
from ray_hodge.formats.sources import Source, check_size
from ray_hodge.formats.tables.faults import unreadable_as
from ray_hodge.formats.tables.table import Table

_CURE = "Copy or export it again."

# Thrift's numbers for the logical type of a column, and for geometry and geography among those.
_LOGICAL_TYPE = 10
_GEOMETRY_TYPES = {17, 18}


def is_parquet(source: Source) -> bool:
    return source.data.startswith(b"PAR1") and (source.data.endswith(b"PAR1") or b"\0" in source.data[:1000])


def read_parquet(source: Source) -> Table:
    with unreadable_as(source, "Parquet", _CURE):
        # By Thrift's field numbers: row groups, their chunks; a chunk's file, and its counts of values and bytes.
        footer, geometry_types_at = _footer(source.data)
        chunks = [chunk for group in footer[4] for chunk in group[1]]
        if any(chunk.get(1) for chunk in chunks):
            raise InputError(f"{source.name} points to other files, which are not followed. Give those files.")
        check_size(source, sum(max(8 * chunk[3][5], chunk[3][6], 0) for chunk in chunks))
        frame = pl.read_parquet(io.BytesIO(_hiding(geometry_types_at, source.data)))
        frame = frame.with_columns(
            column.ext.storage() for column in frame if isinstance(column.dtype, pl.BaseExtension)
        )
        return Table.of_frame(source.name, frame)


def geometry_of(source: Source) -> tuple[str, str | None] | None:
    """A GeoParquet file's column of shapes, and their coordinate system."""
    with unreadable_as(source, "GeoParquet", _CURE):
        footer, _ = _footer(source.data)
        metadata = {each[1].decode(): each.get(2, b"") for each in footer.get(5, [])}
        if "geo" in metadata:
            about = json.loads(metadata["geo"])
            crs = about["columns"][about["primary_column"]].get("crs", DEGREES)
            text = crs if isinstance(crs, str) else json.dumps(crs)
            return about["primary_column"], crs and crs_named(text, source.name)
        for column in footer[2]:
            for kind in _GEOMETRY_TYPES & column.get(_LOGICAL_TYPE, {}).keys():
                text = column[_LOGICAL_TYPE][kind].get(1, b"").decode() or DEGREES
                text = metadata.get(text.removeprefix("projjson:"), b"").decode() or text.replace("srid:", "EPSG:")
                return column[4].decode(), crs_named(text, source.name)
        return None


def _hiding(field_headers: list[int], data: bytes) -> bytes:
    """Give some fields of the footer a number that no reader knows, so that they are skipped.

    Polars refuses Parquet's own geometry types. Without its type, such a column is plain WKB.
    """
    if not field_headers:
        return data
    changed = bytearray(data)
    for position in field_headers:
        changed[position] |= 0xF0
    return bytes(changed)


def _footer(data: bytes) -> tuple[dict[int, Any], list[int]]:
    """Parse a Parquet file's footer, in Thrift's compact protocol. Polars tells no sizes before it unpacks.

    Also returns the position in the file of each field that gives a column a geometry type.
    """
    if not data.endswith(b"PAR1"):
        raise ValueError("its end is missing")
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    stream = io.BytesIO(data[start:-8])
    geometry_types_at = []

    def unsigned() -> int:
        number = 0
        for shift in range(0, 70, 7):
            number |= ((byte := stream.read(1)[0]) & 127) << shift
            if byte < 128:
                break
        return number

    def value(kind: int) -> Any:
        match kind:
            case 1 | 2 | 3:
                return stream.read(1)[0]
            case 4 | 5 | 6:
                return ((number := unsigned()) >> 1) ^ -(number & 1)
            case 7:
                return stream.read(8)[7]
            case 8:
                return stream.read(unsigned())
            case 9 | 10:
                size, item = divmod(stream.read(1)[0], 16)
                return [value(item) for _ in range(unsigned() if size == 15 else size)]
            case 12:
                fields: dict[int, Any] = {}
                field = 0
                while byte := stream.read(1)[0]:
                    position = start + stream.tell() - 1
                    step, item = divmod(byte, 16)
                    field = field + step if step else value(4)
                    fields[field] = item == 1 if item < 3 else value(item)
                    if field == _LOGICAL_TYPE and item == 12 and _GEOMETRY_TYPES & fields[field].keys():
                        geometry_types_at.append(position)
                return fields
        raise ValueError("its footer is damaged")

    return value(12), geometry_types_at
