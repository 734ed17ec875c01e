"""Reads shapes and their properties from a Shapefile and its companion files.

pyshp gets bytes and never a name, which it would take for a path or an address.
"""

import codecs
import io
import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapefile
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import ignoring_warnings, log
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.sources import Source

MAGIC = b"\0\0\x27\x0a"
COMPANIONS = ".dbf", ".prj", ".cpg", ".shx"
_DAMAGE_ERRORS = (
    shapefile.ShapefileException,
    struct.error,
    AssertionError,
    LookupError,
    TypeError,
    ValueError,
    OverflowError,
)

# The format's numbers for the types of shape, each plain, with heights and with measures.
_POINT_TYPES = (1, 8, 11, 18, 21, 28)  # single and multiple
_LINE_TYPES = (3, 13, 23)
_POLYGON_TYPES = (5, 15, 25)

# Fields of the files' headers.
_SHP_LENGTH_AT = slice(24, 28)  # in words of 2 bytes
_DBF_ROW_COUNT_AT = slice(4, 8)
_DBASE_III = b"\3"  # the first byte


def read_shapefile(shp: Source, companions: Mapping[str, Source], options: LayerOptions) -> Records:
    """Read the shapes of a Shapefile with their properties. `companions` are its other files, by suffix."""
    _warn_of_missing_companions(shp, companions, options)

    crs = options.crs
    prj = companions.get(".prj")
    if not crs and prj:
        crs = parse_crs(prj.data.decode("utf-8-sig", "replace"), prj.name)

    rows = None
    if ".dbf" in companions:
        rows = _read_dbf(companions[".dbf"], companions.get(".cpg"))

    try:
        records, unclosed = _read_shapes(shp, companions.get(".shx"), rows)
    except InputError:
        raise
    except (*_DAMAGE_ERRORS, shapely.errors.ShapelyError):
        raise InputError(f"{shp.name} is a damaged Shapefile. Copy or export it again.") from None
    return Records(shp.name, records, crs, unclosed)


def _warn_of_missing_companions(shp: Source, companions: Mapping[str, Source], options: LayerOptions) -> None:
    """Warn if a Shapefile lacks its table of properties, or a coordinate system that the user has not given."""
    wanted = {".dbf": "names"}
    if not options.crs:
        wanted[".prj"] = "coordinate system"

    missing = [suffix for suffix in wanted if suffix not in companions]
    if missing:
        lost = " or ".join(wanted[suffix] for suffix in missing)
        log.warning(f"{shp.name} has no {' or '.join(missing)} file beside it, and so no {lost}")


def _read_shapes(shp: Source, shx: Source | None, rows: list[dict[str, Any] | None] | None) -> tuple[list[Record], int]:
    """Pair each shape in a .shp file with its row of properties, leaving out those whose rows were deleted.

    Also returns how many of the shapes had a ring that was left open.
    """
    declared_size = 2 * int.from_bytes(shp.data[_SHP_LENGTH_AT])
    if declared_size > len(shp.data):
        raise ValueError

    records = []
    unclosed = 0
    index = io.BytesIO(shx.data) if shx else None
    with ignoring_warnings(), shapefile.Reader(shp=io.BytesIO(shp.data), shx=index) as reader:
        check_count(len(reader), shp.name)
        if rows is not None and len(rows) != len(reader):
            raise InputError(
                f"{shp.name} has {len(reader):,} shapes, but {len(rows):,} rows in its .dbf. Export it again."
            )

        for number, shape in enumerate(reader.iterShapes()):
            row = rows[number] if rows else {}
            if row is None:
                continue
            where = f"{shp.name}, feature {number + 1}"
            geometry, was_open = _convert_shape(shape, where)
            records.append(Record(where, geometry, row))
            if was_open:
                unclosed += 1
    return records, unclosed


def _read_dbf(dbf: Source, cpg: Source | None) -> list[dict[str, Any] | None]:
    """Read the rows of a Shapefile's dBase table, with None for a row that was deleted.

    The text is in the encoding that the .cpg file names. Without that file, it is UTF-8 or else Windows-1252.
    """
    if dbf.data.startswith(_DBASE_III):
        check_count(int.from_bytes(dbf.data[_DBF_ROW_COUNT_AT], "little"), dbf.name)

    encodings = [_read_code_page(cpg)] if cpg else ["utf-8", "cp1252"]
    for encoding in encodings:
        # Writers cut a text at its field's width, even in the middle of a letter. So only the test for UTF-8 is strict.
        errors = "strict" if encoding == "utf-8" and not cpg else "replace"
        try:
            with (
                ignoring_warnings(),
                shapefile.Reader(dbf=io.BytesIO(dbf.data), encoding=encoding, encodingErrors=errors) as reader,
            ):
                rows = [None if row is None else row.as_dict() for row in reader.iterRecords(deleted_as_None=True)]
        except _DAMAGE_ERRORS:
            continue

        if not cpg and encoding != "utf-8":
            log.warning(
                f"{dbf.name}: took the text to be Windows-1252. A .cpg file beside it can name another encoding"
            )
        return rows
    raise InputError(f"{dbf.name} is damaged. Copy or export the Shapefile again.")


def _read_code_page(cpg: Source) -> str:
    """Return Python's name for the text encoding that a Shapefile's .cpg file names, such as "ANSI 1252"."""
    declared = cpg.data[:40].decode("utf-8-sig", "replace").strip()
    name = re.sub(r"^(ISO)?\W*8859\W*", "iso8859-", declared.upper())
    name = re.sub(r"^(ANSI|OEM)?\s*(?=\d+$)", "cp", name) or "utf-8"
    try:
        b"a".decode(name, "replace")  # fails for a codec that is no text encoding
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"{cpg.name}: the encoding {declared!r} is unknown. Write one such as UTF-8 or 1252."
        ) from None


def _convert_shape(shape: Any, where: str) -> tuple[shapely.Geometry | None, bool]:
    """Convert one shape of a Shapefile to a Shapely geometry, and tell whether a ring was left open."""
    if not shape.shapeType or not len(shape.points):
        return None, False

    points = np.array(shape.points, float)[:, :2]
    heights = getattr(shape, "z", ())
    if np.any(heights):
        points = np.column_stack([points, heights])

    if shape.shapeType in _POINT_TYPES:
        geometry = shapely.MultiPoint(points) if len(points) > 1 else shapely.Point(points[0])
        return geometry, False

    part_starts = list(shape.parts)
    parts = [part for part in np.split(points, part_starts[1:]) if len(part)]
    if shape.shapeType in _LINE_TYPES:
        geometry = shapely.MultiLineString(parts) if len(parts) > 1 else shapely.LineString(parts[0])
        return geometry, False

    if shape.shapeType not in _POLYGON_TYPES:
        raise InputError(f"{where} is a 3D surface (MultiPatch). Export its footprint as a polygon.")
    rings = [_make_ring(part) for part in parts]
    was_open = any((part[0] != part[-1]).any() for part in parts)
    return _assemble_polygons(rings), was_open


def _make_ring(points: Floats) -> shapely.LinearRing:
    """Make a polygon's closed outline from points. Fewer than the four that it needs are padded with the first."""
    if len(points) < 4:
        points = points[[0, *range(len(points)), 0, 0]]
    return shapely.linearrings(points)


def _assemble_polygons(rings: list[shapely.LinearRing]) -> shapely.Geometry:
    """Sort the rings of a Shapefile's shape into shells and holes, and build a polygon or a multipolygon.

    Holes are told by where they lie, as not every writer keeps to the format's ring directions.
    """
    if len(rings) == 1:
        return shapely.Polygon(rings[0])

    discs = shapely.make_valid(shapely.polygons(rings))
    areas = shapely.area(discs)
    parent_of = _find_parent_rings(rings, discs, areas)

    # From the largest ring down, one whose parent is a shell is a hole. Any other, such as an island, is a shell.
    holes_of: dict[int, list[shapely.LinearRing]] = {}
    for ring in np.argsort(-areas, kind="stable"):
        if parent_of.get(ring) in holes_of:
            holes_of[parent_of[ring]].append(rings[ring])
        else:
            holes_of[ring] = []

    polygons = [shapely.Polygon(rings[shell], holes_of[shell]) for shell in sorted(holes_of)]
    return shapely.MultiPolygon(polygons) if len(polygons) > 1 else polygons[0]


def _find_parent_rings(rings: list[shapely.LinearRing], discs: Any, areas: Floats) -> dict[int, int]:
    """Find the smallest outline round each nested outline (ring) of a Shapefile's polygon, to tell holes from shells.

    `discs` are the rings filled in. A ring is inside a larger one that holds a point of it, if they run in opposite
    directions or the larger covers it wholly.
    """
    outer, inner = shapely.STRtree(shapely.point_on_surface(discs)).query(discs, "contains")
    is_larger = areas[outer] > areas[inner]
    outer = outer[is_larger]
    inner = inner[is_larger]

    is_ccw = shapely.is_ccw(rings)
    shapely.prepare(discs)
    is_inside = (is_ccw[outer] != is_ccw[inner]) | shapely.covers(discs[outer], discs[inner])

    # The smallest outer ring comes last, and so is the one that the dict keeps.
    pairs = zip(inner[is_inside], outer[is_inside], strict=True)
    return dict(sorted(pairs, key=lambda pair: -areas[pair[1]]))
