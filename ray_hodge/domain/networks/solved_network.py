"""The forms that the regions found, and how to read sums of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, indices_in
from ray_hodge.base.lazy import Lazy
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.topology.forms import difference, edge_ends
from ray_hodge.walking.shard import Weights
from ray_hodge.walking.sums import MARK, Sums


@dataclass(frozen=True)
class Cost:
    """What solving for the forms took."""

    steps: int
    residual: float
    rounds: int
    messages: int
    seconds: float


@dataclass(frozen=True)
class SolvedNetwork:
    """A layout with its forms: all that is stored of a network."""

    layout: Layout
    lazy_weights: Lazy[Weights]  # which a client of a running network need not fetch
    count: int  # of forms
    columns: Ints | None  # the name's number for each form; None if they are not canonical, but real-valued
    error: float  # the most that a sum round a simple loop with no hole in it can be
    cost: Cost
    digests: Mapping[str, Any] | None = None  # of the mesh and the forms, if those are not at hand

    @classmethod
    def of(cls, layout: Layout, weights: Weights, columns: Ints | None, error: float, cost: Cost) -> Self:
        return cls(layout, Lazy.of(weights), weights.potentials.shape[1], columns, error, cost)

    @property
    def weights(self) -> Weights:
        return self.lazy_weights.value

    @property
    def has_cuts(self) -> bool:
        return self.layout.method.basis == "cuts"

    @property
    def _shown(self) -> Ints:
        if self.columns is None:
            return np.arange(self.count)
        return indices_in(self.layout.forms, self.columns)

    @property
    def form_names(self) -> list[str]:
        """The names of the forms in h."""
        if self.columns is None:
            return [f"form {number + 1}" for number in range(self.count)]
        return [self.layout.domain.names[number] for number in self.layout.forms]

    @property
    def gap(self) -> float:
        """The least by which two classes differ in some form.

        A loop that is not trivial crosses some cut, an integer form of norm at most √edges. So its sums of orthonormal
        forms have a length of at least 1/√edges.
        """
        edges = self.layout.facts.edges
        return 1.0 if self.columns is not None else float(1 / np.sqrt(edges * max(self.count, 1)))

    def on_edges(self) -> Floats:
        """The forms in h, as (edges, forms)."""
        mesh, weights = self.layout.mesh, self.weights
        surface = mesh.surface
        if weights.dense is None:
            at_marks = mesh.cuts.at_marks(self.layout.form_cuts)
            z = difference(mesh.cuts.marks[surface.edges], len(at_marks)) @ at_marks
        else:
            z = weights.dense[surface.edges]
        return (z - difference(edge_ends(surface), surface.node_count) @ weights.potentials)[:, self._shown]

    def h(self, sums: Sums) -> Floats:
        """The sum of each harmonic form along each path, as (paths, forms)."""
        if not self.has_cuts:
            return sums.values[:, self._shown]
        marks = sums.of_kind(MARK)
        counts = sparse.csr_array((marks.amounts, marks.columns, marks.offsets), (len(sums), len(self._at_marks)))
        return sums.values + counts @ self._at_marks

    def windings(self, sums: Sums, less: Sums | None = None) -> SparseRows:
        """Each path's turns about each landmark, by its name's number, beyond those of another with the same ends.

        With no others, the cuts that each path crosses, if there are any.
        """
        if self.has_cuts:
            marks = sums.of_kind(MARK) - less.of_kind(MARK) if less else sums.of_kind(MARK)
            return self.by_landmark(self.layout.facts.cuts.crossed(marks), self.layout.facts.cut_name)
        if self.columns is None or not less:
            return SparseRows.zero(len(sums))
        rows, forms = (turns := np.rint(sums.values - less.values)).nonzero()
        return self.by_landmark(SparseRows.summed(len(sums), (rows, forms, turns[rows, forms])), self.columns)

    def by_landmark(self, values: SparseRows, name: Ints) -> SparseRows:
        """Add up the columns that have one name, and keep those of landmarks."""
        return values.moved(np.where(np.isin(name, self.layout.landmark_numbers), name, -1)[values.columns])

    @cached_property
    def _at_marks(self) -> Floats:
        return self.layout.facts.cuts.at_marks(self.layout.form_cuts).astype(float)
