"""The paper's iterative solver for the edge weights, in which each value moves towards what its neighbours suggest.

This is the method of its equations 4 and 5.

That is damped Jacobi iteration: x += damping * (load - laplacian @ x) / degree. A round is one exchange between
neighbouring regions, which adds up their parts of that residual on the border.

The hard part is to stop, as no region sees all the values. So each exchange also carries the news of which forms were
still moving, anywhere, in each of the last few rounds. News takes as many rounds to reach everyone as the graph of
regions is wide. Each region keeps that many iterates, and when it learns that nothing moved in making the oldest, it
takes that one. All regions learn so in the same round, and the result does not depend on how the mesh was divided.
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
    """Solves a Laplace equation by damped Jacobi iteration, in which a region talks only to its neighbours."""

    def __init__(self, tree: Tree, problem: Problem, method: Method) -> None:
        self._tree = tree
        self._problem = problem
        self._method = method

    def prepare(self) -> Program[None]:
        """Set each unknown's step size for Jacobi iteration, from its number of neighbours over all regions."""
        border = self._problem.border
        degree = self._problem.degree[:, None].copy()
        degree[border.nodes] = yield from border.add_up(degree[border.nodes])
        self._step_size = self._method.damping / degree

    def solve(self, load: Floats) -> Program[Solution]:
        """Solve the linear system by Jacobi iteration, until no value in any region changes by as much as epsilon.

        Each column of the load, which is the right-hand side, converges by itself.
        """
        laplacian = self._problem.laplacian
        border = self._problem.border
        delay = self._tree.diameter  # the rounds that news takes to reach every region
        form_count = load.shape[1]

        # The latest iterates, oldest first; and whether each form moved in making each, as far as is known here.
        iterates = deque([np.zeros_like(load)], maxlen=delay + 1)
        moved = np.ones((delay + 1, form_count), bool)

        result = np.zeros_like(load)
        steps = np.zeros(form_count, np.int64)  # 0 until a form has converged

        for step in range(1, MAX_ROUNDS):
            change = load - laplacian @ iterates[-1]
            on_border, news = yield from border.add_up_with_news(change[border.nodes], moved)
            change[border.nodes] = on_border
            change *= self._step_size
            iterates.append(iterates[-1] + change)

            np.abs(change, out=change)
            moves_here = (change >= self._method.epsilon).any(axis=0)
            moved_anywhere = np.logical_or.reduce(news)
            moved = np.vstack([moved_anywhere[1:], moves_here])

            # By now the oldest row has the news of every region.
            just_converged = ~moved[0] & (steps == 0)
            if just_converged.any():
                result[:, just_converged] = iterates[0][:, just_converged]
                steps[just_converged] = step - delay
                if steps.all():
                    residual = yield from self._residual(load, result)
                    return Solution(result, steps, residual)

        raise EngineError(
            f"gossip still moves after {MAX_ROUNDS:,} rounds. Raise --epsilon, or use the default solver."
        )

    def _residual(self, load: Floats, values: Floats) -> Program[float]:
        """Measure how well a solution fits: its worst relative residual for any right-hand side, over all regions."""
        residual_and_load = np.hstack([load - self._problem.laplacian @ values, load])
        own_squares = yield from self._problem.border.squared_norms(residual_and_load)
        (squares,) = yield from self._tree.total(own_squares.reshape(2, -1))
        residual_squares, load_squares = squares
        return float(np.sqrt(residual_squares / np.maximum(load_squares, 1)).max())
