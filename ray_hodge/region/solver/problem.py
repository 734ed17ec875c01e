"""The interface between a basis and a solver: a least-squares problem, of which each region has a share."""

from dataclasses import dataclass
from typing import Protocol

from ray_hodge.base.arrays import Floats, Ints, Sparse
from ray_hodge.region.solver.border import Border
from ray_hodge.region.solver.rounds import Program


@dataclass(frozen=True)
class Problem:
    """Find the values x, on nodes or on faces, whose differences are nearest a 1-form."""

    laplacian: Sparse
    degree: Floats  # this region's share of each unknown's neighbours
    border: Border
    points: Floats  # about where each unknown is, which only speeds the solver up


@dataclass(frozen=True)
class Solution:
    values: Floats  # (unknowns, forms)
    steps: Ints  # for each form
    residual: float


class Solver(Protocol):
    def prepare(self) -> Program[None]: ...

    def solve(self, load: Floats) -> Program[Solution]:
        """Solve `laplacian @ x = load`, both summed over all regions. The load may be overwritten."""
