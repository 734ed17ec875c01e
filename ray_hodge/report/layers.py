"""A result's routes, gates, landmarks, flows and tracks as tables, each row with its shape if it has one."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from ray_hodge.analysis.durations import PERCENTS
from ray_hodge.analysis.sides import WAYS
from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.analysis.totals import trips_by
from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.results.layers import ResultLayer, shapes_of, table_of, write_geopackage
from ray_hodge.formats.results.trip_files import CLASS_SUFFIXES, RECORD_SUFFIXES, trip_layer, write_records
from ray_hodge.formats.writing import check_file_writable, replacing
from ray_hodge.report.findings import Findings
from ray_hodge.report.places import Place, gates_of, landmarks_of
from ray_hodge.trips.records import RouteClass

LayerName: TypeAlias = Literal["trips", "routes", "gates", "landmarks", "flows", "tracks", "durations"]
_Record: TypeAlias = dict[str, Any]
_TEXT, _WHOLE, _REAL, _TRUTH = pl.String, pl.Int64, pl.Float64, pl.Boolean

_CLASS_FIELDS = {
    "source": _TEXT,
    "target": _TEXT,
    "class": _TEXT,
    "label": _TEXT,
    "count": _WHOLE,
    "share": _REAL,
    "rare": _TRUTH,
    "uncertain": _WHOLE,
    "median_duration": _REAL,
    "median_length": _REAL,
    "typical_track": _TEXT,
    "typical_trip": _WHOLE,
    "winding": _TEXT,
    "word": _TEXT,
    "shares_by": _TEXT,
    "tracks": _WHOLE,
    "central_track": _TEXT,
    "central_trip": _WHOLE,
    "quickest": _TRUTH,
    **{f"duration_p{percent}": _REAL for percent in PERCENTS},
    "durations_by_hour": _TEXT,
    "durations_by_weekday": _TEXT,
}
_SPLIT_FIELDS = {"periods": _TEXT, "changed": _TRUTH, "change": _TEXT}
_PLACE_FIELDS = {"name": _TEXT, "kind": _TEXT, "x": _REAL, "y": _REAL, "floor": _TEXT}
_SIDE_FIELDS = {f"{way}_{side}": _WHOLE for way, sides in WAYS.items() for side in sides}
_TRACK_FIELDS = {
    "track": _TEXT,
    "trips": _WHOLE,
    "unusual_trips": _WHOLE,
    "rare_trips": _WHOLE,
    "most_unusual": _REAL,
    "length": _REAL,
    "duration": _REAL,
    "no_trip": _TEXT,
}


def layer_of(findings: Findings, name: str) -> ResultLayer:
    if name not in _LAYERS:
        raise InputError(f"{name!r} is no layer of a result. Use one of {listed(list(_LAYERS), 10)}.")
    return _LAYERS[name](findings)


def write_classes(path: Path, findings: Findings) -> None:
    """Write a row for each class; or in a GeoPackage, the four layers of a map."""
    check_file_writable(path, *CLASS_SUFFIXES)
    if path.suffix.lower() in RECORD_SUFFIXES:
        fields = list(_class_fields(findings))
        write_records(path, ({name: each[name] for name in fields} for each in _class_records(findings)), fields)
        return
    layers = {name: layer_of(findings, name) for name in ("routes", "gates", "landmarks", "flows")}
    with replacing(path) as temporary:
        write_geopackage(temporary, layers.items())


def write_tracks(path: Path, findings: Findings) -> None:
    check_file_writable(path, *RECORD_SUFFIXES)
    write_records(path, map(asdict, findings.track_totals), list(_TRACK_FIELDS))


def matrix_of(findings: Findings) -> ResultLayer:
    """The number of trips from each source, a row, to each target, a column."""
    counts = Counter((trip.source, trip.target) for trip in findings.trips)
    names = list(dict.fromkeys([*gates_of(findings), *(name for pair in counts for name in pair)]))
    heading = "source" if "source" not in names else "source" + "_" * max(map(len, names))
    columns = {target: [counts[source, target] for source in names] for target in names}
    return ResultLayer(pl.DataFrame({heading: pl.Series(names, dtype=_TEXT), **columns}))


def _class_fields(findings: Findings) -> dict[str, Any]:
    return _CLASS_FIELDS | (_SPLIT_FIELDS if findings.calendar.splits else {})


def _class_records(findings: Findings) -> list[_Record]:
    track_counts = Counter(class_id for class_id, _ in {(trip.class_id, trip.track) for trip in findings.trips})
    return [
        _class_record(each) | {"tracks": track_counts[each.class_id], "quickest": each is best}
        for pair, best in zip(findings.pairs, map(quickest, findings.pairs), strict=True)
        for each in pair
    ]


def _class_record(route: RouteClass) -> _Record:
    return {
        **vars(route),
        "class": route.class_id,
        "trips": route.count,
        "typical_track": route.typical.track,
        "typical_trip": route.typical.trip,
        "central_track": route.central.track,
        "central_trip": route.central.trip,
        "changed": route.changed,
        **{f"duration_p{percent}": route.durations.get(f"p{percent}") for percent in PERCENTS},
    }


def _routes(findings: Findings) -> ResultLayer:
    fields = {"trips" if name == "count" else name: kind for name, kind in _class_fields(findings).items()}
    lines = [each.central.line for each in findings.classes]
    return _of_lines(table_of(_class_records(findings), fields), lines, findings)


def _flows(findings: Findings) -> ResultLayer:
    trips_by_pair = trips_by(findings.trips, lambda trip: (trip.source, trip.target))
    gates = gates_of(findings)
    records = []
    for pair in findings.pairs:
        trips = trips_by_pair[pair[0].source, pair[0].target]
        durations = [trip.duration for trip in trips if trip.duration is not None]
        record = {
            "source": pair[0].source,
            "target": pair[0].target,
            "trips": len(trips),
            "tracks": len({trip.track for trip in trips}),
            "classes": len(pair),
            "main_routes": len(main_routes(pair)),
            "median_duration": median(durations) if durations else None,
            "median_length": median(trip.length or 0 for trip in trips),
        }
        records.append(record)
    fields = {"source": _TEXT, "target": _TEXT, **dict.fromkeys(("trips", "tracks", "classes", "main_routes"), _WHOLE)}
    fields |= {"median_duration": _REAL, "median_length": _REAL}
    return _of_lines(
        table_of(records, fields), [_flow_line(pair[0], gates, findings) for pair in findings.pairs], findings
    )


def _flow_line(busiest: RouteClass, gates: dict[str, Place], findings: Findings) -> Floats:
    """The straight line between a pair's places. A round trip has none, so it takes its busiest route."""
    line = busiest.central.line[:, :2]
    if busiest.source == busiest.target:
        return line
    if not {busiest.source, busiest.target} <= gates.keys():
        return line[[0, -1]]
    frame = findings.solved.layout.domain.frame
    ends = np.array([gates[busiest.source].point, gates[busiest.target].point])
    return frame.from_plane(frame.to_plane(ends))  # the short way across the antimeridian


def _gates(findings: Findings) -> ResultLayer:
    departures = Counter(trip.source for trip in findings.trips)
    arrivals = Counter(trip.target for trip in findings.trips)
    places = list(gates_of(findings).values())
    figures = [{"departures": departures[each.name], "arrivals": arrivals[each.name]} for each in places]
    return _of_places(places, figures, {"departures": _WHOLE, "arrivals": _WHOLE}, findings)


def _landmarks(findings: Findings) -> ResultLayer:
    places = landmarks_of(findings)
    passings = findings.passings()
    figures = []
    for number in places:
        own: _Record = {"deciding": number in findings.deciding}
        if number in passings:
            own |= {"trips": passings[number].total, "uncertain": passings[number].uncertain}
            own |= {f"{way}_{side}": count for (way, side), count in passings[number].counts.items()}
        figures.append(own)
    fields = {"deciding": _TRUTH} | ({"trips": _WHOLE, **_SIDE_FIELDS, "uncertain": _WHOLE} if passings else {})
    return _of_places(list(places.values()), figures, fields, findings)


def _tracks(findings: Findings) -> ResultLayer:
    return ResultLayer(table_of(list(map(asdict, findings.track_totals)), _TRACK_FIELDS))


def _durations(findings: Findings) -> ResultLayer:
    """A row for each route, and for each of its hours and weekdays that have trips enough."""
    records = []
    for each in findings.classes:
        route = {"source": each.source, "target": each.target, "class": each.class_id, "label": each.label}
        records += [route | each.durations] if each.durations else []
        records += [route | {"hour": hour} | figures for hour, figures in each.durations_by_hour.items()]
        records += [route | {"weekday": day} | figures for day, figures in each.durations_by_weekday.items()]
    fields = dict.fromkeys(("source", "target", "class", "label"), _TEXT) | {"hour": _WHOLE, "weekday": _TEXT}
    return ResultLayer(table_of(records, fields | {"trips": _WHOLE} | {f"p{percent}": _REAL for percent in PERCENTS}))


def _of_lines(table: pl.DataFrame, lines: Sequence[Floats], findings: Findings) -> ResultLayer:
    frame = findings.solved.layout.domain.frame
    return ResultLayer(table, partial(shapes_of, lines, frame), frame.crs)


def _of_places(places: list[Place], figures: list[_Record], fields: dict[str, Any], findings: Findings) -> ResultLayer:
    records = [
        {"name": place.name, "kind": place.kind, "x": place.point[0], "y": place.point[1], "floor": place.floor} | own
        for place, own in zip(places, figures, strict=True)
    ]
    shapes = np.array([place.shape for place in places], object)
    return ResultLayer(
        table_of(records, _PLACE_FIELDS | fields), lambda: shapes, findings.solved.layout.domain.frame.crs
    )


_LAYERS: dict[str, Callable[[Findings], ResultLayer]] = {
    "trips": lambda findings: trip_layer(findings.trips, findings.solved.layout.domain.frame),
    "routes": _routes,
    "gates": _gates,
    "landmarks": _landmarks,
    "flows": _flows,
    "tracks": _tracks,
    "durations": _durations,
}
