"""Tracks in a building: each fix's floor, and the ladders by which a track must have changed floors."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.domain.plans.features import floor_name
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.surface import components_of
from ray_hodge.trips.fixes.cleaning import Cleaned, Limits, SpeedFilterState, checked, cleaned
from ray_hodge.trips.fixes.tracks import Tracks


def placed_on(plan: Plan, tracks: Tracks, limits: Limits) -> Tracks:
    """Put tracks in the plan's plane, with floors as numbers."""
    bounds = [plan.extent] * bool(plan.obstacles or plan.areas) + [gate.geometry.bounds for gate in plan.gates]
    tracks = tracks.in_plane(plan.frame, np.reshape(bounds, (-1, 2)))
    tracks = checked(tracks, _in_metres(plan, tracks), limits)
    if tracks.floors is None:
        return replace(tracks, floors=np.zeros(len(tracks.times), np.int64))
    names, first, which = np.unique(tracks.floors, return_index=True, return_inverse=True)
    names = np.array([name or plan.floors[0] for name in names])  # empty only if there is no other floor
    for name, fix in zip(names, first, strict=True):
        if floor_name(name) not in plan.floors:
            raise InputError(
                f"{tracks.origin}: track {tracks.name_at(fix)!r} is on floor {name}, but the domain's floors are "
                f"{listed(plan.floors, 12)}. Use the same names in both."
            )
    floors = np.array([plan.floors.index(floor_name(name)) for name in names])[which]
    return replace(tracks, floors=floors)


def stretches_on(
    plan: Plan, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
) -> tuple[Tracks, Cleaned]:
    """See `Segmenter.stretches`. A live track cannot be refused, so it breaks between floors that no ladders join."""
    tracks, clean = cleaned(tracks, _in_metres(plan, tracks), limits, before)
    if before and plan.floors:
        assert tracks.owner is not None
        lines, stretch = tracks.lines.split_by(_linked_floors(plan)[tracks.floors])
        tracks = replace(tracks, lines=lines, owner=tracks.owner[stretch])
    tracks = tracks.round_the_back(plan.frame)
    return _with_climbs(plan, tracks) if plan.floors else tracks, clean


def _in_metres(plan: Plan, tracks: Tracks) -> Floats:
    unit = plan.frame.metres_per_unit
    return tracks.lines.points if unit == 1 else tracks.lines.points * unit


def feet_of(plan: Plan) -> Floats:
    """Rows of x, y and floor. Ladder i goes up from row 2i to row 2i + 1."""
    rows = [(*foot, floor) for ladder in plan.ladders for foot, floor in zip(ladder.feet, ladder.floors, strict=True)]
    return np.reshape(rows, (-1, 3)).astype(float)


def _linked_floors(plan: Plan) -> Ints:
    """Number the floors so that those which ladders join share a number."""
    ends = np.reshape([ladder.floors for ladder in plan.ladders], (-1, 2)).astype(np.int64)
    return components_of(ends[:, 0], ends[:, 1], len(plan.storeys))


def _with_climbs(plan: Plan, tracks: Tracks) -> Tracks:
    """Add, between fixes on different floors, the feet of the ladders that make the shortest way."""
    assert tracks.floors is not None
    points, feet = np.column_stack([tracks.lines.points, tracks.floors]), feet_of(plan)
    gaps = tracks.lines.segments()
    gaps = gaps[points[gaps, 2] != points[gaps + 1, 2]]
    if not len(gaps):
        return tracks

    def distances(places: Floats) -> Floats:
        flat = np.linalg.norm(places[:, None, :2] - feet[:, :2], axis=2)
        return np.where(places[:, None, 2] == feet[:, 2], flat + plan.tolerance, np.inf)

    between, lower = distances(feet), np.arange(0, len(feet), 2)
    between[lower, lower + 1] = np.linalg.norm(feet[lower, :2] - feet[lower + 1, :2], axis=1) + 1000 * plan.tolerance
    best, entry, leave = np.full(len(gaps), np.inf), np.zeros_like(gaps), np.zeros_like(gaps)
    if len(feet):
        graph = sparse.csr_array(np.where(np.isfinite(between), between, 0))
        between, before = csgraph.shortest_path(graph, directed=False, return_predecessors=True)
        to_feet, from_feet = distances(points[gaps]), distances(points[gaps + 1])
        for foot in range(len(feet)):
            totals = to_feet[:, foot, None] + between[foot] + from_feet
            better = totals.min(axis=1) < best
            best[better], entry[better], leave[better] = totals.min(axis=1)[better], foot, totals.argmin(axis=1)[better]
    for foot in range(len(feet)):  # the fixes may be on the flight itself
        totals = _by_flight(points[gaps], points[gaps + 1], feet[foot], feet[foot ^ 1])
        better = totals < best
        best[better], entry[better], leave[better] = totals[better], foot, foot ^ 1
    if np.isinf(best).any():
        fix = gaps[best.argmax()]
        one, other = (plan.floors[floor] for floor in tracks.floors[fix : fix + 2])
        raise InputError(
            f"{tracks.origin}: track {tracks.name_at(fix)!r} goes from floor {one} to floor {other}, which no ladders "
            'join. Add a feature with "role": "stairs" and those "floors".'
        )

    pairs, pair = np.unique(np.column_stack([entry, leave]), axis=0, return_inverse=True)
    ways = [_way(before, *each) for each in pairs.tolist()]
    added = Lines(np.concatenate(ways), offsets_of([len(way) for way in ways])).take(pair)
    gap = gaps[rows_of(added.offsets)]
    share = ranges(np.ones_like(gaps), added.sizes) / np.repeat(added.sizes + 1, added.sizes)
    return tracks.inserting(gap, feet[added.points, :2], share, feet[added.points, 2].astype(np.int64))


def _by_flight(starts: Floats, stops: Floats, near: Floats, far: Floats) -> Floats:
    """The length of the way on to a flight, along it, and off it; infinite unless it joins those two floors."""
    run = (far - near)[:2]
    on, off = (
        near[:2] + run * np.clip((each[:, :2] - near[:2]) @ run / (run @ run or 1), 0, 1)[:, None]
        for each in (starts, stops)
    )
    length = np.linalg.norm(np.diff([starts[:, :2], on, off, stops[:, :2]], axis=0), axis=2).sum(axis=0)
    return np.where((starts[:, 2] == near[2]) & (stops[:, 2] == far[2]), length, np.inf)


def _way(before: Ints, start: int, stop: int) -> list[int]:
    way = [stop]
    while way[-1] != start:
        way.append(before[start, way[-1]])
    return way[::-1]
