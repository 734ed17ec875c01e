"""Reading tracks from a layer of a GeoPackage, a Shapefile or a FlatGeobuf file."""

from collections.abc import Collection, Mapping

import numpy as np

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.formats.domains.reading import layer_readers
from ray_hodge.formats.domains.records import LayerOptions, Records
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.nested import frame_of_records
from ray_hodge.formats.tracks.rows import DOMAIN_ROLES, NoTracksError, Rows
from ray_hodge.formats.tracks.shapes import are_lines
from ray_hodge.formats.tracks.tables import rows_of_shapes
from ray_hodge.trips.fixes.tracks import ReadContext

_GPX_POINTS_LAYER = "track_points"  # as GDAL and QGIS name a GPX file's fixes, beside the same as lines


def read_layer_tracks(source: Source, companions: Mapping[str, Source], context: ReadContext) -> Rows:
    """Read the fixes in a GIS file's only layer of points or lines, or in the layer that --sheet names."""
    loaders = layer_readers(source, companions, LayerOptions(crs=context.hints.get("tracks_crs")))
    candidates = {}
    for name in _layers_to_try(loaders, context.hints.get("sheet"), source):
        records = loaders[name]()
        if _may_be_tracks(records):
            candidates[name] = records

    if not candidates:
        raise NoTracksError(f"{source.name} holds no points or lines of tracks. The domain comes before them.")
    if len(candidates) > 1:
        raise InputError(
            f"{source.name} has the layers {join_with_and(list(candidates), 20)}. Choose one with --sheet."
        )
    name, records = candidates.popitem()
    if len(loaders) > 1:
        log.info(f"{source.name}: took the tracks from the layer {name}")

    shapes = np.fromiter((item.geometry for item in records.items), object, len(records.items))
    properties = frame_of_records([dict(item.properties) for item in records.items])
    table = Table.of_frame(records.origin, properties, len(shapes))
    rows = rows_of_shapes(table, shapes, records.crs, source, context)
    if records.is_sorted_by_position and not are_lines(shapes, source.name):
        _check_order_is_known(rows)
    return rows


def _layers_to_try(names: Collection[str], sheet: str | None, source: Source) -> list[str]:
    """Choose the layers of a GIS file that may hold the tracks: that of --sheet, else that of GPX points, else all."""
    if sheet and len(names) > 1:
        matching = [name for name in names if name.lower() == sheet.lower()]
        if not matching:
            raise InputError(
                f"{source.name} has no layer {sheet!r}. Give --sheet one of {join_with_and(list(names), 20)}."
            )
        return matching
    return [_GPX_POINTS_LAYER] if _GPX_POINTS_LAYER in names else list(names)


def _may_be_tracks(records: Records) -> bool:
    """Tell whether a layer has shapes, and none of them is a polygon or has the role of a gate, obstacle or area."""
    has_shapes = False
    for item in records.items:
        if item.geometry is None:
            continue
        if "Polygon" in item.geometry.geom_type or item.properties.get("role") in DOMAIN_ROLES:
            return False
        has_shapes = True
    return has_shapes


def _check_order_is_known(rows: Rows) -> None:
    """Refuse points that a spatial index has reordered, unless their times or sequence numbers restore the order."""
    is_numbered = any(decision.choice == "sequence" for decision in rows.decisions)
    if not is_numbered and rows.table["time"].null_count():
        raise InputError(
            f"{rows.origin} has points with no time, and its spatial index has lost their order. "
            "Add a column time or sequence, or export it with SPATIAL_INDEX=NO."
        )
