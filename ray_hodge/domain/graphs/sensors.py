"""A sensor network as a domain: a planar subgraph, some of whose faces are holes.

Virtual nodes make it a triangulated surface, and no path uses them. A filled face that is no triangle gets one at its
centre. A face that touches itself, and a hole that touches another, gets a collar of them along its edge.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, best_of_each, cross, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import MAX_COORDINATE, Frame
from ray_hodge.domain.graphs.graph import Graph, Radio, id_texts
from ray_hodge.domain.graphs.planar import edges_in_range, faces_of, uncrossed
from ray_hodge.domain.graphs.surfaces import mesh_of_surface
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.topology.polygons import next_corners
from ray_hodge.topology.surface import components_of, find_twins, make_surface

HOLE_SIDES = 8


@dataclass(frozen=True)
class Sensors:
    """Sensors and their positions, linked either by given edges or by a radio's reach."""

    origin: str
    ids: NDArray[Any]
    points: Floats  # in the user's coordinates
    frame: Frame
    edges: Ints | None
    reach: float | None  # in metres


@dataclass(frozen=True)
class HoleChoice:
    sides: int = HOLE_SIDES  # a face with this many is a hole
    mark: Mapping[str, Floats] = field(default_factory=dict)  # a point in each face that is one too, by name
    fill: Sequence[str | Floats] = ()  # the names of those that are not, or points in them


def sensor_domain(sensors: Sensors, choice: HoleChoice) -> tuple[Graph, Mesh]:
    points = sensors.frame.to_plane(sensors.points)
    _check(sensors, points)
    edges, dropped = _planar_edges(sensors, points)
    component = components_of(edges[:, 0], edges[:, 1], len(points))
    linked = np.bincount(component)[component] >= 3
    if not linked.any():
        raise InputError(f"{sensors.origin}: no three sensors are linked. Give more edges, or a longer --range.")
    unlinked = [str(name) for name in sensors.ids[~linked]]
    if unlinked:
        log.warning(f"{sensors.origin}: left out the sensors that reach one other at most: {listed(unlinked)}")
    if (pieces := len(np.unique(component[linked]))) > 1:
        log.warning(f"{sensors.origin}: the network is in {pieces:,} pieces, and no trip goes from one to another")
    number = np.cumsum(linked) - 1
    points, edges, dropped = (
        points[linked],
        number[edges[linked[edges[:, 0]]]],
        number[dropped[linked[dropped].all(axis=1)]],
    )

    faces = faces_of(points, edges)
    tails = points[faces.points] - points[faces.first][rows_of(faces.offsets)]
    areas = np.add.reduceat(cross(tails, tails[next_corners(faces)]), faces.offsets[:-1])
    outside = best_of_each(component[linked][faces.first], -areas)
    holes = _choose_holes(faces, points, areas, outside, choice, sensors.frame)
    log.info(f"Found {counted(len(holes), 'hole')} among {counted(len(faces) - len(outside), 'face')} between sensors")

    hole_faces = np.array(list(holes.values()), np.int64)
    is_open = np.isin(np.arange(len(faces)), np.concatenate([outside, hole_faces]))
    all_points, triangles, rim_node = _filled(points, faces, is_open)
    surface, _ = make_surface(triangles, find_twins(triangles))
    ring = np.empty(len(all_points), np.int64)
    ring[surface.tails[surface.rings.half_edges]] = rows_of(surface.rings.offsets)
    mesh = mesh_of_surface(all_points, surface, len(points), ring[rim_node[outside]], ring[rim_node[hole_faces]])
    radio = Radio((sensors.reach or 0) / sensors.frame.metres_per_unit, dropped)
    return Graph(sensors.frame, sensors.ids[linked], list(holes), len(holes), radio, unlinked), mesh


def _check(sensors: Sensors, points: Floats) -> None:
    if len(wild := np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))):
        raise InputError(f"{sensors.origin}: sensor {sensors.ids[wild[0]]} has no usable position. Correct it.")
    for values, fault, cure in (
        (id_texts(sensors.ids), "id", "Change one"),
        (points @ [1, 1j], "position", "Change one, or leave it out. A height or z does not count"),
    ):
        order = np.argsort(values, kind="stable")
        if len(same := np.flatnonzero(values[order[1:]] == values[order[:-1]])):
            first, second = sensors.ids[order[same[0] : same[0] + 2]]
            raise InputError(f"{sensors.origin}: sensors {first} and {second} have the same {fault}. {cure}.")


def _planar_edges(sensors: Sensors, points: Floats) -> tuple[Ints, Ints]:
    """The edges that are kept, and the given ones that are not."""
    if sensors.edges is None:
        assert sensors.reach
        reach = sensors.reach / sensors.frame.metres_per_unit * (1 + 1e-12)  # a grid's spacing is in range
        return edges_in_range(points, reach), np.empty((0, 2), np.int64)
    edges = np.unique(np.sort(sensors.edges[sensors.edges[:, 0] != sensors.edges[:, 1]]), axis=0)
    kept = uncrossed(points, edges) if len(edges) else np.empty(0, bool)
    if not kept.all():
        log.warning(f"{sensors.origin}: left out {counted((~kept).sum(), 'edge')} that cross shorter ones")
    return edges[kept], edges[~kept]


def _choose_holes(
    faces: Lines, points: Floats, areas: Floats, outside: Ints, choice: HoleChoice, frame: Frame
) -> dict[str, int]:
    """The face of each hole by its name, largest first."""
    inner = np.setdiff1d(np.arange(len(faces)), outside)
    inner = inner[np.argsort(-areas[inner], kind="stable")]
    names = {face: f"hole {i}" for i, face in enumerate(inner[faces.sizes[inner] >= choice.sides].tolist(), 1)}

    def face_at(point: Floats, flag: str) -> int:
        seen = (points[faces.points] - frame.to_plane(point[None])) @ [1, 1j]
        turns = np.add.reduceat(np.angle(seen[next_corners(faces)] * seen.conj()), faces.offsets[:-1])
        if not len(around := inner[turns[inner] > np.pi]):
            raise InputError(f"{flag}: the point ({point[0]:g}, {point[1]:g}) is in no face between sensors. Move it.")
        return int(around[-1])

    for place in choice.fill:
        by_name = {name: face for face, name in names.items()}
        if isinstance(place, str) and place not in by_name:
            raise InputError(
                f"--fill: no hole is named {place!r}. Give a point X,Y, or one of {listed(list(by_name))}."
            )
        names.pop(by_name[place] if isinstance(place, str) else face_at(place, "--fill"), None)
    names |= {face_at(point, "--mark"): name for name, point in choice.mark.items()}
    holes = {names[face]: face for face in inner[np.isin(inner, list(names))].tolist()}
    if len(holes) < len(names) or not choice.mark.keys() <= holes.keys():
        raise InputError("--mark: two holes have one name, or one face has two. Give each face one name of its own.")
    return holes


def _filled(points: Floats, faces: Lines, is_open: Bools) -> tuple[Floats, Ints, Ints]:
    """Points and triangles, and a node on the rim of each open face."""
    face, tails, following = rows_of(faces.offsets), faces.points, next_corners(faces)
    _, corner, visits = np.unique(face * len(points) + tails, return_inverse=True, return_counts=True)
    open_corners = np.bincount(tails[is_open[face]], minlength=len(points))
    awkward = (visits[corner] > 1) | is_open[face] & (open_corners[tails] > 1)
    collar = np.isin(face, face[awkward])
    rim = np.where(collar, len(points) + np.cumsum(collar) - 1, tails)
    run = points[tails[following]] - points[tails]
    collar_points = (points[tails] + 0.3 * run + 0.1 * run[:, ::-1] * [-1, 1])[collar]

    plain = ~is_open & (faces.sizes == 3)
    starred = ~is_open & ~plain
    centre = len(points) + len(collar_points) + np.cumsum(starred) - 1
    centres = (np.add.reduceat(points[tails], faces.offsets[:-1]) / faces.sizes[:, None])[starred]
    triangles = [
        tails[plain[face]].reshape(-1, 3),
        np.column_stack([tails, tails[following], rim])[collar],
        np.column_stack([tails[following], rim[following], rim])[collar],
        np.column_stack([rim, rim[following], centre[face]])[starred[face]],
    ]
    return np.vstack([points, collar_points, centres]), np.vstack(triangles), rim[faces.offsets[:-1]]
