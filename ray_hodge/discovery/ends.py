"""Finds the places where journeys start and end: a compact gate where that serves better, and a wider zone elsewhere.

A busy disc becomes a gate if movers call there too briefly for a zone to notice, as ferries do, or if it holds most of
the ends round about, as an airport does. Any other disc is only the middle of a wider place, and a gate there would
part its ends from those just outside it. The ends that no gate serves are *loose*, and get zones.
"""

import math
from dataclasses import replace
from itertools import compress

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import BLOCK, Bools, Ints, Lines
from ray_hodge.discovery.clusters import LooseEnds
from ray_hodge.discovery.discs import MIN_DISC_ENDS, NO_DISC, Disc, disc_of, find_busy_discs, is_clear
from ray_hodge.discovery.gates import gates_at, is_free, unused_names
from ray_hodge.discovery.journeys import Journeys, StopRule
from ray_hodge.discovery.min_stops import choose_min_stops
from ray_hodge.discovery.pace import diagonals, two_figures, usual_size_of
from ray_hodge.discovery.turns import cut_at_turnarounds
from ray_hodge.discovery.zones import draw_zones
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import TRIP_RADII, Gate, Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import LineContext
from ray_hodge.trips.segmenting.plan_ends import PlanEnds

_DRIFT_SHARE = 0.1  # of the usual speed and of the usual size. A journey below both is a ship swinging at anchor
_ROUND_TRIP_RADII = 3  # times a gate's radius, that a trip must get from it to count though it returns

# A disc must be a gate if many calls there are brief.
_BRIEF_STOPS = 3  # times the shortest stop. A briefer call may well be missed between two fixes
_BRIEF_SHARE = 0.25  # of the disc's ends

# A disc is also a gate if its surroundings have hardly any loose ends.
_SURROUNDINGS_SHARE = 0.35  # of the size of the disc's journeys: how far its surroundings reach
_ISOLATED_SHARE = 0.02  # of the disc's ends: the most that its surroundings may have

# So is a very busy disc that stands out from thinner surroundings, as an airport does from its suburbs.
_BUSY_ENDS = 50
_OUTSKIRTS_SHARE = 0.5  # of the disc's ends: the most that its surroundings may have
_SPILL_RADII = 3  # times its radius: the reach of the ground just outside it
_SPILL_SHARE = 0.15  # of the disc's ends: the most that this ground may have

# The limit on the count of zones grows with the root of the count of journeys.
_ZONE_SPARSENESS = 3  # a pair of zones has about the square of this in journeys, which is enough for a route
_MIN_ZONE_LIMIT = 16
_MAX_ZONE_LIMIT = 40


def find_gates_and_zones(plan: Plan, tracks: Tracks, journeys: Journeys, finds_turnarounds: bool) -> list[Feature]:
    """Find gates and zones where journeys begin and end. None of them overlaps a gate that the plan has already."""
    gates = _find_gates(plan, tracks, journeys, finds_turnarounds)

    # A gate at which the trip rule ends no leg is dropped.
    loose, ends_by_gate = _find_loose_ends(_with_more_gates(plan, gates), tracks, journeys.rule)
    is_used = ends_by_gate[len(plan.gates) :] > 0
    gates = _renumber(list(compress(gates, is_used)), plan)

    zone_limit = math.sqrt(len(journeys)) / _ZONE_SPARSENESS
    max_zones = int(np.clip(zone_limit, _MIN_ZONE_LIMIT, _MAX_ZONE_LIMIT))
    return gates + draw_zones(loose, max_zones, journeys.rule, _with_more_gates(plan, gates))


def with_min_stops(gates: list[Feature], plan: Plan, tracks: Tracks, journeys: Journeys) -> list[Feature]:
    """Give each gate that a user adds the least stay that ends a trip there (`min_stop`), so movers can pass it."""
    gated_plan = plan.with_gates(gates)
    discs = [_disc_round(gate) for gate in gated_plan.gates]
    min_stops = choose_min_stops(gated_plan, discs, tracks, journeys)

    passable = []
    for gate, min_stop in zip(gates, min_stops, strict=True):
        is_line = shapely.get_dimensions(gate.geometry) == 1
        if gate.min_stop is None and not is_line:
            gate = replace(gate, min_stop=min_stop)
        passable.append(gate)
    return passable


def _find_gates(plan: Plan, tracks: Tracks, journeys: Journeys, finds_turnarounds: bool) -> list[Feature]:
    """Make new gates at the compact spots where many journeys end, if no gate is there and a zone would do worse."""
    turnarounds = np.empty(0, np.int64)
    if finds_turnarounds:
        journeys, turnarounds = cut_at_turnarounds(journeys)
    journeys = journeys.where(~_are_drifts(journeys))

    user_discs = [_disc_round(gate) for gate in plan.gates]
    discs = find_busy_discs(journeys, lambda disc: is_free(disc, plan) and is_clear(disc, user_discs))
    discs = _discs_for_gates(discs, user_discs, journeys, turnarounds)
    gates = gates_at(discs, plan, tracks, journeys)
    return [_with_round_trips(gate, plan, journeys.rule) for gate in gates]


def _with_more_gates(plan: Plan, gates: list[Feature]) -> Plan:
    return replace(plan, gates=[*plan.gates, *plan.with_gates(gates).gates])


def _renumber(gates: list[Feature], plan: Plan) -> list[Feature]:
    names = unused_names("gate", len(gates), {gate.name for gate in plan.gates})
    return [replace(gate, name=name) for gate, name in zip(gates, names, strict=True)]


def _are_drifts(journeys: Journeys) -> Bools:
    """Say which journeys are so slow and so small that their movers only drifted."""
    speeds = journeys.lengths / np.maximum(journeys.durations, 1e-9)
    usual_speed = journeys.lengths.sum() / max(journeys.durations.sum(), 1e-9)
    is_slow = speeds < _DRIFT_SHARE * usual_speed
    is_small = journeys.sizes < _DRIFT_SHARE * usual_size_of(journeys.sizes)
    return is_slow & is_small


def _disc_round(gate: Gate) -> Disc:
    """Find the smallest disc that holds a gate."""
    circle = shapely.minimum_bounding_circle(gate.geometry)
    radius = shapely.minimum_bounding_radius(gate.geometry)
    return Disc(np.array(circle.centroid.coords[0]), float(radius))


def _discs_for_gates(discs: list[Disc], user_discs: list[Disc], journeys: Journeys, turnarounds: Ints) -> list[Disc]:
    """Choose which busy spots (discs) become gates, and are not left to wider zones.

    Those do at which movers call too briefly for a zone to notice, or that hold most of the journeys' ends near them.
    """
    if not discs:
        return []
    ends = journeys.ends
    disc_of_end = disc_of(ends, discs)
    is_in_disc = disc_of_end != NO_DISC
    is_in_user_gate = disc_of(ends, user_discs) != NO_DISC
    counts = np.bincount(disc_of_end[is_in_disc], minlength=len(discs))

    is_brief = _are_brief_calls(journeys, turnarounds)
    brief_counts = np.bincount(disc_of_end[is_in_disc & is_brief], minlength=len(discs))
    has_brief_calls = brief_counts >= _BRIEF_SHARE * counts

    sizes = journeys.sizes.repeat(2)
    journey_sizes = np.zeros(len(discs))
    for number in np.flatnonzero(counts):
        journey_sizes[number] = np.median(sizes[disc_of_end == number])
    centres = np.array([disc.centre for disc in discs])
    radii = np.array([disc.radius for disc in discs])

    # The ends of a disc that is no gate are loose, and may spoil the discs near it. So repeat until nothing changes.
    is_gate = counts >= MIN_DISC_ENDS
    while is_gate.any():
        is_in_gate = (is_in_disc & is_gate[disc_of_end]) | is_in_user_gate
        loose = KDTree(ends[~is_in_gate])
        surrounding = loose.query_ball_point(centres, _SURROUNDINGS_SHARE * journey_sizes, return_length=True)
        spilt = loose.query_ball_point(centres, _SPILL_RADII * radii, return_length=True)

        is_isolated = surrounding <= _ISOLATED_SHARE * counts
        has_thin_outskirts = (surrounding <= _OUTSKIRTS_SHARE * counts) & (spilt <= _SPILL_SHARE * counts)
        stands_out = has_thin_outskirts & (counts >= _BUSY_ENDS)
        is_still_gate = is_gate & (has_brief_calls | stands_out | is_isolated)
        if (is_still_gate == is_gate).all():
            break
        is_gate = is_still_gate
    return list(compress(discs, is_gate))


def _are_brief_calls(journeys: Journeys, turnarounds: Ints) -> Bools:
    """Say for each start and end of a journey whether the mover stayed there only briefly, or just turned round."""
    stays_after = journeys.stays
    stays_before = np.roll(stays_after, 1)
    stays = np.column_stack([stays_before, stays_after]).ravel()
    is_turnaround = np.isin(journeys.fixes.ravel(), turnarounds)
    return (stays < _BRIEF_STOPS * journeys.rule.seconds) | is_turnaround


def _with_round_trips(gate: Feature, plan: Plan, rule: StopRule) -> Feature:
    """Set how far a mover must get from a gate for its return there to count as a trip."""
    assert gate.radius
    min_journey_metres = TRIP_RADII * rule.radius * plan.frame.metres_per_unit
    metres = max(_ROUND_TRIP_RADII * gate.radius, min_journey_metres)
    return replace(gate, min_trip_radius=two_figures(metres))


def _find_loose_ends(plan: Plan, tracks: Tracks, rule: StopRule) -> tuple[LooseEnds, Ints]:
    """Find the points where movers start or stop outside every gate, which need zones, and count the ends at each gate.

    The trip rule is run with one more zone beneath the gates, which catches every other stop.
    """
    zone_number = len(plan.gates)
    plan_ends = PlanEnds(replace(plan, gates=[*plan.gates, _zone_under(tracks, plan, rule)]))

    gates_by_block = []
    points_by_block = []
    sizes_by_block = []
    for block in tracks.in_blocks(BLOCK):
        legs, _ = plan_ends.cut(block, LineContext.of_whole_tracks(len(block.lines)))
        lines = Lines(legs.lines.points[:, :2], legs.lines.offsets)
        gates_by_block.append(np.column_stack([legs.source, legs.target]))
        points_by_block.append(np.stack([lines.first, lines.last], axis=1))
        sizes_by_block.append(diagonals(lines))

    gate_of_end = np.vstack(gates_by_block).ravel()
    both_ends = np.vstack(points_by_block)  # by leg, by start or end, and by axis
    ends = LooseEnds(
        points=both_ends.reshape(-1, 2),
        sizes=np.concatenate(sizes_by_block).repeat(2),
        is_start=np.arange(len(gate_of_end)) % 2 == 0,
        far_ends=both_ends[:, ::-1].reshape(-1, 2),
    )
    loose = ends.take(np.flatnonzero(gate_of_end == zone_number))
    return loose, np.bincount(gate_of_end, minlength=len(plan.gates))


def _zone_under(tracks: Tracks, plan: Plan, rule: StopRule) -> Gate:
    """Make a nameless zone over all fixes of some tracks, to catch each stop, by a given rule, outside the gates."""
    low = tracks.lines.points.min(axis=0) - rule.radius
    high = tracks.lines.points.max(axis=0) + rule.radius
    stop_metres = rule.radius * plan.frame.metres_per_unit
    return Gate(
        name="",
        geometry=shapely.box(*low, *high),
        anchor=(0, 0),
        min_stop=rule.seconds,
        is_zone=True,
        stop_radius=stop_metres,
        min_trip_radius=TRIP_RADII * stop_metres,
    )
