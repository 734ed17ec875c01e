"""Clusters the points at which journeys start and end, leaving none out. Each cluster becomes a zone where trips end.

1. Each end climbs to its nearest denser neighbour, and so on up to a peak of density. The ends that reach one peak are
   its *basin*. Where two basins meet there is a *saddle*, and basins with no deep saddle between them are merged.
2. That follows the places that the data shows, but a town is one broad peak. So clusters that are wide beside their own
   journeys are halved.
3. A receiver may begin to record some way into a journey. Clusters of such late starts join the place that was left.
4. A town's outskirts are many slight peaks. So the least clusters are merged, until few enough are left.

Density is measured by *spacing*, the distance from an end to the furthest of its nearest neighbours. Less is denser.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of

_NEIGHBOURS = 20
_DEEP_SADDLE = 1.6  # times the spacing at the lower peak. A saddle with so wide a spacing parts two peaks
_MAX_LINK_SHARE = 0.25  # of the smaller journey's size. Ends that lie further apart are no neighbours

_MAX_WIDTH_SHARE = 0.15  # of the size of a cluster's journeys: the root mean square distance of its ends from centre
_HALVING_ROUNDS = 10

_LATE_START_SHARE = 0.9  # of a cluster's ends. If so many are starts, its recordings may have begun late
_MAX_LATENESS = 0.5  # of the size of what was recorded of its journeys: how far behind it their true start may lie
_BEHIND_COSINE = 0.6  # roughly the least, between the way from that true start and the way to the journeys' goal


@dataclass(frozen=True)
class Cluster:
    """A cluster of points at which journeys start or end, which will become a zone.

    It has one sub-cluster (piece) or more, whose centres decide the zone's borders.
    """

    pieces: list[Ints]  # each has the numbers of some ends

    @property
    def members(self) -> Ints:
        return np.concatenate(self.pieces)


@dataclass(frozen=True)
class LooseEnds:
    """The starts and ends of journeys that lie at no gate, and so need zones to be drawn round them. Each has a row."""

    points: Floats
    sizes: Floats  # of its journey
    is_start: Bools
    far_ends: Floats  # the position of its journey's other end

    def take(self, rows: Ints) -> "LooseEnds":
        return LooseEnds(self.points[rows], self.sizes[rows], self.is_start[rows], self.far_ends[rows])


def cluster_ends(ends: LooseEnds, max_clusters: int) -> list[Cluster]:
    """Group the points at which journeys start and end into at most so many clusters, each of which will be a zone."""
    clusters = []
    for peak in _cluster_by_density(ends.points, ends.sizes):
        clusters += _halve_if_wide(peak, ends.points, ends.sizes)
    clusters = _join_late_starts(clusters, ends)
    return _merge_least(clusters, ends.points, ends.sizes, max_clusters)


def _cluster_by_density(points: Floats, sizes: Floats) -> list[Cluster]:
    """Cluster journeys' end points by density, with a cluster for each peak that a deep dip parts from higher peaks."""
    count = len(points)
    neighbour_count = min(_NEIGHBOURS, max(count // 4, 3), count - 1)
    distances, neighbours = KDTree(points).query(points, np.arange(1, neighbour_count + 2))  # itself among them
    spacing = distances[:, -1] + 1e-9 * sizes.max()

    # A neighbour that is too far away is replaced by the end itself.
    is_linked = distances <= _MAX_LINK_SHARE * np.minimum(sizes[:, None], sizes[neighbours])
    neighbours = np.where(is_linked, neighbours, np.arange(count)[:, None])

    peaks, basin = np.unique(_climb_to_peaks(neighbours, spacing), return_inverse=True)
    owner = _merge_peaks(basin, neighbours, spacing, spacing[peaks])
    ends_by_basin = groups_of(basin, len(peaks))

    clusters = []
    for highest in np.unique(owner):
        merged_basins = np.flatnonzero(owner == highest)
        clusters.append(Cluster([ends_by_basin[number] for number in merged_basins]))
    return clusters


def _climb_to_peaks(neighbours: Ints, spacing: Floats) -> Ints:
    """Find the density peak that each journey's end point belongs to, by climbing to ever denser neighbours."""
    ends = np.arange(len(spacing))
    rank = np.argsort(np.argsort(spacing, kind="stable"))  # the densest end is first
    is_denser = rank[neighbours] < rank[:, None]
    nearest_denser = neighbours[ends, is_denser.argmax(axis=1)]

    peak = np.where(is_denser.any(axis=1), nearest_denser, ends)
    while (peak != peak[peak]).any():
        peak = peak[peak]
    return peak


def _merge_peaks(basin: Ints, neighbours: Ints, spacing: Floats, peak_spacing: Floats) -> Ints:
    """Merge the peaks in the density of journeys' end points that only a shallow dip (saddle) parts.

    Returns the highest peak that each has joined.
    """
    # A saddle is a link between two neighbours in different basins.
    tails = np.arange(len(basin)).repeat(neighbours.shape[1])
    heads = neighbours.ravel()
    is_saddle = basin[tails] != basin[heads]
    tails = tails[is_saddle]
    heads = heads[is_saddle]
    saddle_spacing = np.maximum(spacing[tails], spacing[heads])

    # Only the highest saddle between two basins counts, and those are taken from the highest down.
    order = np.argsort(saddle_spacing, kind="stable")
    saddle_spacing = saddle_spacing[order]
    basin_pairs = np.column_stack([basin[tails], basin[heads]])
    basin_pairs = np.sort(basin_pairs[order], axis=1)
    _, first_of_pair = np.unique(basin_pairs, axis=0, return_index=True)

    owner = np.arange(len(peak_spacing))
    for saddle in np.sort(first_of_pair):
        peaks = owner[basin_pairs[saddle]]
        higher, lower = sorted(peaks, key=lambda peak: peak_spacing[peak])
        if saddle_spacing[saddle] < _DEEP_SADDLE * peak_spacing[lower]:
            owner[owner == lower] = higher
    return owner


def _halve_if_wide(cluster: Cluster, points: Floats, sizes: Floats) -> list[Cluster]:
    """Split a cluster of journeys' end points that is too wide for one zone, by halving it repeatedly with 2-means.

    That goes on until each part is narrow beside its journeys, or has few ends.
    """
    members = cluster.members
    offsets = points[members] - points[members].mean(axis=0)
    width = np.sqrt((offsets**2).sum(axis=1).mean())
    if len(members) < 2 * _NEIGHBOURS or width <= _MAX_WIDTH_SHARE * np.median(sizes[members]):
        return [cluster]

    _, _, axes = np.linalg.svd(offsets, full_matrices=False)
    is_in_first = offsets @ axes[0] > 0  # the first guess cuts across the longest axis
    for _ in range(_HALVING_ROUNDS):
        first_centre = offsets[is_in_first].mean(axis=0)
        second_centre = offsets[~is_in_first].mean(axis=0)
        middle = (first_centre + second_centre) / 2
        is_in_first = (offsets - middle) @ (first_centre - second_centre) > 0

    first_half = Cluster([members[is_in_first]])
    second_half = Cluster([members[~is_in_first]])
    return _halve_if_wide(first_half, points, sizes) + _halve_if_wide(second_half, points, sizes)


def _join_late_starts(clusters: list[Cluster], ends: LooseEnds) -> list[Cluster]:
    """Merge each cluster of false starts, where receivers began to record late, into the place that the movers left.

    Hardly any journey arrives in such a cluster, and a place where many do lies a short way behind it.
    """
    ends_by_cluster = [ends.take(cluster.members) for cluster in clusters]
    centres = np.array([members.points.mean(axis=0) for members in ends_by_cluster])
    has_arrivals = np.array([members.is_start.mean() < _LATE_START_SHARE for members in ends_by_cluster])

    pieces_by_cluster = [list(cluster.pieces) for cluster in clusters]
    for late in np.flatnonzero(~has_arrivals):
        starts = ends_by_cluster[late]
        distances = np.linalg.norm(centres - centres[late], axis=1)
        is_near = distances < _MAX_LATENESS * np.median(starts.sizes)

        goal = np.median(starts.far_ends, axis=0)
        further_from_goal = np.linalg.norm(centres - goal, axis=1) - np.linalg.norm(centres[late] - goal)
        is_behind = further_from_goal > _BEHIND_COSINE * distances

        could_be_origin = has_arrivals & is_near & is_behind
        if could_be_origin.any():
            origin = np.where(could_be_origin, distances, np.inf).argmin()
            pieces_by_cluster[origin] += pieces_by_cluster[late]
            pieces_by_cluster[late] = []
    return [Cluster(pieces) for pieces in pieces_by_cluster if pieces]


def _merge_least(clusters: list[Cluster], points: Floats, sizes: Floats, max_clusters: int) -> list[Cluster]:
    """Reduce the clusters of journeys' end points to a given count, by merging small and close ones (Ward's method)."""
    clusters = list(clusters)
    counts = np.array([len(cluster.members) for cluster in clusters], float)
    centres = np.array([points[cluster.members].mean(axis=0) for cluster in clusters])
    scales = np.array([np.median(sizes[cluster.members]) for cluster in clusters])

    while len(clusters) > max_clusters:
        absorbed, kept = _cheapest_merge(counts, centres, scales)
        clusters[kept] = Cluster(clusters[kept].pieces + clusters[absorbed].pieces)
        members = clusters[kept].members
        counts[kept] = len(members)
        centres[kept] = points[members].mean(axis=0)
        scales[kept] = np.median(sizes[members])

        del clusters[absorbed]
        counts = np.delete(counts, absorbed)
        centres = np.delete(centres, absorbed, axis=0)
        scales = np.delete(scales, absorbed)
    return clusters


def _cheapest_merge(counts: Floats, centres: Floats, scales: Floats) -> tuple[int, int]:
    """Find the cluster that costs least to merge into its nearest neighbour, and return it with that neighbour.

    The cost is Ward's, with each cluster's distances measured in `scales`, the size of its own journeys.
    """
    _, two_nearest = KDTree(centres).query(centres, 2)
    is_itself_first = two_nearest[:, 0] == np.arange(len(centres))  # it may not be, if two centres coincide
    neighbour = np.where(is_itself_first, two_nearest[:, 1], two_nearest[:, 0])

    distances = np.linalg.norm(centres - centres[neighbour], axis=1) / scales
    weights = counts * counts[neighbour] / (counts + counts[neighbour])
    cheapest = int((weights * distances**2).argmin())
    return cheapest, int(neighbour[cheapest])
