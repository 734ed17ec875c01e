"""Tables with a shape for each row, as GeoJSON, GeoPackage or GeoParquet."""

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
from ray_hodge.formats.geojson import collection_lines, system_named
from ray_hodge.trips.describing.lengths import lines_of
from ray_hodge.trips.records import Trip

PART_ROWS = 2000  # that are written at a time
_GDAL_UTC = 100  # GDAL's code for that time zone


@dataclass(frozen=True)
class ResultLayer:
    """A table of results. Its shapes, if it has any, are made only when they are asked for."""

    table: pl.DataFrame
    shapes: Callable[[], NDArray[Any]] | None = None
    crs: str = LOCAL

    @property
    def time_columns(self) -> list[str]:
        return [name for name, kind in self.table.schema.items() if kind == pl.Datetime]


def table_of(records: Sequence[Mapping[str, Any]], schema: Mapping[str, Any]) -> pl.DataFrame:
    """Some fields of some records. Lists and objects are JSON text, so that no column's type depends on the domain."""
    return pl.DataFrame({name: [_flat(record.get(name)) for record in records] for name in schema}, schema=dict(schema))


def _flat(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def shapes_of(parts: Sequence[Floats], frame: Frame, are_multiple: bool = False) -> NDArray[Any]:
    """Make LineStrings, cut at the antimeridian. If any is cut, or they `are_multiple`, all are MultiLineStrings."""
    lines = lines_of(parts)
    if not parts:
        return np.empty(0, object)
    rows = rows_of(lines.offsets)
    twice = 1 + (lines.sizes[rows] == 1)
    points, rows = lines.points.repeat(twice, axis=0), rows.repeat(twice)
    if frame.centre is None or (np.abs(points[:, 0]) <= 180).all():
        pieces = shapely.linestrings(points, indices=rows)
        owner = np.arange(len(parts))
    else:
        pieces, owner = _cut_at_antimeridian(points, rows)
    return shapely.multilinestrings(pieces, indices=owner) if are_multiple or len(pieces) > len(parts) else pieces


def is_any_cut(parts: Iterable[Floats], frame: Frame) -> bool:
    """Whether any of some lines crosses the antimeridian."""
    return frame.centre is not None and any(np.ptp(np.ceil((line[:, 0] - 180) / 360)) for line in parts)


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


def write_geojson_trips(path: Path, parts: Iterable[Sequence[Trip]], frame: Frame, are_multiple: bool) -> None:
    def features() -> Iterator[str]:
        for trips in parts:
            geometries = shapely.to_geojson(shapes_of([trip.line for trip in trips], frame, are_multiple))
            for trip, geometry in zip(trips, geometries, strict=True):
                yield f'{{"type": "Feature", "properties": {json.dumps(trip.record())}, "geometry": {geometry}}}'

    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(collection_lines(features(), frame.crs))


def write_geopackage(path: Path, layers: Iterable[tuple[str, ResultLayer]]) -> None:
    """Write layers by their names. One whose name has come before is a further part of that layer."""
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
                geometry_type=_type_of(shapes),
                promote_to_multi=False,
                crs=system_named(layer.crs),
                gdal_tz_offsets={column: np.full(len(shapes), _GDAL_UTC) for column in layer.time_columns},
                dataset_options={"VERSION": "1.2"},  # older QGIS warns of later versions
            )
            written.add(name)
        shutil.copyfile(plain_path, path)


def write_geoparquet(path: Path, parts: Iterable[ResultLayer]) -> None:
    """Write one or more parts of a layer, whose shapes are of one type."""
    with tempfile.TemporaryDirectory() as folder:
        part_paths: list[Path] = []
        for layer in parts:
            assert layer.shapes
            shapes = layer.shapes()
            geometry = pl.Series(shapely.to_wkb(shapes, flavor="iso").tolist(), dtype=pl.Binary)
            part_paths.append(Path(folder, f"{len(part_paths)}.parquet"))
            layer.table.with_columns(geometry=geometry).write_parquet(part_paths[-1])

        system = pyproj.CRS(system_named(layer.crs)).to_json_dict()
        column = {"encoding": "WKB", "geometry_types": [_type_of(shapes)], "crs": system}
        about = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
        with path.open("wb") as file:
            all_parts = pl.scan_parquet(part_paths, glob=False)
            all_parts.sink_parquet(file, metadata={"geo": json.dumps(about)}, row_group_size=PART_ROWS)


def _type_of(shapes: NDArray[Any]) -> str:
    if not len(shapes):
        return "LineString"
    is_mixed = len(np.unique(shapely.get_type_id(shapes))) > 1
    return "Unknown" if is_mixed else shapes[0].geom_type + " Z" * shapes[0].has_z
