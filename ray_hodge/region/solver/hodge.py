"""The Hodge decomposition ω = df + δg + h, as one region takes part in it. Both bases and `decompose` use it."""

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
    def __init__(self, region: int, tree: Tree, shard: Shard, method: Method) -> None:
        self.tree, self._region, self._shard, self._method = tree, region, shard, method
        self.steps, self.residual = 0, 0.0
        self._faces = shard.patch.corners[: 3 * shard.free_faces].reshape(-1, 3)
        degree, border = np.bincount(self._faces.ravel()).astype(float), Border(region, shard.shared)
        self.on_nodes = Problem(laplacian_of(self._faces), degree, border, shard.patch.points[: len(degree)])
        self._solvers: dict[str, Solver] = {}

    @cached_property
    def gradient(self) -> Sparse:
        return gradient(self._faces)

    def potentials(self, load: Floats) -> Program[Solution]:
        """f, from this region's share of δω."""
        return (yield from self._solve("nodes", self.on_nodes, load))

    def split(self, forms: Floats) -> Program[HodgeParts]:
        shard = self._shard
        size = max(shard.free_faces, int(shard.beyond.max()) + 1)
        degree = np.where(np.arange(size) < shard.free_faces, 3.0, 0.0)
        points = np.zeros((size, shard.patch.points.shape[1]))  # the halo is all on the border
        points[: shard.free_faces] = shard.patch.points[shard.patch.corners[: 3 * shard.free_faces : 3]]
        d, co = self.gradient, cogradient(shard.beyond, size)
        on_faces = Problem((co.T @ co).tocsr() / 2, degree, Border(self._region, shard.shared_faces), points)
        f = yield from self.potentials(d.T @ forms / 2)
        g = yield from self._solve("faces", on_faces, co.T @ forms / 2)
        return HodgeParts(d @ f.values, co @ g.values, np.array([f.steps, g.steps]))

    def _solve(self, name: str, problem: Problem, load: Floats) -> Program[Solution]:
        if name not in self._solvers:
            yield PAUSE
            gossip = self._method.solver == "gossip"
            self._solvers[name] = (
                Gossip(self.tree, problem, self._method) if gossip else ConjugateGradients(self.tree, problem)
            )
            yield from self._solvers[name].prepare()
        solution = yield from self._solvers[name].solve(load)
        self.steps += int(solution.steps.max())
        self.residual = max(self.residual, float(solution.residual))
        return solution


def decompose(region: int, shard: Shard, method: Method, flows: Floats) -> Program[HodgeParts]:
    tree = yield from agree_on_tree(region, shard.shared)
    return (yield from Hodge(region, tree, shard, method).split(flows))
