"""A region's border is the unknowns that it shares with its neighbours. This module adds up values on it.

The global matrix and load are sums of the regions' terms. So at a shared unknown, each region can compute only its own
part of a product or a residual, and one exchange between neighbours gives them all the whole. The parts are added in
the order of the regions' numbers, so that every holder gets the very same bits.

The unknowns are called nodes here, though in the equation for the curl they are faces.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ray_hodge.base.arrays import Floats, Ints, Sparse, groups_of
from ray_hodge.region.solver.rounds import Program, T, exchange

_SOFTENING = 1e-2  # makes the stiffness of a stretch definite when it is the whole border of a connected part


class Border:
    """The nodes that one region shares with its neighbours, and the ways to combine the regions' values on them."""

    def __init__(self, region: int, shared: dict[int, Ints]) -> None:
        """Index the mesh nodes that a region has in common with its neighbours, so that they can add up values there.

        `shared` has those nodes for each neighbour, in the order in which that neighbour has them too.
        """
        self._region = region

        with_repeats = np.concatenate([np.empty(0, np.int64), *shared.values()])
        self.nodes, neighbour_counts = np.unique(with_repeats, return_counts=True)
        self.holder_counts = neighbour_counts[:, None] + 1.0  # how many regions hold each node, as a column

        # Values on the border have a row for each of `nodes`. These are the rows that each neighbour has too.
        self._rows = {neighbour: np.searchsorted(self.nodes, nodes) for neighbour, nodes in shared.items()}

    def add_up(self, values: Floats) -> Program[Floats]:
        """Sum the values at each shared node over the regions that hold it. They all get the very same bits."""
        total, _ = yield from self.add_up_with_news(values, None)
        return total

    def add_up_with_news(self, values: Floats, news: T) -> Program[tuple[Floats, list[T]]]:
        """Sum the values at each node that regions share, and send the neighbours extra data in the same message.

        Returns the sums, and the news of each neighbour and of this region.
        """
        for_neighbours = {neighbour: [values[rows], news] for neighbour, rows in self._rows.items()}
        parts = yield from self._gather([values, news], for_neighbours)

        total = np.zeros_like(values)
        all_news = []
        for rows, (their_values, their_news) in parts:
            total[rows] += their_values
            all_news.append(their_news)
        return total, all_news

    def add_up_sparse(self, values: Sparse) -> Program[Sparse]:
        """Sum the rows of a sparse matrix, one for each shared node, over the regions that hold the node."""
        for_neighbours = {neighbour: values[rows] for neighbour, rows in self._rows.items()}
        parts = yield from self._gather(values, for_neighbours)
        identity = sparse.eye_array(len(self.nodes), format="csr")
        return sum(identity[:, rows] @ part for rows, part in parts)

    def squared_norms(self, values: Floats) -> Program[Floats]:
        """Compute this region's part of the squared norm of each column of a matrix that is spread over the regions.

        `values` has this region's terms at all its nodes. Summing the results over the regions gives the whole norms.
        """
        # Blank the border for a moment, which spares a copy of the interior.
        on_border = values[self.nodes]
        values[self.nodes] = 0
        interior_squares = np.einsum("ij,ij->j", values, values)
        values[self.nodes] = on_border

        border_totals = yield from self.add_up(on_border)
        border_squares = (np.square(border_totals) / self.holder_counts).sum(axis=0)
        return interior_squares + border_squares

    def averaging_weights(self, schur: Floats) -> Program[Floats]:
        """Find the matrix that weights this region's values in an average over the regions that share its border.

        The regions' weights add up to the identity. A *stretch* is a set of nodes that the same regions hold, and a
        region's *stiffness* there is that block of its Schur complement. On each stretch, the weight is this region's
        stiffness divided by the sum of all its holders', as matrices ("deluxe" scaling). Plain weights need several
        times the steps where thin faces fan out from a detailed shore.
        """
        stretches = self._stretches()
        stiffness = np.zeros_like(schur)
        for rows in stretches:
            block = np.ix_(rows, rows)
            stiffness[block] = schur[block] + _SOFTENING * np.eye(len(rows))

        for_neighbours = {neighbour: stiffness[np.ix_(rows, rows)] for neighbour, rows in self._rows.items()}
        parts = yield from self._gather(stiffness, for_neighbours)
        total_stiffness = np.zeros_like(schur)
        for rows, part in parts:
            total_stiffness[np.ix_(rows, rows)] += part

        weights = stiffness  # overwritten a block at a time
        for rows in stretches:
            block = np.ix_(rows, rows)
            weights[block] = linalg.solve(total_stiffness[block], stiffness[block], assume_a="pos")
        return weights

    def _gather(self, own_part: Any, for_neighbours: dict[int, Any]) -> Program[list[tuple[Ints, Any]]]:
        """Swap values on shared nodes with the neighbours, and list theirs and this region's in order of region.

        Each part comes after the rows of the border that it is for.
        """
        received = yield from exchange(for_neighbours)
        parts = {neighbour: (self._rows[neighbour], part) for neighbour, part in received.items()}
        parts[self._region] = (np.arange(len(self.nodes)), own_part)
        return [parts[region] for region in sorted(parts)]

    def _stretches(self) -> list[Ints]:
        """Group the nodes on a region's border by which neighbours share them, and give the rows of each group."""
        if not self._rows:
            return []
        all_rows = np.arange(len(self.nodes))
        is_held_by = np.column_stack([np.isin(all_rows, rows) for rows in self._rows.values()])
        holder_sets, stretch = np.unique(is_held_by, axis=0, return_inverse=True)
        return groups_of(stretch, len(holder_sets))
