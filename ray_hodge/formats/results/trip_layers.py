"""Trips with their lines, as GeoJSON, GeoPackage or GeoParquet."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
import pyproj
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, rows_of
from ray_hodge.domain.frame import Frame
from ray_hodge.formats.geojson import collection_text, system_named
from ray_hodge.trips.lengths import lines_of
from ray_hodge.trips.records import Trip


def shapes_of(trips: Sequence[Trip], frame: Frame) -> NDArray[Any]:
    """LineStrings. If one crosses the antimeridian it is cut there, and all are MultiLineStrings, as a layer's are."""
    lines = lines_of([trip.line for trip in trips])
    if not trips:
        return np.empty(0, object)
    rows = rows_of(lines.offsets)
    twice = 1 + (lines.sizes[rows] == 1)
    points, rows = lines.points.repeat(twice, axis=0), rows.repeat(twice)
    if frame.centre is None or (np.abs(points[:, 0]) <= 180).all():
        return shapely.linestrings(points, indices=rows)
    parts, owner = _cut_at_antimeridian(points, rows)
    return parts if len(parts) == len(trips) else shapely.multilinestrings(parts, indices=owner)


def _cut_at_antimeridian(points: Floats, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The parts of lines whose longitudes run on past ±180°, each brought within them; and the line of each."""
    turns = np.ceil((points[:, 0] - 180) / 360)
    cuts = np.flatnonzero((np.diff(turns) != 0) & (np.diff(rows) == 0))
    before, after = points[cuts], points[cuts + 1]
    meridian = 180 + 360 * np.minimum(turns[cuts], turns[cuts + 1])
    crossings = before + (after - before) * ((meridian - before[:, 0]) / (after - before)[:, 0])[:, None]
    crossings[:, 0] = meridian
    at = (cuts + 1).repeat(2)
    points, rows = np.insert(points, at, crossings.repeat(2, axis=0), axis=0), np.insert(rows, at, rows[at])
    turns = np.insert(turns, at, np.column_stack([turns[cuts], turns[cuts + 1]]).ravel())
    points[:, 0] -= 360 * turns
    begins = np.append(True, (np.diff(turns) != 0) | (np.diff(rows) != 0))
    return shapely.linestrings(points, indices=begins.cumsum() - 1), rows[begins]


def as_geojson(trips: Sequence[Trip], frame: Frame) -> bytes:
    features = (
        f'{{"type": "Feature", "properties": {json.dumps(trip.record())}, "geometry": {geometry}}}'
        for trip, geometry in zip(trips, shapely.to_geojson(shapes_of(trips, frame)), strict=True)
    )
    return collection_text(features, frame.crs).encode()


def as_geopackage(table: pl.DataFrame, shapes: NDArray[Any], frame: Frame) -> bytes:
    from pyogrio import raw

    file = io.BytesIO()
    raw.write(
        file,
        shapely.to_wkb(shapes),
        [column.to_numpy() for column in table],
        table.columns,
        driver="GPKG",
        layer="trips",
        geometry_type=_type_of(shapes),
        crs=system_named(frame.crs),
        gdal_tz_offsets={name: np.full(len(table), 100) for name in ("start", "end")},  # 100 is GDAL's code for UTC
        dataset_options={"VERSION": "1.2"},  # older QGIS warns of later versions
    )
    return file.getvalue()


def as_geoparquet(table: pl.DataFrame, shapes: NDArray[Any], frame: Frame) -> bytes:
    system = pyproj.CRS(system_named(frame.crs)).to_json_dict()
    column = {"encoding": "WKB", "geometry_types": [_type_of(shapes)], "crs": system}
    about = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    file, geometry = io.BytesIO(), pl.Series(shapely.to_wkb(shapes, flavor="iso").tolist(), dtype=pl.Binary)
    table.with_columns(geometry=geometry).write_parquet(file, metadata={"geo": json.dumps(about)})
    return file.getvalue()


def _type_of(shapes: NDArray[Any]) -> str:
    return shapes[0].geom_type + " Z" * shapes[0].has_z if len(shapes) else "LineString"
