"""The paper's solver, its equations 4 and 5: each value moves to the mean that its neighbours suggest.

A round is one exchange between neighbours, which also carries the news of who is still moving. That news takes as many
rounds to reach everyone as the region graph is wide. So each region keeps that many iterates, and all go back to the
one at which nothing moved. The result does not depend on the regions.
"""

from collections import deque

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import EngineError
from ray_hodge.region.solver.problem import Problem, Solution
from ray_hodge.region.solver.rounds import Program, Tree
from ray_hodge.walking.shard import Method

MAX_ROUNDS = 2_000_000


class Gossip:
    def __init__(self, tree: Tree, problem: Problem, method: Method) -> None:
        self._tree, self._problem, self._method = tree, problem, method

    def prepare(self) -> Program[None]:
        border, degree = self._problem.border, self._problem.degree[:, None].copy()
        degree[border.nodes] = yield from border.add_up(degree[border.nodes])
        self._rate = self._method.damping / degree

    def solve(self, load: Floats) -> Program[Solution]:
        laplacian, border, delay = self._problem.laplacian, self._problem.border, self._tree.diameter
        iterates = deque([np.zeros_like(load)], maxlen=delay + 1)
        moved = np.ones((delay + 1, load.shape[1]), bool)  # in making each of those iterates, as far as is known here
        result, steps = np.zeros_like(load), np.zeros(load.shape[1], np.int64)

        for step in range(1, MAX_ROUNDS):
            change = load - laplacian @ iterates[-1]
            change[border.nodes], heard = yield from border.add_up_with_news(change[border.nodes], moved)
            change *= self._rate
            iterates.append(iterates[-1] + change)
            moving = (np.abs(change, out=change) >= self._method.epsilon).any(axis=0)
            moved = np.vstack([np.logical_or.reduce(heard)[1:], moving])

            if (calm := ~moved[0] & (steps == 0)).any():
                result[:, calm], steps[calm] = iterates[0][:, calm], step - delay
                if steps.all():
                    return Solution(result, steps, (yield from self._residual(load, result)))
        raise EngineError(
            f"gossip still moves after {MAX_ROUNDS:,} rounds. Raise --epsilon, or use the default solver."
        )

    def _residual(self, load: Floats, values: Floats) -> Program[float]:
        both = yield from self._problem.border.squares(np.hstack([load - self._problem.laplacian @ values, load]))
        (squares,) = yield from self._tree.total(both.reshape(2, -1))
        return float(np.sqrt(squares[0] / np.maximum(squares[1], 1)).max())
