"""Applies the limits on speed, gaps and error that `routes` saved with a domain, unless an option overrides them."""

import math
from dataclasses import replace

from ray_hodge.api.inputs.options import Options
from ray_hodge.base.notes import log
from ray_hodge.domain.plans.features import Cleaning
from ray_hodge.formats.tracks.quality import without_inaccurate
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import Tracks


def with_saved_limits(rules: Rules, saved: Cleaning) -> Rules:
    """Fill in the limits of speed and gap that the caller left open with those that were saved with the domain."""
    speed = _limit_in_force(rules.limits.speed, saved.max_speed)
    gap = _limit_in_force(rules.limits.gap, saved.max_gap)
    return replace(rules, limits=Limits(speed, gap))


def apply_saved_cleaning(tracks: Tracks, rules: Rules, saved: Cleaning, options: Options) -> tuple[Tracks, Rules]:
    """Drop the fixes that are less accurate than a domain's saved limit, and add its other limits to the rules."""
    tracks = without_inaccurate(tracks, saved_max_error(saved, options))
    saved_rules = with_saved_limits(rules, saved)
    if saved_rules != rules and tracks.audit.untimed:
        log.warning(f"{tracks.origin}: some tracks have no times, so the domain's limits of speed and gap are not used")
        return tracks, rules
    return tracks, saved_rules


def saved_max_error(saved: Cleaning, options: Options) -> float | None:
    """Return a domain's saved limit on the error of fixes, or None if it has none or --max-error overrides it."""
    return None if "max_error" in options else saved.max_error


def _limit_in_force(from_caller: float, saved: float | None) -> float:
    """Choose a limit for cleaning tracks: the caller's if finite, and else the one saved with the map, or infinity."""
    if math.isfinite(from_caller):
        return from_caller
    return saved or math.inf
