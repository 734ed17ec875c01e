"""The nodes, or faces, that a region shares with its neighbours, and the exchange of values on them."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ray_hodge.base.arrays import Floats, Ints, Sparse, groups_of
from ray_hodge.region.solver.rounds import Program, T, exchange

_SOFTENING = 1e-2  # makes the stiffness of a stretch definite when it is a part's whole border


class Border:
    def __init__(self, region: int, shared: dict[int, Ints]) -> None:
        self.region = region
        everyone = np.concatenate([np.empty(0, np.int64), *shared.values()])
        self.nodes, others = np.unique(everyone, return_counts=True)
        self.holders = others[:, None] + 1.0  # how many regions hold each node
        self.rows = {other: np.searchsorted(self.nodes, nodes) for other, nodes in shared.items()}

    def _gather(self, own: Any, for_neighbours: dict[int, Any]) -> Program[list[tuple[Ints, Any]]]:
        """Rows and values from each region that has some, this one included, in an order common to all."""
        theirs = yield from exchange(for_neighbours)
        parts = {other: (self.rows[other], part) for other, part in theirs.items()}
        parts[self.region] = np.arange(len(self.nodes)), own
        return [parts[region] for region in sorted(parts)]

    def add_up(self, values: Floats) -> Program[Floats]:
        """Each node's values summed over the regions that hold it. They all get the very same bits."""
        return (yield from self.add_up_with_news(values, None))[0]

    def add_up_with_news(self, values: Floats, news: T) -> Program[tuple[Floats, list[T]]]:
        """Add up border values, with news for the neighbours in the same message. Return all the news too."""
        parts = yield from self._gather([values, news], {n: [values[rows], news] for n, rows in self.rows.items()})
        total = np.zeros_like(values)
        for rows, (part, _) in parts:
            total[rows] += part
        return total, [heard for _, (_, heard) in parts]

    def squares(self, values: Floats) -> Program[Floats]:
        """This region's share of the squared norm of each column, from its shares of values on all its unknowns."""
        own, values[self.nodes] = values[self.nodes], 0
        inner, values[self.nodes] = np.einsum("ij,ij->j", values, values), own
        return inner + (np.square((yield from self.add_up(own))) / self.holders).sum(axis=0)

    def add_up_sparse(self, values: Sparse) -> Program[Sparse]:
        parts = yield from self._gather(values, {n: values[rows] for n, rows in self.rows.items()})
        spread = sparse.eye_array(len(self.nodes), format="csr")
        return sum(spread[:, rows] @ part for rows, part in parts)

    def share(self, schur: Floats) -> Program[Floats]:
        """Find this region's weight in an average of border values. The regions' weights add up to the identity.

        On each stretch that the same regions hold, it is this region's stiffness over theirs together, as
        matrices ("deluxe" scaling). Plain weights need several times the steps where thin faces fan out from a
        detailed shore.
        """
        stiffness = np.zeros_like(schur)
        blocks = [np.ix_(rows, rows) for rows in self._stretches()]
        for block in blocks:
            stiffness[block] = schur[block] + _SOFTENING * np.eye(len(block[0]))
        together = np.zeros_like(schur)
        for_neighbours = {other: stiffness[np.ix_(rows, rows)] for other, rows in self.rows.items()}
        for rows, part in (yield from self._gather(stiffness, for_neighbours)):
            together[np.ix_(rows, rows)] += part
        for block in blocks:
            stiffness[block] = linalg.solve(together[block], stiffness[block], assume_a="pos")
        return stiffness

    def _stretches(self) -> list[Ints]:
        if not self.rows:
            return []
        held = np.column_stack([np.isin(np.arange(len(self.nodes)), rows) for rows in self.rows.values()])
        kinds, kind = np.unique(held, axis=0, return_inverse=True)
        return groups_of(kind, len(kinds))
