"""The rules that turn legs and their sums into trips and classes. docs/concepts.md states them."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from scipy import sparse

from ray_hodge.arrays import Bools, Floats, Ints, Lines, Sparse, offsets_of
from ray_hodge.client.client import Client, Totals
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.mesh import AREA
from ray_hodge.notes import counted, log
from ray_hodge.trips.labels import Labeller
from ray_hodge.trips.legs import Legs, find_legs
from ray_hodge.trips.records import Trip, class_id
from ray_hodge.trips.tracks import Tracks

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_trips(client: Client, layout: Layout, tracks: Tracks) -> tuple[list[Trip], dict[str, str]]:
    """The trips, and the reason for each track that has none."""
    plan = layout.plan
    anchors = np.array([gate.anchor for gate in plan.gates]).reshape(-1, 2)
    all_legs, at_gate = find_legs(plan, tracks)
    component = client.components(anchors)
    joined = component[all_legs.source] == component[all_legs.target]
    if not joined.all():
        log.warning(f"left out {counted((~joined).sum(), 'passage')} between gates that no free space joins")
    legs = all_legs.take(np.flatnonzero(joined))

    trips = _trips(client, layout, tracks, legs, anchors) if len(legs.track) else []
    reason = _reasons(tracks, all_legs, joined, at_gate)
    travelled = {trip.track for trip in trips}
    return trips, {name: why for name, why in zip(tracks.names, reason, strict=True) if name not in travelled}


def _trips(client: Client, layout: Layout, tracks: Tracks, legs: Legs, anchors: Floats) -> list[Trip]:
    plan, mesh = layout.plan, layout.mesh
    pairs, pair = np.unique(np.column_stack([legs.source, legs.target]), axis=0, return_inverse=True)
    direct = client.sum_along(Lines(anchors[pairs.ravel()], offsets_of(np.full(len(pairs), 2))))
    totals = client.sum_along(legs.lines.between(anchors[legs.source], anchors[legs.target]))
    windings = _rows(_by_landmark(totals.crossings - direct.crossings[pair], mesh.cut_obstacle, layout))
    detours = _rows(_by_landmark(direct.detours, mesh.ring_obstacle, layout))
    uncertain = _uncertain(totals, layout)

    names = [obstacle.name for obstacle in plan.obstacles]
    form_names, labeller = [names[obstacle] for obstacle in layout.forms], Labeller(plan)
    points, offsets = plan.frame.from_plane(legs.lines.points), legs.lines.offsets
    h = (totals.h.round(12) + 0.0).tolist()
    labels: dict[str, str] = {}
    numbers: Counter[int] = Counter()
    trips = []
    for leg, (track, source, target) in enumerate(np.column_stack([legs.track, legs.source, legs.target]).tolist()):
        if source == target and not windings[leg]:
            continue
        ends = plan.gates[source].name, plan.gates[target].name
        winding = dict(sorted((names[obstacle], int(turns)) for obstacle, turns in windings[leg].items()))
        if (key := class_id(*ends, winding)) not in labels:
            labels[key] = labeller.label(source, target, windings[leg], detours[pair[leg]])
        numbers[track] += 1
        trips.append(
            Trip(
                track=tracks.names[track],
                trip=numbers[track],
                source=ends[0],
                target=ends[1],
                start=_EPOCH + timedelta(milliseconds=round(1000 * legs.start[leg])),
                end=_EPOCH + timedelta(milliseconds=round(1000 * legs.end[leg])),
                class_id=key,
                label=labels[key],
                winding=winding,
                h=dict(zip(form_names, h[leg], strict=True)),
                uncertain=uncertain[leg],
                line=points[offsets[leg] : offsets[leg + 1]],
            )
        )
    return trips


def _by_landmark(values: Sparse, obstacle: Ints, layout: Layout) -> Sparse:
    """Columns added up by their obstacle, for those that are landmarks."""
    kept = np.flatnonzero(np.isin(obstacle, layout.landmark_numbers))
    shape = len(obstacle), len(layout.plan.obstacles)
    return values @ sparse.csr_array((np.ones(len(kept), np.int64), (kept, obstacle[kept])), shape=shape)


def _rows(values: Sparse) -> list[dict[int, Any]]:
    values.eliminate_zeros()
    listed = values.tolil()
    return [dict(zip(*row, strict=True)) for row in zip(listed.rows, listed.data, strict=True)]


def _uncertain(totals: Totals, layout: Layout) -> list[list[str]]:
    """The area always counts: the other way along its edge changes the winding about every landmark."""
    plan, along = layout.plan, layout.mesh.ring_obstacle
    punctures = [number for number, each in enumerate(plan.obstacles) if each.geometry.geom_type == "Point"]
    doubts = _by_landmark(totals.doubts.multiply(~np.isin(along, punctures)), along, layout)
    of_area = totals.doubts @ (along == AREA) > 0
    return [
        sorted([plan.obstacles[obstacle].name for obstacle in row] + ([plan.area.name] if left and plan.area else []))
        for row, left in zip(_rows(doubts), of_area, strict=True)
    ]


def _reasons(tracks: Tracks, legs: Legs, joined: Bools, at_gate: Bools) -> list[str]:
    """Why each track would have no trip."""
    number = np.arange(len(tracks.names))
    reasons = {
        "a single fix": tracks.lines.sizes == 1,
        "never at a gate": ~at_gate,
        "between gates that no free space joins": np.isin(number, legs.track[~joined]),
        "back to the same gate, round no landmark": np.isin(number, legs.track),
    }
    return np.select(list(reasons.values()), list(reasons), "at one gate only").tolist()
