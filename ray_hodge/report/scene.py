"""Builds a map's fixed background (the scene) for JSON, in the user's coordinates and seen from above.

The report, the live map and the pictures all draw from a scene. In it:

- A line is a flat list, x0, y0, x1, y1 and so on.
- `rings` are closed lines, to be filled by the non-zero rule.
- A `place` is the position at which a thing is marked and named.
- A `floor` is an index into `floors`, or 0 if there are none.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.meshes.mesh import AREA
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.obstacles import Shape
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.report.outlines import close_rings
from ray_hodge.report.scene_mesh import are_edges_visible, patch_outlines, region_borders, region_outlines, upper_faces
from ray_hodge.report.scene_writer import SceneWriter
from ray_hodge.topology.forms import edge_ends
from ray_hodge.trips.describing.wording import Wording

Json: TypeAlias = dict[str, Any]

MAX_OBSTACLES = 10_000
MAX_POINTS = 100_000  # in the obstacles' outlines; each other kind of line gets a part of this
MAX_EDGES = 30_000  # a graph with more is drawn without its edges
MAX_GATE_NODES = 200
FEW_GATES = 12  # with more, a map opens on the traffic, and names only the gates of the main choices


def scene_of(
    layout: Layout, with_regions: bool = True, deciding: Collection[int] = (), traffic: Floats | None = None
) -> Json:
    """Describe the ground, obstacles, gates and regions of a network, as the JSON from which maps are drawn.

    `deciding` has the numbers of the landmarks that classes' labels name. `traffic` is a box in the user's coordinates,
    which the map of a plan with no area grows to hold.
    """
    domain = layout.domain
    box = _domain_box(layout)
    if isinstance(domain, Plan) and traffic is not None and not domain.areas:
        box = _box_with_traffic(domain, box, traffic)
    writer = SceneWriter(domain.frame, math.dist(*box) or 1.0)

    scene = _plan_scene(layout, domain, writer) if isinstance(domain, Plan) else _graph_scene(layout, domain, writer)

    deciding_names = {domain.names[number] for number in deciding}
    short_names = dict(zip(domain.names, Wording(layout).names, strict=True))
    for obstacle in scene["obstacles"]:
        obstacle["deciding"] = obstacle["name"] in deciding_names
        obstacle["name"] = short_names[obstacle["name"]]

    x_unit, y_unit = writer.user_units
    scene["bounds"] = writer.flatten(box)
    scene["degrees"] = domain.frame.centre is not None
    scene["x_scale"] = float(y_unit / x_unit)
    scene["metres_per_unit"] = float(domain.frame.metres_per_unit / y_unit)  # of y

    if with_regions:
        scene.update(describe_regions(layout))
    else:
        floor_count = max(1, len(scene["floors"]))
        scene.update(borders=[[]] * floor_count, regions=[])
    return scene


def describe_regions(layout: Layout) -> Mapping[str, Any]:
    """Describe a network's regions and their borders for a map.

    This is the only part of a plan's scene that needs the mesh, so a layout without its mesh may hold it ready-made.
    """
    if layout.drawn_regions:
        return layout.drawn_regions

    is_upper = upper_faces(layout.mesh)
    writer = SceneWriter(layout.domain.frame, math.dist(*_domain_box(layout)) or 1.0)
    floor_count = max(1, len(layout.domain.floors))
    return {
        "borders": region_borders(layout, is_upper, floor_count, writer, MAX_POINTS // 4),
        "regions": region_outlines(layout, is_upper, floor_count, writer, MAX_POINTS // 4),
    }


def _domain_box(layout: Layout) -> Floats:
    """Give the bounding box of a whole domain as its low and high corner, in the plane in which it is meshed."""
    if isinstance(layout.domain, Plan):
        return layout.domain.box(0)
    return layout.facts.box[:, :2]


def _box_with_traffic(plan: Plan, plan_box: Floats, traffic: Floats) -> Floats:
    """Find the box that a map must cover to show both the traffic and any obstacles and gates, in the mesh's plane."""
    corners = plan.frame.to_plane(traffic)
    if plan.obstacles or plan.gates:
        corners = np.vstack([corners, plan_box])

    low = corners.min(axis=0)
    high = corners.max(axis=0)
    margin = 1 if (low == high).all() else 0  # a map cannot be a single point
    return np.array([low, high]) + np.array([[-margin], [margin]])


def _choose_obstacles(layout: Layout, count: int) -> dict[int, bool]:
    """Choose the obstacles that a map has room for, and map the number of each to whether it is a landmark.

    Landmarks come before the others, and within each kind the largest come first.
    """
    is_landmark = np.isin(np.arange(count), layout.landmark_numbers)
    numbers = np.argsort(~is_landmark, kind="stable")[:MAX_OBSTACLES]
    return dict(zip(numbers.tolist(), is_landmark[numbers].tolist(), strict=True))


def _plan_scene(layout: Layout, plan: Plan, writer: SceneWriter) -> Json:
    """Describe the areas, obstacles, gates and ladders of a domain that is drawn as shapes, for a map."""
    chosen = _choose_obstacles(layout, len(plan.obstacles))
    area_rings = writer.rings([area.geometry for area in plan.areas], MAX_POINTS // 2)
    return {
        "floors": list(plan.floors),
        "areas": [{"floor": area.floor, "rings": rings} for area, rings in zip(plan.areas, area_rings, strict=True)],
        "obstacles": _plan_obstacles(plan, chosen, writer),
        "obstacles_left_out": len(plan.obstacles) - len(chosen),
        "gates": _plan_gates(plan, writer),
        "ladders": [
            {"name": ladder.name, "floors": list(ladder.floors), "feet": [writer.flatten(foot) for foot in ladder.feet]}
            for ladder in plan.ladders
        ],
        "edges": [],
    }


def _plan_obstacles(plan: Plan, is_landmark: dict[int, bool], writer: SceneWriter) -> list[Json]:
    """Describe obstacles for a map, each by its name, position and outline.

    The keys of `is_landmark` are the numbers of those that the map has room for.
    """
    # A hole that was found in the traffic is nothing unless it counts.
    numbers = [number for number in is_landmark if is_landmark[number] or not _is_found_hole(plan.obstacles[number])]
    shapes = [plan.obstacles[number].geometry for number in numbers]
    inner_points = shapely.get_coordinates(shapely.point_on_surface(shapes))
    positions = np.reshape(writer.flatten(inner_points), (-1, 2)).tolist()

    items = []
    for number, position, rings in zip(numbers, positions, writer.rings(shapes, MAX_POINTS), strict=True):
        obstacle = plan.obstacles[number]
        item = {
            "name": obstacle.name,
            "floor": obstacle.floor,
            "landmark": is_landmark[number],
            "place": position,
            "rings": rings,
        }
        if _is_found_hole(obstacle):
            item["found"] = True
        items.append(item)
    return items


def _is_found_hole(obstacle: Shape) -> bool:
    """Tell whether an obstacle was inferred from a gap in the traffic, and not given on a map.

    Such a hole is a point, and counts only for some pairs of source and target.
    """
    return obstacle.geometry.geom_type == "Point" and obstacle.counts_for is not None


def _plan_gates(plan: Plan, writer: SceneWriter) -> list[Json]:
    """Describe a plan's gates and zones for a map."""
    gate_rings = writer.rings([gate.geometry for gate in plan.gates], MAX_POINTS // 4)
    items = []
    for gate, rings in zip(plan.gates, gate_rings, strict=True):
        anchor = writer.flatten(gate.anchor)
        item = {"name": gate.name, "floor": gate.floor, "place": anchor, "rings": rings, "nodes": []}
        if gate.is_zone:
            item["is_zone"] = True
        items.append(item)
    return items


def _graph_scene(layout: Layout, graph: Graph, writer: SceneWriter) -> Json:
    """Describe the ground, holes, gates and edges of a domain that comes with its own nodes, for a map."""
    mesh = layout.mesh
    points = mesh.points[:, :2]
    is_upper = upper_faces(mesh)

    # The ground is all the faces, as one patch.
    ground, ring_patch = patch_outlines(mesh, np.zeros(len(is_upper), np.int64), is_upper)
    (ground_rings,) = writer.grouped_lines(ground, ring_patch, 1, MAX_POINTS // 2)
    holes = _graph_holes(layout, graph, writer)

    edges = edge_ends(mesh.surface)
    joins_real_nodes = edges.max(axis=1) < mesh.real_nodes
    edges = edges[joins_real_nodes & are_edges_visible(mesh, is_upper, mesh.surface.edges)]

    gates = []
    for gate in graph.gates:
        anchor = writer.flatten(points[gate.anchor])
        step = math.ceil(len(gate.nodes) / MAX_GATE_NODES)
        nodes = writer.flatten(points[gate.nodes[::step]])
        gates.append({"name": gate.name, "floor": 0, "place": anchor, "rings": [], "nodes": nodes})

    return {
        "floors": [],
        "areas": [{"floor": 0, "rings": ground_rings}],
        "obstacles": holes,
        "obstacles_left_out": graph.holes - len(holes),
        "gates": gates,
        "ladders": [],
        "edges": writer.flatten(points[edges]) if len(edges) <= MAX_EDGES else [],  # both ends of each
    }


def _graph_holes(layout: Layout, graph: Graph, writer: SceneWriter) -> list[Json]:
    """Describe the holes in a graph's mesh as a map's obstacles, each by its rim and the mean of the rim's nodes."""
    mesh = layout.mesh
    surface = mesh.surface
    points = mesh.points[:, :2]
    is_landmark = _choose_obstacles(layout, graph.holes)
    numbers = list(is_landmark)

    hole_rings = np.flatnonzero(mesh.ring_name != AREA)
    ring_by_number = hole_rings[np.argsort(mesh.ring_name[hole_rings])]
    if numbers:
        all_rims = Lines(points[surface.tails[surface.rings.half_edges]], surface.rings.offsets)
        rims = all_rims.take(ring_by_number[numbers])
    else:
        rims = Lines(points[:0], np.zeros(1, np.int64))

    centres = np.add.reduceat(rims.points, rims.offsets[:-1]) / rims.sizes[:, None]
    rings_by_hole = writer.grouped_lines(close_rings(rims), np.arange(len(rims)), len(rims), MAX_POINTS)
    return [
        {
            "name": graph.names[number],
            "floor": 0,
            "landmark": is_landmark[number],
            "place": writer.flatten(centre),
            "rings": rings,
        }
        for number, centre, rings in zip(numbers, centres, rings_by_hole, strict=True)
    ]
