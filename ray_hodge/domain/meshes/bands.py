"""Joins the meshes of a building's floors into one surface, with a band of two faces for each stairway (ladder).

Each floor is meshed alone. To make a ladder part of the surface, a strip is sewn from one edge of an outline on the
lower floor to one on the upper floor. This strip is the ladder's *band*:

    upper floor   upper_tail ─────── upper_head
                      │          /       │
                      │      /           │
    lower floor   lower_head ─────── lower_tail

A band leans on the outline that is nearest to each of the ladder's feet, so it makes no hole of its own. A climb goes
from the lower foot to `lower_tail`, up the band's edge to `upper_head`, and on to the upper foot.

The floors keep their cuts, and each band gets one more, which counts +1 for going up. So two trips that take different
ladders are in different classes. The floors' cuts are led across the band too, in such a way that the shortest ways
between the ladders of one floor count for nothing.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Ints, Lines, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.domain.meshes.mesh import Bands, Mesh
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.cuts import Cuts
from ray_hodge.topology.surface import Surface
from ray_hodge.topology.words import TOO_LONG, invert_words, multiply_words, spell_words

# The six half-edges of a band, in the order of its two faces.
_ALONG_LOWER_FLOOR = 0
_EDGE_UP = 1
_DIAGONAL_DOWN = 2
_DIAGONAL_UP = 3
_ALONG_UPPER_FLOOR = 4
_EDGE_DOWN = 5
_BAND_HALF_EDGES = 6


def with_bands(mesh: Mesh, plan: Plan) -> Mesh:
    """Join the floors of a building's mesh, by adding a band of two faces for each stairway (ladder).

    Each band comes with the way up it, and with a cut, whose crossings count the climbs.
    """
    ladder_count = len(plan.ladders)
    feet, sides = _feet_and_sides(mesh, plan)
    lower_tail, upper_tail = mesh.floor_surface.tails[sides].T
    lower_head, upper_head = mesh.floor_surface.heads[sides].T
    band_faces = np.column_stack([lower_head, lower_tail, upper_head, lower_head, upper_head, upper_tail])

    words = _band_words(mesh, feet, np.column_stack([lower_tail, upper_head]))
    stops = np.column_stack([feet[:, 0], lower_tail, upper_head, feet[:, 1]])
    climbs = _shortest_ways(mesh, stops)
    spare_cuts = len(mesh.cuts) + _ladders_closing_no_loop(mesh.floor_surface, sides)

    # The bands go in between the free faces and the blocked ones, whose half-edges therefore move up.
    first_half_edge = 3 * mesh.free_faces
    added_half_edges = _BAND_HALF_EDGES * ladder_count
    twins = np.where(mesh.twins < first_half_edge, mesh.twins, mesh.twins + added_half_edges)
    return replace(
        mesh,
        faces=np.insert(mesh.faces, mesh.free_faces, band_faces.reshape(-1, 3), axis=0),
        twins=np.insert(twins, first_half_edge, np.full(added_half_edges, -1)),
        free_faces=mesh.free_faces + 2 * ladder_count,
        cuts=_cuts_across_bands(mesh.cuts, words),
        cut_name=np.concatenate([mesh.cut_name, len(plan.obstacles) + np.arange(ladder_count)]),
        bands=Bands(_seams(first_half_edge, sides), climbs, spare_cuts),
    )


def _feet_and_sides(mesh: Mesh, plan: Plan) -> tuple[Ints, Ints]:
    """Find where each stairway (ladder) attaches to the mesh on its two floors: at a node, and at an outline's edge.

    Both arrays have a row for each ladder, with the lower floor first. No two of the half-edges share a node.
    """
    surface = mesh.floor_surface
    node_room = mesh.router.component
    vacant = np.setdiff1d(surface.rings.half_edges, surface.rings.seams)  # a ring's cut crosses its seam
    feet = np.empty((len(plan.ladders), 2), np.int64)
    sides = np.empty((len(plan.ladders), 2), np.int64)

    for number, ladder in enumerate(plan.ladders):
        for end, (floor, position) in enumerate(zip(ladder.floors, ladder.feet, strict=True)):
            distances = np.hypot(*(mesh.points - position).T)
            distances = np.where(mesh.floor == floor, distances, np.inf)[: mesh.real_nodes]
            foot = distances.argmin()

            in_same_room = vacant[node_room[surface.tails[vacant]] == node_room[foot]]
            if not len(in_same_room):
                raise InputError(
                    f"the mesh has no room for {ladder.name} on floor {plan.floors[floor]}. Raise --nodes."
                )
            side = in_same_room[distances[surface.tails[in_same_room]].argmin()]
            feet[number, end] = foot
            sides[number, end] = side

            taken_nodes = [surface.tails[side], surface.heads[side]]
            touches_side = np.isin(surface.tails[vacant], taken_nodes) | np.isin(surface.heads[vacant], taken_nodes)
            vacant = vacant[~touches_side]
    return feet, sides


def _seams(first_half_edge: int, sides: Ints) -> Ints:
    """List the pairs of half-edges that are glued as twins, to sew each stairway's band of two faces into the mesh.

    A band has a pair on the lower floor, one on the upper, and one on its diagonal.
    """
    band = first_half_edge + _BAND_HALF_EDGES * np.arange(len(sides))
    lower = band + _ALONG_LOWER_FLOOR, sides[:, 0]
    upper = band + _ALONG_UPPER_FLOOR, sides[:, 1]
    diagonal = band + _DIAGONAL_DOWN, band + _DIAGONAL_UP
    return np.column_stack([*lower, *upper, *diagonal]).reshape(-1, 2)


def _ladders_closing_no_loop(floor_surface: Surface, sides: Ints) -> Ints:
    """Find the stairways (ladders) that close no loop, as they join parts of a building that no earlier ones do."""
    part_of_room = np.arange(floor_surface.face_component.max() + 1)
    rooms = floor_surface.face_component[sides // 3].tolist()
    ladders = []
    for ladder, (lower_room, upper_room) in enumerate(rooms):
        lower_part = part_of_room[lower_room]
        upper_part = part_of_room[upper_room]
        if lower_part != upper_part:
            part_of_room[part_of_room == upper_part] = lower_part
            ladders.append(ladder)
    return np.array(ladders, np.int64)


def _cuts_across_bands(cuts: Cuts, words: Lines) -> Cuts:
    """Extend the cuts, the lines whose crossings count turns about obstacles, over the bands that join the floors.

    `words` has the sequence of cuts that each band crosses upwards.

    Each letter becomes a new tip, so a band's word is one range of marks: see `topology/cuts.py`.
    """
    band_count = len(words)
    upwards = len(cuts.tip_cut) + np.column_stack([words.offsets[:-1], words.offsets[1:]])
    downwards = upwards[:, ::-1]
    marks = np.zeros((band_count, _BAND_HALF_EDGES, 2), np.int64)
    marks[:, _EDGE_UP] = upwards
    marks[:, _DIAGONAL_UP] = upwards
    marks[:, _EDGE_DOWN] = downwards
    marks[:, _DIAGONAL_DOWN] = downwards

    return Cuts(
        marks=np.vstack([cuts.marks, marks.reshape(-1, 2)]),
        tip_cut=np.concatenate([cuts.tip_cut, np.abs(words.points) - 1]),
        tip_sign=np.concatenate([cuts.tip_sign, np.sign(words.points)]),
        cut_ring=np.concatenate([cuts.cut_ring, np.full(band_count, -1)]),
    )


def _band_words(mesh: Mesh, feet: Ints, band_ends: Ints) -> Lines:
    """List the cuts that a climb of each stairway counts as crossing, so that trips between floors get the right class.

    A cut is a line whose crossings count turns about an obstacle. Each list is a word, in which cut i is letter i + 1.

    The word has the band's own cut, between the cuts that make the ways between ladders count for nothing. Where a
    floor's cuts run is an accident of the mesh. Without those letters, going up one ladder and down its neighbour could
    count as a turn round some far wall.
    """
    band_count = len(feet)

    # In each room, the first foot is the base. A way leads from the base, by each foot, to that foot's band.
    all_feet = feet.ravel()
    _, first_foot, room = np.unique(mesh.router.component[all_feet], return_index=True, return_inverse=True)
    bases = all_feet[first_foot[room]]
    ways = _shortest_ways(mesh, np.column_stack([bases, all_feet, band_ends.ravel()]))
    to_band = _words_along(mesh, ways)

    # A band undoes the way to its lower end and adds the way to its upper end, so that from base to base only its own
    # letter is left. 0 is no letter.
    lower = 2 * np.arange(band_count)
    own_letters = Lines(len(mesh.cuts) + 1 + np.arange(band_count), np.arange(band_count + 1))
    parts = Lines.stacked([invert_words(to_band.take(lower)), own_letters, to_band.take(lower + 1)])
    band_by_band = np.arange(3 * band_count).reshape(3, band_count).T.ravel()
    letters = parts.take(band_by_band)

    is_letter = letters.points != 0
    band_offsets = letters.offsets[::3]
    return Lines(letters.points[is_letter], offsets_of(is_letter)[band_offsets])


def _shortest_ways(mesh: Mesh, stops: Ints) -> Lines:
    """Make a path through each row of nodes, by shortest ways along a mesh's edges.

    Jumps between floors stay as given.
    """
    row_count, stops_per_row = stops.shape
    lines = Lines(stops.ravel(), stops_per_row * np.arange(row_count + 1))
    return mesh.router.bridge_gaps(lines)[0]


def _words_along(mesh: Mesh, paths: Lines) -> Lines:
    """Describe how each path of nodes winds among the obstacles, as the sequence (word) of the cuts that it crosses.

    Crossings that undo each other are cancelled. A word that is too long becomes a 0.
    """
    surface = mesh.floor_surface
    cuts = mesh.cuts
    steps = paths.moves()
    tails = paths.points[steps]
    heads = paths.points[steps + 1]

    # The table counts half-edges from 1, so that 0 means none. A step along the boundary may have only one against it.
    half_edge_between = sparse.csr_array((np.arange(len(surface.twins)) + 1, (surface.tails, surface.heads)))
    along = half_edge_between[tails, heads]
    against = half_edge_between[heads, tails]
    marks = np.where(along[:, None] > 0, cuts.marks[along - 1], cuts.marks[against - 1, ::-1])

    step_words = spell_words(marks, cuts.tip_sign * (cuts.tip_cut + 1))
    words = multiply_words(step_words, rows_of(paths.offsets)[steps], len(paths))
    return Lines(np.where(words.points == TOO_LONG, 0, words.points), words.offsets)
