"""Joining floors into one surface.

A ladder leans on the nearest outline, so it makes no hole of its own. The floors keep their cuts, and each band gets
one more, which counts +1 for going up.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Ints, Lines, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.domain.meshes.mesh import Bands, Mesh
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.cuts import Cuts
from ray_hodge.topology.words import TOO_LONG, inverses, products, spelt


def with_bands(mesh: Mesh, plan: Plan) -> Mesh:
    floor_surface, cuts, count = mesh.floor_surface, mesh.cuts, len(plan.ladders)
    feet, sides = _feet_and_sides(mesh, plan)
    (a1, a2), (b1, b2) = floor_surface.tails[sides].T, floor_surface.heads[sides].T
    faces = np.column_stack([b1, a1, b2, b1, b2, a2]).reshape(-1, 3)
    first = 3 * mesh.free_faces + 6 * np.arange(count)  # each band's half-edges: floor, up, down, up, floor, down
    seams = np.column_stack([first, sides[:, 0], first + 4, sides[:, 1], first + 2, first + 3]).reshape(-1, 2)

    words = _band_words(mesh, feet, np.column_stack([a1, b2]))
    upwards = len(cuts.tip_cut) + np.column_stack([words.offsets[:-1], words.offsets[1:]])[:, None]
    marks = np.zeros((count, 6, 2), np.int64)
    marks[:, [1, 3]], marks[:, [2, 5]] = upwards, upwards[:, :, ::-1]
    new_cuts = len(cuts) + np.arange(count)

    piece, spare = np.arange(floor_surface.face_component.max() + 1), []
    for cut, (low, high) in zip(new_cuts, floor_surface.face_component[sides // 3].tolist(), strict=True):
        if piece[low] != piece[high]:
            piece[piece == piece[high]] = piece[low]
            spare.append(cut)
    stops = np.column_stack([feet[:, 0], a1, b2, feet[:, 1]])
    climbs = mesh.router.bridged(Lines(stops.ravel(), 4 * np.arange(count + 1)))[0]

    twins = np.where(mesh.twins < 3 * mesh.free_faces, mesh.twins, mesh.twins + 6 * count)
    return replace(
        mesh,
        faces=np.insert(mesh.faces, mesh.free_faces, faces, axis=0),
        twins=np.insert(twins, 3 * mesh.free_faces, np.full(6 * count, -1)),
        free_faces=mesh.free_faces + 2 * count,
        cuts=Cuts(
            np.vstack([cuts.marks, marks.reshape(-1, 2)]),
            np.concatenate([cuts.tip_cut, np.abs(words.points) - 1]),
            np.concatenate([cuts.tip_sign, np.sign(words.points)]),
            np.concatenate([cuts.cut_ring, np.full(count, -1)]),
        ),
        cut_name=np.concatenate([mesh.cut_name, len(plan.obstacles) + np.arange(count)]),
        bands=Bands(seams, climbs, np.array(spare, np.int64)),
    )


def _band_words(mesh: Mesh, feet: Ints, ends: Ints) -> Lines:
    """The cuts that cross each band, upwards: its own, and those that make the ways between ladders count for nothing.

    Where a floor's cuts run is an accident of the mesh. Without this, going up one ladder and down its neighbour could
    count as a turn round some far wall.
    """
    floor_surface, cuts, count = mesh.floor_surface, mesh.cuts, len(feet)
    _, first, room = np.unique(mesh.router.component[feet.ravel()], return_index=True, return_inverse=True)
    stops = np.column_stack([feet.ravel()[first[room]], feet.ravel(), ends.ravel()])
    paths = mesh.router.bridged(Lines(stops.ravel(), 3 * np.arange(2 * count + 1)))[0]
    steps = paths.moves()

    numbered = sparse.csr_array((np.arange(len(floor_surface.twins)) + 1, (floor_surface.tails, floor_surface.heads)))
    along, against = (numbered[paths.points[steps + i], paths.points[steps + 1 - i]] for i in (0, 1))
    marks = np.where(along[:, None] > 0, cuts.marks[along - 1], cuts.marks[against - 1, ::-1])
    to_band = products(spelt(marks, cuts.tip_sign * (cuts.tip_cut + 1)), rows_of(paths.offsets)[steps], 2 * count)
    to_band = Lines(np.where(to_band.points == TOO_LONG, 0, to_band.points), to_band.offsets)
    lower, own = 2 * np.arange(count), Lines(len(cuts) + 1 + np.arange(count), np.arange(count + 1))
    parts = Lines.stacked([inverses(to_band.take(lower)), own, to_band.take(lower + 1)])
    letters = parts.take(np.arange(3 * count).reshape(3, count).T.ravel())
    return Lines(letters.points[letters.points != 0], offsets_of(letters.points != 0)[letters.offsets[::3]])


def _feet_and_sides(mesh: Mesh, plan: Plan) -> tuple[Ints, Ints]:
    """The node at each foot of each ladder, and the half-edge that it leans on."""
    floor_surface = mesh.floor_surface
    vacant = np.setdiff1d(floor_surface.rings.half_edges, floor_surface.rings.seams)
    feet, sides = np.empty((2, len(plan.ladders), 2), np.int64)
    for number, ladder in enumerate(plan.ladders):
        for end, (floor, foot) in enumerate(zip(ladder.floors, ladder.feet, strict=True)):
            distance = np.where(mesh.floor == floor, np.hypot(*(mesh.points - foot).T), np.inf)[: mesh.real_nodes]
            feet[number, end] = distance.argmin()
            near = vacant[
                mesh.router.component[floor_surface.tails[vacant]] == mesh.router.component[feet[number, end]]
            ]
            if not len(near):
                raise InputError(
                    f"the mesh has no room for {ladder.name} on floor {plan.floors[floor]}. Raise --nodes."
                )
            side = sides[number, end] = near[distance[floor_surface.tails[near]].argmin()]
            taken = [floor_surface.tails[side], floor_surface.heads[side]]
            vacant = vacant[
                ~(np.isin(floor_surface.tails[vacant], taken) | np.isin(floor_surface.heads[vacant], taken))
            ]
    return feet, sides
