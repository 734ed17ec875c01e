"""Finding gates where many tracks start or end."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.notes import log
from ray_hodge.domain.features import Feature
from ray_hodge.domain.frame import FLOORS_APART, Frame
from ray_hodge.domain.plan import Plan

MAX_GATES = 6  # each more cuts trips shorter, until none has a choice of way
_RADIUS = 0.06  # of the size of a typical moving track
_LEAST_SHARE = 0.04  # of all ends, for a gate beyond the first two
_MOST_ENDS = 4000  # more are thinned evenly


def gates_on_plan(plan: Plan, tracks: Lines, floors: Ints) -> list[Feature]:
    def place(cluster: Floats, radius: float) -> Floats | None:
        centre = np.median(cluster, axis=0)
        return (
            centre
            if plan.storeys[round(centre[2] / FLOORS_APART)].allows(shapely.Point(centre[:2]).buffer(0.9 * radius))
            else None
        )

    return _discs(tracks, floors, plan.frame, list(plan.floors), place)


def gates_on_nodes(frame: Frame, tracks: Lines) -> list[Feature]:
    def place(cluster: Floats, _: float) -> Floats:
        return cluster[np.linalg.norm(cluster - np.median(cluster, axis=0), axis=1).argmin()]  # a node

    return _discs(tracks, np.zeros(len(tracks.points), np.int64), frame, [], place)


def _moving_size(sizes: Floats) -> float:
    """Fleets hold many tracks that hardly move, and a harbour at night holds little else. Those tell no routes."""
    quartile, decile = np.quantile(sizes, 0.75), np.quantile(sizes, 0.9, method="lower")
    return float(decile if decile > 4 * quartile else quartile)


def _discs(
    tracks: Lines, floors: Ints, frame: Frame, floor_names: list[str], place: Callable[[Floats, float], Floats | None]
) -> list[Feature]:
    """Discs round the densest clusters of track ends, the busiest first."""
    low, high = tracks.boxes()
    sizes = np.linalg.norm(high - low, axis=1)
    radius = _RADIUS * _moving_size(sizes[sizes > 0]) if sizes.any() else 1.0
    moving = np.flatnonzero(sizes > 2 * radius)
    moving = moving[:: 1 + 2 * len(moving) // _MOST_ENDS]
    fixes = np.concatenate([tracks.offsets[moving], tracks.offsets[moving + 1] - 1])
    ends = np.column_stack([tracks.points[fixes], FLOORS_APART * floors[fixes]])
    least = max(2, _LEAST_SHARE * len(ends))
    metres = float(f"{radius * frame.metres_per_unit:.2g}")
    decimals = 2 - int(np.floor(np.log10(radius))) + (5 if frame.centre else 0)  # a hundredth of the radius

    gates: list[Feature] = []
    flags = []
    while len(ends) and len(gates) < MAX_GATES:
        tree = KDTree(ends)
        counts = tree.query_ball_point(ends, radius, return_length=True)
        if counts.max() < least and len(gates) >= 2:
            break
        densest = ends[counts.argmax()]
        if (centre := place(ends[tree.query_ball_point(densest, radius)], radius)) is not None:
            name, point = f"gate {len(gates) + 1}", frame.from_plane(centre[:-1]).round(decimals)
            floor = floor_names[round(centre[-1] / FLOORS_APART) :][:1]
            gates.append(Feature("a gate that was found", shapely.Point(point), name, "gate", metres, tuple(floor)))
            flags.append(f"  --gate '{name}={','.join([*(f'{x:.10g}' for x in point), *floor, f'{metres:g}'])}'")
        ends = ends[np.linalg.norm(ends - (densest if centre is None else centre), axis=1) > 2.2 * radius]

    if gates:
        log.warning(f"with no gates given, found {len(gates)} where tracks start and end (--save-gates keeps them)")
    else:
        log.warning("no moving track starts or ends in free space, so no gates were found. Give --gate or --ends nodes")
    for flag in flags:
        log.warning(flag)
    return gates
