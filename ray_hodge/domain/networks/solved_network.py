"""Holds the edge weights (harmonic forms) that the regions solved for, and interprets their sums along paths.

The sums become each path's signature h, and its windings: its turns about each landmark.
"""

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
    """The work that the regions took to solve for a mesh's edge weights (forms), and the residual that was left."""

    steps: int
    residual: float
    rounds: int
    messages: int
    seconds: float


@dataclass(frozen=True)
class SolvedNetwork:
    """A meshed map with the edge weights (forms) solved for it: all that is stored to classify trips on it."""

    layout: Layout
    lazy_weights: Lazy[Weights]  # lazy, as a client of a running network need not fetch them
    count: int  # of forms
    columns: Ints | None  # the name's number for each form; None if the forms are not canonical, but real-valued
    error: float  # the most that a sum round a simple loop with no hole in it can be
    cost: Cost
    digests: Mapping[str, Any] | None = None  # of the mesh and the forms, if those are not at hand

    @classmethod
    def of(cls, layout: Layout, weights: Weights, columns: Ints | None, error: float, cost: Cost) -> Self:
        """Make a map that is ready for classifying trips, from its layout and edge weights that are in memory."""
        form_count = weights.potentials.shape[1]
        return cls(layout, Lazy.of(weights), form_count, columns, error, cost)

    @property
    def weights(self) -> Weights:
        return self.lazy_weights.value

    @property
    def has_cuts(self) -> bool:
        """Whether the edge weights (forms) come from cuts, a line from each obstacle, and not from random draws."""
        return self.layout.method.basis == "cuts"

    @property
    def _columns_in_h(self) -> Ints:
        """The columns of the edge weights whose sums users see in a trip's signature h.

        The random basis may have more.
        """
        if self.columns is None:
            return np.arange(self.count)
        return indices_in(self.layout.forms, self.columns)

    @property
    def form_names(self) -> list[str]:
        """The labels of the values in a trip's signature h: the landmarks whose turns they measure, or numbers."""
        if self.columns is None:
            return [f"form {number + 1}" for number in range(self.count)]
        return [self.layout.domain.names[number] for number in self.layout.forms]

    @property
    def gap(self) -> float:
        """The least by which trips of different classes differ, in their sums of some set of edge weights (form).

        For canonical forms it is 1. Otherwise, a loop that is not trivial crosses some cut, an integer form of norm at
        most √edges. So its sums of orthonormal forms have a length of at least 1/√edges.
        """
        if self.columns is not None:
            return 1.0
        return float(1 / np.sqrt(self.layout.facts.edges * max(self.count, 1)))

    def on_edges(self) -> Floats:
        """Compute the harmonic weights whose sums along a trip give its signature h, as an (edges, forms) table."""
        mesh = self.layout.mesh
        surface = mesh.surface
        weights = self.weights
        if weights.dense is None:
            at_marks = mesh.cuts.at_marks(self.layout.form_cuts)
            z = difference(mesh.cuts.marks[surface.edges], len(at_marks)) @ at_marks
        else:
            z = weights.dense[surface.edges]

        # A harmonic form is z - df, where f is the potential.
        harmonic = z - difference(edge_ends(surface), surface.node_count) @ weights.potentials
        return harmonic[:, self._columns_in_h]

    def h(self, sums: Sums) -> Floats:
        """Compute each path's signature h, which tells how it winds round the obstacles, from what the regions summed.

        It has the sum of each harmonic form along each path, as (paths, forms).
        """
        if not self.has_cuts:
            return sums.values[:, self._columns_in_h]

        marks = sums.of_kind(MARK)
        shape = len(sums), len(self._at_marks)
        mark_counts = sparse.csr_array((marks.amounts, marks.columns, marks.offsets), shape)
        return sums.values + mark_counts @ self._at_marks

    def windings(self, sums: Sums, less: Sums | None = None) -> SparseRows:
        """Count each path's turns about each landmark, beyond those of another path with the same ends.

        `less` has the sums of the other paths. Without it, this counts the cuts that each path crosses, if the basis
        has any. A column of the result is a name's number.
        """
        if self.has_cuts:
            facts = self.layout.facts
            marks = sums.of_kind(MARK)
            if less:
                marks = marks - less.of_kind(MARK)
            return self.by_landmark(facts.cuts.net_crossings(marks), facts.cut_name)

        if self.columns is None or not less:
            return SparseRows.zero(len(sums))
        turns = np.rint(sums.values - less.values)
        paths, forms = turns.nonzero()
        turns_by_form = SparseRows.summed(len(sums), (paths, forms, turns[paths, forms]))
        return self.by_landmark(turns_by_form, self.columns)

    def by_landmark(self, values: SparseRows, name: Ints) -> SparseRows:
        """Regroup a sparse table, such as that of paths' turns about obstacles, to have a column for each landmark.

        `name` has the number of the name that each column belongs to.

        Columns with the same name are added up, and those whose name is no landmark are dropped.
        """
        new_column = np.where(np.isin(name, self.layout.landmark_numbers), name, -1)
        return values.move_columns(new_column[values.columns])

    @cached_property
    def _at_marks(self) -> Floats:
        """The table that turns a path's raw counts from regions (marks) into its crossings of each obstacle's cut."""
        return self.layout.facts.cuts.at_marks(self.layout.form_cuts).astype(float)
