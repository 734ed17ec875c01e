"""The two ways in which regions find a basis of the harmonic forms: from cuts, and by the paper's random draws."""

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import EngineError
from ray_hodge.region.messages import BasisPart
from ray_hodge.region.solver.hodge import Hodge
from ray_hodge.region.solver.rounds import PAUSE, Program, agree_on_tree
from ray_hodge.topology.forms import difference
from ray_hodge.topology.surface import following
from ray_hodge.walking.shard import Boundary, Method, Shard, Weights

MAX_DRAWS = 1024
_FIRST_DRAWS = 16
_SPARE_DRAWS = 8  # beyond the rank; with these, a true singular value is all but never under the floor
# For singular values. A draw has about 0.3 of each unit harmonic form, and the solver's error is far less.
_FLOOR = 1e-2


def find_basis(region: int, shard: Shard, method: Method) -> Program[BasisPart]:
    if shard.at_marks is not None and not shard.at_marks.shape[1]:
        return BasisPart(Weights(np.zeros((len(shard.node_ids), 0)), None), 0, 0.0)
    hodge = Hodge(region, (yield from agree_on_tree(region, shard.shared)), shard, method)
    if shard.marks is None or shard.at_marks is None:
        return (yield from _random_basis(hodge, shard, method.seed))
    yield PAUSE
    crossing = np.flatnonzero(shard.patch.weighted[: 3 * shard.free_faces])
    d = difference(shard.patch.corners[np.column_stack([crossing, following(crossing)])], len(shard.node_ids))
    z = difference(shard.marks[crossing], len(shard.at_marks))
    solution = yield from hodge.potentials((d.T @ z) @ (shard.at_marks / 2))
    return BasisPart(Weights(solution.values, None), hodge.steps, hodge.residual)


def random_forms(tails: Ints, heads: Ints, draws: range, seed: int) -> Floats:
    """Section 4.2: the mean of two nodes' random numbers, from the lower node to the higher."""

    def mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:  # SplitMix64's finaliser
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
        return bits

    streams = mixed(mixed(np.array([seed % 2**64], np.uint64)) + np.array(draws, np.uint64))
    nodes, place = np.unique(np.concatenate([tails, heads]), return_inverse=True)
    numbers = mixed(mixed(nodes.astype(np.uint64) + 1)[:, None] ^ streams) / 2.0**63 - 1
    return np.sign(heads - tails)[:, None] * (numbers[place[: len(tails)]] + numbers[place[len(tails) :]]) / 2


def _random_basis(hodge: Hodge, shard: Shard, seed: int) -> Program[BasisPart]:
    faces = shard.node_ids[shard.patch.corners[: 3 * shard.free_faces]].reshape(-1, 3)
    forms, rank = np.empty((faces.size, 0)), 0
    while (drawn := forms.shape[1]) < rank + _SPARE_DRAWS:
        if drawn >= MAX_DRAWS:
            raise EngineError(f"{drawn:,} random forms are still independent. Use --basis cuts, or a lower --epsilon.")
        draws = range(drawn, max(_FIRST_DRAWS, 2 * drawn))
        new = random_forms(faces.ravel(), np.roll(faces, -1, axis=1).ravel(), draws, seed)
        parts = yield from hodge.split(new)
        forms = np.hstack([forms, new - parts.gradient - parts.curl])
        (gram,) = yield from hodge.tree.total(forms.T @ forms / 2)
        squares, axes = np.linalg.eigh(gram)
        rank = int((squares > _FLOOR**2).sum())

    kept = np.arange(len(squares))[::-1][:rank]
    forms = forms @ (axes[:, kept] * np.sign(axes[0, kept]) / np.sqrt(squares[kept]))  # orthonormal
    before, holes, periods = yield from _along_rings(hodge, shard.boundary, forms)
    hole_periods = np.array([periods[ring] for ring in holes]).reshape(len(holes), rank)
    canonical = len(holes) == rank and (not rank or np.linalg.cond(hole_periods) < 1e8)
    # A hole's ring runs clockwise, as it has the surface on its left.
    change = -np.linalg.inv(hole_periods) if canonical else np.eye(rank)
    forms = forms @ change

    # With this f, z is 0 all along each ring but on its seam, as a detour along the ring takes it to be.
    potentials, border = np.zeros((len(shard.node_ids), rank)), hodge.on_nodes.border
    potentials[shard.patch.corners[shard.boundary.half_edges]] = -before @ change
    potentials[border.nodes] = yield from border.add_up(potentials[border.nodes])
    seams = np.array([periods[ring] for ring in shard.patch.rings.tolist()]).reshape(len(shard.patch.rings), rank)
    blocked = np.zeros((len(shard.patch.corners) - len(forms), rank))
    dense = np.vstack([forms + hodge.gradient @ potentials, blocked, seams @ change])
    (curl,) = yield from hodge.tree.total(np.abs(forms[0::3] + forms[1::3] + forms[2::3]).sum(axis=0))
    rings = np.array(holes, np.int64) if canonical else None
    return BasisPart(Weights(potentials, dense), hodge.steps, hodge.residual, rings, float(curl.max(initial=0)))


def _along_rings(
    hodge: Hodge, boundary: Boundary, forms: Floats
) -> Program[tuple[Floats, list[int], dict[int, Floats]]]:
    """The sum along its ring before each boundary half-edge; the rings of holes; and the sum round each ring."""
    along = forms[boundary.half_edges]
    starts = np.flatnonzero((np.diff(boundary.rank, prepend=-2) != 1) | (np.diff(boundary.ring, prepend=-1) != 0))
    arcs = dict(zip(boundary.rank[starts].tolist(), np.split(np.arange(len(along)), starts)[1:], strict=True))
    own = [
        [rank, boundary.ring[rows[0]], boundary.of_hole[rows[0]], along[rows].sum(axis=0)]
        for rank, rows in arcs.items()
    ]
    (everyones,) = yield from hodge.tree.total(own)

    before = np.cumsum(along, axis=0) - along
    periods: dict[int, Floats] = {}
    for rank, ring, _, total in sorted(everyones, key=lambda arc: arc[0]):
        so_far = periods.get(int(ring), np.zeros(forms.shape[1]))
        if rank in arcs:
            before[arcs[rank]] += so_far - before[arcs[rank][0]]
        periods[int(ring)] = so_far + total
    return before, sorted({int(ring) for _, ring, of_hole, _ in everyones if of_hole}), periods
