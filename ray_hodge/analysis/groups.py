"""Figures for groups of trips. A grouping is an array with each trip's group, and uses every number from 0 up."""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, offsets_of


def numbered(keys: Iterable[Hashable]) -> Ints:
    """The grouping in which equal keys share a group. Groups are numbered as they first occur."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def quantiles(values: Floats, group: Ints, *shares: float) -> list[Floats]:
    """For each share, that quantile of each group's values that are not NaN. It is NaN for a group that has none."""
    ordered = values[np.lexsort([values, group])]
    firsts = offsets_of(np.bincount(group))[:-1]
    last_ranks = np.maximum(np.bincount(group, ~np.isnan(values)) - 1, 0)
    found = []
    for share in shares:
        ranks = share * last_ranks
        lower = ordered[firsts + np.floor(ranks).astype(np.int64)]
        upper = ordered[firsts + np.ceil(ranks).astype(np.int64)]
        weight = ranks % 1
        found.append((1 - weight) * lower + weight * upper)
    return found


def medians(values: Floats, group: Ints) -> Floats:
    return quantiles(values, group, 0.5)[0]


def weighted_means(rows: Floats, weights: Floats, group: Ints) -> Floats:
    """The mean row of each group."""
    membership = sparse.csr_array((weights, (group, np.arange(len(group)))))
    return np.asarray(membership @ rows) / np.bincount(group, weights)[:, None]


def first_of_each(group: Ints, *keys: np.ndarray) -> Ints:
    """The member of each group that sorts first. Later keys only break ties."""
    order = np.lexsort([*reversed(keys), group])
    return order[offsets_of(np.bincount(group))[:-1]]
