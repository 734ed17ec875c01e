"""GeoPackages, read in memory. Only plain tables are queried: a view or a virtual table is a program."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.formats.domains.records import LayerOptions, Layers, Record, Records, check_count
from ray_hodge.formats.sources import Source

MAGIC = b"SQLite format 3\0"
_ENVELOPE_BYTES = 0, 32, 48, 48, 64


def geopackage_layers(source: Source, choice: LayerOptions) -> Layers:
    with _opened(source) as database:
        if not all(_is_table(database, name) for name in ("gpkg_geometry_columns", "gpkg_spatial_ref_sys")):
            raise InputError(f"{source.name} is a database, but no GeoPackage of shapes. Export the layer as one.")
        found = database.execute("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns").fetchall()
    return {str(table): partial(_read, source, str(table), str(column), srs, choice) for table, column, srs in found}


def _read(source: Source, table: str, column: str, srs: Any, choice: LayerOptions) -> Records:
    origin, quoted = f"{source.name}, layer {table}", '"{}"'.format(table.replace('"', '""'))
    with _opened(source) as database:
        if not _is_table(database, table):
            raise InputError(f"{origin} is no plain table, and views are not run. Export it as a layer of its own.")
        check_count(database.execute(f"SELECT count(*) FROM {quoted}").fetchone()[0], origin)
        rows = database.execute(f"SELECT * FROM {quoted}")
        fields = [each[0] for each in rows.description]
        shapes = fields[[field.lower() for field in fields].index(column.lower())]
        records, unclosed = [], 0
        for number, row in enumerate(rows, 1):
            properties, place = dict(zip(fields, row, strict=True)), f"{origin}, feature {number}"
            geometry, was_open = _geometry(properties.pop(shapes), place)
            records.append(Record(place, geometry, properties))
            unclosed += was_open
        return Records(origin, records, choice.crs or _crs(database, srs, origin), unclosed)


def _geometry(blob: Any, place: str) -> tuple[shapely.Geometry | None, bool]:
    if blob is None:
        return None, False
    try:
        wkb = blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
        geometry = shapely.from_wkb(wkb, on_invalid="ignore")
        mended = shapely.from_wkb(wkb, on_invalid="fix") if geometry is None else geometry
        if mended is not None and shapely.get_type_id(mended) <= shapely.GeometryType.GEOMETRYCOLLECTION:
            return mended, geometry is None
    except (shapely.errors.ShapelyError, IndexError, NotImplementedError, TypeError):
        pass
    raise InputError(f"{place}: the geometry is damaged, or has curves. Export it with straight segments.")


def _crs(database: sqlite3.Connection, srs: Any, origin: str) -> str | None:
    query = "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys WHERE srs_id = ?"
    authority, code, definition = map(str, database.execute(query, [srs]).fetchone() or ("", "", "undefined"))
    if authority.upper() == "EPSG":
        return crs_named(f"EPSG:{code}", origin)
    return None if srs in (0, -1) or "undefined" in definition[:30].lower() else crs_named(definition, origin)


def _is_table(database: sqlite3.Connection, name: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE AND type = 'table' AND sql LIKE 'CREATE TABLE%'"
    return database.execute(query, [name]).fetchone() is not None


@contextmanager
def _opened(source: Source) -> Iterator[sqlite3.Connection]:
    data = bytearray(source.data)
    data[18:20] = b"\1\1"  # a database in memory cannot be in WAL mode, in which QGIS leaves them
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(data)
            database.text_factory = lambda text: text.decode(errors="replace")
            database.execute("PRAGMA trusted_schema = OFF")
            yield database
    except InputError:
        raise
    except (sqlite3.Error, ValueError):
        raise InputError(f"{source.name} is a damaged GeoPackage. Copy or export it again.") from None
