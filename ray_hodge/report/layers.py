"""Turns a result into layers, for data frames and files. A layer is a table whose rows may have shapes on a map.

There are layers of trips, routes, gates, landmarks, flows, tracks and durations. A flow is all the trips from one
source to one target. Each `_FIELDS` constant gives the names and types of a table's columns, in order.
"""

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
from ray_hodge.analysis.sides import SIDES_BY_DIRECTION
from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.analysis.totals import group_trips
from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.formats.results.layers import ResultLayer, make_line_shapes, table_from_records, write_geopackage
from ray_hodge.formats.results.trip_files import CLASS_SUFFIXES, RECORD_SUFFIXES, trip_layer, write_records
from ray_hodge.formats.writing import atomic_write, check_file_writable
from ray_hodge.report.findings import Findings
from ray_hodge.report.places import Site, gates_of, landmarks_of
from ray_hodge.trips.records import RouteClass

LayerName: TypeAlias = Literal["trips", "routes", "gates", "landmarks", "flows", "tracks", "durations"]
_Record: TypeAlias = dict[str, Any]

_CLASS_FIELDS = {
    "source": pl.String,
    "target": pl.String,
    "class": pl.String,
    "label": pl.String,
    "count": pl.Int64,
    "share": pl.Float64,
    "rare": pl.Boolean,
    "uncertain": pl.Int64,
    "median_duration": pl.Float64,
    "median_length": pl.Float64,
    "typical_track": pl.String,
    "typical_trip": pl.Int64,
    "winding": pl.String,
    "word": pl.String,
    "shares_by": pl.String,
    "tracks": pl.Int64,
    "central_track": pl.String,
    "central_trip": pl.Int64,
    "quickest": pl.Boolean,
    **{f"duration_p{percent}": pl.Float64 for percent in PERCENTS},
    "durations_by_hour": pl.String,
    "durations_by_weekday": pl.String,
}
# Classes have these too, if time is split into periods.
_SPLIT_FIELDS = {"periods": pl.String, "changed": pl.Boolean, "change": pl.String}
_SITE_FIELDS = {"name": pl.String, "kind": pl.String, "x": pl.Float64, "y": pl.Float64, "floor": pl.String}
_SIDE_FIELDS = {f"{way}_{side}": pl.Int64 for way, sides in SIDES_BY_DIRECTION.items() for side in sides}
_TRACK_FIELDS = {
    "track": pl.String,
    "trips": pl.Int64,
    "unusual_trips": pl.Int64,
    "rare_trips": pl.Int64,
    "most_unusual": pl.Float64,
    "length": pl.Float64,
    "duration": pl.Float64,
    "no_trip": pl.String,
}
_FLOW_FIELDS = {
    "source": pl.String,
    "target": pl.String,
    "trips": pl.Int64,
    "tracks": pl.Int64,
    "classes": pl.Int64,
    "main_routes": pl.Int64,
    "median_duration": pl.Float64,
    "median_length": pl.Float64,
}
_DURATION_FIELDS = {
    "source": pl.String,
    "target": pl.String,
    "class": pl.String,
    "label": pl.String,
    "hour": pl.Int64,
    "weekday": pl.String,
    "trips": pl.Int64,
    **{f"p{percent}": pl.Float64 for percent in PERCENTS},
}


def layer_of(findings: Findings, name: str) -> ResultLayer:
    """Build one of a result's layers (tables for export, such as "trips" or "gates"), by its name."""
    if name not in _LAYER_BUILDERS:
        raise InputError(f"{name!r} is no layer of a result. Use one of {join_with_and(list(_LAYER_BUILDERS), 10)}.")
    return _LAYER_BUILDERS[name](findings)


def write_classes(path: Path, findings: Findings) -> None:
    """Write a file with a row for each class, or a GeoPackage with layers of routes, gates, landmarks and flows."""
    check_file_writable(path, *CLASS_SUFFIXES)
    if path.suffix.lower() in RECORD_SUFFIXES:
        fields = list(_class_fields(findings))
        rows = ({name: record[name] for name in fields} for record in _class_records(findings))
        write_records(path, rows, fields)
        return

    layers = {name: layer_of(findings, name) for name in ("routes", "gates", "landmarks", "flows")}
    with atomic_write(path) as temporary:
        write_geopackage(temporary, layers.items())


def write_tracks(path: Path, findings: Findings) -> None:
    """Write a file with a row of totals for each track."""
    check_file_writable(path, *RECORD_SUFFIXES)
    write_records(path, map(asdict, findings.track_totals), list(_TRACK_FIELDS))


def matrix_of(findings: Findings) -> ResultLayer:
    """Build the origin-destination matrix, which counts the trips from each source (row) to each target (column)."""
    counts = Counter((trip.source, trip.target) for trip in findings.trips)
    trip_ends = (name for pair in counts for name in pair)
    names = list(dict.fromkeys([*gates_of(findings), *trip_ends]))

    # The first column's heading must differ from every place's name.
    heading = "source"
    if heading in names:
        heading += "_" * max(map(len, names))

    columns = {target: [counts[source, target] for source in names] for target in names}
    return ResultLayer(pl.DataFrame({heading: pl.Series(names, dtype=pl.String), **columns}))


def _class_fields(findings: Findings) -> dict[str, Any]:
    if findings.calendar.splits:
        return _CLASS_FIELDS | _SPLIT_FIELDS
    return _CLASS_FIELDS


def _class_records(findings: Findings) -> list[_Record]:
    """Describe each class as a record, which has a value for every column that a table of classes may have."""
    class_tracks = {(trip.class_id, trip.track) for trip in findings.trips}
    track_counts = Counter(class_id for class_id, _ in class_tracks)

    records = []
    for pair in findings.pairs:
        quickest_route = quickest(pair)
        for route in pair:
            records.append(_class_record(route, track_counts[route.class_id], is_quickest=route is quickest_route))
    return records


def _class_record(route: RouteClass, track_count: int, is_quickest: bool) -> _Record:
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
        "tracks": track_count,
        "quickest": is_quickest,
    }


def _trips_layer(findings: Findings) -> ResultLayer:
    return trip_layer(findings.trips, findings.solved.layout.domain.frame)


def _routes_layer(findings: Findings) -> ResultLayer:
    """Build the map layer of routes for export: a row for each class, with the path of its most central trip."""
    fields = {("trips" if name == "count" else name): dtype for name, dtype in _class_fields(findings).items()}
    table = table_from_records(_class_records(findings), fields)
    lines = [route.central.line for route in findings.classes]
    return _layer_of_lines(table, lines, findings)


def _flows_layer(findings: Findings) -> ResultLayer:
    """Build the layer that has a row for each pair of source and target, with a line between the two."""
    trips_by_pair = group_trips(findings.trips, lambda trip: (trip.source, trip.target))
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

    table = table_from_records(records, _FLOW_FIELDS)
    lines = [_flow_line(pair[0], gates, findings) for pair in findings.pairs]
    return _layer_of_lines(table, lines, findings)


def _flow_line(busiest: RouteClass, gates: dict[str, Site], findings: Findings) -> Floats:
    """Make the straight line that stands for the traffic from a source to a target on an exported map.

    A round trip has none, so it keeps its own line.
    """
    line = busiest.central.line[:, :2]
    if busiest.source == busiest.target:
        return line
    if busiest.source not in gates or busiest.target not in gates:
        return line[[0, -1]]

    frame = findings.solved.layout.domain.frame
    ends = np.array([gates[busiest.source].position, gates[busiest.target].position])
    return frame.from_plane(frame.to_plane(ends))  # the short way across the antimeridian


def _gates_layer(findings: Findings) -> ResultLayer:
    """Build the layer that has a row for each gate and zone, with its numbers of departures and arrivals."""
    departures = Counter(trip.source for trip in findings.trips)
    arrivals = Counter(trip.target for trip in findings.trips)

    gates = list(gates_of(findings).values())
    figures = [{"departures": departures[gate.name], "arrivals": arrivals[gate.name]} for gate in gates]
    return _layer_of_sites(gates, figures, {"departures": pl.Int64, "arrivals": pl.Int64}, findings)


def _landmarks_layer(findings: Findings) -> ResultLayer:
    """Build the layer that has a row for each landmark, with the numbers of trips that passed it on each side."""
    landmarks = landmarks_of(findings)
    passings_by_number = findings.passings()

    figures = []
    for number in landmarks:
        record: _Record = {"deciding": number in findings.deciding}
        if number in passings_by_number:
            passings = passings_by_number[number]
            record |= {"trips": passings.total, "uncertain": passings.uncertain}
            record |= {f"{way}_{side}": count for (way, side), count in passings.counts.items()}
        figures.append(record)

    fields: dict[str, Any] = {"deciding": pl.Boolean}
    if passings_by_number:
        fields |= {"trips": pl.Int64, **_SIDE_FIELDS, "uncertain": pl.Int64}
    return _layer_of_sites(list(landmarks.values()), figures, fields, findings)


def _tracks_layer(findings: Findings) -> ResultLayer:
    records = [asdict(totals) for totals in findings.track_totals]
    return ResultLayer(table_from_records(records, _TRACK_FIELDS))


def _durations_layer(findings: Findings) -> ResultLayer:
    """Build the table of duration percentiles: a row for each route, and for its hours and weekdays of enough trips."""
    records = []
    for route in findings.classes:
        names = {"source": route.source, "target": route.target, "class": route.class_id, "label": route.label}
        if route.durations:
            records.append(names | route.durations)
        records += [names | {"hour": hour} | figures for hour, figures in route.durations_by_hour.items()]
        records += [names | {"weekday": day} | figures for day, figures in route.durations_by_weekday.items()]
    return ResultLayer(table_from_records(records, _DURATION_FIELDS))


def _layer_of_lines(table: pl.DataFrame, lines: Sequence[Floats], findings: Findings) -> ResultLayer:
    """Make a map layer for export from a table and a polyline for each row. Shapes are made only if asked for."""
    frame = findings.solved.layout.domain.frame
    return ResultLayer(table, partial(make_line_shapes, lines, frame), frame.crs)


def _layer_of_sites(
    sites: list[Site], figures: list[_Record], figure_fields: dict[str, Any], findings: Findings
) -> ResultLayer:
    """Make a layer of gates or landmarks. Each row has a name, a kind and a position, and then the given figures."""
    records = []
    for site, site_figures in zip(sites, figures, strict=True):
        x, y = site.position
        records.append({"name": site.name, "kind": site.kind, "x": x, "y": y, "floor": site.floor} | site_figures)

    shapes = np.array([site.shape for site in sites], object)
    table = table_from_records(records, _SITE_FIELDS | figure_fields)
    return ResultLayer(table, lambda: shapes, findings.solved.layout.domain.frame.crs)


_LAYER_BUILDERS: dict[str, Callable[[Findings], ResultLayer]] = {
    "trips": _trips_layer,
    "routes": _routes_layer,
    "gates": _gates_layer,
    "landmarks": _landmarks_layer,
    "flows": _flows_layer,
    "tracks": _tracks_layer,
    "durations": _durations_layer,
}
