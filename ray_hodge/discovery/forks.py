"""Finds where the trips between two places part round unmapped obstacles (holes), by testing each cell of a grid.

The two commonest counts of turns about a cell are its two *sides*. Any cell in the midst of a stream has trips on both
sides, so that alone shows nothing. What shows a hole is that the traffic thins out towards it. Were the traffic even, a
disc would meet trips in proportion to its radius: a disc of half the radius would meet half of them. So the trips of
each side that enter a disc are tested against those that enter some wider discs, by the test in `evidence`.

- A *fork* is a disc that few trips enter, and towards which both sides thin out.
- A *verge* lies beside a route. Hardly a trip enters it and the route's side thins out sharply, but the other side may
  have only strays.

Round trips have one side, as those that do not go round a cell need not come near it. They have no verges.
"""

from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.kernels import compiled
from ray_hodge.discovery.evidence import log_likelihood_ratio
from ray_hodge.discovery.grid import Grid
from ray_hodge.discovery.pairs import PairTraffic
from ray_hodge.discovery.partition import MAX_TURNS, TURN_BINS

MIN_SIDE_TRIPS = 3  # on each side of a hole

# Radii, as shares of the pair's size.
MIN_RADIUS = 0.01
MIN_EMPTY_RADIUS = 0.02  # from here on, a disc that no trip enters makes a difference between trips
_WIDE_RADIUS = 0.05  # from here on, less evidence will do
_STEPS_PER_DOUBLING = 4
_RADII = MIN_RADIUS * 2 ** (np.arange(28) / _STEPS_PER_DOUBLING)
_COMPARED_STEPS = 1, 2, 4, 6  # how many radii further out the wider discs are

# The log-likelihood ratios that are needed.
_FORK_EVIDENCE = 8.0
_WIDE_FORK_EVIDENCE = 5.0
_VERGE_EVIDENCE = 2 * _FORK_EVIDENCE

# The trips that may enter a hole all the same, as gaps and wild fixes cut across anything.
_FORK_ENTERING_SHARE = 0.1  # of the smaller side
_VERGE_ENTERING_SHARE = 0.01  # of the larger side

_LARGER_SIDE = 0
_SMALLER_SIDE = 1
_NEITHER_SIDE = 2


def fork_and_verge_radii(pair: PairTraffic, grid: Grid, is_solid: Bools) -> tuple[Floats, Floats]:
    """Measure how wide a patch the trips avoid round each cell of a grid, to find unmapped obstacles.

    It gives the widest radius at which the cell is a fork, which traffic passes on both sides, and that at which it is
    a verge, which lies beside a route. Either may be 0.

    The radii are shares of the pair's size. A cell that `is_solid`, in a real obstacle, needs no evidence to be a fork.
    """
    radii = (pair.size * _RADII).astype(np.float32)
    counts = _count_by_side(grid.turns, grid.distances, radii, pair.is_loop)
    larger_side = counts[:, _LARGER_SIDE, -1]
    smaller_side = larger_side if pair.is_loop else counts[:, :_NEITHER_SIDE, -1].min(axis=1)

    # Only the discs that few trips enter are tested. Each is a cell and a step among the radii.
    tested_steps = len(_RADII) - max(_COMPARED_STEPS)
    entering = counts[:, :, :tested_steps].sum(axis=1)
    is_avoided = entering <= _FORK_ENTERING_SHARE * smaller_side[:, None]
    is_nearly_empty = entering <= _VERGE_ENTERING_SHARE * larger_side[:, None]
    has_sides = smaller_side >= MIN_SIDE_TRIPS
    cell, step = np.nonzero((is_avoided | is_nearly_empty) & has_sides[:, None])
    radius = _RADII[step]
    evidence = _evidence_of_thinning(counts, cell, step)

    weakest_evidence = evidence[:, _LARGER_SIDE] if pair.is_loop else evidence.min(axis=1)
    needed = np.where(radius >= _WIDE_RADIUS, _WIDE_FORK_EVIDENCE, _FORK_EVIDENCE)
    is_fork = is_avoided[cell, step] & ((weakest_evidence >= needed) | is_solid[cell])
    fork_radii = np.zeros(len(counts))
    np.maximum.at(fork_radii, cell[is_fork], radius[is_fork])

    verge_radii = np.zeros(len(counts))
    if not pair.is_loop:
        has_sharp_edge = evidence[:, _LARGER_SIDE] >= _VERGE_EVIDENCE
        is_verge = is_nearly_empty[cell, step] & has_sharp_edge & (radius >= MIN_EMPTY_RADIUS)
        np.maximum.at(verge_radii, cell[is_verge], radius[is_verge])
    return fork_radii, verge_radii


def _evidence_of_thinning(counts: Ints, cell: Ints, step: Ints) -> Floats:
    """Score the evidence that trips avoid each of some discs, as they would an obstacle, with a column per side."""
    inner = counts[cell, :_NEITHER_SIDE, step]
    evidence = np.zeros((len(cell), 2))
    for further in _COMPARED_STEPS:
        outer = counts[cell, :_NEITHER_SIDE, step + further]
        even_share = 2 ** (-further / _STEPS_PER_DOUBLING)  # the ratio of the two radii
        is_thinner = inner < even_share * outer
        evidence = np.maximum(evidence, log_likelihood_ratio(inner, outer, even_share) * is_thinner)
    return evidence


@compiled
def _count_by_side(turns: Any, distances: Any, radii: Any, is_loop: bool) -> Ints:
    """Count the trips that come within each radius of each grid cell, to test whether they avoid it like an obstacle.

    Trips are counted apart by how they pass it: on its larger (busier) side, on its smaller side, or on neither.

    The result is by cell, by side and by radius. One more count after the radii is of all the side's trips. A cell with
    too few trips on a side has only zeros.
    """
    trip_count, cell_count = turns.shape
    counts = np.zeros((cell_count, 3, len(radii) + 1), np.int64)
    tally = np.zeros(TURN_BINS, np.int64)
    for cell in range(cell_count):
        tally[:] = 0
        for trip in range(trip_count):
            turn = min(max(turns[trip, cell], -MAX_TURNS), MAX_TURNS)
            tally[turn + MAX_TURNS] += 1
        if is_loop:
            tally[MAX_TURNS] = 0  # the round trips that make no turn about the cell

        commonest_bin = tally.argmax()
        commonest_count = tally[commonest_bin]
        tally[commonest_bin] = 0
        second_bin = tally.argmax()
        side_count = commonest_count if is_loop else tally[second_bin]
        if side_count < MIN_SIDE_TRIPS:
            continue

        for trip in range(trip_count):
            turn_bin = turns[trip, cell] + MAX_TURNS
            if turn_bin == commonest_bin:
                side = _LARGER_SIDE
            elif turn_bin == second_bin:
                side = _SMALLER_SIDE
            else:
                side = _NEITHER_SIDE
            first_step = np.searchsorted(radii, distances[trip, cell], "right")
            counts[cell, side, first_step] += 1

        # A trip that enters one disc enters all wider ones.
        for side in range(3):
            for step in range(len(radii)):
                counts[cell, side, step + 1] += counts[cell, side, step]
    return counts
