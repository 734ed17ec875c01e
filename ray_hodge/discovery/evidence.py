"""The binomial test by which discovery tells a real crowd or gap in the traffic from a fluke.

Suppose that 30 journeys end within 300 m of a point. If they were spread evenly along a road, a third of them would lie
within 100 m. If 25 do, how much better does the observed share, 25/30, explain that count than the share 1/3? The
logarithm of the ratio of the two likelihoods is the evidence: here about 16. It is 0 for a count that is just as
expected, and grows in both directions, so a caller must check that the count is off in the direction that it wants.
"""

from typing import Any

from scipy.special import rel_entr

from ray_hodge.base.arrays import Floats


def log_likelihood_ratio(hits: Any, trials: Any, chance: Any) -> Floats:
    """Measure the evidence that a count of hits is no fluke, as a log-likelihood ratio against a given chance."""
    misses = trials - hits
    return rel_entr(hits, trials * chance) + rel_entr(misses, trials * (1 - chance))
