"""A domain that comes with its own nodes: a surface's mesh, or a sensor network. Paths on it go from node to node."""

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

UNKNOWN, UNLINKED = -1, -2


@dataclass(frozen=True)
class NodeGate:
    name: str
    nodes: Ints
    anchor: int

    # What only a plan's gates can have.
    is_zone: ClassVar[bool] = False
    key: ClassVar[None] = None
    identity: ClassVar[None] = None


@dataclass(frozen=True)
class Radio:
    """Which sensors hear each other, beyond the edges of the planar subgraph."""

    reach: float
    edges: Ints


@dataclass(frozen=True)
class Graph:
    frame: Frame
    ids: NDArray[Any]  # the user's name for each of the mesh's real nodes
    names: Sequence[str]  # of the holes, then the handles
    holes: int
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
        """Whether these are sensors whose links were listed by the user, and do not follow from a radio's range."""
        return bool(self.radio and not self.radio.reach)

    def without_floors(self, points: Floats) -> Floats:
        """The points as they are. On a graph, a third column is a height."""
        return points

    @cached_property
    def _texts(self) -> NDArray[np.str_]:
        return id_texts(self.ids)

    def nodes_named(self, texts: NDArray[np.str_]) -> Ints:
        """The node of each id, or UNKNOWN, or UNLINKED."""
        nodes = find_ids(self._texts, texts)
        return np.where((nodes == UNKNOWN) & np.isin(texts, np.array(self.unlinked, str)), UNLINKED, nodes)


def id_texts(ids: NDArray[Any]) -> NDArray[np.str_]:
    """Ids are looked up by their text."""
    return ids.astype(str) if ids.dtype != object else np.array(list(map(str, ids)))


def find_ids(known: NDArray[np.str_], texts: NDArray[np.str_]) -> Ints:
    """The place of each text among the known ones, or UNKNOWN."""
    found = indices_in(texts, known)
    return np.where(known[found] == texts, found, UNKNOWN)


def id_array(ids: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(ids, object, len(ids))
