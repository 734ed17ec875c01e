"""Shortest paths along the edges of a mesh, which fill the gaps where a path of nodes jumps."""

import heapq
import math

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges
from ray_hodge.base.kernels import compiled
from ray_hodge.topology.surface import components_of

_TINY_LENGTH = 1e-300  # is added to each edge, as a length of 0 would read as no edge


class Router:
    """Finds shortest paths along the edges of a mesh, to join successive nodes that are not neighbours."""

    def __init__(self, points: Floats, edges: Ints) -> None:
        self.points = np.ascontiguousarray(points)
        self.edges = edges

        node_count = len(points)
        tails, heads = np.vstack([edges, edges[:, ::-1]]).T
        lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
        self._graph = sparse.csr_array((lengths + _TINY_LENGTH, (tails, heads)), shape=(node_count, node_count))
        self.component = components_of(tails, heads, node_count)  # of each node

    def bridge_gaps(self, paths: Lines) -> tuple[Lines, Ints]:
        """Fill each gap in some paths of nodes with a shortest way along the edges.

        Returns the filled paths, and the index in them of each original node. A gap between components stays.
        """
        nodes = paths.points
        gaps = self._gaps(paths)
        if not len(gaps):
            return paths, np.arange(len(nodes))

        gap_ends = np.column_stack([nodes[gaps], nodes[gaps + 1]])
        pairs, pair_of_gap = np.unique(gap_ends, axis=0, return_inverse=True)
        bridges = self._nodes_between(pairs).take(pair_of_gap)

        # Each original node takes one slot, and those of the bridge that follows it.
        slots = np.ones(len(nodes), np.int64)
        slots[gaps] += bridges.sizes
        new_index = offsets_of(slots)
        filled = np.repeat(nodes, slots)
        filled[ranges(new_index[gaps] + 1, bridges.sizes)] = bridges.points
        return Lines(filled, new_index[paths.offsets]), new_index[:-1]

    def _gaps(self, paths: Lines) -> Ints:
        """Find the indices at which a path jumps to a node that is in the same component, but is not a neighbour."""
        nodes = paths.points
        moves = paths.moves()
        moves = moves[self.component[nodes[moves]] == self.component[nodes[moves + 1]]]
        if not len(moves):
            return moves
        edge_lengths = self._graph[nodes[moves], nodes[moves + 1]]
        return moves[edge_lengths == 0]

    def _nodes_between(self, pairs: Ints) -> Lines:
        """Find the nodes of a shortest way between each pair of nodes, leaving out the pair itself."""
        offsets = self._graph.indptr.astype(np.int64)
        heads = self._graph.indices.astype(np.int64)
        return Lines(*_search_between(self.points, offsets, heads, self._graph.data, pairs))


@compiled
def _search_between(points: Floats, offsets: Ints, heads: Ints, lengths: Floats, pairs: Ints) -> tuple[Ints, Ints]:
    """Find the inner nodes of a shortest way between each pair of nodes, by A*. Returns them with their offsets.

    The graph is given as compressed rows. Each search runs from the second node of its pair to the first, so that
    following the parents lists the way forwards.
    """
    distance = np.empty(len(points))
    parent = np.empty(len(points), np.int64)
    # The last pair whose search has seen or settled each node. So nothing needs clearing between searches.
    seen_by = np.full(len(points), -1)
    settled_by = np.full(len(points), -1)

    inner_nodes = [np.int64(0) for _ in range(0)]  # an empty list whose type numba can tell
    bounds = np.zeros(len(pairs) + 1, np.int64)
    for pair in range(len(pairs)):
        goal = pairs[pair, 0]
        start = pairs[pair, 1]
        seen_by[start] = pair
        distance[start] = 0.0
        queue = [(0.0, start)]

        while settled_by[goal] != pair:
            node = heapq.heappop(queue)[1]
            if settled_by[node] == pair:
                continue
            settled_by[node] = pair

            for edge in range(offsets[node], offsets[node + 1]):
                head = heads[edge]
                total = distance[node] + lengths[edge]
                if settled_by[head] != pair and (seen_by[head] != pair or total < distance[head]):
                    seen_by[head] = pair
                    distance[head] = total
                    parent[head] = node
                    square_to_goal = 0.0
                    for axis in range(points.shape[1]):
                        square_to_goal += (points[head, axis] - points[goal, axis]) ** 2
                    heapq.heappush(queue, (total + math.sqrt(square_to_goal), head))

        step = parent[goal]
        while step != start:
            inner_nodes.append(step)
            step = parent[step]
        bounds[pair + 1] = len(inner_nodes)
    return np.array(inner_nodes), bounds
