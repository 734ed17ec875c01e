"""Giving every journey's ends a place: a gate where that serves better, and a zone everywhere else."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import BLOCK, Bools, Ints, Lines
from ray_hodge.discovery.clusters import LooseEnds
from ray_hodge.discovery.discs import LEAST_TRIPS, NOWHERE, Disc, are_clear, busy_discs, disc_of
from ray_hodge.discovery.gates import gates_at, is_free, min_stops_of, unused_names
from ray_hodge.discovery.journeys import Journeys
from ray_hodge.discovery.pace import diagonals, rounded, usual
from ray_hodge.discovery.turns import cut_at_turnarounds
from ray_hodge.discovery.zones import zones_round
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import TRIP_RADII, Gate, Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import LineContext
from ray_hodge.trips.segmenting.plan_ends import PlanEnds

_DRIFT = 0.1  # of the usual speed and of the usual size. A journey that is below both is a ship swinging at anchor
_BRIEF = 3  # times the shortest stop. A briefer call may well be missed between two fixes
_BRIEF_SHARE = 0.25  # of a disc's ends. With so many brief calls, it must be a gate
_SURROUNDINGS = 0.35  # of the size of a disc's journeys
_FRINGE_SHARE = 0.02  # of a disc's ends. With more than so many in its surroundings, it is better a zone
_BUSY = 50  # ends. A disc with so many stands out from thinner surroundings, as an airport does from its suburbs
_OUTSKIRTS_SHARE = 0.5  # of its ends: the most that those surroundings may have
_SPILL_RADII = 3  # and within so many radii of it,
_SPILL_SHARE = 0.15  # at most this share
_ROUND_TRIP_RADII = 3  # times a gate's radius, that a trip must get from it to count though it returns
_FEWEST_ZONES = 16  # that may always be had
_MOST_ZONES = 40
_ZONE_SPARSENESS = 3  # so that a pair of zones has about its square in journeys, which is enough for a route


def found_ends(plan: Plan, tracks: Tracks, journeys: Journeys, finds_turnarounds: bool) -> list[Feature]:
    """Find gates and zones. The plan's own gates stay beside them, and nothing that is found overlaps one."""
    turns = np.empty(0, np.int64)
    calls = journeys
    if finds_turnarounds:
        calls, turns = cut_at_turnarounds(journeys)
    calls = calls.where(~_are_drifts(calls))

    own_discs = list(map(_disc_round, plan.gates))
    discs = busy_discs(
        calls, lambda disc: is_free(disc, plan) and are_clear(disc.centre[None], disc.radius, own_discs)[0]
    )
    discs = _suited_to_gates(discs, own_discs, calls, turns)
    gates = [_with_round_trips(gate, plan, calls) for gate in gates_at(discs, plan, tracks, calls)]

    loose, calls_at_gates = _ends_by_rule(_with_more_gates(plan, gates), tracks, journeys)
    gates = _renumbered(list(compress(gates, calls_at_gates[len(plan.gates) :])), plan)
    most_zones = int(np.clip(math.sqrt(len(journeys)) / _ZONE_SPARSENESS, _FEWEST_ZONES, _MOST_ZONES))
    return gates + zones_round(loose, most_zones, journeys.rule, _with_more_gates(plan, gates))


def with_min_stops(gates: list[Feature], plan: Plan, tracks: Tracks, journeys: Journeys) -> list[Feature]:
    """Let journeys pass the gates that a user adds, as they may pass those that are found."""
    own = plan.with_gates(gates)
    stops = min_stops_of(own, list(map(_disc_round, own.gates)), tracks, journeys)
    return [
        gate
        if gate.min_stop is not None or shapely.get_dimensions(gate.geometry) == 1
        else replace(gate, min_stop=stop)
        for gate, stop in zip(gates, stops, strict=True)
    ]


def _with_more_gates(plan: Plan, gates: list[Feature]) -> Plan:
    return replace(plan, gates=[*plan.gates, *plan.with_gates(gates).gates])


def _renumbered(gates: list[Feature], plan: Plan) -> list[Feature]:
    names = unused_names("gate", len(gates), {gate.name for gate in plan.gates})
    return [replace(gate, name=name) for gate, name in zip(gates, names, strict=True)]


def _are_drifts(journeys: Journeys) -> Bools:
    speeds = journeys.lengths / np.maximum(journeys.durations, 1e-9)
    usual_speed = journeys.lengths.sum() / max(journeys.durations.sum(), 1e-9)
    return (speeds < _DRIFT * usual_speed) & (journeys.sizes < _DRIFT * usual(journeys.sizes))


def _disc_round(gate: Gate) -> Disc:
    circle = shapely.minimum_bounding_circle(gate.geometry)
    return Disc(np.array(circle.centroid.coords[0]), float(shapely.minimum_bounding_radius(gate.geometry)))


def _suited_to_gates(discs: list[Disc], own_discs: list[Disc], journeys: Journeys, turns: Ints) -> list[Disc]:
    """The discs at which movers call too briefly for a zone to notice, and those that hold most ends about them.

    Any other disc is only the middle of a wider place. A gate there would part its ends from those just outside it.
    """
    if not discs:
        return []
    ends = journeys.ends
    sizes = journeys.sizes.repeat(2)
    disc = disc_of(ends, discs)
    is_held = disc != NOWHERE
    counts = np.bincount(disc[is_held], minlength=len(discs))

    stays_after = journeys.stays
    stays = np.column_stack([np.roll(stays_after, 1), stays_after]).ravel()
    is_brief = (stays < _BRIEF * journeys.rule.seconds) | np.isin(journeys.fixes.ravel(), turns)
    needs_gate = np.bincount(disc[is_held & is_brief], minlength=len(discs)) >= _BRIEF_SHARE * counts

    usual_sizes = np.array([np.median(sizes[disc == number]) if count else 0 for number, count in enumerate(counts)])
    centres = np.array([each.centre for each in discs])
    radii = np.array([each.radius for each in discs])
    is_gate = counts >= LEAST_TRIPS
    while is_gate.any():
        # The ends of a disc that is no gate lie in the surroundings of the others.
        is_loose = ~(is_held & is_gate[disc]) & (disc_of(ends, own_discs) == NOWHERE)
        loose = KDTree(ends[is_loose])
        fringes = loose.query_ball_point(centres, _SURROUNDINGS * usual_sizes, return_length=True)
        spills = loose.query_ball_point(centres, _SPILL_RADII * radii, return_length=True)
        stands_out = (fringes <= _OUTSKIRTS_SHARE * counts) & (spills <= _SPILL_SHARE * counts) & (counts >= _BUSY)
        suits = is_gate & (needs_gate | stands_out | (fringes <= _FRINGE_SHARE * counts))
        if (suits == is_gate).all():
            break
        is_gate = suits
    return [each for each, kept in zip(discs, is_gate, strict=True) if kept]


def _with_round_trips(gate: Feature, plan: Plan, journeys: Journeys) -> Feature:
    shortest = TRIP_RADII * journeys.rule.radius * plan.frame.metres_per_unit
    assert gate.radius
    return replace(gate, min_trip_radius=rounded(max(_ROUND_TRIP_RADII * gate.radius, shortest)))


def _ends_by_rule(plan: Plan, tracks: Tracks, journeys: Journeys) -> tuple[LooseEnds, Ints]:
    """Run the trip rule with one zone beneath the plan's gates. Returns the ends there, and the count at each gate."""
    rule = journeys.rule
    radius = rule.radius * plan.frame.metres_per_unit
    fixes = tracks.lines.points
    ground = shapely.box(*(fixes.min(axis=0) - rule.radius), *(fixes.max(axis=0) + rule.radius))
    everywhere = Gate("", ground, (0, 0), 0, rule.seconds, None, True, radius, TRIP_RADII * radius)
    plan_ends = PlanEnds(replace(plan, gates=[*plan.gates, everywhere]))

    gates = []
    points = []
    sizes = []
    for block in tracks.in_blocks(BLOCK):
        legs, _ = plan_ends.cut(block, LineContext.of_whole_tracks(len(block.lines)))
        lines = Lines(legs.lines.points[:, :2], legs.lines.offsets)
        gates.append(np.column_stack([legs.source, legs.target]))
        points.append(np.stack([lines.first, lines.last], axis=1))
        sizes.append(diagonals(lines))

    gate = np.vstack(gates).ravel()
    both_ends = np.vstack(points)
    ends = LooseEnds(
        points=both_ends.reshape(-1, 2),
        sizes=np.concatenate(sizes).repeat(2),
        is_start=np.arange(len(gate)) % 2 == 0,
        far_ends=both_ends[:, ::-1].reshape(-1, 2),
    )
    return ends.take(np.flatnonzero(gate == len(plan.gates))), np.bincount(gate, minlength=len(plan.gates))
