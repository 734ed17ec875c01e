"""Cleans tracks for `routes`, which chooses from the tracks themselves any limit that no option has set."""

import math
from dataclasses import dataclass, replace

from ray_hodge.api.inputs.options import Options
from ray_hodge.base.notes import log
from ray_hodge.discovery.cleaning import choose_max_gap, choose_max_speed
from ray_hodge.domain.plans.features import Cleaning
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import clean_on_plan

# What each limit is for, as the user is told when it has been chosen.
_PURPOSES = {
    "max_error": "for fixes that the file calls inaccurate",
    "max_speed": "for wild fixes and for several movers under one name",
    "max_gap": "for long silences after which a track is somewhere else",
}


@dataclass(frozen=True)
class CleanedTracks:
    """Tracks that have been cleaned and cut into stretches, with the limits of speed and gap that were used."""

    tracks: Tracks
    limits: Limits


def clean_choosing_limits(plan: Plan, placed: Tracks, limits: Limits) -> CleanedTracks:
    """Clean tracks by the given limits of speed and gap, and choose from the tracks any limit that is not given."""
    has_times = not placed.audit.untimed

    # The limit of speed comes first, as it drops fixes.
    if has_times and math.isinf(limits.speed):
        limits = replace(limits, speed=choose_max_speed(placed, plan.frame) or math.inf)
    tracks, _ = clean_on_plan(plan, placed, limits)

    if has_times and math.isinf(limits.gap):
        max_gap = choose_max_gap(tracks, plan.frame.metres_per_unit)
        if max_gap:
            limits = replace(limits, gap=max_gap)
            tracks, _ = clean_on_plan(plan, placed, limits)
    return CleanedTracks(tracks, limits)


def cleaning_of(limits: Limits, max_error: float | None) -> Cleaning:
    """Convert cleaning limits to the form in which a domain saves them, where None and not infinity means no limit."""
    max_speed = limits.speed if math.isfinite(limits.speed) else None
    max_gap = limits.gap if math.isfinite(limits.gap) else None
    return Cleaning(max_speed, max_gap, max_error)


def warn_of_chosen_limits(cleaning: Cleaning, saved: Cleaning, options: Options) -> None:
    """Tell the user which cleaning limits were chosen from the tracks, and not by a flag or by a saved domain."""
    chosen = [
        f"--{name.replace('_', '-')} {value:.10g} {_PURPOSES[name]}"
        for name, value in cleaning._asdict().items()
        if value and name not in options and not getattr(saved, name)
    ]
    if chosen:
        log.warning(f"chose {'; and '.join(chosen)}. A saved domain keeps that, and your own flags override it")
