"""Tracks in GPX and KML."""

import re
from xml.etree.ElementTree import Element

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.documents import xml_root
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.recordings import Recording, rows_of_recordings
from ray_hodge.formats.tracks.rows import NoTracksError, Rows
from ray_hodge.trips.tracks import ReadContext


def read_xml_tracks(source: Source, reading: ReadContext) -> Rows:
    root = xml_root(source, reading.hints.get("encoding"))
    if root.tag not in ("gpx", "kml", "document"):
        raise InputError(f"{source.name} is XML, but neither GPX nor KML: its root is <{root.tag[:40]}>. Convert it.")
    recordings, waypoints = _in_gpx(root) if root.tag == "gpx" else _in_kml(root, source.name)
    if not (recordings := [each for each in recordings if each.x]):
        holds = f"waypoints only ({waypoints:,})" if waypoints else "no track, route or line"
        links = " Its links to other files are not followed." * (root.find(".//networklink") is not None)
        raise NoTracksError(f"{source.name} holds {holds}. Give a file with recorded tracks.{links}")
    if waypoints:
        log.warning(f"{source.name}: passed over {counted(waypoints, 'waypoint')}, as no part of a track")
    return rows_of_recordings(source, recordings)


def _in_gpx(root: Element) -> tuple[list[Recording], int]:
    """A track's segments are one track. --max-gap parts them."""
    recordings = []
    for way in [*root.findall("trk"), *root.findall("rte")]:
        points = list(way.iter(f"{way.tag}pt"))
        places = [{key.lower(): value for key, value in point.items()} for point in points]
        lon, lat = ([place.get(axis) for place in places] for axis in ("lon", "lat"))
        recordings.append(Recording(way.findtext("name"), lon, lat, [point.findtext("time") for point in points]))
    return recordings, len(root.findall("wpt"))


def _in_kml(root: Element, origin: str) -> tuple[list[Recording], int]:
    """Each track or line is one. Only in a file with neither are the dated points of each folder a track."""
    recordings = []
    for placemark in root.iter("placemark"):
        name = placemark.findtext("name")
        for track in placemark.findall(".//track"):
            places, times = ([each.text or "" for each in track.findall(tag)] for tag in ("coord", "when"))
            if times and len(times) != len(places):
                raise InputError(
                    f"{origin}, track {name!r}: it has {counted(len(times), 'time')} for "
                    f"{counted(len(places), 'point')}. Give each <coord> its <when>."
                )
            recordings.append(_recording(name, places, times))
        for line in placemark.findall(".//linestring"):
            recordings.append(_recording(name, re.sub(r"\s*,\s*", ",", line.findtext("coordinates") or "").split(), []))
    waypoints = len(root.findall(".//placemark/point"))
    if not any(each.x for each in recordings):
        for folder in [*root.iter("folder"), *root.iter("document")]:
            marks = [(mark.findtext("point/coordinates"), mark.findtext("timestamp/when")) for mark in folder]
            if len(dated := [(place, time) for place, time in marks if place and time]) > 1:
                recordings.append(_recording(folder.findtext("name"), *map(list, zip(*dated, strict=True))))
                waypoints -= len(dated)
    return recordings, waypoints


def _recording(name: str | None, places: list[str], times: list[str]) -> Recording:
    numbers = [[*place.replace(",", " ").split(), None, None] for place in places]
    return Recording(name, [each[0] for each in numbers], [each[1] for each in numbers], times or [None] * len(places))
