"""Clusters whole tracks by a distance between them. Each track is taken to be one trip."""

import numpy as np
import shapely
from dtaidistance import dtw_ndim
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.cluster import HDBSCAN

POINTS = 60  # of each track, evenly spaced along it


def _resampled(tracks):
    lines = np.array([shapely.LineString(fixes[:, :2]) for fixes in tracks])
    points = shapely.line_interpolate_point(lines[:, None], np.linspace(0, 1, POINTS), normalized=True)
    return shapely.get_coordinates(points).reshape(len(lines), POINTS, 2)


def dtw(tracks):
    return squareform(np.asarray(dtw_ndim.distance_matrix_fast(_resampled(tracks), ndim=2, compact=True)))


def hausdorff(tracks):
    lines = shapely.linestrings(_resampled(tracks))
    first, second = np.triu_indices(len(tracks), 1)
    return squareform(shapely.hausdorff_distance(lines[first], lines[second]))


def by_hdbscan(distances, **settings):
    """Label tracks by HDBSCAN on their distances. Each track that it calls noise is a class of its own."""
    labels = HDBSCAN(metric="precomputed", copy=True, **settings).fit_predict(distances)
    return np.where(labels < 0, -1 - np.arange(len(labels)), labels).tolist()


def every_setting(distances):
    """Yield the labels from many settings of HDBSCAN and of hierarchical clustering, so that the best can be picked."""
    for size in 2, 3, 5, 8, 12, 20:
        for samples in 1, 2, 5:
            yield by_hdbscan(distances, min_cluster_size=size, min_samples=samples)
    for method in "single", "average", "complete", "ward":
        tree = hierarchy.linkage(squareform(distances), method)
        for count in range(2, min(len(distances), 100)):
            yield hierarchy.fcluster(tree, count, "maxclust").tolist()
