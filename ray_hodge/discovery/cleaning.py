"""Chooses the limits by which tracks are cleaned: the worst accuracy, the highest speed and the longest silence.

A limit is set only if some fix needs it, and is then set well clear of what true fixes do.
"""

from collections.abc import Iterator

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines
from ray_hodge.discovery.journeys import StopRule, cut_at_stops
from ray_hodge.discovery.pace import Pace, Steps, two_figures
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.plan import TRIP_RADII
from ray_hodge.trips.fixes.tracks import Tracks

_ERROR_MARGIN = 10  # times the usual accuracy, beyond which a fix is taken at its word that it is inaccurate
_MIN_ERROR_METRES = 100.0
_MAX_INACCURATE_SHARE = 0.5  # of the fixes. If more are inaccurate, that is how the file is

_SPEED_MARGIN = 3  # times the highest speed that any mover keeps up
_CATCH_UP_MARGIN = 1.2  # times the highest speed at which a stuck receiver catches up
_WILD_STEPS = 4  # times the usual step. A step that is too fast matters only if it is longer than this

_SILENCE_INTERVALS = 5  # times the usual time between fixes. A shorter gap is no silence
_CARRY_ON_SHARE = 1 / 3  # of the way that its speed would have taken a mover, as in the trip rule
_LONG_JOURNEY_QUANTILE = 0.95
_GAP_MARGIN = 1.5  # times a long journey's duration, and times the longest silence under way


def choose_max_error(accuracy: Floats) -> float | None:
    """Choose a limit in metres that drops the fixes whose reported accuracy is far worse than the rest, if any is."""
    reported = accuracy[~np.isnan(accuracy)]
    if not len(reported):
        return None

    usual_accuracy = float(np.median(reported))
    limit = two_figures(max(_MIN_ERROR_METRES, _ERROR_MARGIN * usual_accuracy))
    inaccurate_share = (accuracy > limit).mean()
    return limit if 0 < inaccurate_share < _MAX_INACCURATE_SHARE else None


def choose_max_speed(tracks: Tracks, frame: Frame) -> float | None:
    """Choose a speed limit in metres a second that drops wild fixes, or return None if there are none.

    The limit also drops the fixes of another mover under the same name.
    """
    pace = Pace.of(tracks.lines, tracks.times)
    min_wild_length = _WILD_STEPS * max(pace.speed * pace.interval, pace.noise)
    max_wild_length = (
        frame.parallel_length / 2 if frame.centre else np.inf
    )  # a longer step only crosses the back of the map

    sustained_speed = 0.0
    catch_up_speed = 0.0
    long_step_speeds = []
    for steps in _steps_by_block(tracks):
        sustained_speed = max(sustained_speed, _max_sustained_speed(steps))
        catch_up_speed = max(catch_up_speed, _max_catch_up_speed(steps))
        is_long = (steps.lengths > min_wild_length) & (steps.lengths < max_wild_length)
        long_step_speeds.append(steps.speeds[is_long])

    limit = max(_SPEED_MARGIN * sustained_speed, _CATCH_UP_MARGIN * catch_up_speed)
    is_needed = sustained_speed > 0 and (np.concatenate(long_step_speeds) > limit).any()
    return two_figures(limit * frame.metres_per_unit) if is_needed else None


def choose_max_gap(tracks: Tracks, metres_per_unit: float) -> float | None:
    """Choose how many seconds without a fix end a trip, or return None if the tracks need no such limit.

    A limit is needed if a mover is silent for longer than any journey takes, and then jumps to somewhere else.
    """
    pace = Pace.of(tracks.lines, tracks.times)
    rule = StopRule.for_pace(pace, metres_per_unit)
    silences, is_jump = _find_silences(tracks, pace, rule)
    if not is_jump.any():
        return None
    silent_seconds = tracks.times[silences + 1] - tracks.times[silences]

    # Journeys are measured on lines that are cut at the jumps, or a jump would make its journey look long.
    offsets = np.union1d(tracks.lines.offsets, silences[is_jump] + 1)
    durations = cut_at_stops(Lines(tracks.lines.points, offsets), tracks.times, rule).durations
    long_journey = float(np.quantile(durations, _LONG_JOURNEY_QUANTILE)) if len(durations) else np.inf

    longest_silence_under_way = silent_seconds[~is_jump].max(initial=0)
    limit = _GAP_MARGIN * max(long_journey, longest_silence_under_way, rule.seconds)
    is_needed = (silent_seconds[is_jump] > limit).any()
    return two_figures(limit) if is_needed else None


def _max_sustained_speed(steps: Steps) -> float:
    """Find the highest speed that any mover keeps up for three steps in much the same direction."""
    speeds = steps.speeds
    slower_neighbour = np.minimum(np.roll(speeds, 1), np.roll(speeds, -1))
    slowest_of_three = np.minimum(speeds, slower_neighbour)
    return slowest_of_three[steps.is_steady].max(initial=0)


def _max_catch_up_speed(steps: Steps) -> float:
    """Find the top speed of a stuck receiver's leap back to its true position, which a speed limit must still allow."""
    is_repeat = (steps.lengths == 0) & (steps.seconds > 0)
    catches_up = np.roll(is_repeat, 1) & (steps.cosines > 0)
    return steps.speeds[catches_up].max(initial=0)


def _find_silences(tracks: Tracks, pace: Pace, rule: StopRule) -> tuple[Ints, Bools]:
    """Find the long gaps in tracks after which a mover is elsewhere, and say which are jumps and not steady travel.

    A silence is a jump if the mover got too short a way to have simply carried on at its own speed.
    """
    min_seconds = max(rule.seconds, _SILENCE_INTERVALS * pace.interval)
    min_length = TRIP_RADII * rule.radius

    silences = []
    is_jump = []
    first_fix = 0
    for steps in _steps_by_block(tracks):
        silent = np.flatnonzero((steps.seconds > min_seconds) & (steps.lengths > min_length))
        mover_speeds = _speeds_by_line(steps, pace.speed)[steps.line[silent]]
        silences.append(first_fix + silent)
        is_jump.append(steps.speeds[silent] < _CARRY_ON_SHARE * mover_speeds)
        first_fix += len(steps.times)
    return np.concatenate(silences), np.concatenate(is_jump)


def _speeds_by_line(steps: Steps, default: float) -> Floats:
    """Measure each track's speed under way, as a geometric mean in which long steps weigh more."""
    steady = np.flatnonzero(steps.is_steady)
    line = steps.line[steady]
    weights = np.sqrt(steps.lengths[steady])
    log_speeds = np.log(steps.speeds[steady])

    total_weights = np.bincount(line, weights, len(steps.lines))
    total_logs = np.bincount(line, weights * log_speeds, len(steps.lines))
    is_measured = total_weights > 0
    mean_logs = total_logs / np.where(is_measured, total_weights, 1)
    return np.where(is_measured, np.exp(mean_logs), default)


def _steps_by_block(tracks: Tracks) -> Iterator[Steps]:
    for block in tracks.in_blocks(BLOCK):
        yield Steps(block.lines, block.times)
