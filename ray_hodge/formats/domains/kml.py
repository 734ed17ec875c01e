"""Reads the placemarks of a KML file as shapes. The whole file is one layer, and --layer picks a folder in it."""

import re
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import DEGREES
from ray_hodge.domain.plans.features import Role
from ray_hodge.formats.documents import xml_root
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count, role_named
from ray_hodge.formats.sources import Source

_NO_HEIGHT = re.compile(r"(?<!\S)([^\s,]+,[^\s,]+)(?!\S)")


class _Folder(NamedTuple):
    """A folder of placemarks in a KML file, with its name, which may be empty."""

    name: str
    element: Element


def read_kml(source: Source, options: LayerOptions) -> Records:
    """Read the placemarks of a KML file, or of one folder in it, as shapes with properties."""
    root = xml_root(source)
    if root.tag not in ("kml", "document", "folder", "placemark"):
        raise InputError(
            f"{source.name} is XML, but not KML: its root is <{root.tag[:40]}>. "
            "Give GeoJSON, a GeoPackage, a Shapefile, KML or WKT; the domain comes before the tracks."
        )
    link_count = len(root.findall(".//networklink"))
    if link_count:
        log.warning(f"{source.name}: did not follow {count_with_noun(link_count, 'link')} to other files")

    folders = [_Folder((element.findtext("name") or "").strip(), element) for element in root.iter("folder")]
    placemarks = _choose_placemarks(root, folders, options, source.name)
    check_count(len(placemarks), source.name)
    roles = _roles_from_folders(folders)

    records = []
    unclosed = 0
    for number, placemark in enumerate(placemarks, 1):
        where = f"{source.name}, placemark {number}"
        try:
            geometry, was_open = _read_geometry(placemark)
        except (shapely.errors.ShapelyError, IndexError, ValueError):
            raise InputError(
                f"{where}: the coordinates cannot be read. Write each as longitude,latitude with spaces between them."
            ) from None
        records.append(Record(where, geometry, _read_properties(placemark, roles.get(placemark))))
        if was_open:
            unclosed += 1
    return Records(source.name, records, options.crs or DEGREES, unclosed)


def _choose_placemarks(root: Element, folders: list[_Folder], options: LayerOptions, origin: str) -> list[Element]:
    """Collect the KML placemarks in the folders that --layer names, or else all of them.

    A file of gates or areas is always read whole.
    """
    parents = [root]
    if options.layer and not options.role:
        parents = [folder.element for folder in folders if folder.name.lower() == options.layer.lower()]
        if not parents:
            names = [folder.name for folder in folders]
            advice = f"Give --layer one of {join_with_and(names, 20)}." if folders else "Leave --layer out."
            raise InputError(f"{origin} has no folder {options.layer!r}. {advice}")

    # Folders of one name may lie inside each other, and a placemark counts only once.
    placemarks = (placemark for parent in parents for placemark in parent.iter("placemark"))
    return list(dict.fromkeys(placemarks))


def _roles_from_folders(folders: list[_Folder]) -> dict[Element, Role]:
    """Give each KML placemark a role, such as gate or obstacle, from the innermost folder that is named for one."""
    roles = {}
    for folder in folders:
        role = role_named(folder.name)
        if role:
            for placemark in folder.element.iter("placemark"):
                roles[placemark] = role
    return roles


def _read_properties(placemark: Element, folder_role: Role | None) -> dict[Any, Any]:
    """Collect a KML placemark's name and extended data as the properties of a map feature.

    A role in that data, such as gate or obstacle, overrides the role of its folder.
    """
    properties: dict[Any, Any] = {}
    if folder_role:
        properties["role"] = folder_role
    for field in placemark.iter("data"):
        properties[field.get("name")] = field.findtext("value")
    for field in placemark.iter("simpledata"):
        properties[field.get("name")] = field.text

    name = placemark.findtext("name")
    if name:
        properties["name"] = name
    return properties


def _read_geometry(placemark: Element) -> tuple[shapely.Geometry | None, bool]:
    """Build one shape from all the geometry in a KML placemark, and tell whether a polygon's outline was left open."""
    parts = [shapely.Point(_parse_coordinates(point.find("coordinates"))) for point in placemark.iter("point")]

    lines = [
        *placemark.iter("linestring"),
        *placemark.findall("linearring"),
        *placemark.findall(".//multigeometry/linearring"),
    ]
    parts += [shapely.LineString(_parse_coordinates(line.find("coordinates"))) for line in lines]

    was_open = False
    for polygon in placemark.iter("polygon"):
        shell = _parse_coordinates(polygon.find("outerboundaryis//coordinates"))
        holes = [_parse_coordinates(hole) for hole in polygon.findall("innerboundaryis//coordinates")]
        was_open |= any((ring[0, :2] != ring[-1, :2]).any() for ring in (shell, *holes))
        parts.append(shapely.Polygon(shell, holes))

    geometry = _combine_shapes(parts)
    has_heights = shapely.get_coordinates(geometry, include_z=True)[:, 2].any()
    if not has_heights:
        geometry = shapely.force_2d(geometry)
    return geometry, was_open


def _combine_shapes(parts: list[shapely.Geometry]) -> shapely.Geometry | None:
    if not parts:
        return None
    if len(parts) == 1:
        return parts[0]
    if all(part.geom_type == "Polygon" for part in parts):
        return shapely.MultiPolygon(parts)
    return shapely.GeometryCollection(parts)


def _parse_coordinates(coordinates: Element | None) -> Floats:
    """Parse a KML `coordinates` element into rows of longitude, latitude and height. A missing height is 0."""
    text = "" if coordinates is None else coordinates.text or ""
    text = " ".join(text.split())
    text = re.sub(r" ?, ?", ",", text)
    text = _NO_HEIGHT.sub(r"\1,0", text)

    position_count = len(text.split())
    numbers = np.array(text.replace(",", " ").split(), float)
    return numbers.reshape(position_count, 3)
