"""Tracks in GPX, TCX and KML."""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np
import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.documents import xml_root
from ray_hodge.formats.sense.movers import best_parting
from ray_hodge.formats.sense.parts import chained, has_gaps
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.recordings import Recording, rows_of_recordings
from ray_hodge.formats.tracks.rows import NoTracksError, Rows
from ray_hodge.trips.fixes.tracks import ReadContext

_TCX = "trainingcenterdatabase"
_ACCURACIES = "accuracy", "hacc", "horizontalaccuracy", "accuracy_horizontal"  # in the extensions of various apps


def read_xml_tracks(source: Source, reading: ReadContext) -> Rows:
    root, labels = xml_root(source, reading.hints.get("encoding")), list[str | None]()
    if root.tag == "gpx":
        recordings, waypoints = _in_gpx(root, reading.needs_accuracy), len(root.findall("wpt"))
    elif root.tag == _TCX:
        recordings, waypoints = _in_tcx(root), 0
    elif root.tag in ("kml", "document"):
        recordings, waypoints, labels = _in_kml(root, source.name)
    else:
        raise NoTracksError(
            f"{source.name} is XML, but not GPX, TCX or KML: its root is <{root.tag[:40]}>. Convert it."
        )
    if not (recordings := [each for each in recordings if each.x]):
        holds = f"waypoints only ({waypoints:,})" if waypoints else "no track, route or line"
        links = " Its links to other files are not followed." * (root.find(".//networklink") is not None)
        raise NoTracksError(f"{source.name} holds {holds}. Give a file with recorded tracks.{links}")
    if waypoints:
        log.warning(f"{source.name}: passed over {counted(waypoints, 'waypoint')}, as no part of a track")
    rows = rows_of_recordings(source, recordings)
    return _by_placemark_names(rows, pl.Series(labels, dtype=pl.String)) if len(labels) == len(rows.table) else rows


def _in_gpx(root: Element, with_accuracy: bool) -> list[Recording]:
    """A track's segments are one track. --max-gap parts them."""
    recordings = []
    for way in [*root.findall("trk"), *root.findall("rte")]:
        points = [each for each in way.iter() if each.tag in (f"{way.tag}pt", "rpt")]  # Garmin's, between a route's own
        places = [{key.lower(): value for key, value in point.items()} for point in points]
        lon, lat = ([place.get(axis) for place in places] for axis in ("lon", "lat"))
        times, invalid = [point.findtext("time") for point in points], [p.findtext("fix") == "none" for p in points]
        accuracies = [next((e.text for e in p.iter() if e.tag in _ACCURACIES), None) for p in points if with_accuracy]
        recordings.append(
            Recording(way.findtext("name"), lon, lat, times, invalid, accuracies, is_plan=way.tag == "rte")
        )
    return recordings


def _in_tcx(root: Element) -> list[Recording]:
    """An activity with all its laps is one track."""
    recordings = []
    for way in [*root.iter("activity"), *root.iter("course")]:
        paths = "position/longitudedegrees", "position/latitudedegrees", "time"
        lon, lat, times = ([point.findtext(path) for point in way.iter("trackpoint")] for path in paths)
        recordings.append(Recording(way.findtext("name"), lon, lat, times, is_plan=way.tag == "course"))
    return recordings


def _in_kml(root: Element, origin: str) -> tuple[list[Recording], int, list[str | None]]:
    """The recordings, the count of other points, and each fix's own name if the fixes are placemarks.

    The dated points of each folder are a track only if there is no longer track or line.
    """
    recordings = [each for placemark in root.iter("placemark") for each in _of_placemark(placemark, origin)]
    waypoints, longest = len(root.findall(".//placemark/point")), max((len(each.x) for each in recordings), default=1)
    dated, labels = [], list[str | None]()
    for folder in [*root.iter("folder"), *root.iter("document")]:
        paths = "point/coordinates", "timestamp/when", "name"
        marks = [texts for mark in folder if all((texts := [mark.findtext(path) for path in paths])[:2])]
        if len(marks) > max(longest, 1):
            places, times, names = map(list, zip(*marks, strict=True))
            dated.append(_recording(folder.findtext("name"), places, times))
            waypoints, labels = waypoints - len(marks), labels + names
    return dated + recordings, waypoints, labels


def _of_placemark(placemark: Element, origin: str) -> list[Recording]:
    """Its tracks are one recording, with pauses. So are its lines, if they meet."""
    name, places, times = placemark.findtext("name"), list[str](), list[str | None]()
    for track in placemark.findall(".//track"):
        own, stamps = ([each.text or "" for each in track.findall(tag)] for tag in ("coord", "when"))
        if stamps and len(stamps) != len(own):
            raise InputError(
                f"{origin}, track {name!r}: it has {counted(len(stamps), 'time')} for "
                f"{counted(len(own), 'point')}. Give each <coord> its <when>."
            )
        places += own
        times += stamps or [None] * len(own)
    texts = [re.sub(r"\s*,\s*", ",", line.findtext("coordinates") or "") for line in placemark.findall(".//linestring")]
    lines = [_recording(name, text.split(), []) for text in texts if text.strip()]
    if len(lines) > 1 and all((points := line.points) is not None for line in lines):
        parts = chained([points for line in lines if (points := line.points) is not None])[0]
        x, y = np.concatenate(parts).T.tolist()
        lines = lines if has_gaps(parts) else [Recording(name, x, y, [None] * len(x))]
    return [_recording(name, places, times), *lines]


def _recording(name: str | None, places: list[str], times: list[str | None]) -> Recording:
    numbers = [[*place.replace(",", " ").split(), None, None] for place in places]
    return Recording(name, [each[0] for each in numbers], [each[1] for each in numbers], times or [None] * len(places))


def _by_placemark_names(rows: Rows, names: pl.Series) -> Rows:
    if best_parting(rows.table, rows.axes, [(0, names)]) is None:
        return rows
    note = "its points jump to and fro, as those of several movers would, so took each name for a track"
    parted = replace(rows, table=rows.table.with_columns(track=names))
    return parted.deciding(Decision("names", rows.origin, note, is_guess=True))
