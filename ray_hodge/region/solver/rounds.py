"""How regions talk during a solve: in rounds between neighbours, and by global sums along an agreed tree.

Every region runs the same *program*. That is a generator which yields a `Round` whenever it must talk, and is resumed
with what its neighbours sent. So a distributed algorithm reads as sequential code:

    theirs = yield from exchange({neighbour: mine for neighbour in neighbours})
    (overall,) = yield from tree.total(mine)

The message that carries one round's values to one neighbour is a *share*. Shares are numbered along each link, so
neither repeats nor the order of arrival can affect any value.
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
    """One round of messages in a joint solve: what a region sends to which neighbours, and whom it then waits for."""

    send: dict[int, Any]
    expect: Sequence[int]


# A program is resumed with the values from each expected neighbour, and returns a T in the end.
Program: TypeAlias = Generator[Round, dict[int, Any], T]

# A program yields this before long work, so that its shares leave first. Otherwise its neighbours would wait for them,
# and the regions would work in turn instead of at once.
PAUSE = Round({}, ())


def exchange(values: dict[int, T]) -> Program[dict[int, T]]:
    """Send each neighbouring region its value, and wait for one back from each."""
    return (yield Round(send=values, expect=sorted(values)))


@dataclass(frozen=True)
class Tree:
    """One region's place in a spanning tree of all the regions that it is connected to, which carries global sums."""

    rank: int  # this region's index among those regions
    size: int  # how many they are
    diameter: int  # of the graph of regions, not of the tree
    parent: int | None  # None at the root
    children: list[int]

    def total(self, *parts: Any) -> Program[list[Any]]:
        """Sum each of some arrays, or join each of some lists, over all regions.

        The sums go up the tree, and the root's come back down. So all get the very same bits, and all decide alike.
        """
        from_children = yield Round(send={}, expect=self.children)
        sums = [sum(theirs, mine) for mine, *theirs in zip(parts, *from_children.values(), strict=True)]

        if self.parent is not None:
            from_parent = yield Round(send={self.parent: sums}, expect=[self.parent])
            sums = from_parent[self.parent]

        yield Round(send=dict.fromkeys(self.children, sums), expect=())
        return sums


def agree_on_tree(region: int, neighbours: Iterable[int]) -> Program[Tree]:
    """Agree with the other regions on a spanning tree, with no coordinator.

    All flood who neighbours whom, until each knows the whole graph. Then each draws the same tree from its centre.
    """
    flood = _Flood(region, sorted(neighbours))
    while flood.lacks_regions():
        yield from flood.pass_on_news()

    members = sorted(flood.known)
    pairs = [(member, neighbour) for member in members for neighbour in flood.known[member]]
    links = np.searchsorted(members, pairs).reshape(-1, 2)
    graph = graph_of(links[:, 0], links[:, 1], len(members))
    eccentricity = csgraph.shortest_path(graph, unweighted=True).max(axis=1)
    diameter = int(eccentricity.max())

    while flood.rounds < diameter:  # regions further out still need the news
        yield from flood.pass_on_news()

    centre = int(eccentricity.argmin())
    _, parents = csgraph.breadth_first_order(graph, centre)
    rank = members.index(region)
    parent = members[parents[rank]] if parents[rank] >= 0 else None
    children = [members[child] for child in np.flatnonzero(parents == rank)]
    return Tree(rank, len(members), diameter, parent, children)


class _Flood:
    """What one region has learnt of which regions adjoin which, while all flood that news to agree on a tree."""

    def __init__(self, region: int, neighbours: list[int]) -> None:
        self._neighbours = neighbours
        self.known = {region: neighbours}  # the neighbours of each region that has been heard of
        self._news = dict(self.known)  # the part of `known` that the last round brought
        self.rounds = 0

    def lacks_regions(self) -> bool:
        """Tell whether the map of the regions is still incomplete, as some region's neighbours are not known yet."""
        return any(region not in self.known for neighbours in self._news.values() for region in neighbours)

    def pass_on_news(self) -> Program[None]:
        """Do one round of spreading which regions adjoin which: pass on the latest news, and keep what is new."""
        heard = yield from exchange(dict.fromkeys(self._neighbours, self._news))
        self._news = {
            region: neighbours
            for news in heard.values()
            for region, neighbours in news.items()
            if region not in self.known
        }
        self.known.update(self._news)
        self.rounds += 1
