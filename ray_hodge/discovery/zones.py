"""Zones for the journeys' ends that no gate serves: one for each cluster, drawn round its ends."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, groups_of
from ray_hodge.discovery.clusters import LooseEnds, clusters_of
from ray_hodge.discovery.found import identified, in_users_coordinates
from ray_hodge.discovery.gates import unused_names
from ray_hodge.discovery.journeys import StopRule
from ray_hodge.discovery.pace import rounded
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.obstacles import parts_of
from ray_hodge.domain.plans.plan import Plan

MOST_CLUSTERED = 6000  # ends. Of more, a sample is clustered
_MARGIN = 0.06  # of the size of a zone's journeys, by which it reaches beyond its ends


def zones_round(loose: LooseEnds, most: int, rule: StopRule, plan: Plan) -> list[Feature]:
    """At most so many zones that hold some ends, the busiest first.

    A zone is the ground that is nearer to its own cluster than to any other, as far as its ends reach. It goes no
    further, so that there is room for holes between two zones.
    """
    ends = loose.points
    sizes = loose.sizes
    if not len(ends):
        return []
    sample = np.random.default_rng(0).permutation(len(ends))[:MOST_CLUSTERED]
    clusters = clusters_of(loose.take(sample), most)
    all_sites = np.array([ends[sample[piece]].mean(axis=0) for cluster in clusters for piece in cluster.pieces])
    all_owners = np.repeat(np.arange(len(clusters)), [len(cluster.pieces) for cluster in clusters])
    sites, distinct = np.unique(all_sites, axis=0, return_index=True)
    owners = all_owners[distinct]
    cells = _voronoi_cells(sites, ends, sizes.max())

    members = groups_of(owners[KDTree(sites).query(ends)[1]], len(clusters))
    zones = []
    for number in np.argsort([-len(own) for own in members], kind="stable"):
        own = members[number]
        if not len(own):
            continue
        margin = max(_MARGIN * float(np.median(sizes[own])), 2 * rule.radius)
        reach = shapely.convex_hull(shapely.multipoints(ends[own])).buffer(margin, quad_segs=2)
        shape = shapely.union_all(cells[owners == number]).intersection(_on_the_globe(reach, plan))
        if shape.area and plan.allows(shape):
            zones.append((shape, _most_central(ends[own]), margin))

    names = unused_names("zone", len(zones), {gate.name for gate in plan.gates})
    return [_zone(name, *each, rule, plan) for name, each in zip(names, zones, strict=True)]


def _voronoi_cells(sites: Floats, ends: Floats, margin: float) -> Floats:
    """The ground that is nearest to each site, within a margin of some ends."""
    everywhere = shapely.box(*(ends.min(axis=0) - margin), *(ends.max(axis=0) + margin))
    if len(sites) == 1:
        return np.array([everywhere])
    return shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=everywhere, ordered=True))


def _on_the_globe(shape: shapely.Geometry, plan: Plan) -> shapely.Geometry:
    """The part of a shape that lies short of the poles, and of the meridian opposite the domain."""
    frame = plan.frame
    if not frame.centre:
        return shape
    corners = frame.to_plane(np.array([[frame.centre[0] - 179.99, -90], [frame.centre[0] + 179.99, 90]]))
    return shape.intersection(shapely.box(*corners.ravel()))


def _most_central(points: Floats) -> Floats:
    return points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]


def _zone(name: str, shape: shapely.Geometry, anchor: Floats, scale: float, rule: StopRule, plan: Plan) -> Feature:
    frame = plan.frame
    drawn = shapely.transform(shape, lambda points: in_users_coordinates(points, scale, frame))
    parts = parts_of(shapely.make_valid(drawn, method="structure", keep_collapsed=False))
    polygons = parts[shapely.get_dimensions(parts) == 2]
    x, y = in_users_coordinates(anchor, scale, frame).tolist()
    zone = Feature(
        "a zone that was found",
        shapely.orient_polygons(polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)),
        name,
        "gate",
        min_stop=rule.seconds,
        is_zone=True,
        stop_radius=rounded(rule.radius * frame.metres_per_unit),
        anchor=(x, y),
    )
    return identified(zone)
