"""One region's part in splitting edge values into gradient, curl and harmonic parts: the Hodge decomposition.

Both the search for a basis and `decompose` use it.

Any 1-form ω, such as a flow along the edges, is the sum of three orthogonal parts: ω = df + δg + h. The *gradient* df
is the differences of a potential f on the nodes. The *curl* δg is the differences of a potential g on the faces. What
is left is the *harmonic* part h, which circulates round holes and handles.

f and g are least-squares fits to ω. So each solves one Laplace equation, δdf = δω on the nodes and dδg = dω on the
faces. `topology.forms` has the matrices, and says why their inner products are halved.
"""

from functools import cached_property

import numpy as np

from ray_hodge.base.arrays import Floats, Sparse
from ray_hodge.region.messages import HodgeParts
from ray_hodge.region.solver.border import Border
from ray_hodge.region.solver.conjugate import ConjugateGradients
from ray_hodge.region.solver.gossip import Gossip
from ray_hodge.region.solver.problem import Problem, Solution, Solver
from ray_hodge.region.solver.rounds import PAUSE, Program, Tree, agree_on_tree
from ray_hodge.topology.forms import cogradient, gradient, laplacian_of
from ray_hodge.walking.shard import Method, Shard


class Hodge:
    """Sets up and solves a region's Laplace equations, to split flows on edges into gradient, curl and the rest."""

    def __init__(self, region: int, tree: Tree, shard: Shard, method: Method) -> None:
        self.tree = tree
        self.steps = 0  # in all solves so far
        self.residual = 0.0  # the worst of any solve so far

        self._region = region
        self._shard = shard
        self._method = method
        self._faces = shard.patch.corners[: 3 * shard.free_faces].reshape(-1, 3)
        self._solvers: dict[str, Solver] = {}  # for "nodes" and for "faces", each prepared at its first use

        degree = np.bincount(self._faces.ravel()).astype(float)
        self.node_problem = Problem(
            laplacian=laplacian_of(self._faces),
            degree=degree,
            border=Border(region, shard.shared),
            points=shard.patch.points[: len(degree)],
        )

    @cached_property
    def gradient(self) -> Sparse:
        """The gradient matrix d, which takes values on the region's nodes to differences along its free half-edges."""
        return gradient(self._faces)

    def solve_on_nodes(self, load: Floats) -> Program[Solution]:
        """Solve for the potential f on the nodes whose differences best fit some flows along edges.

        The load is this region's part of the flows' divergence δω.
        """
        return (yield from self._solve("nodes", self.node_problem, load))

    def split(self, forms: Floats) -> Program[HodgeParts]:
        """Find the gradient part and the curl part of some flows along edges, given as (free half-edges, forms)."""
        shard = self._shard
        face_count = max(shard.free_faces, int(shard.beyond.max()) + 1)  # with the halo
        d = self.gradient
        delta = cogradient(shard.beyond, face_count)
        face_problem = self._face_problem(delta, face_count)

        f = yield from self.solve_on_nodes(d.T @ forms / 2)
        g = yield from self._solve("faces", face_problem, delta.T @ forms / 2)
        return HodgeParts(gradient=d @ f.values, curl=delta @ g.values, steps=np.array([f.steps, g.steps]))

    def _face_problem(self, delta: Sparse, face_count: int) -> Problem:
        """Set up the Laplace equation that gives a flow's curl, on the region's triangles and those next to them.

        The unknowns are on its free faces and on its halo, which is the neighbours' adjoining faces.
        """
        shard = self._shard
        degree = np.where(np.arange(face_count) < shard.free_faces, 3.0, 0.0)

        # A face is placed at its first corner. The halo needs no position, as all of it is on the border.
        points = np.zeros((face_count, shard.patch.points.shape[1]))
        points[: shard.free_faces] = shard.patch.points[self._faces[:, 0]]

        laplacian = (delta.T @ delta).tocsr() / 2
        return Problem(laplacian, degree, Border(self._region, shard.shared_faces), points)

    def _solve(self, name: str, problem: Problem, load: Floats) -> Program[Solution]:
        """Solve a Laplace equation for a right-hand side, with a solver that is prepared once and kept under `name`."""
        if name not in self._solvers:
            yield PAUSE
            self._solvers[name] = self._new_solver(problem)
            yield from self._solvers[name].prepare()

        solution = yield from self._solvers[name].solve(load)
        self.steps += int(solution.steps.max())
        self.residual = max(self.residual, float(solution.residual))
        return solution

    def _new_solver(self, problem: Problem) -> Solver:
        if self._method.solver == "gossip":
            return Gossip(self.tree, problem, self._method)
        return ConjugateGradients(self.tree, problem)


def decompose(region: int, shard: Shard, method: Method, flows: Floats) -> Program[HodgeParts]:
    """Run one region's part of the job that finds the gradient and the curl of some flows along the edges."""
    tree = yield from agree_on_tree(region, shard.shared)
    hodge = Hodge(region, tree, shard, method)
    return (yield from hodge.split(flows))
