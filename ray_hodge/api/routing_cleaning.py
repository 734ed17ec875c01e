"""The cleaning that `routes` chooses for itself, where no flag has."""

import math
from dataclasses import dataclass, replace

from ray_hodge.api.inputs.options import Options
from ray_hodge.base.notes import log
from ray_hodge.discovery.cleaning import chosen_max_gap, chosen_max_speed
from ray_hodge.domain.plans.features import Cleaning
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import stretches_on

_REASONS = {
    "max_error": "for fixes that the file calls inaccurate",
    "max_speed": "for wild fixes and for several movers under one name",
    "max_gap": "for long silences after which a track is somewhere else",
}


@dataclass(frozen=True)
class CleanedTracks:
    """Tracks as stretches, with the limits that made them."""

    tracks: Tracks
    limits: Limits


def cleaned_as_needed(plan: Plan, placed: Tracks, given: Limits) -> CleanedTracks:
    """Clean tracks by the given limits, and choose those that are not given. Speed comes first, as it drops fixes."""
    unit = plan.frame.metres_per_unit
    limits = given
    has_times = not placed.audit.untimed
    if has_times and math.isinf(limits.speed):
        limits = replace(limits, speed=chosen_max_speed(placed, plan.frame) or math.inf)
    tracks, _ = stretches_on(plan, placed, limits)

    gap = chosen_max_gap(tracks, unit) if has_times and math.isinf(limits.gap) else None
    if gap:
        limits = replace(limits, gap=gap)
        tracks, _ = stretches_on(plan, placed, limits)
    return CleanedTracks(tracks, limits)


def cleaning_of(limits: Limits, max_error: float | None) -> Cleaning:
    speed, gap = (limit if math.isfinite(limit) else None for limit in (limits.speed, limits.gap))
    return Cleaning(speed, gap, max_error)


def tell_of_choice(cleaning: Cleaning, saved: Cleaning, options: Options) -> None:
    """Say which limits were chosen here, and not by a flag or by a saved domain."""
    chosen = [
        f"--{name.replace('_', '-')} {value:.10g} {_REASONS[name]}"
        for name, value in cleaning._asdict().items()
        if value and name not in options and not getattr(saved, name)
    ]
    if chosen:
        log.warning(f"chose {'; and '.join(chosen)}. A saved domain keeps that, and your own flags override it")
