"""Chooses each gate's `min_stop`: the stay that best tells the journeys which only pass it from those that stop there.

Each time that a track enters a gate and leaves it again, it either passes or stops. It passes if it is in the middle of
a journey that ends elsewhere, and goes on. It stops if a journey begins or ends during the stay, or if it turns back.
Thresholds of growing length are then tried on the stays, and the shortest that makes about the fewest errors is taken.
"""

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.discovery.discs import Disc, disc_of
from ray_hodge.discovery.journeys import Journeys
from ray_hodge.discovery.pace import two_figures
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import crossings_of, lines_with_floors, outlines_of
from ray_hodge.trips.segmenting.rule import Crossings

_BESIDE_RADII = 1.5  # times a gate's radius. A journey that ends within this does not just pass it
_TURN_BACK_COSINE = -0.3  # between the ways into a gate and out of it. Below this, the mover has called there

_TRIAL_COUNT = 40
_TRIAL_STEP = 1.2  # the factor from one threshold that is tried to the next
_ERROR_ALLOWANCE = 0.01  # of the passes. A threshold with so many errors more than the best is as good
_THRESHOLD_MARGIN = 1.05  # keeps the threshold from falling when it is rounded to two figures


def choose_min_stops(plan: Plan, discs: list[Disc], tracks: Tracks, journeys: Journeys) -> list[float | None]:
    """Choose for each gate the least stay that ends a trip there (`min_stop`), or None if no journey only passes.

    The plan's gates lie at `discs`.
    """
    if not discs or not len(journeys):
        return [None] * len(discs)
    crossings = crossings_of(outlines_of(plan), lines_with_floors(tracks))
    entries, exits = _entries_and_exits(crossings)
    stays = tracks.times[exits.segment + 1] - tracks.times[entries.segment + 1]

    latest_journey = np.searchsorted(journeys.fixes[:, 0], entries.segment, "right") - 1
    journey = np.maximum(latest_journey, 0)
    firsts, lasts = journeys.fixes[journey].T
    is_under_way = (firsts <= entries.segment) & (exits.segment < lasts)

    discs_at_ends = disc_of(journeys.ends, discs, _BESIDE_RADII).reshape(-1, 2)
    ends_beside = (discs_at_ends[journey] == entries.gate[:, None]).any(axis=1)

    radii = np.array([disc.radius for disc in discs])[entries.gate]
    turns_back = journeys.bend_cosines(entries.segment, exits.segment + 1, radii) < _TURN_BACK_COSINE

    is_pass = is_under_way & ~ends_beside & ~turns_back
    is_stop = ~is_under_way | turns_back
    min_stops = []
    for gate in range(len(discs)):
        is_here = entries.gate == gate
        min_stops.append(_best_threshold(stays[is_here & is_pass], stays[is_here & is_stop], journeys.rule.seconds))
    return min_stops


def _entries_and_exits(crossings: Crossings) -> tuple[Crossings, Crossings]:
    """Pair each crossing by which a track enters a gate with the one by which it leaves, if it does."""
    is_left_again = crossings.track[:-1] == crossings.track[1:]
    entries = np.flatnonzero(crossings.entering[:-1] & is_left_again)
    return crossings.take(entries), crossings.take(entries + 1)


def _best_threshold(passes: Floats, stops: Floats, stop_seconds: float) -> float | None:
    """Find the shortest stay that tells passes of a gate from stops about as well as any, or None if none is best.

    `passes` and `stops` are the seconds that each spent in the gate.
    """
    if not len(passes):
        return None
    slow_pass = np.quantile(passes, 0.9)
    shortest = np.clip(2 * slow_pass, stop_seconds / 8, stop_seconds)
    trials = shortest * _TRIAL_STEP ** np.arange(_TRIAL_COUNT)

    false_stops = (passes[:, None] >= trials).sum(axis=0)
    missed_stops = (stops[:, None] < trials).sum(axis=0)
    errors = false_stops + missed_stops
    if errors.min() > len(passes):  # with no threshold, only the passes are errors
        return None

    is_good = errors <= errors.min() + _ERROR_ALLOWANCE * len(passes)
    return two_figures(_THRESHOLD_MARGIN * trials[is_good.argmax()])
