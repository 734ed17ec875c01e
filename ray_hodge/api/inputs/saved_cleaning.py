"""Applying the cleaning that `routes` has saved with a domain. A flag takes the place of the saved limit."""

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
    speed = rules.limits.speed if math.isfinite(rules.limits.speed) else saved.max_speed or math.inf
    gap = rules.limits.gap if math.isfinite(rules.limits.gap) else saved.max_gap or math.inf
    return replace(rules, limits=Limits(speed, gap))


def cleaned_as_saved(tracks: Tracks, rules: Rules, saved: Cleaning, options: Options) -> tuple[Tracks, Rules]:
    """Drop the fixes that are less accurate than the saved limit, and add the other limits to the rules."""
    tracks = without_inaccurate(tracks, None if "max_error" in options else saved.max_error)
    wanted = with_saved_limits(rules, saved)
    if wanted != rules and tracks.audit.untimed:
        log.warning(f"{tracks.origin}: some tracks have no times, so the domain's limits of speed and gap are not used")
        return tracks, rules
    return tracks, wanted
