"""Parting journeys' ends into clusters, so that every end has one.

Ends first climb to the peaks of their density, and peaks with no deep saddle between them are merged. That follows
the places that the data shows. But a town is one broad peak, and its outskirts are many slight ones. So clusters that
are wide beside their own journeys are then halved, and the least of the others are merged until few enough are left.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of

_NEIGHBOURS = 20
_DEEP_SADDLE = 1.6  # how many times as far apart the ends lie at a saddle as at the lower peak, to part the two
_LONGEST_LINK = 0.25  # of the smaller journey's size. Ends that lie further apart are no neighbours
_WIDEST = 0.15  # of the size of a cluster's journeys: the root mean square distance of its ends from their centre
_HALVING_ROUNDS = 10
_ONLY_STARTS = 0.9  # of a cluster's ends
_LATEST_START = 0.5  # of the size of what was recorded of its journeys: how far behind it their true start may lie
_BEHIND = 0.6  # the least cosine between the way from that place and the way to the journeys' goal, roughly


@dataclass(frozen=True)
class Cluster:
    """Some ends, in one piece or more. The centres of the pieces draw its borders."""

    pieces: list[Ints]

    @property
    def members(self) -> Ints:
        return np.concatenate(self.pieces)


@dataclass(frozen=True)
class LooseEnds:
    """The ends of journeys that no gate serves, a row each."""

    points: Floats
    sizes: Floats  # of its journey
    is_start: Bools
    far_ends: Floats  # its journey's other end

    def take(self, rows: Ints) -> "LooseEnds":
        return LooseEnds(self.points[rows], self.sizes[rows], self.is_start[rows], self.far_ends[rows])


def clusters_of(ends: LooseEnds, most: int) -> list[Cluster]:
    """At most so many clusters of some ends."""
    points = ends.points
    peaks = density_peaks(points, ends.sizes)
    clusters = [half for cluster in peaks for half in _halved(cluster, points, ends.sizes)]
    return _merged(_with_late_starts_joined(clusters, ends), points, ends.sizes, most)


def density_peaks(ends: Floats, sizes: Floats) -> list[Cluster]:
    """A cluster for each peak of density that a deep saddle parts from the higher ones."""
    count = min(_NEIGHBOURS, max(len(ends) // 4, 3), len(ends) - 1)
    distances, neighbours = KDTree(ends).query(ends, np.arange(1, count + 2))
    spacing = distances[:, -1] + 1e-9 * sizes.max()
    rank = np.argsort(np.argsort(spacing, kind="stable"))  # the densest end is first
    is_linked = distances <= _LONGEST_LINK * np.minimum(sizes[:, None], sizes[neighbours])
    neighbours = np.where(is_linked, neighbours, np.arange(len(ends))[:, None])

    # Each end climbs to its nearest denser neighbour, and so on up to a peak.
    is_denser = rank[neighbours] < rank[:, None]
    nearest_denser = neighbours[np.arange(len(ends)), is_denser.argmax(axis=1)]
    peak = np.where(is_denser.any(axis=1), nearest_denser, np.arange(len(ends)))
    while (peak != peak[peak]).any():
        peak = peak[peak]

    peaks, basin = np.unique(peak, return_inverse=True)
    owner = _peak_owners(basin, neighbours, spacing, spacing[peaks])
    basins = groups_of(basin, len(peaks))
    return [Cluster([basins[each] for each in np.flatnonzero(owner == root)]) for root in np.unique(owner)]


def _peak_owners(basin: Ints, neighbours: Ints, spacing: Floats, peak_spacing: Floats) -> Ints:
    """The highest peak that each is merged with. Saddles are taken from the highest down."""
    tails = np.arange(len(basin)).repeat(neighbours.shape[1])
    heads = neighbours.ravel()
    crosses = basin[tails] != basin[heads]
    tails = tails[crosses]
    heads = heads[crosses]
    saddle_spacing = np.maximum(spacing[tails], spacing[heads])
    order = np.argsort(saddle_spacing, kind="stable")
    pairs = np.sort(np.column_stack([basin[tails], basin[heads]])[order], axis=1)
    highest = np.sort(np.unique(pairs, axis=0, return_index=True)[1])

    owner = np.arange(len(peak_spacing))
    for pair, at_saddle in zip(pairs[highest], saddle_spacing[order][highest], strict=True):
        higher, lower = sorted(owner[pair], key=peak_spacing.__getitem__)
        if at_saddle < _DEEP_SADDLE * peak_spacing[lower]:
            owner[owner == lower] = higher
    return owner


def _halved(cluster: Cluster, ends: Floats, sizes: Floats) -> list[Cluster]:
    """A cluster; or if it is too wide, its halves by 2-means, which may be halved again."""
    members = cluster.members
    offsets = ends[members] - ends[members].mean(axis=0)
    width = np.sqrt((offsets**2).sum(axis=1).mean())
    if len(members) < 2 * _NEIGHBOURS or width <= _WIDEST * np.median(sizes[members]):
        return [cluster]

    longest_axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
    is_first = offsets @ longest_axis > 0
    for _ in range(_HALVING_ROUNDS):
        first = offsets[is_first].mean(axis=0)
        second = offsets[~is_first].mean(axis=0)
        is_first = (offsets - (first + second) / 2) @ (first - second) > 0
    halves = [Cluster([members[is_first]]), Cluster([members[~is_first]])]
    return [part for half in halves for part in _halved(half, ends, sizes)]


def _with_late_starts_joined(clusters: list[Cluster], ends: LooseEnds) -> list[Cluster]:
    """Join each cluster of recordings that begin late to the place that their movers had left.

    Hardly any journey arrives in such a cluster, and a place where many do lies a short way behind it.
    """
    own_ends = [ends.take(cluster.members) for cluster in clusters]
    centres = np.array([own.points.mean(axis=0) for own in own_ends])
    is_place = np.array([own.is_start.mean() < _ONLY_STARTS for own in own_ends])
    pieces = [list(cluster.pieces) for cluster in clusters]
    for number in np.flatnonzero(~is_place):
        own = own_ends[number]
        apart = np.linalg.norm(centres - centres[number], axis=1)
        goal = np.median(own.far_ends, axis=0)
        further_from_goal = np.linalg.norm(centres - goal, axis=1) - np.linalg.norm(centres[number] - goal)
        is_behind = is_place & (apart < _LATEST_START * np.median(own.sizes)) & (further_from_goal > _BEHIND * apart)
        if is_behind.any():
            pieces[np.where(is_behind, apart, np.inf).argmin()] += pieces[number]
            pieces[number] = []
    return [Cluster(own) for own in pieces if own]


def _merged(clusters: list[Cluster], ends: Floats, sizes: Floats, most: int) -> list[Cluster]:
    """Merge clusters by Ward's method, with distances measured in the sizes of the smaller one's journeys."""
    clusters = list(clusters)
    counts = np.array([len(cluster.members) for cluster in clusters], float)
    centres = np.array([ends[cluster.members].mean(axis=0) for cluster in clusters])
    scales = np.array([np.median(sizes[cluster.members]) for cluster in clusters])
    while len(clusters) > most:
        nearest = KDTree(centres).query(centres, 2)[1]
        other = np.where(nearest[:, 0] == np.arange(len(centres)), nearest[:, 1], nearest[:, 0])
        apart = np.linalg.norm(centres - centres[other], axis=1) / scales
        costs = counts * counts[other] / (counts + counts[other]) * apart**2
        gone = int(costs.argmin())
        kept = int(other[gone])

        clusters[kept] = Cluster(clusters[kept].pieces + clusters[gone].pieces)
        members = clusters[kept].members
        counts[kept] = len(members)
        centres[kept] = ends[members].mean(axis=0)
        scales[kept] = np.median(sizes[members])
        del clusters[gone]
        counts, centres, scales = (np.delete(column, gone, axis=0) for column in (counts, centres, scales))
    return clusters
