"""A graph is a domain that comes with its own nodes: a surface's mesh, or a sensor network.

Paths on a graph go from node to node. Users call the nodes by ids of their own, and the code by their numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, indices_in
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.obstacles import Shape
from ray_hodge.domain.plans.plan import Ladder

# These stand in place of a node's number.
UNKNOWN = -1  # the domain has no such id
UNLINKED = -2  # the user gave this id, but its node is in no face


@dataclass(frozen=True)
class NodeGate:
    """A gate on a graph, which is a set of nodes at which trips start and end."""

    name: str
    nodes: Ints
    anchor: int  # the one node to which trips are joined

    # What only a plan's gates can have.
    is_zone: ClassVar[bool] = False
    key: ClassVar[None] = None
    identity: ClassVar[None] = None


@dataclass(frozen=True)
class Radio:
    """The radio links of a sensor network: which sensors hear each other, beyond those that are edges of the mesh."""

    reach: float  # the radio's range in the plane, or 0 if the user listed the links
    edges: Ints  # the listed links that the planar subgraph leaves out


@dataclass(frozen=True)
class Graph:
    """A domain that is a surface or a sensor network. It has the names of the nodes, and its mesh has their points."""

    frame: Frame
    ids: NDArray[Any]  # the user's name for each of the mesh's real nodes
    names: Sequence[str]  # of the holes, then the handles
    holes: int  # how many of the names are those of holes
    radio: Radio | None = None  # only for sensors
    unlinked: Sequence[str] = ()  # ids that are in no face
    gates: Sequence[NodeGate] = field(default=())

    # What a plan has too. `domain/kinds.py` says what each means here.
    obstacles: ClassVar[Sequence[Shape]] = ()
    solids: ClassVar[Sequence[Any]] = ()
    ladders: ClassVar[Sequence[Ladder]] = ()
    floors: ClassVar[Sequence[str]] = ()
    tolerance: ClassVar[float] = 0.0
    follows_edges: ClassVar[bool] = True
    position_width: ClassVar[int] = 1

    @property
    def has_given_edges(self) -> bool:
        """Whether the graph is a sensor network whose links the user listed, and which do not follow from a range."""
        return bool(self.radio and not self.radio.reach)

    def without_floors(self, points: Floats) -> Floats:
        """Return points unchanged, where a floor plan would drop their floor.

        On a graph, a third column is a height.
        """
        return points

    @cached_property
    def _id_texts(self) -> NDArray[np.str_]:
        return id_texts(self.ids)

    def nodes_named(self, texts: NDArray[np.str_]) -> Ints:
        """Look up the number of the node that has each id, giving UNKNOWN or UNLINKED where there is none."""
        nodes = find_ids(self._id_texts, texts)
        is_unlinked = (nodes == UNKNOWN) & np.isin(texts, np.array(self.unlinked, str))
        return np.where(is_unlinked, UNLINKED, nodes)


def id_texts(ids: NDArray[Any]) -> NDArray[np.str_]:
    """Convert the ids of nodes to the texts by which they are looked up."""
    if ids.dtype == object:
        return np.array([str(node_id) for node_id in ids])
    return ids.astype(str)


def find_ids(known: NDArray[np.str_], texts: NDArray[np.str_]) -> Ints:
    """Look up node ids, given as texts, and return each one's index among the known ids, or UNKNOWN if it is absent."""
    indices = indices_in(texts, known)
    return np.where(known[indices] == texts, indices, UNKNOWN)


def id_array(ids: Sequence[Any]) -> NDArray[Any]:
    """Put the ids of nodes in a flat array of objects, in which an id that is a tuple stays one item."""
    return np.fromiter(ids, object, len(ids))
