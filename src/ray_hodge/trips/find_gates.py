"""Finding gates where many tracks start or end."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.domain.features import Feature
from ray_hodge.domain.plan import Plan
from ray_hodge.notes import log
from ray_hodge.trips.tracks import Tracks

MAX_GATES = 6  # each more cuts trips shorter, until none has a choice of way
_RADIUS = 0.06  # of the size of a typical moving track
_LEAST_SHARE = 0.04  # of all ends, for a gate beyond the first two
_MOST_ENDS = 4000  # more are thinned evenly


def find_gates(plan: Plan, tracks: Tracks) -> list[Feature]:
    """Discs round the densest clusters of track ends, the busiest first."""
    low, high = tracks.lines.boxes()
    sizes = np.hypot(*(high - low).T)
    if not sizes.any():
        log.warning("there are no gates, and no track moves, so none could be found")
        return []
    # The upper quartile, as fleets hold many tracks that hardly move. Those say nothing of routes.
    radius = _RADIUS * np.quantile(sizes[sizes > 0], 0.75)
    moving = np.flatnonzero(sizes > 2 * radius)
    moving = moving[:: 1 + 2 * len(moving) // _MOST_ENDS]
    ends = np.vstack([tracks.lines.first[moving], tracks.lines.last[moving]])
    least = max(2, _LEAST_SHARE * len(ends))
    metres = float(f"{radius * plan.frame.metres_per_unit:.2g}")
    decimals = 2 - int(np.floor(np.log10(radius))) + (5 if plan.frame.centre else 0)  # a hundredth of the radius

    gates: list[Feature] = []
    while len(ends) and len(gates) < MAX_GATES:
        tree = KDTree(ends)
        counts = tree.query_ball_point(ends, radius, return_length=True)
        if counts.max() < least and len(gates) >= 2:
            break
        cluster = ends[tree.query_ball_point(ends[counts.argmax()], radius)]
        centre = np.median(cluster, axis=0)
        if plan.allows(shapely.Point(centre).buffer(0.9 * radius)):
            place = shapely.Point(plan.frame.from_plane(centre).round(decimals))
            gates.append(Feature("a gate that was found", place, f"gate {len(gates) + 1}", "gate", metres))
        ends = ends[np.hypot(*(ends - centre).T) > 2.2 * radius]
    log.warning(f"with no gates given, found {len(gates)} where tracks start and end (--save-gates keeps them)")
    for gate in gates:
        log.warning(f"  --gate '{gate.name}={gate.geometry.x:.10g},{gate.geometry.y:.10g},{metres:g}'")
    return gates
