"""Measures how early and how rightly known trips tell where a mover is heading, and that it strays.

The peer is a corridor round the known trips, which a mover strays by leaving.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

import ray_hodge
from benchmarks import traffic
from benchmarks.page import Table
from ray_hodge.experiments import demo

NAMED = 0.95  # the share from which a route counts as named
_HIDDEN = 6  # So many of the commonest routes are hidden, each in turn, to see whether their trips are caught.


@dataclass
class Scores:
    """How well the routes of trips that were kept back were named, and how well trips on hidden routes were caught."""

    held: int  # the trips that were kept back
    named: list  # for each trip that was given a route: whether the first was right, and how far it had come
    false_alerts: int
    false_in_corridor: int
    hidden: int  # the trips on hidden routes
    caught: list  # for each alert on those, how far the trip had come
    caught_by_corridor: list

    def row(self):
        def caught(points):
            return f"{len(points) / self.hidden:.0%}" + (f", at {np.median(points):.0%}" if points else "")

        right, points = zip(*self.named, strict=True)
        named = f"{sum(right)} of {len(right)}, at {np.median(points):.0%}"
        alerts = f"{self.false_alerts} ({self.false_in_corridor})"
        return [self.held, named, alerts, self.hidden, caught(self.caught), caught(self.caught_by_corridor)]


def scores(network, trips, anchors, axes=("x", "y"), to_plane=lambda points: points, only_known=True):
    """Keep every third trip back, stream those with the others as known trips, and score the names and the alerts.

    Each is driven from its gate's anchor, and stops short of the next gate.
    """
    known = [trip for n, trip in enumerate(trips) if n % 3]
    held = trips[::3]

    def drive(expected, others, names=False):
        """Stream some trips, and return the routes named, and the progress at our alerts and at the corridor's."""
        lines = [np.vstack([anchors[trip.source], trip.line[1:-1]]) for trip in others]
        fixes = [_as_fixes(n, line, axes) for n, line in enumerate(lines)]
        with network.stream(expect=expected, reorder=0) as stream:
            named = _name_routes(stream, others, fixes) if names else []
            stream.send(fix for track_fixes in fixes for fix in track_fixes)
            stream.flush()
            alerts = [event["data"] for event in stream.events(kinds="straying")]
            gateway = stream._gateway
            reach = dict(zip(gateway.classifier.segmenter.end_names, gateway.settings.known.reach, strict=True))

        progress = []
        for alert in alerts:
            step = np.datetime64(alert["time"][:-1], "s").astype(int)
            progress.append(step / len(fixes[int(alert["track"])]))
        return named, progress, _outside_corridor(expected, others, lines, reach, to_plane)

    # A trip on a route that is not known cannot be named, and an alert for it is not false.
    known_routes = {trip.class_id for trip in known}
    usual = [trip for trip in held if trip.class_id in known_routes or not only_known]
    named, alerts, outside = drive(known, usual, names=True)
    result = Scores(len(usual), named, len(alerts), len(outside), hidden=0, caught=[], caught_by_corridor=[])

    for route, _ in Counter(trip.class_id for trip in trips).most_common(_HIDDEN):
        on_route = [trip for trip in held if trip.class_id == route]
        _, alerts, outside = drive([trip for trip in known if trip.class_id != route], on_route)
        result.hidden += len(on_route)
        result.caught += alerts
        result.caught_by_corridor += outside
    return result


def _as_fixes(track, line, axes):
    """Turn the points of a line into the fixes of a track, one a second from time 0."""
    points = line.tolist()
    return [{"track": track, "time": time, **dict(zip(axes, point, strict=True))} for time, point in enumerate(points)]


def _name_routes(stream, trips, fixes):
    """Send each trip a fix at a time until its route is named, and list whether that was right and how far it came."""
    named = {}
    for step in range(max(map(len, fixes))):
        going = [n for n, track_fixes in enumerate(fixes) if step < len(track_fixes) and n not in named]
        stream.send(fixes[n][step] for n in going)
        stream.flush()
        for n in going:
            likely = stream.target(n)["likely"]
            if likely and likely[0]["share"] >= NAMED:
                is_right = likely[0]["class"] == trips[n].class_id
                named[n] = (is_right, step / len(fixes[n]))
    return list(named.values())


def _outside_corridor(known, trips, lines, reach, to_plane):
    """List how far trips have come at their second fix in a row out of reach of all known trips from their gate."""
    points = []
    for source in {trip.source for trip in trips} & {trip.source for trip in known}:
        corridor = shapely.MultiLineString([to_plane(trip.line) for trip in known if trip.source == source])
        shapely.prepare(corridor)
        for line in (line for trip, line in zip(trips, lines, strict=True) if trip.source == source):
            is_out = ~shapely.dwithin(corridor, shapely.points(to_plane(line[1:])), reach[source])
            twice_out = np.flatnonzero(is_out[1:] & is_out[:-1])
            if len(twice_out):
                points.append((twice_out[0] + 2) / len(line))
    return points


def on(domain, tracks, only_known=True):
    """Classify tracks in a domain, and score the naming of routes and the alerts for straying on their trips."""
    with ray_hodge.build(domain, engine="local") as network:
        plan = network._layout.domain
        anchors = {gate.name: plan.frame.from_plane(np.array([gate.anchor]))[0] for gate in plan.gates}
        axes = ("lon", "lat") if plan.frame.centre else ("x", "y")
        return scores(network, network.classify(tracks).trips, anchors, axes, plan.frame.to_plane, only_known)


def museum(folder, visitors=demo.VISITORS):
    demo.write_inputs(folder, 0, visitors)
    return on(folder / demo.DOMAIN, folder / demo.TRACKS)


def street_grid(folder, count=400, seed=0):
    """Score the street grid's drives, on the domain that `routes` finds for them."""
    tracks = traffic.street_grid(count, seed, angle=0.5)[0]
    domain = folder / "found.geojson"
    ray_hodge.routes(tracks, engine="local").save_domain(domain)
    return on(domain, tracks)


def table(folder, tiny):
    rows = [["", "Kept back", "Named rightly", "False alerts (corridor)", "Hidden", "Caught", "By a corridor"]]
    rows.append(["Street grid", *street_grid(folder, 60 if tiny else 400).row()])
    if not tiny:
        rows.append(["Museum", *museum(folder).row()])
    return Table(rows)
