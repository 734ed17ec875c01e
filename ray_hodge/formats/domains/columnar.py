"""Reads shapes from GeoParquet and FlatGeobuf files.

The libraries get bytes and never a file name, and neither format can point to another file.
"""

import io
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import ignoring_warnings
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.faults import unreadable_as
from ray_hodge.formats.tables.parquet import find_geometry_column, read_parquet

FLATGEOBUF = b"fgb\3fgb"  # the first bytes of such a file
_GDAL_HEAD_BYTES = 65_536
_ADVICE = "Export it again, with straight segments and WKB for the shapes."


def read_geoparquet(source: Source, options: LayerOptions) -> Records:
    """Read the shapes of a GeoParquet file, each with its other columns as properties."""
    table = read_parquet(source)
    geometry = find_geometry_column(source)
    if not geometry or geometry.name not in table.header:
        raise InputError(
            f"{source.name} is Parquet with no shapes. Give GeoParquet; the domain comes before the tracks."
        )

    columns = {name: table.column(number).to_list() for number, name in enumerate(table.header)}
    wkb = columns.pop(geometry.name)
    return _records_from_columns(source, "GeoParquet", wkb, columns, options.crs or geometry.crs)


def read_flatgeobuf(source: Source, options: LayerOptions) -> Records:
    """Read the shapes of a FlatGeobuf file, each with its properties."""
    import pyogrio.raw  # which imports pandas if it can, and so takes a while

    with unreadable_as(source, "FlatGeobuf", _ADVICE), ignoring_warnings():
        # GDAL picks its driver by the content, and some formats are known by a phrase anywhere near the start.
        head = source.data[:_GDAL_HEAD_BYTES]
        if b"<OGRVRT" in head or b"gdal_streamed_alg" in head:
            raise ValueError("it holds instructions for GDAL")
        metadata, _, wkb, field_values = pyogrio.raw.read(io.BytesIO(source.data), datetime_as_string=True)
        is_indexed = pyogrio.read_info(io.BytesIO(source.data))["capabilities"]["fast_spatial_filter"]

    crs = options.crs
    if not crs and metadata["crs"]:
        crs = parse_crs(metadata["crs"], source.name)
    columns = dict(zip(metadata["fields"], field_values, strict=True))
    records = _records_from_columns(source, "FlatGeobuf", wkb, columns, crs)
    return replace(records, is_sorted_by_position=is_indexed)


def _records_from_columns(
    source: Source, format_name: str, wkb: Any, columns: Mapping[str, Iterable[Any]], crs: str | None
) -> Records:
    """Pair each shape in a column of well-known binary (WKB) with its properties from the other columns."""
    check_count(len(wkb), source.name)
    with unreadable_as(source, format_name, _ADVICE):
        shapes = shapely.from_wkb(wkb, on_invalid="fix")

    records = []
    rows = zip(shapes, *columns.values(), strict=True)
    for number, (shape, *values) in enumerate(rows, 1):
        properties = dict(zip(columns, values, strict=True))
        records.append(Record(f"{source.name}, feature {number}", shape, properties))
    return Records(source.name, records, crs)
