"""Makes gates at the compact places where journeys begin and end, on a plan or on a graph."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.discovery.discs import Disc, find_busy_discs
from ray_hodge.discovery.found import rounded_point, with_identity
from ray_hodge.discovery.journeys import Journeys, journeys_of
from ray_hodge.discovery.min_stops import choose_min_stops
from ray_hodge.discovery.pace import two_figures
from ray_hodge.discovery.turns import cut_at_turnarounds
from ray_hodge.domain.coordinates.frame import FLOORS_APART, Frame
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import lines_with_floors

_MAX_FLAGS = 6  # more gates than this are not spelt out as flags
_CORE_SHARE = 0.9  # of a disc's radius: the part of it that the plan must allow


def gates_on_plan(plan: Plan, tracks: Tracks, stop_seconds: float | None = None) -> list[Feature]:
    """Find two gates or more where tracks start, stop, turn round and end, even on thin evidence."""
    floors = lines_with_floors(tracks).points[:, 2]
    lines = Lines(tracks.lines.points, tracks.lines.offsets)
    journeys = journeys_of(lines, tracks.times, plan.frame.metres_per_unit, stop_seconds)
    if plan.floors:
        # Floors must be far apart for the ends. They are lifted only here, or a climb would make a journey look large.
        lifted_points = np.column_stack([lines.points, FLOORS_APART * floors])
        journeys = replace(journeys, lines=Lines(lifted_points, lines.offsets))
    elif not stop_seconds:
        journeys, _ = cut_at_turnarounds(journeys)

    discs = find_busy_discs(journeys, lambda disc: is_free(disc, plan), at_least=2)
    return gates_at(discs, plan, tracks, journeys)


def gates_on_nodes(frame: Frame, tracks: Lines, times: Floats) -> list[Feature]:
    """Find two gates or more among tracks that go from node to node. Each is centred on a node."""
    journeys = journeys_of(tracks, times, frame.metres_per_unit)
    nodes = journeys.ends
    discs = find_busy_discs(journeys, lambda _: True, at_least=2)

    gates = []
    for number, disc in enumerate(discs, 1):
        distances = np.linalg.norm(nodes - disc.centre, axis=1)
        gates.append(_gate_feature(nodes[distances.argmin()], disc.radius, f"gate {number}", frame))
    return gates


def is_free(disc: Disc, plan: Plan) -> bool:
    """Say whether a disc reaches into the map's free space, so that a gate can be put there."""
    storey = plan.storeys[_floor_of(disc)]
    core = shapely.Point(disc.centre[:2]).buffer(_CORE_SHARE * disc.radius)
    return storey.allows(core)


def gates_at(discs: list[Disc], plan: Plan, tracks: Tracks, journeys: Journeys) -> list[Feature]:
    """Make a gate with an unused name at each disc where journeys end, and a `min_stop` if some only pass it."""
    names = unused_names("gate", len(discs), {gate.name for gate in plan.gates})
    gates = []
    for disc, name in zip(discs, names, strict=True):
        floors = (plan.floors[_floor_of(disc)],) if plan.floors else ()
        gate = _gate_feature(disc.centre[:2], disc.radius, name, plan.frame)
        gates.append(with_identity(replace(gate, floors=floors)))

    min_stops = choose_min_stops(plan.with_gates(gates), discs, tracks, journeys)
    return [replace(gate, min_stop=seconds) for gate, seconds in zip(gates, min_stops, strict=True)]


def unused_names(kind: str, count: int, taken: set[str]) -> list[str]:
    """Make up names such as "gate 1" and "gate 2", with the lowest numbers that are not taken."""
    names = (f"{kind} {number}" for number in range(1, count + len(taken) + 1))
    return [name for name in names if name not in taken][:count]


def report_found_gates(gates: list[Feature]) -> None:
    """Tell the user of the gates that `classify` found, with flags to copy if flags can describe them fully."""
    if not gates:
        log.warning("no moving track starts or ends in free space, so no gates were found. Give --gate or --ends nodes")
        return
    count = count_with_noun(len(gates), "gate")
    log.warning(f"with no gates given, found {count} where tracks start, stop and end (--save-gates keeps them)")

    if len(gates) > _MAX_FLAGS or any(gate.min_stop for gate in gates):
        return
    for gate in gates:
        centre = [f"{value:.10g}" for value in gate.geometry.coords[0]]
        fields = ",".join([*centre, *gate.floors, f"{gate.radius:g}"])
        log.warning(f"  --gate '{gate.name}={fields}'")


def _gate_feature(centre: Floats, radius: float, name: str, frame: Frame) -> Feature:
    metres = two_figures(radius * frame.metres_per_unit)
    return Feature("a gate that was found", rounded_point(centre, radius, frame), name, "gate", metres)


def _floor_of(disc: Disc) -> int:
    return round(disc.centre[2] / FLOORS_APART) if len(disc.centre) > 2 else 0
