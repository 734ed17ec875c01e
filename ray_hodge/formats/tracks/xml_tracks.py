"""Reading tracks from GPX, TCX and KML files. Tags are matched in lower case, as `xml_root` gives them."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.documents import xml_root
from ray_hodge.formats.sense.line_parts import has_gaps, order_parts
from ray_hodge.formats.sense.movers import find_separating_column
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.recordings import Recording, rows_of_recordings
from ray_hodge.formats.tracks.rows import NoTracksError, Rows
from ray_hodge.trips.fixes.tracks import ReadContext

_TCX_ROOT = "trainingcenterdatabase"
_ACCURACY_TAGS = "accuracy", "hacc", "horizontalaccuracy", "accuracy_horizontal"  # in the extensions of various apps


class _Contents(NamedTuple):
    """The recordings in a GPX, TCX or KML file, and what else its reader found."""

    recordings: list[Recording]
    waypoint_count: int = 0  # points that are in no recording
    point_names: Sequence[str | None] = ()  # of each fix that is a KML placemark of its own


class _DatedPoint(NamedTuple):
    """A KML placemark that is a single point with a time, as text."""

    coordinates: str
    time: str
    name: str | None


def read_xml_tracks(source: Source, context: ReadContext) -> Rows:
    """Read the fixes in a GPX, TCX or KML file."""
    root = xml_root(source, context.hints.get("encoding"))
    if root.tag == "gpx":
        contents = _read_gpx(root, context.needs_accuracy)
    elif root.tag == _TCX_ROOT:
        contents = _read_tcx(root)
    elif root.tag in ("kml", "document"):
        contents = _read_kml(root, source.name)
    else:
        raise NoTracksError(
            f"{source.name} is XML, but not GPX, TCX or KML: its root is <{root.tag[:40]}>. Convert it."
        )

    recordings = [recording for recording in contents.recordings if recording.x]
    waypoint_count = contents.waypoint_count
    if not recordings:
        holds = f"waypoints only ({waypoint_count:,})" if waypoint_count else "no track, route or line"
        links = "" if root.find(".//networklink") is None else " Its links to other files are not followed."
        raise NoTracksError(f"{source.name} holds {holds}. Give a file with recorded tracks.{links}")
    if waypoint_count:
        log.warning(f"{source.name}: passed over {count_with_noun(waypoint_count, 'waypoint')}, as no part of a track")

    rows = rows_of_recordings(source, recordings)
    if len(contents.point_names) == len(rows.table):
        return _separate_by_point_names(rows, pl.Series(contents.point_names, dtype=pl.String))
    return rows


def _read_gpx(root: Element, with_accuracy: bool) -> _Contents:
    """Read each track and route of a GPX file as a recording. Segments stay together, for --max-gap to cut."""
    recordings = []
    for way in [*root.findall("trk"), *root.findall("rte")]:
        point_tags = f"{way.tag}pt", "rpt"  # Garmin puts the latter between a route's own points
        points = [element for element in way.iter() if element.tag in point_tags]
        attributes = [{key.lower(): value for key, value in point.items()} for point in points]
        recording = Recording(
            name=way.findtext("name"),
            x=[values.get("lon") for values in attributes],
            y=[values.get("lat") for values in attributes],
            times=[point.findtext("time") for point in points],
            invalid=[point.findtext("fix") == "none" for point in points],
            accuracies=[_gpx_accuracy(point) for point in points] if with_accuracy else [],
            is_planned=way.tag == "rte",
        )
        recordings.append(recording)
    return _Contents(recordings, waypoint_count=len(root.findall("wpt")))


def _gpx_accuracy(point: Element) -> str | None:
    return next((element.text for element in point.iter() if element.tag in _ACCURACY_TAGS), None)


def _read_tcx(root: Element) -> _Contents:
    """Read each activity of a TCX file, with all its laps, and each course as a recording."""
    recordings = []
    for way in [*root.iter("activity"), *root.iter("course")]:
        points = list(way.iter("trackpoint"))
        recording = Recording(
            name=way.findtext("name"),
            x=[point.findtext("position/longitudedegrees") for point in points],
            y=[point.findtext("position/latitudedegrees") for point in points],
            times=[point.findtext("time") for point in points],
            is_planned=way.tag == "course",
        )
        recordings.append(recording)
    return _Contents(recordings)


def _read_kml(root: Element, origin: str) -> _Contents:
    """Read the tracks and lines of a KML file as recordings.

    The dated points of a folder are a recording too, but only if they outnumber the points of every track and line.
    """
    recordings = [recording for mark in root.iter("placemark") for recording in _read_placemark(mark, origin)]
    longest = max((len(recording.x) for recording in recordings), default=1)

    folder_recordings = []
    point_names = []
    for folder in [*root.iter("folder"), *root.iter("document")]:
        points = _dated_points_in(folder)
        if len(points) > max(longest, 1):
            coordinates = [point.coordinates for point in points]
            times = [point.time for point in points]
            folder_recordings.append(_kml_recording(folder.findtext("name"), coordinates, times))
            point_names += [point.name for point in points]

    waypoint_count = len(root.findall(".//placemark/point")) - len(point_names)
    return _Contents(folder_recordings + recordings, waypoint_count, point_names)


def _dated_points_in(folder: Element) -> list[_DatedPoint]:
    points = []
    for placemark in folder:
        coordinates = placemark.findtext("point/coordinates")
        time = placemark.findtext("timestamp/when")
        if coordinates and time:
            points.append(_DatedPoint(coordinates, time, placemark.findtext("name")))
    return points


def _read_placemark(placemark: Element, origin: str) -> list[Recording]:
    """Read the journeys in a KML placemark: its tracks as one with pauses, and its lines as another if they meet."""
    name = placemark.findtext("name")
    coordinates: list[str] = []
    times: list[str | None] = []
    for track in placemark.findall(".//track"):
        track_coordinates = [element.text or "" for element in track.findall("coord")]
        track_times = [element.text or "" for element in track.findall("when")]
        if track_times and len(track_times) != len(track_coordinates):
            raise InputError(
                f"{origin}, track {name!r}: it has {count_with_noun(len(track_times), 'time')} for "
                f"{count_with_noun(len(track_coordinates), 'point')}. Give each <coord> its <when>."
            )
        coordinates += track_coordinates
        times += track_times or [None] * len(track_coordinates)

    # Spaces separate a line's points, so those beside its commas must go.
    texts = [re.sub(r"\s*,\s*", ",", line.findtext("coordinates") or "") for line in placemark.findall(".//linestring")]
    lines = [_kml_recording(name, text.split(), []) for text in texts if text.strip()]
    return [_kml_recording(name, coordinates, times), *_join_lines_that_meet(name, lines)]


def _join_lines_that_meet(name: str | None, lines: list[Recording]) -> list[Recording]:
    """Join the lines of one KML placemark into one track, if they can be put in an order that leaves no gaps."""
    if len(lines) < 2:
        return lines
    parts = [line.points for line in lines if line.points is not None]
    if len(parts) < len(lines):
        return lines

    parts, _ = order_parts(parts)
    if has_gaps(parts):
        return lines
    x, y = np.concatenate(parts).T.tolist()
    return [Recording(name, x, y, times=[None] * len(x))]


def _kml_recording(name: str | None, coordinates: list[str], times: Sequence[str | None]) -> Recording:
    """Make a track (recording) from KML's texts for points, such as "8.5,47.3,400" or "8.5 47.3 400"."""
    padded = [[*text.replace(",", " ").split(), None, None] for text in coordinates]
    x = [numbers[0] for numbers in padded]
    y = [numbers[1] for numbers in padded]
    return Recording(name, x, y, times or [None] * len(coordinates))


def _separate_by_point_names(rows: Rows, names: pl.Series) -> Rows:
    """Split a KML file's points into one track for each name, if as a single track they would jump to and fro."""
    if find_separating_column(rows.table, rows.axes, [(0, names)]) is None:
        return rows
    note = "its points jump to and fro, as those of several movers would, so took each name for a track"
    return rows.with_columns(track=names).with_decision(Decision("names", rows.origin, note, is_guess=True))
