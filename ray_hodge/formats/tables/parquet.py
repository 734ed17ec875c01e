"""Reads a Parquet file as a table, and finds a GeoParquet file's column of shapes.

Polars gets the bytes and never a name, so there is nothing for it to fetch.
"""

import io
import json
from typing import Any, NamedTuple

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, parse_crs
from ray_hodge.formats.sources import Source, check_size
from ray_hodge.formats.tables import parquet_footer as thrift
from ray_hodge.formats.tables.faults import unreadable_as
from ray_hodge.formats.tables.parquet_footer import MAGIC, Footer, hide_geometry_types, parse_footer
from ray_hodge.formats.tables.table import Table

_ADVICE = "Copy or export it again."
_BYTES_PER_VALUE = 8  # assumed of a value in memory, however well it is packed


class GeometryColumn(NamedTuple):
    """The name of the column that holds a GeoParquet file's shapes, and their coordinate system."""

    name: str
    crs: str | None


def is_parquet(source: Source) -> bool:
    """Tell whether a file is Parquet, even one that is cut short, and not a text that starts with the same letters."""
    return source.data.startswith(MAGIC) and (source.data.endswith(MAGIC) or b"\0" in source.data[:1000])


def read_parquet(source: Source) -> Table:
    """Read a Parquet file as a table, after checking that it holds all its own data and is not too large unpacked."""
    with unreadable_as(source, "Parquet", _ADVICE):
        footer = parse_footer(source.data)
        row_groups = footer.fields[thrift.FILE_ROW_GROUPS]
        chunks = [chunk for group in row_groups for chunk in group[thrift.ROW_GROUP_CHUNKS]]
        if any(chunk.get(thrift.CHUNK_FILE_PATH) for chunk in chunks):
            raise InputError(f"{source.name} points to other files, which are not followed. Give those files.")
        check_size(source, sum(map(_unpacked_bytes, chunks)))

        frame = pl.read_parquet(io.BytesIO(hide_geometry_types(source.data, footer)))
        frame = frame.with_columns(
            column.ext.storage() for column in frame if isinstance(column.dtype, pl.BaseExtension)
        )
        return Table.of_frame(source.name, frame)


def _unpacked_bytes(chunk: dict[int, Any]) -> int:
    """Estimate the bytes that one chunk of a Parquet column will take in memory."""
    metadata = chunk[thrift.CHUNK_METADATA]
    value_bytes = _BYTES_PER_VALUE * metadata[thrift.METADATA_VALUE_COUNT]
    return max(value_bytes, metadata[thrift.METADATA_UNCOMPRESSED_BYTES], 0)


def find_geometry_column(source: Source) -> GeometryColumn | None:
    """Find the column of shapes in a Parquet file, with their coordinate system. Return None if it has no shapes."""
    with unreadable_as(source, "GeoParquet", _ADVICE):
        footer = parse_footer(source.data)
        pairs = footer.fields.get(thrift.FILE_KEY_VALUES, [])
        metadata = {pair[thrift.PAIR_KEY].decode(): pair.get(thrift.PAIR_VALUE, b"") for pair in pairs}
        if "geo" in metadata:
            return _column_from_geo_metadata(json.loads(metadata["geo"]), source.name)
        return _column_with_geometry_type(footer, metadata, source.name)


def _column_from_geo_metadata(geo: Any, origin: str) -> GeometryColumn:
    """Read the main column of shapes and its coordinate system from a GeoParquet file's `geo` metadata."""
    crs = geo["columns"][geo["primary_column"]].get("crs", DEGREES)
    if crs:
        crs = parse_crs(crs if isinstance(crs, str) else json.dumps(crs), origin)
    return GeometryColumn(geo["primary_column"], crs)


def _column_with_geometry_type(footer: Footer, metadata: dict[str, bytes], origin: str) -> GeometryColumn | None:
    """Find the first column of a Parquet file that has Parquet's own type for geometry or geography, if any."""
    for column in footer.fields[thrift.FILE_SCHEMA]:
        logical_type = column.get(thrift.COLUMN_LOGICAL_TYPE, {})
        for kind in thrift.GEOMETRY_TYPES & logical_type.keys():
            # The type names the system itself, or a key in the file's metadata under which it is described.
            declared = logical_type[kind].get(thrift.GEOMETRY_CRS, b"").decode() or DEGREES
            described = metadata.get(declared.removeprefix("projjson:"), b"").decode()
            crs = described or declared.replace("srid:", "EPSG:")
            return GeometryColumn(column[thrift.COLUMN_NAME].decode(), parse_crs(crs, origin))
    return None
