"""The scene: all that stands still on a map, ready for JSON, in the user's coordinates and seen from above.

A line is a flat list, x0, y0, x1, y1 and so on. Rings are closed lines, to be filled by the non-zero rule.
A `floor` is a place in `floors`, or 0 if there are none.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, best_of_each, cross, groups_of, rows_of
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.meshes.mesh import AREA, Mesh
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.obstacles import Shape
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.report.outlines import closed, joined, rings_of_patches, rings_of_shapes, thinned
from ray_hodge.topology.forms import edge_ends
from ray_hodge.trips.describing.wording import Wording

Json: TypeAlias = dict[str, Any]
Line: TypeAlias = list[float]

MOST_OBSTACLES = 10_000
MOST_POINTS = 100_000  # in the obstacles' outlines; each other kind of line gets a part of this
MOST_EDGES = 30_000
MOST_GATE_NODES = 200
FEW_GATES = 12  # of more, a map opens on the traffic, and names only the gates of the main choices
_RESOLUTION = 1e-6  # of the domain's size
_LABEL_TRIALS = 20_000


@dataclass(frozen=True)
class _Pen:
    """Writes what is in the plane in the user's coordinates."""

    frame: Frame
    size: float

    @property
    def units(self) -> Floats:
        """How much of the user's x and y a unit of the plane is."""
        return np.diff(self.frame.from_plane(np.array([[0.0, 0.0], [1.0, 1.0]])), axis=0)[0]

    def line(self, points: ArrayLike) -> Line:
        decimals = math.ceil(-math.log10(_RESOLUTION * self.size * self.units[1]))
        return self.frame.from_plane(np.reshape(points, (-1, 2)).astype(float)).round(decimals).ravel().tolist()

    def lines(self, lines: Lines, owner: Ints, owners: int, most_points: int) -> list[list[Line]]:
        """The lines of each owner."""
        lines, kept = thinned(lines, most_points, _RESOLUTION * self.size)
        numbers = self.line(lines.points)
        written = [numbers[start:stop] for start, stop in pairwise((2 * lines.offsets).tolist())]
        return [[written[row] for row in rows] for rows in groups_of(owner[kept], owners)]

    def rings(self, shapes: Sequence[shapely.Geometry], most_points: int) -> list[list[Line]]:
        return self.lines(*rings_of_shapes(shapes), len(shapes), most_points)


def scene_of(
    layout: Layout, with_regions: bool = True, deciding: Collection[int] = (), traffic: Floats | None = None
) -> Json:
    """Describe a layout. Labels name the `deciding` landmarks, and a plan with no area grows to hold the `traffic`."""
    domain, box = layout.domain, _box_of(layout)
    if isinstance(domain, Plan) and traffic is not None and not domain.areas:
        corners = np.vstack([domain.frame.to_plane(traffic), *([box] if domain.obstacles or domain.gates else [])])
        box = np.array([corners.min(axis=0), corners.max(axis=0)])
        box += np.array([[-1], [1]]) * np.equal(*box).all()
    pen = _Pen(domain.frame, math.dist(*box) or 1.0)
    scene = (
        _plan(layout, domain, pen)
        if isinstance(domain, Plan)
        else _graph(layout, domain, upper_faces(layout.mesh), pen)
    )
    floors, named = max(1, len(scene["floors"])), {domain.names[number] for number in deciding}
    short = dict(zip(domain.names, Wording(layout).names, strict=True))
    for obstacle in scene["obstacles"]:
        obstacle |= {"name": short[obstacle["name"]], "deciding": obstacle["name"] in named}
    return scene | {
        "bounds": pen.line(box),
        "degrees": domain.frame.centre is not None,
        "x_scale": float(pen.units[1] / pen.units[0]),
        "metres_per_unit": float(domain.frame.metres_per_unit / pen.units[1]),  # of y
        **(regions_drawn(layout) if with_regions else {"borders": [[]] * floors, "regions": []}),
    }


def regions_drawn(layout: Layout) -> Mapping[str, Any]:
    """The part of a plan's scene that needs its mesh."""
    if layout.drawn_regions:
        return layout.drawn_regions
    domain, upper = layout.domain, upper_faces(layout.mesh)
    pen, floors = (
        _Pen(domain.frame, math.dist(*_box_of(layout)) or 1.0),
        max(1, len(domain.floors)),
    )
    return {"borders": _borders(layout, upper, floors, pen), "regions": _regions(layout, upper, floors, pen)}


def _box_of(layout: Layout) -> Floats:
    return layout.domain.box(0) if isinstance(layout.domain, Plan) else layout.facts.box[:, :2]


def _shown(layout: Layout, count: int) -> tuple[list[int], list[bool]]:
    """The obstacles that there is room for, landmarks before others and largest first; and which are landmarks."""
    is_landmark = np.isin(np.arange(count), layout.landmark_numbers)
    shown = np.argsort(~is_landmark, kind="stable")[:MOST_OBSTACLES]
    return shown.tolist(), is_landmark[shown].tolist()


def _plan(layout: Layout, plan: Plan, pen: _Pen) -> Json:
    numbers, landmarks = _shown(layout, len(plan.obstacles))
    # A hole that was found in the traffic is nothing unless it counts.
    is_real = [
        is_landmark or not _is_hole(plan.obstacles[n]) for n, is_landmark in zip(numbers, landmarks, strict=True)
    ]
    numbers, landmarks = list(compress(numbers, is_real)), list(compress(landmarks, is_real))
    obstacles = [plan.obstacles[number] for number in numbers]
    shapes = [obstacle.geometry for obstacle in obstacles]
    places = np.reshape(pen.line(shapely.get_coordinates(shapely.point_on_surface(shapes))), (-1, 2)).tolist()
    area_rings = pen.rings([area.geometry for area in plan.areas], MOST_POINTS // 2)
    gate_rings = pen.rings([gate.geometry for gate in plan.gates], MOST_POINTS // 4)
    return {
        "floors": list(plan.floors),
        "areas": [{"floor": area.floor, "rings": rings} for area, rings in zip(plan.areas, area_rings, strict=True)],
        "obstacles": [
            {"name": obstacle.name, "floor": obstacle.floor, "landmark": landmark, "place": place, "rings": rings}
            | ({"found": True} if _is_hole(obstacle) else {})
            for obstacle, landmark, place, rings in zip(
                obstacles, landmarks, places, pen.rings(shapes, MOST_POINTS), strict=True
            )
        ],
        "obstacles_left_out": len(plan.obstacles) - len(is_real),
        "gates": [
            {"name": gate.name, "floor": gate.floor, "place": pen.line(gate.anchor), "rings": rings, "nodes": []}
            | ({"is_zone": True} if gate.is_zone else {})
            for gate, rings in zip(plan.gates, gate_rings, strict=True)
        ],
        "ladders": [
            {"name": ladder.name, "floors": list(ladder.floors), "feet": [pen.line(foot) for foot in ladder.feet]}
            for ladder in plan.ladders
        ],
        "edges": [],
    }


def _is_hole(obstacle: Shape) -> bool:
    return obstacle.geometry.geom_type == "Point" and obstacle.counts_for is not None


def _graph(layout: Layout, graph: Graph, upper: Bools, pen: _Pen) -> Json:
    mesh, surface, points = layout.mesh, layout.mesh.surface, layout.mesh.points[:, :2]
    ground, _ = _shadows(mesh, np.zeros(len(upper), np.int64), upper)
    numbers, landmarks = _shown(layout, graph.holes)
    holes = np.flatnonzero(mesh.ring_name != AREA)
    holes = holes[np.argsort(mesh.ring_name[holes])][numbers]
    rims = Lines(points[:0], np.zeros(1, np.int64))
    if len(holes):
        rims = Lines(points[surface.tails[surface.rings.half_edges]], surface.rings.offsets).take(holes)
    centres = np.add.reduceat(rims.points, rims.offsets[:-1]) / rims.sizes[:, None]
    rings = pen.lines(closed(rims), np.arange(len(rims)), len(rims), MOST_POINTS)

    edges = edge_ends(surface)
    edges = edges[(edges.max(axis=1) < mesh.real_nodes) & _beside(mesh, upper, surface.edges)]
    return {
        "floors": [],
        "areas": [{"floor": 0, "rings": pen.lines(ground, np.zeros(len(ground), np.int64), 1, MOST_POINTS // 2)[0]}],
        "obstacles": [
            {"name": graph.names[number], "floor": 0, "landmark": landmark, "place": pen.line(centre), "rings": rim}
            for number, landmark, centre, rim in zip(numbers, landmarks, centres, rings, strict=True)
        ],
        "obstacles_left_out": graph.holes - len(numbers),
        "gates": [
            {
                "name": gate.name,
                "floor": 0,
                "place": pen.line(points[gate.anchor]),
                "rings": [],
                "nodes": pen.line(points[gate.nodes[:: math.ceil(len(gate.nodes) / MOST_GATE_NODES)]]),
            }
            for gate in graph.gates
        ],
        "ladders": [],
        "edges": pen.line(points[edges]) if len(edges) <= MOST_EDGES else [],  # both ends of each
    }


def upper_faces(mesh: Mesh) -> Bools:
    """Which faces to draw: all in the plane, and in space those that turn the way that those on top do."""
    faces = mesh.floor_surface.faces
    if mesh.points.shape[1] == 2:
        return np.ones(len(faces), bool)
    first, second, third = (mesh.points[corners] for corners in faces.T)
    areas, heights = cross(second - first, third - first), (first + second + third)[:, 2]
    # Over a closed surface this sum is its volume, whose sign tells which way its faces turn.
    return areas * (np.sign(areas @ (heights - heights.min() + 1)) or 1) >= 0


def _beside(mesh: Mesh, faces: Bools, half_edges: Ints) -> Bools:
    """Whether each has one of the faces on either side, or is on the boundary."""
    twins = mesh.floor_surface.twins[half_edges]
    return (twins < 0) | faces[half_edges // 3] | faces[twins // 3]


def _shadows(mesh: Mesh, patch: Ints, upper: Bools) -> tuple[Lines, Ints]:
    """Rings round what each patch of faces covers, and the patch of each."""
    rings, side = rings_of_patches(mesh.floor_surface, 2 * patch + upper)
    # An underside's rings turn the other way, and would cancel those above them.
    above, below = np.flatnonzero(side % 2), np.flatnonzero(side % 2 == 0)
    rings = Lines.stacked([rings.take(above), rings.take(below).reversed()])
    return Lines(mesh.points[rings.points, :2], rings.offsets), side[np.concatenate([above, below])] // 2


def _borders(layout: Layout, upper: Bools, floors: int, pen: _Pen) -> list[list[Line]]:
    """The lines between the regions of each floor."""
    mesh, floor_surface, region = layout.mesh, layout.mesh.floor_surface, layout.face_region
    sides = floor_surface.edges[floor_surface.twins[floor_surface.edges] >= 0]
    sides = sides[(region[sides // 3] != region[floor_surface.twins[sides] // 3]) & _beside(mesh, upper, sides)]
    ends = np.column_stack([floor_surface.tails[sides], floor_surface.heads[sides]])
    by_floor = [joined(mesh.points[ends[rows], :2]) for rows in groups_of(mesh.floor[ends[:, 0]], floors)]
    floor = np.repeat(np.arange(floors), [len(lines) for lines in by_floor])
    return pen.lines(Lines.stacked(by_floor), floor, floors, MOST_POINTS // 4)


def _regions(layout: Layout, upper: Bools, floors: int, pen: _Pen) -> list[Json]:
    """One entry for each floor that a region has faces on."""
    mesh, faces = layout.mesh, layout.mesh.floor_surface.faces
    keys, firsts, patch = np.unique(
        layout.face_region[: len(faces)] * floors + mesh.floor[faces[:, 0]], return_index=True, return_inverse=True
    )
    outlines, owner = _shadows(mesh, patch, upper)

    # A label goes on the face that is furthest from its region's outline. A third coordinate keeps regions apart.
    trials = np.union1d(firsts, np.arange(0, len(faces), math.ceil(len(faces) / _LABEL_TRIALS)))
    centres, apart = mesh.points[faces[trials], :2].mean(axis=1), 10 * pen.size
    tree = KDTree(np.column_stack([outlines.points, apart * owner[rows_of(outlines.offsets)]]))
    room = tree.query(np.column_stack([centres, apart * patch[trials]]))[0]
    places = centres[best_of_each(patch[trials], room * upper[trials])]
    rings = pen.lines(outlines, owner, len(keys), MOST_POINTS // 4)
    return [
        {"id": key // floors, "floor": key % floors, "place": pen.line(place), "rings": outline}
        for key, place, outline in zip(keys.tolist(), places, rings, strict=True)
    ]
