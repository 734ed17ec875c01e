"""GeoParquet and FlatGeobuf. Their libraries get bytes and never a name, and neither format can point elsewhere."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import ignoring_warnings
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.faults import unreadable_as
from ray_hodge.formats.tables.parquet import geometry_of, read_parquet

FLATGEOBUF = b"fgb\3fgb"
_CURE = "Export it again, with straight segments and WKB for the shapes."


def read_geoparquet(source: Source, choice: LayerOptions) -> Records:
    table, geometry = read_parquet(source), geometry_of(source)
    if not geometry or geometry[0] not in table.header:
        raise InputError(
            f"{source.name} is Parquet with no shapes. Give GeoParquet; the domain comes before the tracks."
        )
    columns = {name: table.column(at).to_list() for at, name in enumerate(table.header)}
    return _records(source, "GeoParquet", columns.pop(geometry[0]), columns, choice.crs or geometry[1])


def read_flatgeobuf(source: Source, choice: LayerOptions) -> Records:
    import pyogrio.raw  # which imports pandas if it can, and so takes a while

    with unreadable_as(source, "FlatGeobuf", _CURE), ignoring_warnings():
        # GDAL picks its driver by the content, and some formats are known by a phrase anywhere near the start.
        if b"<OGRVRT" in source.data[:65_536] or b"gdal_streamed_alg" in source.data[:65_536]:
            raise ValueError("it holds instructions for GDAL")
        about, _, shapes, columns = pyogrio.raw.read(io.BytesIO(source.data), datetime_as_string=True)
        is_indexed = pyogrio.read_info(io.BytesIO(source.data))["capabilities"]["fast_spatial_filter"]
    crs = choice.crs or (about["crs"] and crs_named(about["crs"], source.name))
    records = _records(source, "FlatGeobuf", shapes, dict(zip(about["fields"], columns, strict=True)), crs)
    return replace(records, is_sorted_by_place=is_indexed)


def _records(source: Source, kind: str, wkb: Any, columns: Mapping[str, Iterable[Any]], crs: str | None) -> Records:
    check_count(len(wkb), source.name)
    with unreadable_as(source, kind, _CURE):
        shapes = shapely.from_wkb(wkb, on_invalid="fix")
    records = [
        Record(f"{source.name}, feature {number}", shape, dict(zip(columns, values, strict=True)))
        for number, (shape, *values) in enumerate(zip(shapes, *columns.values(), strict=True), 1)
    ]
    return Records(source.name, records, crs)
