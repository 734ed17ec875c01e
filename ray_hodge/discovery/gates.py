"""Gates at the compact places, each with a rule that lets trips which only pass it go on."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.base.notes import counted, log
from ray_hodge.discovery.discs import Disc, busy_discs, disc_of
from ray_hodge.discovery.found import identified, rounded_point
from ray_hodge.discovery.journeys import Journeys, journeys_of
from ray_hodge.discovery.pace import rounded
from ray_hodge.discovery.turns import cut_at_turnarounds
from ray_hodge.domain.coordinates.frame import FLOORS_APART, Frame
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import crossings_of, outlines_of, with_floors
from ray_hodge.trips.segmenting.rule import Crossings

_BESIDE = 1.5  # times a gate's radius. A journey that ends within this does not just pass it
_TURNS_BACK = -0.3  # the greatest cosine between the ways into a gate and out of it, for a visit to be a call
_MOST_FLAGS = 6


def gates_on_plan(plan: Plan, tracks: Tracks, stop_seconds: float | None = None) -> list[Feature]:
    """Find two gates or more where tracks start, stop, turn round and end, even on thin evidence."""
    floors = with_floors(tracks).points[:, 2]
    lines = Lines(tracks.lines.points, tracks.lines.offsets)
    if plan.floors:
        # Floors must be far apart for the ends, but a climb must not make a journey look large.
        flat = journeys_of(lines, tracks.times, plan.frame.metres_per_unit, stop_seconds)
        lifted = Lines(np.column_stack([lines.points, FLOORS_APART * floors]), lines.offsets)
        journeys = replace(flat, lines=lifted)
    else:
        journeys = journeys_of(lines, tracks.times, plan.frame.metres_per_unit, stop_seconds)
        journeys = journeys if stop_seconds else cut_at_turnarounds(journeys)[0]
    discs = busy_discs(journeys, lambda disc: is_free(disc, plan), at_least=2)
    return gates_at(discs, plan, tracks, journeys)


def gates_on_nodes(frame: Frame, tracks: Lines, times: Floats) -> list[Feature]:
    """Find two gates or more among tracks that go from node to node. Each is centred on a node."""
    journeys = journeys_of(tracks, times, frame.metres_per_unit)
    nodes = journeys.ends
    gates = []
    for number, disc in enumerate(busy_discs(journeys, lambda _: True, at_least=2), 1):
        nearest = nodes[np.linalg.norm(nodes - disc.centre, axis=1).argmin()]
        gates.append(_gate(nearest, disc.radius, f"gate {number}", frame))
    return gates


def is_free(disc: Disc, plan: Plan) -> bool:
    storey = plan.storeys[_floor_of(disc)]
    return storey.allows(shapely.Point(disc.centre[:2]).buffer(0.9 * disc.radius))


def gates_at(discs: list[Disc], plan: Plan, tracks: Tracks, journeys: Journeys) -> list[Feature]:
    """A gate for each disc, with a `min_stop` if some journeys only pass it. No name is one of the plan's own gates."""
    names = unused_names("gate", len(discs), {gate.name for gate in plan.gates})
    gates = []
    for disc, name in zip(discs, names, strict=True):
        floors = tuple(plan.floors[_floor_of(disc) : _floor_of(disc) + 1])
        gates.append(identified(replace(_gate(disc.centre[:2], disc.radius, name, plan.frame), floors=floors)))
    stops = min_stops_of(plan.with_gates(gates), discs, tracks, journeys)
    return [replace(gate, min_stop=seconds) for gate, seconds in zip(gates, stops, strict=True)]


def unused_names(kind: str, count: int, taken: set[str]) -> list[str]:
    names = (f"{kind} {number}" for number in range(1, count + len(taken) + 1))
    return [name for name in names if name not in taken][:count]


def tell_of(gates: list[Feature]) -> None:
    """Note the gates that `classify` found, as flags to copy if those can say it all."""
    if not gates:
        log.warning("no moving track starts or ends in free space, so no gates were found. Give --gate or --ends nodes")
        return
    found = counted(len(gates), "gate")
    log.warning(f"with no gates given, found {found} where tracks start, stop and end (--save-gates keeps them)")
    if len(gates) > _MOST_FLAGS or any(gate.min_stop for gate in gates):
        return
    for gate in gates:
        centre = (f"{value:.10g}" for value in gate.geometry.coords[0])
        log.warning(f"  --gate '{gate.name}={','.join([*centre, *gate.floors, f'{gate.radius:g}'])}'")


def min_stops_of(plan: Plan, discs: list[Disc], tracks: Tracks, journeys: Journeys) -> list[float | None]:
    """The `min_stop` of each of a plan's gates, which lie at the discs. It is None if no journey only passes it."""
    if not discs or not len(journeys):
        return [None] * len(discs)
    entries, exits = _visits(crossings_of(outlines_of(plan), with_floors(tracks)))
    stays = tracks.times[exits.segment + 1] - tracks.times[entries.segment + 1]

    journey = np.maximum(np.searchsorted(journeys.fixes[:, 0], entries.segment, "right") - 1, 0)
    firsts, lasts = journeys.fixes[journey].T
    is_under_way = (firsts <= entries.segment) & (exits.segment < lasts)
    discs_at_ends = disc_of(journeys.ends, discs, _BESIDE).reshape(-1, 2)
    ends_beside = (discs_at_ends[journey] == entries.gate[:, None]).any(axis=1)
    radii = np.array([disc.radius for disc in discs])[entries.gate]
    turns_back = journeys.bends(entries.segment, exits.segment + 1, radii) < _TURNS_BACK
    is_pass = is_under_way & ~ends_beside & ~turns_back
    is_stop = ~is_under_way | turns_back

    at_each_gate = (entries.gate == gate for gate in range(len(discs)))
    return [_threshold(stays[here & is_pass], stays[here & is_stop], journeys.rule.seconds) for here in at_each_gate]


def _visits(crossings: Crossings) -> tuple[Crossings, Crossings]:
    """The crossings by which tracks enter a gate that they leave again, and those by which they leave."""
    is_left_again = crossings.track[:-1] == crossings.track[1:]
    entries = np.flatnonzero(crossings.entering[:-1] & is_left_again)
    return crossings.take(entries), crossings.take(entries + 1)


def _threshold(passes: Floats, stops: Floats, stop_seconds: float) -> float | None:
    """The shortest stay that tells passes from stops about as well as any does, or None if it is best to have none."""
    if not len(passes):
        return None
    shortest = np.clip(2 * np.quantile(passes, 0.9), stop_seconds / 8, stop_seconds)
    trials = shortest * 1.2 ** np.arange(40)
    errors = (passes[:, None] >= trials).sum(axis=0) + (stops[:, None] < trials).sum(axis=0)
    if errors.min() > len(passes):
        return None
    is_good = errors <= errors.min() + 0.01 * len(passes)
    return rounded(1.05 * trials[is_good.argmax()])


def _gate(centre: Floats, radius: float, name: str, frame: Frame) -> Feature:
    metres = rounded(radius * frame.metres_per_unit)
    return Feature("a gate that was found", rounded_point(centre, radius, frame), name, "gate", metres)


def _floor_of(disc: Disc) -> int:
    return round(disc.centre[2] / FLOORS_APART) if len(disc.centre) > 2 else 0
