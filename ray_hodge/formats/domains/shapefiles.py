"""Shapefiles. pyshp gets bytes and never a name, which it would take for a path or an address."""

import codecs
import io
import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapefile
import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import ignoring_warnings, log
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.sources import Source

MAGIC = b"\0\0\x27\x0a"
COMPANIONS = ".dbf", ".prj", ".cpg", ".shx"
_DAMAGE = shapefile.ShapefileException, struct.error, AssertionError, LookupError, TypeError, ValueError, OverflowError
_POINTS, _LINES, _POLYGONS = (1, 8, 11, 18, 21, 28), (3, 13, 23), (5, 15, 25)


def read_shapefile(shp: Source, companions: Mapping[str, Source], choice: LayerOptions) -> Records:
    """Read a Shapefile. `companions` are its other files, by suffix."""
    if missing := [suffix for suffix in (".dbf", ".prj")[: 1 if choice.crs else 2] if suffix not in companions]:
        lacks = " or ".join("names" if suffix == ".dbf" else "coordinate system" for suffix in missing)
        log.warning(f"{shp.name} has no {' or '.join(missing)} file beside it, and so no {lacks}")
    crs = choice.crs
    if not crs and (prj := companions.get(".prj")):
        crs = crs_named(prj.data.decode("utf-8-sig", "replace"), prj.name)
    rows = _rows(companions[".dbf"], companions.get(".cpg")) if ".dbf" in companions else None
    records, unclosed = [], 0
    try:
        if 2 * int.from_bytes(shp.data[24:28]) > len(shp.data):
            raise ValueError
        index = io.BytesIO(companions[".shx"].data) if ".shx" in companions else None
        with ignoring_warnings(), shapefile.Reader(shp=io.BytesIO(shp.data), shx=index) as reader:
            check_count(len(reader), shp.name)
            if rows is not None and len(rows) != len(reader):
                raise InputError(
                    f"{shp.name} has {len(reader):,} shapes, but {len(rows):,} rows in its .dbf. Export it again."
                )
            for number, item in enumerate(reader.iterShapes()):
                if (row := rows[number] if rows else {}) is not None:
                    place = f"{shp.name}, feature {number + 1}"
                    geometry, was_open = _geometry(item, place)
                    records.append(Record(place, geometry, row))
                    unclosed += was_open
    except InputError:
        raise
    except (*_DAMAGE, shapely.errors.ShapelyError):
        raise InputError(f"{shp.name} is a damaged Shapefile. Copy or export it again.") from None
    return Records(shp.name, records, crs, unclosed)


def _rows(dbf: Source, cpg: Source | None) -> list[dict[str, Any] | None]:
    """The rows of a dBase table, with None for one that was deleted."""
    check_count(int.from_bytes(dbf.data[4:8], "little") if dbf.data[:1] == b"\3" else 0, dbf.name)
    for encoding in [_code_page(cpg)] if cpg else ["utf-8", "cp1252"]:
        try:
            # Writers cut a text at its field's width, even in the middle of a letter.
            errors = "strict" if encoding == "utf-8" and not cpg else "replace"
            with (
                ignoring_warnings(),
                shapefile.Reader(dbf=io.BytesIO(dbf.data), encoding=encoding, encodingErrors=errors) as reader,
            ):
                rows = [row if row is None else row.as_dict() for row in reader.iterRecords(deleted_as_None=True)]
        except _DAMAGE:
            continue
        if not cpg and encoding != "utf-8":
            log.warning(
                f"{dbf.name}: took the text to be Windows-1252. A .cpg file beside it can name another encoding"
            )
        return rows
    raise InputError(f"{dbf.name} is damaged. Copy or export the Shapefile again.")


def _code_page(cpg: Source) -> str:
    said = cpg.data[:40].decode("utf-8-sig", "replace").strip()
    name = re.sub(r"^(ANSI|OEM)?\s*(?=\d+$)", "cp", re.sub(r"^(ISO)?\W*8859\W*", "iso8859-", said.upper()))
    try:
        b"a".decode(name or "utf-8", "replace")
        return codecs.lookup(name or "utf-8").name
    except (LookupError, ValueError):
        raise InputError(f"{cpg.name}: the encoding {said!r} is unknown. Write one such as UTF-8 or 1252.") from None


def _geometry(item: Any, place: str) -> tuple[shapely.Geometry | None, bool]:
    """A shape's geometry, and whether a ring was left open."""
    if not item.shapeType or not len(item.points):
        return None, False
    points = np.array(item.points, float)[:, :2]
    if np.any(heights := getattr(item, "z", ())):
        points = np.column_stack([points, heights])
    if item.shapeType in _POINTS:
        return shapely.MultiPoint(points) if len(points) > 1 else shapely.Point(points[0]), False
    parts = [part for part in np.split(points, list(item.parts)[1:]) if len(part)]
    if item.shapeType in _LINES:
        return shapely.MultiLineString(parts) if parts[1:] else shapely.LineString(parts[0]), False
    if item.shapeType not in _POLYGONS:
        raise InputError(f"{place} is a 3D surface (MultiPatch). Export its footprint as a polygon.")
    rings = [shapely.linearrings(part if len(part) > 3 else part[[0, *range(len(part)), 0, 0]]) for part in parts]
    return _nested(rings), any((part[0] != part[-1]).any() for part in parts)


def _nested(rings: list[shapely.LinearRing]) -> shapely.Geometry:
    """Holes are told by where they lie, as not every writer keeps to the format's ring directions."""
    if len(rings) == 1:
        return shapely.Polygon(rings[0])
    discs = shapely.make_valid(shapely.polygons(rings))
    areas, is_ccw = shapely.area(discs), shapely.is_ccw(rings)
    outer, inner = shapely.STRtree(shapely.point_on_surface(discs)).query(discs, "contains")
    outer, inner = outer[areas[outer] > areas[inner]], inner[areas[outer] > areas[inner]]
    shapely.prepare(discs)
    within = (is_ccw[outer] != is_ccw[inner]) | shapely.covers(discs[outer], discs[inner])
    parent = dict(sorted(zip(inner[within], outer[within], strict=True), key=lambda pair: -areas[pair[1]]))
    holes: dict[int, list[shapely.LinearRing]] = {}
    for ring in np.argsort(-areas, kind="stable"):
        if parent.get(ring) in holes:
            holes[parent[ring]].append(rings[ring])
        else:
            holes[ring] = []
    polygons = [shapely.Polygon(rings[shell], holes[shell]) for shell in sorted(holes)]
    return shapely.MultiPolygon(polygons) if polygons[1:] else polygons[0]
