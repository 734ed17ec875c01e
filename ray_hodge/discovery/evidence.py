"""The one statistical test of discovery."""

from typing import Any

from scipy.special import rel_entr

from ray_hodge.base.arrays import Floats


def surprise(hits: Any, trials: Any, chance: Any) -> Floats:
    """The binomial log-likelihood ratio of so many hits, against each trial being one with this chance."""
    return rel_entr(hits, trials * chance) + rel_entr(trials - hits, trials * (1 - chance))
