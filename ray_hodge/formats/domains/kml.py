"""KML. The whole file is one layer, and --layer picks a folder."""

import re
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import DEGREES
from ray_hodge.formats.documents import xml_root
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count, role_named
from ray_hodge.formats.sources import Source

_NO_HEIGHT = re.compile(r"(?<!\S)([^\s,]+,[^\s,]+)(?!\S)")


def read_kml(source: Source, choice: LayerOptions) -> Records:
    root = xml_root(source)
    if root.tag not in ("kml", "document", "folder", "placemark"):
        raise InputError(
            f"{source.name} is XML, but not KML: its root is <{root.tag[:40]}>. "
            "Give GeoJSON, a GeoPackage, a Shapefile, KML or WKT; the domain comes before the tracks."
        )
    if links := len(root.findall(".//networklink")):
        log.warning(f"{source.name}: did not follow {counted(links, 'link')} to other files")
    folders = [((each.findtext("name") or "").strip(), each) for each in root.iter("folder")]
    chosen = [folder for name, folder in folders if name.lower() == (choice.layer or "").lower() and name]
    if choice.layer and not chosen and not choice.role:
        cure = f"Give --layer one of {listed([name for name, _ in folders], 20)}." if folders else "Leave --layer out."
        raise InputError(f"{source.name} has no folder {choice.layer!r}. {cure}")
    parents = chosen if chosen and not choice.role else [root]
    marks = list(dict.fromkeys(mark for parent in parents for mark in parent.iter("placemark")))
    check_count(len(marks), source.name)
    roles = {mark: role for name, each in folders if (role := role_named(name)) for mark in each.iter("placemark")}
    records, unclosed = [], 0
    for number, mark in enumerate(marks, 1):
        place = f"{source.name}, placemark {number}"
        properties = {each.get("name"): each.findtext("value") for each in mark.iter("data")}
        properties |= {each.get("name"): each.text for each in mark.iter("simpledata")}
        properties |= {"name": name} if (name := mark.findtext("name")) else {}
        try:
            geometry, was_open = _geometry(mark)
        except (shapely.errors.ShapelyError, IndexError, ValueError):
            raise InputError(
                f"{place}: the coordinates cannot be read. Write each as longitude,latitude with spaces between them."
            ) from None
        records.append(Record(place, geometry, ({"role": roles[mark]} if mark in roles else {}) | properties))
        unclosed += was_open
    return Records(source.name, records, choice.crs or DEGREES, unclosed)


def _geometry(mark: Element) -> tuple[shapely.Geometry | None, bool]:
    """A placemark's geometry, and whether a ring was left open."""
    parts = [shapely.Point(_points(each.find("coordinates"))) for each in mark.iter("point")]
    lines = [*mark.iter("linestring"), *mark.findall("linearring"), *mark.findall(".//multigeometry/linearring")]
    parts += [shapely.LineString(_points(each.find("coordinates"))) for each in lines]
    was_open = False
    for polygon in mark.iter("polygon"):
        shell = _points(polygon.find("outerboundaryis//coordinates"))
        holes = [_points(each) for each in polygon.findall("innerboundaryis//coordinates")]
        was_open |= any((ring[0, :2] != ring[-1, :2]).any() for ring in (shell, *holes))
        parts.append(shapely.Polygon(shell, holes))
    if len(parts) < 2:
        geometry = parts[0] if parts else None
    elif all(part.geom_type == "Polygon" for part in parts):
        geometry = shapely.MultiPolygon(parts)
    else:
        geometry = shapely.GeometryCollection(parts)
    has_heights = shapely.get_coordinates(geometry, include_z=True)[:, 2].any()
    return geometry if has_heights else shapely.force_2d(geometry), was_open


def _points(coordinates: Element | None) -> Floats:
    text = "" if coordinates is None else coordinates.text or ""
    text = _NO_HEIGHT.sub(r"\1,0", re.sub(r" ?, ?", ",", " ".join(text.split())))
    return np.array(text.replace(",", " ").split(), float).reshape(len(text.split()), 3)
