"""Choosing how tracks are cleaned. A limit is set only if some fix needs it, and then well clear of the true ones."""

from collections.abc import Iterator

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines
from ray_hodge.discovery.journeys import StopRule, cut_at_stops
from ray_hodge.discovery.pace import Pace, Steps, rounded
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.plan import TRIP_RADII
from ray_hodge.trips.fixes.tracks import Tracks

_ERRORS = 10  # times the usual accuracy, beyond which a fix is taken at its word that it is inaccurate
_LEAST_ERROR_METRES = 100.0
_MOST_INACCURATE = 0.5  # of the fixes. If more are, that is how the file is

_SPEEDS = 3  # times the highest speed that any mover keeps up
_WILD_STEPS = 4  # times the usual step, for a step that is too fast to matter

_SILENCE_INTERVALS = 5
_CARRIES_ON = 1 / 3  # of the way that its speed would have taken it, as in the trip rule
_GAP_MARGIN = 1.5  # times the long journeys' duration, and times the longest silence under way


def chosen_max_error(accuracy: Floats) -> float | None:
    """A limit that leaves out the fixes whose own accuracy, in metres, is far worse than the others'."""
    reported = accuracy[~np.isnan(accuracy)]
    if not len(reported):
        return None
    limit = rounded(max(_LEAST_ERROR_METRES, _ERRORS * float(np.median(reported))))
    return limit if 0 < (accuracy > limit).mean() < _MOST_INACCURATE else None


def chosen_max_speed(tracks: Tracks, frame: Frame) -> float | None:
    """A limit in metres a second that leaves out wild fixes, and the fixes of another mover under the same name."""
    pace = Pace.of(tracks.lines, tracks.times)
    far = _WILD_STEPS * max(pace.speed * pace.interval, pace.noise)
    round_the_globe = frame.turn / 2 if frame.centre else np.inf  # a longer step only crosses the back of the map
    kept_up = 0.0
    fastest_thaw = 0.0
    far_speeds = []
    for steps in _steps_by_block(tracks):
        speeds = steps.speeds
        slowest_of_three = np.minimum(speeds, np.minimum(np.roll(speeds, 1), np.roll(speeds, -1)))
        kept_up = max(kept_up, slowest_of_three[steps.is_steady].max(initial=0))
        # A receiver that has repeated its position leaps to where it truly is, and goes on from there.
        was_frozen = np.roll((steps.lengths == 0) & (steps.seconds > 0), 1)
        fastest_thaw = max(fastest_thaw, speeds[was_frozen & (steps.cosines > 0)].max(initial=0))
        far_speeds.append(speeds[(steps.lengths > far) & (steps.lengths < round_the_globe)])

    limit = max(_SPEEDS * kept_up, 1.2 * fastest_thaw)
    is_needed = kept_up > 0 and (np.concatenate(far_speeds) > limit).any()
    return rounded(limit * frame.metres_per_unit) if is_needed else None


def chosen_max_gap(tracks: Tracks, metres_per_unit: float) -> float | None:
    """A limit in seconds that ends trips at jumps: silences longer than any journey, with the mover elsewhere after."""
    pace = Pace.of(tracks.lines, tracks.times)
    rule = StopRule.suiting(pace, metres_per_unit)
    silences, is_jump = _silences_on_the_move(tracks, pace, rule)
    if not is_jump.any():
        return None
    seconds = tracks.times[silences + 1] - tracks.times[silences]

    broken = Lines(tracks.lines.points, np.union1d(tracks.lines.offsets, silences[is_jump] + 1))
    durations = cut_at_stops(broken, tracks.times, rule).durations
    long_journey = float(np.quantile(durations, 0.95)) if len(durations) else np.inf
    limit = _GAP_MARGIN * max(long_journey, seconds[~is_jump].max(initial=0), rule.seconds)
    return rounded(limit) if (seconds[is_jump] > limit).any() else None


def _silences_on_the_move(tracks: Tracks, pace: Pace, rule: StopRule) -> tuple[Ints, Bools]:
    """The fixes after which a mover is silent and then elsewhere; and whether it was too slow to have carried on."""
    shortest = max(rule.seconds, _SILENCE_INTERVALS * pace.interval)
    silences = []
    is_jump = []
    first_fix = 0
    for steps in _steps_by_block(tracks):
        own = np.flatnonzero((steps.seconds > shortest) & (steps.lengths > TRIP_RADII * rule.radius))
        line_speeds = _speeds_by_line(steps, pace.speed)
        silences.append(first_fix + own)
        is_jump.append(steps.speeds[own] < _CARRIES_ON * line_speeds[steps.line[own]])
        first_fix += len(steps.times)
    return np.concatenate(silences), np.concatenate(is_jump)


def _speeds_by_line(steps: Steps, otherwise: float) -> Floats:
    """Each line's own speed under way: a geometric mean, in which long steps weigh more."""
    steady = np.flatnonzero(steps.is_steady)
    weights = np.sqrt(steps.lengths[steady])
    count = len(steps.lines)
    totals = np.bincount(steps.line[steady], weights, count)
    logarithms = np.bincount(steps.line[steady], weights * np.log(steps.speeds[steady]), count)
    return np.where(totals > 0, np.exp(logarithms / np.where(totals > 0, totals, 1)), otherwise)


def _steps_by_block(tracks: Tracks) -> Iterator[Steps]:
    for block in tracks.in_blocks(BLOCK):
        yield Steps(block.lines, block.times)
