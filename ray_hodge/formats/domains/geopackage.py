"""Reads layers of shapes from a GeoPackage, which is opened as an SQLite database in memory.

Only plain tables are queried, as a view or a virtual table is a program.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.formats.domains.records import LayerOptions, Layers, Record, Records, check_count
from ray_hodge.formats.sources import Source

MAGIC = b"SQLite format 3\0"

# A geometry is stored as a header, an envelope and WKB. Three bits of the header's flags give the envelope's size.
_HEADER_BYTES = 8
_FLAGS_AT = 3
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)

_UNDEFINED_SRS_IDS = (0, -1)


def geopackage_layers(source: Source, options: LayerOptions) -> Layers:
    """List the layers of shapes in a GeoPackage by name, each as a function that reads the layer."""
    with _open_database(source) as database:
        if not all(_is_table(database, name) for name in ("gpkg_geometry_columns", "gpkg_spatial_ref_sys")):
            raise InputError(f"{source.name} is a database, but no GeoPackage of shapes. Export the layer as one.")
        listing = database.execute("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns").fetchall()

    return {
        str(table): partial(_read_layer, source, str(table), str(column), srs_id, options)
        for table, column, srs_id in listing
    }


def _read_layer(source: Source, table: str, column: str, srs_id: Any, options: LayerOptions) -> Records:
    """Read the shapes in one table of a GeoPackage, each with its other columns as properties."""
    origin = f"{source.name}, layer {table}"
    quoted_table = '"{}"'.format(table.replace('"', '""'))
    with _open_database(source) as database:
        if not _is_table(database, table):
            raise InputError(f"{origin} is no plain table, and views are not run. Export it as a layer of its own.")
        (row_count,) = database.execute(f"SELECT count(*) FROM {quoted_table}").fetchone()
        check_count(row_count, origin)

        rows = database.execute(f"SELECT * FROM {quoted_table}")
        fields = [description[0] for description in rows.description]
        lower_fields = [field.lower() for field in fields]
        shape_field = fields[lower_fields.index(column.lower())]

        records = []
        unclosed = 0
        for number, row in enumerate(rows, 1):
            where = f"{origin}, feature {number}"
            properties = dict(zip(fields, row, strict=True))
            geometry, was_open = _parse_geometry(properties.pop(shape_field), where)
            records.append(Record(where, geometry, properties))
            if was_open:
                unclosed += 1

        crs = options.crs or _read_crs(database, srs_id, origin)
        return Records(origin, records, crs, unclosed)


def _parse_geometry(blob: Any, where: str) -> tuple[shapely.Geometry | None, bool]:
    """Parse a GeoPackage's binary geometry, and return the shape and whether a polygon's outline had to be closed."""
    if blob is None:
        return None, False
    try:
        envelope_kind = (blob[_FLAGS_AT] >> 1) & 0b111
        wkb = blob[_HEADER_BYTES + _ENVELOPE_BYTES[envelope_kind] :]
        geometry = shapely.from_wkb(wkb, on_invalid="ignore")
        was_open = geometry is None
        if was_open:
            geometry = shapely.from_wkb(wkb, on_invalid="fix")
        # The types with curves have higher numbers.
        if geometry is not None and shapely.get_type_id(geometry) <= shapely.GeometryType.GEOMETRYCOLLECTION:
            return geometry, was_open
    except (shapely.errors.ShapelyError, IndexError, NotImplementedError, TypeError):
        pass
    raise InputError(f"{where}: the geometry is damaged, or has curves. Export it with straight segments.")


def _read_crs(database: sqlite3.Connection, srs_id: Any, origin: str) -> str | None:
    """Look up a layer's coordinate system in a GeoPackage, or return None if it is undefined."""
    query = "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys WHERE srs_id = ?"
    row = database.execute(query, [srs_id]).fetchone()
    if row is None:
        return None

    authority, code, definition = map(str, row)
    if authority.upper() == "EPSG":
        return parse_crs(f"EPSG:{code}", origin)
    if srs_id in _UNDEFINED_SRS_IDS or "undefined" in definition[:30].lower():
        return None
    return parse_crs(definition, origin)


def _is_table(database: sqlite3.Connection, name: str) -> bool:
    """Tell whether an SQLite database has a plain table of some name, rather than a view or a virtual table."""
    query = "SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE AND type = 'table' AND sql LIKE 'CREATE TABLE%'"
    return database.execute(query, [name]).fetchone() is not None


@contextmanager
def _open_database(source: Source) -> Iterator[sqlite3.Connection]:
    """Open a copy of a GeoPackage's bytes as a database in memory, and report SQLite's errors as a damaged file."""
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
