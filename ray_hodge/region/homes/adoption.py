"""Moving what a home has stored to another map. Places move with it, and sums do not: they are made again."""

from collections.abc import Callable

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.region.homes.journal import Entry
from ray_hodge.region.homes.table import STALE, STALE_MID_TRIP

Move = Callable[[Floats], Floats]  # gives NaN for a place that the new map does not have
_ON_ANY_MAP = ["targets", "time", "place_time", "trips", "newest", "horizon", "first_segment", "first_time", "gauge"]
_ON_ANY_MAP += ["leapt_from", "leapt_to"]


def moved_targets(entry: Entry, move: Move) -> Entry:
    stale = np.maximum(np.where(entry["source"] >= 0, STALE_MID_TRIP, STALE), entry.get("stale", 0))
    places = {column: move(entry[column]) for column in ("place", "first_place") if column in entry}
    return {column: entry[column] for column in _ON_ANY_MAP if column in entry} | places | {"stale": stale}


def moved_fixes(entry: Entry, move: Move) -> Entry:
    places = move(entry["places"])
    kept = ~np.isnan(places).any(axis=1)
    fixes = {"track": entry["track"][kept], "times": entry["times"][kept], "places": places[kept]}
    return entry | fixes | {"checkpoints": None}
