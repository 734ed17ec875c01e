"""Charters: what a client tells the regions of its own gates and rules, so that they can make its trips."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ray_hodge.base.notes import muted
from ray_hodge.domain.networks.packing import read_thin, thinly_packed
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.classifying.classifier import Classifier

_KEPT = 4  # classifiers in one region, beside those that are in use


@dataclass(frozen=True)
class ClassifierSpec:
    network: bytes  # thinly packed, with the client's gates
    rules: Rules

    @classmethod
    def of(cls, solved: SolvedNetwork, rules: Rules) -> Self:
        return cls(thinly_packed(solved, with_mesh=solved.layout.domain.follows_edges or rules.ends == "nodes"), rules)

    @cached_property
    def key(self) -> str:
        return f"{hashlib.sha256(self.network).hexdigest()} {self.rules}"


class Classifiers:
    """A region's classifiers, one for each of the latest charters."""

    def __init__(self) -> None:
        self._kept: dict[str, Classifier] = {}

    def find(self, key: str) -> Classifier | None:
        return self._kept.get(key)

    def under(self, spec: ClassifierSpec) -> Classifier:
        with muted():  # the client has given the notes
            found = self._kept.pop(spec.key, None) or Classifier(read_thin(spec.network, ""), spec.rules)
        self._kept[spec.key] = found
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]
        return found
