"""Draws zones, the wide places where trips start and end, round each cluster of journeys' ends that lie at no gate.

A zone is the ground that is nearer to its own cluster than to any other, as far as its ends reach. It goes no further,
so that there is room for holes between two zones.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints, groups_of
from ray_hodge.discovery.clusters import Cluster, LooseEnds, cluster_ends
from ray_hodge.discovery.found import to_user_coordinates, with_identity
from ray_hodge.discovery.gates import unused_names
from ray_hodge.discovery.journeys import StopRule
from ray_hodge.discovery.pace import two_figures
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.obstacles import parts_of
from ray_hodge.domain.plans.plan import Plan

_MAX_CLUSTERED_ENDS = 6000  # of more, a sample is clustered
_MARGIN_SHARE = 0.06  # of the size of a zone's journeys, by which it reaches beyond its ends


class _Outline(NamedTuple):
    """The shape of a zone in the plane, before it is named and converted to the user's coordinates."""

    shape: shapely.Geometry
    anchor: Floats
    margin: float  # by which it reaches beyond its ends


def draw_zones(loose: LooseEnds, max_zones: int, rule: StopRule, plan: Plan) -> list[Feature]:
    """Cluster the journeys' ends that no gate serves, and draw a zone round each cluster, the busiest first."""
    points = loose.points
    if not len(points):
        return []
    sample = np.random.default_rng(0).permutation(len(points))[:_MAX_CLUSTERED_ENDS]
    clusters = cluster_ends(loose.take(sample), max_zones)

    # Every end, in the sample or not, goes to the cluster that has the nearest site.
    sites, cluster_of_site = _sites_of(clusters, points[sample])
    cells = _voronoi_cells(sites, points, loose.sizes.max())
    _, nearest_site = KDTree(sites).query(points)
    ends_by_cluster = groups_of(cluster_of_site[nearest_site], len(clusters))

    outlines = []
    for number in np.argsort([-len(members) for members in ends_by_cluster], kind="stable"):
        members = ends_by_cluster[number]
        if not len(members):
            continue
        journey_size = float(np.median(loose.sizes[members]))
        margin = max(_MARGIN_SHARE * journey_size, 2 * rule.radius)
        hull = shapely.convex_hull(shapely.multipoints(points[members]))
        reach = _clip_to_globe(hull.buffer(margin, quad_segs=2), plan.frame)
        shape = shapely.union_all(cells[cluster_of_site == number]).intersection(reach)
        if shape.area and plan.allows(shape):
            outlines.append(_Outline(shape, _most_central(points[members]), margin))

    names = unused_names("zone", len(outlines), {gate.name for gate in plan.gates})
    return [_zone_feature(name, outline, rule, plan.frame) for name, outline in zip(names, outlines, strict=True)]


def _sites_of(clusters: list[Cluster], points: Floats) -> tuple[Floats, Ints]:
    """Find the points that decide the borders between zones: the distinct centres of sub-clusters of journeys' ends.

    Returns them, and the number of the cluster that owns each.
    """
    centres = np.array([points[piece].mean(axis=0) for cluster in clusters for piece in cluster.pieces])
    piece_counts = [len(cluster.pieces) for cluster in clusters]
    owners = np.repeat(np.arange(len(clusters)), piece_counts)
    sites, distinct = np.unique(centres, axis=0, return_index=True)
    return sites, owners[distinct]


def _voronoi_cells(sites: Floats, ends: Floats, margin: float) -> Floats:
    """Divide the ground among zones, as the Voronoi cell of each site, out to a margin beyond the journeys' ends."""
    low = ends.min(axis=0) - margin
    high = ends.max(axis=0) + margin
    everywhere = shapely.box(*low, *high)
    if len(sites) == 1:
        return np.array([everywhere])
    diagram = shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=everywhere, ordered=True)
    return shapely.get_parts(diagram)


def _clip_to_globe(shape: shapely.Geometry, frame: Frame) -> shapely.Geometry:
    """Cut off any part of a shape that lies beyond the poles, or beyond the meridian opposite the domain."""
    if not frame.centre:
        return shape
    south_west = [frame.centre[0] - 179.99, -90]
    north_east = [frame.centre[0] + 179.99, 90]
    corners = frame.to_plane(np.array([south_west, north_east]))
    return shape.intersection(shapely.box(*corners.ravel()))


def _most_central(points: Floats) -> Floats:
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return points[distances.argmin()]


def _zone_feature(name: str, outline: _Outline, rule: StopRule, frame: Frame) -> Feature:
    """Write a zone's outline as a feature of a domain, in the user's coordinates."""
    drawn = shapely.transform(outline.shape, lambda points: to_user_coordinates(points, outline.margin, frame))

    # Rounding may have made the outline cross itself, or flattened a part of it.
    parts = parts_of(shapely.make_valid(drawn, method="structure", keep_collapsed=False))
    polygons = parts[shapely.get_dimensions(parts) == 2]
    geometry = polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)

    x, y = to_user_coordinates(outline.anchor, outline.margin, frame).tolist()
    zone = Feature(
        "a zone that was found",
        shapely.orient_polygons(geometry),
        name,
        "gate",
        min_stop=rule.seconds,
        is_zone=True,
        stop_radius=two_figures(rule.radius * frame.metres_per_unit),
        anchor=(x, y),
    )
    return with_identity(zone)
