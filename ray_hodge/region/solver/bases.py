"""How regions find the harmonic forms, the edge weights that tell routes apart: from cuts, or by random draws.

*From cuts.* The integer form z that counts crossings of a cut already has the right sum round every loop. Taking away
its gradient part df changes no such sum, and makes it harmonic. That takes one Laplace equation for each cut.

*By random draws.* The regions know no cuts, and not even how many holes there are:

1. They draw random forms and remove the gradient and curl parts, which leaves random harmonic forms.
2. The rank of those forms' Gram matrix counts the independent ones. The regions draw more until the draws exceed the
   rank by a margin, and then keep an orthonormal basis.
3. A form's sum round a ring is its *period* there. If there is one hole for each form, inverting the matrix of periods
   gives the *canonical* basis, in which each form sums to 1 round its own hole and to 0 round the others.

Either way the result is stored as z - df, so that there is one way to walk a path.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import EngineError
from ray_hodge.region.messages import BasisPart
from ray_hodge.region.solver.hodge import Hodge
from ray_hodge.region.solver.rounds import PAUSE, Program, Tree, agree_on_tree
from ray_hodge.topology.forms import difference
from ray_hodge.topology.surface import next_half_edges
from ray_hodge.walking.shard import Boundary, Method, Shard, Weights

MAX_DRAWS = 1024
_FIRST_DRAWS = 16
_SPARE_DRAWS = 8  # beyond the rank. With so many, a true singular value is all but never under the minimum below
# A draw has about 0.3 of each unit harmonic form, and the solver's error is far less than this.
_MIN_SINGULAR_VALUE = 1e-2
_MAX_CONDITION = 1e8  # of a matrix of periods that is inverted


class _Arc(NamedTuple):
    """One region's unbroken stretch of a boundary loop of the mesh, with the sum of the edge weights along it."""

    rank: int  # of its first half-edge: see Boundary
    ring: int
    of_hole: bool
    total: Floats


class _RingSums(NamedTuple):
    """The sums of some forms (sets of edge weights) along the mesh's boundary loops, such as obstacles' outlines."""

    before: Floats  # from the start of its ring up to each of this region's boundary half-edges
    periods: dict[int, Floats]  # all round each ring of any region
    holes: list[int]  # the rings that go round holes, in ascending order


def find_basis(region: int, shard: Shard, method: Method) -> Program[BasisPart]:
    """Run one region's part of solving for the harmonic forms, the edge weights whose sums tell routes apart.

    It starts from cuts if it has them, or else from random draws.
    """
    has_no_forms = shard.at_marks is not None and shard.at_marks.shape[1] == 0
    if has_no_forms:
        no_potentials = np.zeros((len(shard.node_ids), 0))
        return BasisPart(Weights(no_potentials, None), steps=0, residual=0.0)

    tree = yield from agree_on_tree(region, shard.shared)
    hodge = Hodge(region, tree, shard, method)
    if shard.marks is None or shard.at_marks is None:
        return (yield from _random_basis(hodge, shard, method.seed))

    yield PAUSE
    solution = yield from hodge.solve_on_nodes(_divergence_of_cuts(shard, shard.marks, shard.at_marks))
    return BasisPart(Weights(solution.values, None), hodge.steps, hodge.residual)


def _divergence_of_cuts(shard: Shard, marks: Ints, at_marks: Ints) -> Floats:
    """Compute a region's part of the right-hand side of the equations that give the edge weights.

    That is the divergence δz at each node, for the form z that counts each cut's crossings.
    """
    crossing = np.flatnonzero(shard.patch.weighted[: 3 * shard.free_faces])  # z is 0 on all other half-edges
    ends = shard.patch.corners[np.column_stack([crossing, next_half_edges(crossing)])]
    d = difference(ends, len(shard.node_ids))

    # z is `between_marks @ at_marks`, but multiplying in the other order never makes that large dense array.
    between_marks = difference(marks[crossing], len(at_marks))
    return (d.T @ between_marks) @ (at_marks / 2)


def random_forms(tails: Ints, heads: Ints, draws: range, seed: int) -> Floats:
    """Draw random weights (1-forms) on some directed edges, as the raw material for finding the harmonic forms.

    The result is (edges, draws), and the method is that of the paper's section 4.2. Each node has a random number from
    -1 to 1. An edge gets the mean of its nodes' numbers if it goes from the lower node to the higher, and the negative
    otherwise. The numbers are hashes of the seed, the draw and the node, so regions agree on them without talking.
    """
    hashed_seed = _mix_bits(np.array([seed % 2**64], np.uint64))
    draw_keys = _mix_bits(hashed_seed + np.array(draws, np.uint64))

    nodes, node_index = np.unique(np.concatenate([tails, heads]), return_inverse=True)
    node_keys = _mix_bits(nodes.astype(np.uint64) + 1)
    numbers = _mix_bits(node_keys[:, None] ^ draw_keys) / 2.0**63 - 1

    tail_index = node_index[: len(tails)]
    head_index = node_index[len(tails) :]
    return np.sign(heads - tails)[:, None] * (numbers[tail_index] + numbers[head_index]) / 2


def _mix_bits(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Hash 64-bit integers with the finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _random_basis(hodge: Hodge, shard: Shard, seed: int) -> Program[BasisPart]:
    """Find the edge weights (harmonic forms) from random draws, with one form for each hole if the holes allow."""
    forms = yield from _orthonormal_forms(hodge, shard, seed)
    rank = forms.shape[1]

    ring_sums = yield from _sum_along_rings(hodge.tree, shard.boundary, forms)
    hole_periods = _periods_of(ring_sums, ring_sums.holes)
    is_canonical = len(ring_sums.holes) == rank and (rank == 0 or np.linalg.cond(hole_periods) < _MAX_CONDITION)
    # The sign is there because a hole's ring runs clockwise, as it has the surface on its left.
    change_of_basis = -np.linalg.inv(hole_periods) if is_canonical else np.eye(rank)
    forms = forms @ change_of_basis

    # Choose f so that z is 0 all along each ring but on its seam, as a detour along the ring takes it to be.
    border = hodge.node_problem.border
    potentials = np.zeros((len(shard.node_ids), rank))
    potentials[shard.patch.corners[shard.boundary.half_edges]] = -ring_sums.before @ change_of_basis
    potentials[border.nodes] = yield from border.add_up(potentials[border.nodes])

    # The rows of z are those of the free half-edges, of the half-edges in obstacles, and of the seams.
    in_obstacles = np.zeros((len(shard.patch.corners) - len(forms), rank))
    on_seams = _periods_of(ring_sums, shard.patch.rings.tolist()) @ change_of_basis
    z = np.vstack([forms + hodge.gradient @ potentials, in_obstacles, on_seams])

    # A simple loop with no hole in it sums to the curl of the faces inside, so all the curl bounds its error.
    own_curl = np.abs(forms[0::3] + forms[1::3] + forms[2::3]).sum(axis=0)
    (curl,) = yield from hodge.tree.total(own_curl)

    rings = np.array(ring_sums.holes, np.int64) if is_canonical else None
    return BasisPart(Weights(potentials, z), hodge.steps, hodge.residual, rings, error=float(curl.max(initial=0)))


def _orthonormal_forms(hodge: Hodge, shard: Shard, seed: int) -> Program[Floats]:
    """Find an orthonormal basis of the harmonic forms, by drawing random ones until they surely span them all."""
    faces = shard.node_ids[shard.patch.corners[: 3 * shard.free_faces]].reshape(-1, 3)
    tails = faces.ravel()
    heads = np.roll(faces, -1, axis=1).ravel()

    forms = np.empty((len(tails), 0))
    rank = 0
    while forms.shape[1] < rank + _SPARE_DRAWS:
        drawn = forms.shape[1]
        if drawn >= MAX_DRAWS:
            raise EngineError(f"{drawn:,} random forms are still independent. Use --basis cuts, or a lower --epsilon.")

        draws = range(drawn, max(_FIRST_DRAWS, 2 * drawn))
        new_forms = random_forms(tails, heads, draws, seed)
        parts = yield from hodge.split(new_forms)
        forms = np.hstack([forms, new_forms - parts.gradient - parts.curl])

        # The Gram matrix's eigenvalues are the squares of the forms' singular values.
        (gram,) = yield from hodge.tree.total(forms.T @ forms / 2)
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        rank = int((eigenvalues > _MIN_SINGULAR_VALUE**2).sum())

    largest = np.arange(len(eigenvalues))[::-1][:rank]
    signs = np.sign(eigenvectors[0, largest])  # an eigenvector's sign is arbitrary, so fix it
    return forms @ (eigenvectors[:, largest] * signs / np.sqrt(eigenvalues[largest]))


def _sum_along_rings(tree: Tree, boundary: Boundary, forms: Floats) -> Program[_RingSums]:
    """Sum some edge weights along every boundary loop (ring) of the mesh, with the other regions that it passes."""
    on_boundary = forms[boundary.half_edges]
    rows_by_rank = _arc_rows(boundary)
    own_arcs = [
        _Arc(rank, boundary.ring[rows[0]], boundary.of_hole[rows[0]], on_boundary[rows].sum(axis=0))
        for rank, rows in rows_by_rank.items()
    ]
    (gathered,) = yield from tree.total(own_arcs)
    arcs = [_Arc(*fields) for fields in gathered]  # they travel as plain lists

    # Go along each ring, arc by arc. On this region's arcs, shift the running sums to go on from the arcs before.
    before = np.cumsum(on_boundary, axis=0) - on_boundary
    periods: dict[int, Floats] = {}
    for arc in sorted(arcs, key=lambda arc: arc.rank):
        ring = int(arc.ring)
        so_far = periods.get(ring, np.zeros(forms.shape[1]))
        if arc.rank in rows_by_rank:
            rows = rows_by_rank[arc.rank]
            before[rows] += so_far - before[rows[0]]
        periods[ring] = so_far + arc.total

    holes = sorted({int(arc.ring) for arc in arcs if arc.of_hole})
    return _RingSums(before, periods, holes)


def _arc_rows(boundary: Boundary) -> dict[int, Ints]:
    """Split a region's part of the mesh's boundary into unbroken stretches, each within one boundary loop.

    Returns the rows of each stretch, by its first rank.
    """
    skips_ahead = np.diff(boundary.rank, prepend=-2) != 1
    changes_ring = np.diff(boundary.ring, prepend=-1) != 0
    starts = np.flatnonzero(skips_ahead | changes_ring)
    rows = np.split(np.arange(len(boundary.half_edges)), starts)[1:]
    return dict(zip(boundary.rank[starts].tolist(), rows, strict=True))


def _periods_of(ring_sums: _RingSums, rings: list[int]) -> Floats:
    """Tabulate the sum of each form's edge weights round some boundary loops of the mesh, as (rings, forms)."""
    form_count = ring_sums.before.shape[1]
    return np.array([ring_sums.periods[ring] for ring in rings]).reshape(len(rings), form_count)
