"""Rounds between neighbours, and the two things built on them: an agreed tree, and global sums.

Every region runs the same program, written as a generator that yields a `Round` whenever it must talk.
Shares are numbered along each link, so neither repeats nor the order of arrival can affect any value.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy.sparse import csgraph

from ray_hodge.topology.surface import graph_of

T = TypeVar("T")


@dataclass(frozen=True)
class Round:
    send: dict[int, Any]
    expect: Sequence[int]


Program: TypeAlias = Generator[Round, dict[int, Any], T]


PAUSE = Round({}, ())
"""Yielded before long work, so that shares leave first. Or the neighbours would wait, and then work, in turn."""


def exchange(values: dict[int, T]) -> Program[dict[int, T]]:
    """Give each neighbour its value, and get one back from each."""
    return (yield Round(values, sorted(values)))


@dataclass(frozen=True)
class Tree:
    """One region's place in the spanning tree of its component of the region graph."""

    rank: int
    size: int
    diameter: int  # of the region graph
    parent: list[int]  # empty at the root
    children: list[int]

    def total(self, *parts: Any) -> Program[list[Any]]:
        """Sum each array, or join each list, over all regions. All get the very same bits, so all decide alike."""
        from_children = yield Round({}, self.children)
        sums = [sum(others, part) for part, *others in zip(parts, *from_children.values(), strict=True)]
        from_parent = yield Round(dict.fromkeys(self.parent, sums), self.parent)
        sums = from_parent[self.parent[0]] if self.parent else sums
        yield Round(dict.fromkeys(self.children, sums), ())
        return sums


def agree_on_tree(region: int, neighbours: Iterable[int]) -> Program[Tree]:
    """Flood who neighbours whom, until every region can draw the same tree from the graph's centre."""
    adjacent = sorted(neighbours)
    known = {region: adjacent}
    news = dict(known)
    rounds = 0

    def flood() -> Program[None]:
        nonlocal news, rounds
        heard = yield from exchange(dict.fromkeys(adjacent, news))
        news = {who: theirs for part in heard.values() for who, theirs in part.items() if who not in known}
        known.update(news)
        rounds += 1

    while any(other not in known for theirs in news.values() for other in theirs):
        yield from flood()

    members = sorted(known)
    links = np.searchsorted(members, [(a, b) for a in members for b in known[a]]).reshape(-1, 2)
    graph = graph_of(links[:, 0], links[:, 1], len(members))
    reach = csgraph.shortest_path(graph, unweighted=True).max(axis=1)
    while rounds < reach.max():  # regions further out still need the news
        yield from flood()

    parents = csgraph.breadth_first_order(graph, int(reach.argmin()))[1]
    rank = members.index(region)
    parent = [members[parents[rank]]] if parents[rank] >= 0 else []
    children = [members[child] for child in np.flatnonzero(parents == rank)]
    return Tree(rank, len(members), int(reach.max()), parent, children)
