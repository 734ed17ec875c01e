"""The interface between the code that sets up the equations for the edge weights, and the solvers of those equations.

Both sides deal in one least-squares problem: find values on nodes, or on faces, whose differences are nearest to a
1-form. Its normal equations are `laplacian @ x = load`, where *load* is the right-hand side, with a column for each
form. No region has the whole system. Each has the terms of its own faces, and the system is the sum of those.
"""

from dataclasses import dataclass
from typing import Protocol

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.region.solver.border import Border
from ray_hodge.region.solver.rounds import Program


@dataclass(frozen=True)
class Problem:
    """One region's part of a Laplace equation, whose unknowns are values on nodes or on faces."""

    laplacian: Sparse  # this region's terms of the matrix
    degree: Floats  # this region's part of the count of each unknown's neighbours
    border: Border  # the unknowns that other regions have too
    points: Floats  # roughly where each unknown is, which only speeds the solver up


@dataclass(frozen=True)
class Solution:
    """The solved values of one region's unknowns, with the steps that the solver took and the error that is left."""

    values: Floats  # (unknowns, forms)
    steps: Ints  # for each form
    residual: float  # relative to the load, for the worst form


class Solver(Protocol):
    """One region's side of a method by which all regions solve a Laplace equation together."""

    def prepare(self) -> Program[None]:
        """Do the solver's setting up that needs messages from other regions. This runs once, before the first solve."""

    def solve(self, load: Floats) -> Program[Solution]:
        """Solve `laplacian @ x = load`, where both are summed over all regions. The load may be overwritten."""
