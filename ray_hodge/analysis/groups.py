"""Computes figures for groups of trips, such as each route's median duration, with no loop over the groups.

A grouping is an array with the number of each item's group. It uses every number from 0 up, so no group is empty.
"""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, offsets_of


def group_numbers(keys: Iterable[Hashable]) -> Ints:
    """Give each key the number of its group, in which all keys are equal. Groups are numbered as they first occur."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def quantiles(values: Floats, group: Ints, *shares: float) -> list[Floats]:
    """Take some quantiles of each group's values, ignoring NaN. Each quantile is an array with an item for each group.

    A group that has only NaN gets NaN.
    """
    ordered = values[np.lexsort([values, group])]  # NaN comes last in each group
    firsts = offsets_of(np.bincount(group))[:-1]
    counts = np.bincount(group, ~np.isnan(values))
    last_ranks = np.maximum(counts - 1, 0)

    results = []
    for share in shares:
        ranks = share * last_ranks
        lower = ordered[firsts + np.floor(ranks).astype(np.int64)]
        upper = ordered[firsts + np.ceil(ranks).astype(np.int64)]
        weight = ranks % 1
        results.append((1 - weight) * lower + weight * upper)
    return results


def medians(values: Floats, group: Ints) -> Floats:
    """Take the median of each group's values, ignoring NaN."""
    return quantiles(values, group, 0.5)[0]


def weighted_means(rows: Floats, weights: Floats, group: Ints) -> Floats:
    """Take the weighted mean of each group's rows of a matrix."""
    membership = sparse.csr_array((weights, (group, np.arange(len(group)))))
    total_weights = np.bincount(group, weights)
    return np.asarray(membership @ rows) / total_weights[:, None]


def first_of_each(group: Ints, *keys: np.ndarray) -> Ints:
    """Find the member of each group that sorts first by some keys. Later keys only break ties."""
    order = np.lexsort([*reversed(keys), group])
    firsts = offsets_of(np.bincount(group))[:-1]
    return order[firsts]
