"""How early, and how rightly, known trips tell where a target is heading and that it strays; beside a corridor."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

import ray_hodge
from benchmarks import traffic
from benchmarks.page import Found
from ray_hodge.experiments import demo

NAMED = 0.95  # the share from which a route counts as named
_HIDDEN = 6  # of the commonest routes, each in turn


@dataclass
class Scores:
    held: int
    named: list  # for each trip that was given a route: whether the first was right, and how far it had come
    false_alerts: int
    false_in_corridor: int
    hidden: int
    caught: list  # how far each had come
    caught_by_corridor: list

    def row(self):
        def caught(points):
            return f"{len(points) / self.hidden:.0%}" + (f", at {np.median(points):.0%}" if points else "")

        right, points = zip(*self.named, strict=True)
        named = f"{sum(right)} of {len(right)}, at {np.median(points):.0%}"
        alerts = f"{self.false_alerts} ({self.false_in_corridor})"
        return [self.held, named, alerts, self.hidden, caught(self.caught), caught(self.caught_by_corridor)]


def scores(network, trips, anchors, axes=("x", "y"), to_plane=lambda points: points, only_known=True):
    """Every third trip is kept back. Each is driven from its gate's anchor, and stops short of the next gate."""
    known, held = [trip for n, trip in enumerate(trips) if n % 3], trips[::3]

    def driven(expected, others, names=False):
        lines = [np.vstack([anchors[trip.source], trip.line[1:-1]]) for trip in others]
        fixes = [
            [
                {"track": n, "time": time, **dict(zip(axes, point, strict=True))}
                for time, point in enumerate(line.tolist())
            ]
            for n, line in enumerate(lines)
        ]
        named = {}
        with network.stream(expect=expected, reorder=0) as stream:
            for step in range(max(map(len, fixes))) if names else ():
                going = [n for n, own in enumerate(fixes) if step < len(own) and n not in named]
                stream.send(fixes[n][step] for n in going)
                stream.flush()
                for n in going:
                    if (likely := stream.target(n)["likely"]) and likely[0]["share"] >= NAMED:
                        named[n] = likely[0]["class"] == others[n].class_id, step / len(fixes[n])
            stream.send(fix for own in fixes for fix in own)
            stream.flush()
            events = [event["data"] for event in stream.events(kinds="straying")]
            gateway = stream._gateway
            reach = dict(zip(gateway.classifier.segmenter.end_names, gateway.settings.known.reach, strict=True))
        times = [(int(each["track"]), np.datetime64(each["time"][:-1], "s").astype(int)) for each in events]
        corridor = _outside_corridor(expected, others, lines, reach, to_plane)
        return list(named.values()), [time / len(fixes[n]) for n, time in times], corridor

    # A trip on a route that is not known cannot be named, and an alert for it is not false.
    usual = [trip for trip in held if trip.class_id in {each.class_id for each in known} or not only_known]
    named, alerts, outside = driven(known, usual, names=True)
    found = Scores(len(usual), named, len(alerts), len(outside), 0, [], [])
    for route, _ in Counter(trip.class_id for trip in trips).most_common(_HIDDEN):
        own = [trip for trip in held if trip.class_id == route]
        _, alerts, outside = driven([trip for trip in known if trip.class_id != route], own)
        found.hidden, found.caught = found.hidden + len(own), found.caught + alerts
        found.caught_by_corridor += outside
    return found


def _outside_corridor(known, trips, lines, reach, to_plane):
    """How far each trip has come at its second fix in a row that is out of reach of all known ones from its gate."""
    points = []
    for source in {trip.source for trip in trips} & {trip.source for trip in known}:
        corridor = shapely.MultiLineString([to_plane(trip.line) for trip in known if trip.source == source])
        shapely.prepare(corridor)
        for line in (line for trip, line in zip(trips, lines, strict=True) if trip.source == source):
            is_out = ~shapely.dwithin(corridor, shapely.points(to_plane(line[1:])), reach[source])
            points += [(at + 2) / len(line) for at in np.flatnonzero(is_out[1:] & is_out[:-1])[:1]]
    return points


def on(domain, tracks, only_known=True):
    with ray_hodge.build(domain, engine="local") as network:
        plan = network._layout.domain
        anchors = {gate.name: plan.frame.from_plane(np.array([gate.anchor]))[0] for gate in plan.gates}
        axes = ("lon", "lat") if plan.frame.centre else ("x", "y")
        return scores(network, network.classify(tracks).trips, anchors, axes, plan.frame.to_plane, only_known)


def museum(folder, visitors=demo.VISITORS):
    demo.write_inputs(folder, 0, visitors)
    return on(folder / demo.DOMAIN, folder / demo.TRACKS)


def street_grid(folder, count=400, seed=0):
    """On the domain that `routes` finds."""
    tracks = traffic.street_grid(count, seed, angle=0.5)[0]
    ray_hodge.routes(tracks, engine="local").save_domain(domain := folder / "found.geojson")
    return on(domain, tracks)


def table(folder, tiny):
    rows = [["", "Kept back", "Named rightly", "False alerts (corridor)", "Hidden", "Caught", "By a corridor"]]
    rows.append(["Street grid", *street_grid(folder, 60 if tiny else 400).row()])
    return Found(rows if tiny else [*rows, ["Museum", *museum(folder).row()]])
