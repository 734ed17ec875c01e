"""Builds tables of results with a shape for each row, and writes them as GeoJSON, GeoPackage or GeoParquet."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyproj
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, rows_of
from ray_hodge.domain.coordinates.frame import LOCAL, Frame
from ray_hodge.formats.geojson import collection_lines, crs_for_export
from ray_hodge.trips.describing.lengths import concatenate_lines
from ray_hodge.trips.records import Trip

PART_ROWS = 2000  # how many rows are written at a time
_GDAL_UTC = 100  # GDAL's code for that time zone


@dataclass(frozen=True)
class ResultLayer:
    """A table of results, which may have a shape for each row. The shapes are made only when they are asked for."""

    table: pl.DataFrame
    shapes: Callable[[], NDArray[Any]] | None = None
    crs: str = LOCAL

    @property
    def time_columns(self) -> list[str]:
        return [name for name, kind in self.table.schema.items() if kind == pl.Datetime]


def table_from_records(records: Sequence[Mapping[str, Any]], schema: Mapping[str, Any]) -> pl.DataFrame:
    """Build a data frame from records, with a column for each field that a schema names.

    Lists and objects become JSON text, so that no column's type depends on the domain.
    """
    columns = {name: [_as_scalar(record.get(name)) for record in records] for name in schema}
    return pl.DataFrame(columns, schema=dict(schema))


def _as_scalar(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def make_line_shapes(parts: Sequence[Floats], frame: Frame, are_multiple: bool = False) -> NDArray[Any]:
    """Make a LineString from each array of points, cutting any line that crosses the antimeridian.

    If any line is cut, or `are_multiple` is set, all the shapes are MultiLineStrings.
    """
    lines = concatenate_lines(parts)
    if not parts:
        return np.empty(0, object)

    # A LineString needs two points, so a lone point is doubled.
    line_of_point = rows_of(lines.offsets)
    repeats = np.where(lines.sizes[line_of_point] == 1, 2, 1)
    points = lines.points.repeat(repeats, axis=0)
    line_of_point = line_of_point.repeat(repeats)

    if frame.centre is None or (np.abs(points[:, 0]) <= 180).all():
        pieces = shapely.linestrings(points, indices=line_of_point)
        line_of_piece = np.arange(len(parts))
    else:
        pieces, line_of_piece = _cut_at_antimeridian(points, line_of_point)

    if are_multiple or len(pieces) > len(parts):
        return shapely.multilinestrings(pieces, indices=line_of_piece)
    return pieces


def is_any_cut(parts: Iterable[Floats], frame: Frame) -> bool:
    """Tell whether any of some lines crosses the antimeridian."""
    return frame.centre is not None and any(np.ptp(_turns_east(line[:, 0])) for line in parts)


def _turns_east(longitudes: Floats) -> Floats:
    """Count the whole turns of 360° to subtract from each longitude to bring it between -180° and 180°."""
    return np.ceil((longitudes - 180) / 360)


def _cut_at_antimeridian(points: Floats, line_of_point: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Cut lines whose longitudes run on past ±180° into pieces, and move each piece back within that range.

    Returns the pieces as LineStrings, and the number of the line that each came from.
    """
    turns = _turns_east(points[:, 0])
    is_crossing = (np.diff(turns) != 0) & (np.diff(line_of_point) == 0)
    before = np.flatnonzero(is_crossing)
    after = before + 1

    # Interpolate the position at which each of these steps meets the antimeridian.
    meridians = 180 + 360 * np.minimum(turns[before], turns[after])
    steps = points[after] - points[before]
    fractions = (meridians - points[before, 0]) / steps[:, 0]
    crossings = points[before] + steps * fractions[:, None]
    crossings[:, 0] = meridians

    # Each crossing goes in twice: to end one piece, and to begin the next.
    insert_at = after.repeat(2)
    crossing_turns = np.column_stack([turns[before], turns[after]]).ravel()
    points = np.insert(points, insert_at, crossings.repeat(2, axis=0), axis=0)
    line_of_point = np.insert(line_of_point, insert_at, line_of_point[insert_at])
    turns = np.insert(turns, insert_at, crossing_turns)

    points[:, 0] -= 360 * turns
    begins_piece = np.append(True, (np.diff(turns) != 0) | (np.diff(line_of_point) != 0))
    pieces = shapely.linestrings(points, indices=begins_piece.cumsum() - 1)
    return pieces, line_of_point[begins_piece]


def write_geojson_trips(path: Path, parts: Iterable[Sequence[Trip]], frame: Frame, are_multiple: bool) -> None:
    """Write trips to a GeoJSON file, making the shapes for only one batch of them at a time to save memory."""

    def features() -> Iterator[str]:
        for trips in parts:
            shapes = make_line_shapes([trip.line for trip in trips], frame, are_multiple)
            for trip, geometry in zip(trips, shapely.to_geojson(shapes), strict=True):
                yield f'{{"type": "Feature", "properties": {json.dumps(trip.record())}, "geometry": {geometry}}}'

    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(collection_lines(features(), frame.crs))


def write_geopackage(path: Path, layers: Iterable[tuple[str, ResultLayer]]) -> None:
    """Write named layers of results to a GeoPackage. A layer whose name has come before is appended to that layer."""
    from pyogrio import raw

    written = set()
    # GDAL gives some characters in a path a meaning of their own, so it writes under a plain name.
    with tempfile.TemporaryDirectory() as folder:
        plain_path = Path(folder, "layers.gpkg")
        for name, layer in layers:
            assert layer.shapes
            shapes = layer.shapes()
            raw.write(
                str(plain_path),
                shapely.to_wkb(shapes),
                [column.to_numpy() for column in layer.table],
                layer.table.columns,
                driver="GPKG",
                layer=name,
                append=name in written,
                geometry_type=_geometry_type(shapes),
                promote_to_multi=False,
                crs=crs_for_export(layer.crs),
                gdal_tz_offsets={column: np.full(len(shapes), _GDAL_UTC) for column in layer.time_columns},
                dataset_options={"VERSION": "1.2"},  # older QGIS warns of later versions
            )
            written.add(name)
        shutil.copyfile(plain_path, path)


def write_geoparquet(path: Path, parts: Iterable[ResultLayer]) -> None:
    """Write a table of results with shapes, given in chunks, to one GeoParquet file. The shapes must be of one type."""
    with tempfile.TemporaryDirectory() as folder:
        part_paths: list[Path] = []
        for layer in parts:
            assert layer.shapes
            shapes = layer.shapes()
            geometry = pl.Series(shapely.to_wkb(shapes, flavor="iso").tolist(), dtype=pl.Binary)
            part_path = Path(folder, f"{len(part_paths)}.parquet")
            layer.table.with_columns(geometry=geometry).write_parquet(part_path)
            part_paths.append(part_path)

        system = pyproj.CRS(crs_for_export(layer.crs)).to_json_dict()
        column = {"encoding": "WKB", "geometry_types": [_geometry_type(shapes)], "crs": system}
        geo_metadata = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
        with path.open("wb") as file:
            all_parts = pl.scan_parquet(part_paths, glob=False)
            all_parts.sink_parquet(file, metadata={"geo": json.dumps(geo_metadata)}, row_group_size=PART_ROWS)


def _geometry_type(shapes: NDArray[Any]) -> str:
    """Name the geometry type to declare for a layer of shapes, which is "Unknown" if their types differ."""
    if not len(shapes):
        return "LineString"
    is_mixed = len(np.unique(shapely.get_type_id(shapes))) > 1
    if is_mixed:
        return "Unknown"
    first = shapes[0]
    return f"{first.geom_type} Z" if first.has_z else first.geom_type
