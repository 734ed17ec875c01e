"""A classifier spec tells the regions of a client's own gates and rules, so that they can make that client's trips."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ray_hodge.base.notes import muted
from ray_hodge.domain.networks.packing import pack_thin, read_thin
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.classifying.classifier import Classifier

_MAX_CACHED = 4  # classifiers in one region, beside those that are in use


@dataclass(frozen=True)
class ClassifierSpec:
    """All that a region needs to build the same classifier of tracks as a client has, in a form that can be sent."""

    network: bytes  # packed without its weights, and with the client's gates
    rules: Rules

    @classmethod
    def of(cls, solved: SolvedNetwork, rules: Rules) -> Self:
        """Pack a client's gates and rules, so that regions can classify tracks as it would.

        The mesh is included only if paths go from node to node.
        """
        needs_mesh = solved.layout.domain.follows_edges or rules.ends == "nodes"
        return cls(pack_thin(solved, with_mesh=needs_mesh), rules)

    @cached_property
    def key(self) -> str:
        """A short text that identifies these gates and rules, and is sent in their place to a region that has them."""
        return f"{hashlib.sha256(self.network).hexdigest()} {self.rules}"


class Classifiers:
    """A region's cache of track classifiers, one for each of the last few sets of gates and rules it was given."""

    def __init__(self) -> None:
        self._by_key: dict[str, Classifier] = {}  # with the most recent last

    def find(self, key: str) -> Classifier | None:
        """Look up a cached classifier of tracks, by the key of the gates and rules that it was built from."""
        return self._by_key.get(key)

    def get_or_build(self, spec: ClassifierSpec) -> Classifier:
        """Get the cached classifier of tracks for some gates and rules, or build it and drop the oldest if need be."""
        classifier = self._by_key.pop(spec.key, None)
        if classifier is None:
            with muted():  # the client has given the notes
                classifier = Classifier(read_thin(spec.network, ""), spec.rules)
        self._by_key[spec.key] = classifier

        if len(self._by_key) > _MAX_CACHED:
            oldest = next(iter(self._by_key))
            del self._by_key[oldest]
        return classifier
