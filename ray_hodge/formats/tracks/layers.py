"""Tracks in the layers of a GeoPackage, a Shapefile or FlatGeobuf."""

from collections.abc import Mapping

import numpy as np

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.formats.domains.reading import layers_in
from ray_hodge.formats.domains.records import LayerOptions, Records
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.nested import frame_of
from ray_hodge.formats.tracks.rows import DOMAIN_ROLES, NoTracksError, Rows
from ray_hodge.formats.tracks.shapes import are_lines
from ray_hodge.formats.tracks.tables import rows_of_shapes
from ray_hodge.trips.fixes.tracks import ReadContext

_POINTS = "track_points"  # as GDAL and QGIS name a GPX file's fixes, beside the same as lines


def read_layer_tracks(source: Source, companions: Mapping[str, Source], reading: ReadContext) -> Rows:
    """Read the one layer of points or lines, or the one that --sheet names."""
    layers = layers_in(source, companions, LayerOptions(crs=reading.hints.get("tracks_crs")))
    if wanted := reading.hints.get("sheet") if len(layers) > 1 else None:
        if not (names := [name for name in layers if name.lower() == wanted.lower()]):
            raise InputError(f"{source.name} has no layer {wanted!r}. Give --sheet one of {listed(list(layers), 20)}.")
    else:
        names = [_POINTS] if _POINTS in layers else list(layers)
    found = {name: records for name in names if _may_be_tracks(records := layers[name]())}
    if not found:
        raise NoTracksError(f"{source.name} holds no points or lines of tracks. The domain comes before them.")
    if len(found) > 1:
        raise InputError(f"{source.name} has the layers {listed(list(found), 20)}. Choose one with --sheet.")
    ((name, records),) = found.items()
    if len(layers) > 1:
        log.info(f"{source.name}: took the tracks from the layer {name}")
    shapes = np.fromiter((item.geometry for item in records.items), object, len(records.items))
    table = Table.of_frame(records.origin, frame_of([dict(item.properties) for item in records.items]), len(shapes))
    rows = rows_of_shapes(table, shapes, records.crs, source, reading)
    if records.is_sorted_by_place and not are_lines(shapes, source.name):
        _check_order_is_known(rows)
    return rows


def _check_order_is_known(rows: Rows) -> None:
    is_numbered = any(decision.choice == "sequence" for decision in rows.decisions)
    if not is_numbered and rows.table["time"].null_count():
        raise InputError(
            f"{rows.origin} has points with no time, and its spatial index has lost their order. "
            "Add a column time or sequence, or export it with SPATIAL_INDEX=NO."
        )


def _may_be_tracks(records: Records) -> bool:
    shapes = [item for item in records.items if item.geometry is not None]
    return bool(shapes) and not any(
        "Polygon" in item.geometry.geom_type or item.properties.get("role") in DOMAIN_ROLES  # type: ignore[union-attr]
        for item in shapes
    )
