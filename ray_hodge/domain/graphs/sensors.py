"""Turns a sensor network into a domain, whose holes are the large gaps between the sensors.

First the links are thinned to a planar subgraph, which divides the plane into faces: see `planar.py`. The faces with
many sides, and those that the user marks, are the holes. The holes and the outside stay *open*, and all other faces are
filled with triangles, which gives a triangulated surface.

That takes some virtual nodes, which no path uses:

- A filled face that is no triangle gets one at its centre, with a fan of triangles round it.
- A face that touches itself, and an open face that touches another, gets a *collar*: a strip of triangles along its
  edge, with a virtual node for each corner. So each ring of the surface's boundary is a simple loop of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, best_of_each, cross, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import MAX_COORDINATE, Frame
from ray_hodge.domain.graphs.graph import Graph, Radio, id_texts
from ray_hodge.domain.graphs.planar import choose_uncrossed, edges_in_range, faces_of
from ray_hodge.domain.graphs.surfaces import mesh_of_surface
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.topology.polygons import next_corners
from ray_hodge.topology.surface import components_of, find_twins, make_surface

HOLE_SIDES = 8

# The range is stretched by this share, so that a grid's spacing is in range in spite of rounding.
_RANGE_SLACK = 1e-12

# A collar's node is so far along an edge, and so far to the left of it, as shares of the edge's length.
_COLLAR_ALONG = 0.3
_COLLAR_INWARDS = 0.1


@dataclass(frozen=True)
class Sensors:
    """Sensors and their positions, linked either by given edges or by a radio's reach."""

    origin: str  # the file or argument, for messages
    ids: NDArray[Any]
    points: Floats  # in the user's coordinates
    frame: Frame
    edges: Ints | None
    reach: float | None  # in metres


@dataclass(frozen=True)
class HoleChoice:
    """The user's choice of which gaps (faces) between linked sensors are holes, which trips go round like obstacles."""

    sides: int = HOLE_SIDES  # a face with at least this many is a hole
    mark: Mapping[str, Floats] = field(default_factory=dict)  # a point in each face that is a hole too, by name
    fill: Sequence[str | Floats] = ()  # the names of the faces that are no holes after all, or points in them


class _Filling(NamedTuple):
    """The triangles that fill the gaps between linked sensors, to make a mesh of a sensor network."""

    points: Floats  # of the sensors, and then of the virtual nodes
    triangles: Ints
    rim_node: Ints  # for each open face, a node on the boundary ring round it


def sensor_domain(sensors: Sensors, choice: HoleChoice) -> tuple[Graph, Mesh]:
    """Find the holes of a sensor network, and build its graph and its mesh."""
    points = sensors.frame.to_plane(sensors.points)
    _check_sensors(sensors, points)
    edges, dropped_edges = _planar_edges(sensors, points)

    component = components_of(edges[:, 0], edges[:, 1], len(points))
    is_linked = np.bincount(component)[component] >= 3
    unlinked = [str(name) for name in sensors.ids[~is_linked]]
    _report_components(sensors.origin, component[is_linked], unlinked)

    # From here on, only the linked sensors count, and they are numbered anew.
    new_number = np.cumsum(is_linked) - 1
    points = points[is_linked]
    component = component[is_linked]
    edges = new_number[edges[is_linked[edges[:, 0]]]]
    dropped_edges = new_number[dropped_edges[is_linked[dropped_edges].all(axis=1)]]

    # The outside of a component runs clockwise, so it is the face with the lowest signed area.
    faces = faces_of(points, edges)
    areas = _signed_areas(faces, points)
    outside = best_of_each(component[faces.first], -areas)
    holes = _choose_holes(faces, points, areas, outside, choice, sensors.frame)
    log.info(
        f"Found {count_with_noun(len(holes), 'hole')} among "
        f"{count_with_noun(len(faces) - len(outside), 'face')} between sensors"
    )

    mesh = _make_mesh(points, faces, outside, np.array(list(holes.values()), np.int64))
    radio = Radio((sensors.reach or 0) / sensors.frame.metres_per_unit, dropped_edges)
    graph = Graph(sensors.frame, sensors.ids[is_linked], list(holes), len(holes), radio, unlinked)
    return graph, mesh


def _check_sensors(sensors: Sensors, points: Floats) -> None:
    """Raise an InputError unless every sensor has an id of its own, and a usable position of its own."""
    unusable = np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))
    if len(unusable):
        raise InputError(f"{sensors.origin}: sensor {sensors.ids[unusable[0]]} has no usable position. Correct it.")

    _check_distinct(sensors, id_texts(sensors.ids), "id", "Change one")
    _check_distinct(
        sensors, _as_complex(points), "position", "Change one, or leave it out. A height or z does not count"
    )


def _check_distinct(sensors: Sensors, values: NDArray[Any], what: str, advice: str) -> None:
    """Raise an InputError that names two sensors, if any two have the same value, such as an id or a position."""
    order = np.argsort(values, kind="stable")
    repeats = np.flatnonzero(values[order[1:]] == values[order[:-1]])
    if len(repeats):
        first, second = sensors.ids[order[repeats[0] : repeats[0] + 2]]
        raise InputError(f"{sensors.origin}: sensors {first} and {second} have the same {what}. {advice}.")


def _as_complex(points: Floats) -> NDArray[Any]:
    return points @ [1, 1j]


def _planar_edges(sensors: Sensors, points: Floats) -> tuple[Ints, Ints]:
    """Choose links between sensors that do not cross. Returns them, and the user's links that were left out."""
    if sensors.edges is None:
        assert sensors.reach
        reach = sensors.reach / sensors.frame.metres_per_unit * (1 + _RANGE_SLACK)
        return edges_in_range(points, reach), np.empty((0, 2), np.int64)

    is_loop = sensors.edges[:, 0] == sensors.edges[:, 1]
    edges = np.unique(np.sort(sensors.edges[~is_loop]), axis=0)
    is_kept = choose_uncrossed(points, edges) if len(edges) else np.empty(0, bool)
    if not is_kept.all():
        log.warning(f"{sensors.origin}: left out {count_with_noun((~is_kept).sum(), 'edge')} that cross shorter ones")
    return edges[is_kept], edges[~is_kept]


def _report_components(origin: str, linked_components: Ints, unlinked: list[str]) -> None:
    """Warn of sensors that are left out, and of a network in several pieces. With no sensors left, raise an error."""
    if not len(linked_components):
        raise InputError(f"{origin}: no three sensors are linked. Give more edges, or a longer --range.")
    if unlinked:
        log.warning(f"{origin}: left out the sensors that reach one other at most: {join_with_and(unlinked)}")

    component_count = len(np.unique(linked_components))
    if component_count > 1:
        log.warning(f"{origin}: the network is in {component_count:,} pieces, and no trip goes from one to another")


def _signed_areas(faces: Lines, points: Floats) -> Floats:
    """Compute twice the area of each face: positive if its nodes run counter-clockwise."""
    from_first_corner = points[faces.points] - points[faces.first][rows_of(faces.offsets)]
    return np.add.reduceat(cross(from_first_corner, from_first_corner[next_corners(faces)]), faces.offsets[:-1])


def _choose_holes(
    faces: Lines, points: Floats, areas: Floats, outside: Ints, choice: HoleChoice, frame: Frame
) -> dict[str, int]:
    """Decide which faces between sensors are holes, and return the face of each hole by its name, largest first."""
    inner = np.setdiff1d(np.arange(len(faces)), outside)
    inner = inner[np.argsort(-areas[inner], kind="stable")]
    many_sided = inner[faces.sizes[inner] >= choice.sides].tolist()
    name_of_face = {face: f"hole {number}" for number, face in enumerate(many_sided, 1)}

    def face_at(point: Floats, flag: str) -> int:
        """Find the face between sensors that --fill or --mark points at: the smallest that winds round the point."""
        to_corners = _as_complex(points[faces.points] - frame.to_plane(point[None]))
        step_angles = np.angle(to_corners[next_corners(faces)] * to_corners.conj())
        total_angles = np.add.reduceat(step_angles, faces.offsets[:-1])
        around = inner[total_angles[inner] > np.pi]
        if not len(around):
            raise InputError(f"{flag}: the point ({point[0]:g}, {point[1]:g}) is in no face between sensors. Move it.")
        return int(around[-1])

    for name_or_point in choice.fill:
        if isinstance(name_or_point, str):
            filled = _face_named(name_of_face, name_or_point)
        else:
            filled = face_at(name_or_point, "--fill")
        name_of_face.pop(filled, None)
    for name, point in choice.mark.items():
        name_of_face[face_at(point, "--mark")] = name

    hole_faces = inner[np.isin(inner, list(name_of_face))].tolist()
    holes = {name_of_face[face]: face for face in hole_faces}
    if len(holes) < len(name_of_face) or not choice.mark.keys() <= holes.keys():
        raise InputError("--mark: two holes have one name, or one face has two. Give each face one name of its own.")
    return holes


def _face_named(name_of_face: dict[int, str], name: str) -> int:
    """Find the gap (face) between sensors that --fill names, which the user wants to count as a hole no longer."""
    face_of_name = {hole_name: face for face, hole_name in name_of_face.items()}
    if name not in face_of_name:
        raise InputError(
            f"--fill: no hole is named {name!r}. Give a point X,Y, or one of {join_with_and(list(face_of_name))}."
        )
    return face_of_name[name]


def _make_mesh(points: Floats, faces: Lines, outside: Ints, hole_faces: Ints) -> Mesh:
    """Make the mesh of a sensor network, in which all faces are filled but the holes and the outside."""
    is_open = np.isin(np.arange(len(faces)), np.concatenate([outside, hole_faces]))
    filling = _fill_faces(points, faces, is_open)
    surface, _ = make_surface(filling.triangles, find_twins(filling.triangles))

    ring_of_node = np.empty(len(filling.points), np.int64)
    ring_of_node[surface.tails[surface.rings.half_edges]] = rows_of(surface.rings.offsets)
    outer_rings = ring_of_node[filling.rim_node[outside]]
    hole_rings = ring_of_node[filling.rim_node[hole_faces]]
    return mesh_of_surface(filling.points, surface, len(points), outer_rings, hole_rings)


def _fill_faces(points: Floats, faces: Lines, is_open: Bools) -> _Filling:
    """Mesh a sensor network, by filling its faces with triangles, except the open ones: the holes and the outside.

    A face that needs it gets a collar, a strip of triangles along its edge that keeps boundary loops from touching.
    """
    # These arrays have an item for each corner of each face, and so for the edge that starts there.
    face = rows_of(faces.offsets)
    tails = faces.points
    next_corner = next_corners(faces)
    heads = tails[next_corner]

    # A face's rim is the inner edge of its collar, or else its own nodes.
    has_collar = _corners_needing_collar(faces, is_open, len(points))
    rim = np.where(has_collar, len(points) + np.cumsum(has_collar) - 1, tails)
    next_rim = rim[next_corner]
    along = points[heads] - points[tails]
    leftwards = along[:, ::-1] * [-1, 1]
    collar_points = (points[tails] + _COLLAR_ALONG * along + _COLLAR_INWARDS * leftwards)[has_collar]

    is_triangle = ~is_open & (faces.sizes == 3)
    has_centre = ~is_open & ~is_triangle
    centre_node = len(points) + len(collar_points) + np.cumsum(has_centre) - 1
    centres = np.add.reduceat(points[tails], faces.offsets[:-1]) / faces.sizes[:, None]

    plain_triangles = tails[is_triangle[face]].reshape(-1, 3)
    collar_outer_triangles = np.column_stack([tails, heads, rim])[has_collar]
    collar_inner_triangles = np.column_stack([heads, next_rim, rim])[has_collar]
    fan_triangles = np.column_stack([rim, next_rim, centre_node[face]])[has_centre[face]]
    return _Filling(
        points=np.vstack([points, collar_points, centres[has_centre]]),
        triangles=np.vstack([plain_triangles, collar_outer_triangles, collar_inner_triangles, fan_triangles]),
        rim_node=rim[faces.offsets[:-1]],
    )


def _corners_needing_collar(faces: Lines, is_open: Bools, node_count: int) -> Bools:
    """Tell which corners of a sensor network's faces need a collar, a strip that keeps boundary loops from touching.

    They are those of each face that touches itself, or that is open (left unfilled) and touches another open face.
    """
    face = rows_of(faces.offsets)
    nodes = faces.points

    _, face_and_node, counts = np.unique(face * node_count + nodes, return_inverse=True, return_counts=True)
    touches_itself = counts[face_and_node] > 1

    open_corners_at_node = np.bincount(nodes[is_open[face]], minlength=node_count)
    touches_open_face = is_open[face] & (open_corners_at_node[nodes] > 1)
    return np.isin(face, face[touches_itself | touches_open_face])
