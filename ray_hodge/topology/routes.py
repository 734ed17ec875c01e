"""Shortest edge paths, which join nodes that are no neighbours."""

import heapq
import math

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges
from ray_hodge.base.kernels import compiled
from ray_hodge.topology.surface import components_of


class Router:
    def __init__(self, points: Floats, edges: Ints) -> None:
        self.points, self.edges = np.ascontiguousarray(points), edges
        tails, heads = np.vstack([edges, edges[:, ::-1]]).T
        lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
        self._graph = sparse.csr_array((lengths + 1e-300, (tails, heads)), shape=(len(points),) * 2)
        self.component = components_of(tails, heads, len(points))

    def bridged(self, paths: Lines) -> tuple[Lines, Ints]:
        """Each path with the nodes of a shortest way put into each gap, and where its own nodes now are.

        A gap between components stays.
        """
        nodes, gaps = paths.points, paths.moves()
        gaps = gaps[self.component[nodes[gaps]] == self.component[nodes[gaps + 1]]]
        if len(gaps):
            gaps = gaps[self._graph[nodes[gaps], nodes[gaps + 1]] == 0]
        if not len(gaps):
            return paths, np.arange(len(nodes))
        pairs, pair = np.unique(np.column_stack([nodes[gaps], nodes[gaps + 1]]), axis=0, return_inverse=True)
        graph = self._graph.indptr.astype(np.int64), self._graph.indices.astype(np.int64), self._graph.data
        between = Lines(*_inner_nodes(self.points, *graph, pairs)).take(pair)
        sizes = np.ones(len(nodes), np.int64)
        sizes[gaps] += between.sizes
        places = offsets_of(sizes)
        whole = np.repeat(nodes, sizes)
        whole[ranges(places[gaps] + 1, between.sizes)] = between.points
        return Lines(whole, places[paths.offsets]), places[:-1]


@compiled
def _inner_nodes(points: Floats, offsets: Ints, heads: Ints, lengths: Floats, pairs: Ints) -> tuple[Ints, Ints]:
    """A* from the end of each pair to its start, so that the parents list the way forwards."""
    distance, parent = np.empty(len(points)), np.empty(len(points), np.int64)
    seen, done = np.full(len(points), -1), np.full(len(points), -1)
    found, bounds = [np.int64(0) for _ in range(0)], np.zeros(len(pairs) + 1, np.int64)
    for pair in range(len(pairs)):
        goal, start = pairs[pair, 0], pairs[pair, 1]
        seen[start], distance[start], queue = pair, 0.0, [(0.0, start)]
        while done[goal] != pair:
            node = heapq.heappop(queue)[1]
            if done[node] == pair:
                continue
            done[node] = pair
            for edge in range(offsets[node], offsets[node + 1]):
                head, total = heads[edge], distance[node] + lengths[edge]
                if done[head] != pair and (seen[head] != pair or total < distance[head]):
                    seen[head], distance[head], parent[head] = pair, total, node
                    squares = 0.0
                    for axis in range(points.shape[1]):
                        squares += (points[head, axis] - points[goal, axis]) ** 2
                    heapq.heappush(queue, (total + math.sqrt(squares), head))
        step = parent[goal]
        while step != start:
            found.append(step)
            step = parent[step]
        bounds[pair + 1] = len(found)
    return np.array(found), bounds
