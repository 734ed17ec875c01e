"""The layout: all that is decided about a network before its regions start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from ray_hodge.base.arrays import Ints, indices_in
from ray_hodge.base.errors import InputError
from ray_hodge.base.lazy import Lazy
from ray_hodge.base.notes import composed, listed, log
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.meshes.meshing import MeshFacts, Meshing
from ray_hodge.domain.plans.features import Layer
from ray_hodge.walking.shard import Method

FormCount: TypeAlias = int | Literal["all"]
DEFAULT_FORMS = 64
MAX_NODES = 20_000_000
MAX_VALUES = 400_000_000  # nodes times forms: 3.2 GB of potentials
MAX_RANDOM_VALUES = 20_000_000  # draws take some 20 times the room


@dataclass(frozen=True)
class Layout:
    """Obstacles, holes, handles and ladders are known by their number among the domain's `names`."""

    source: Layer  # a plan as the user gave it, to build again from
    domain: Domain
    facts: MeshFacts
    lazy_meshing: Lazy[Meshing]  # which a client of a running network need not fetch
    method: Method
    landmarks: Ints | None  # those that the user named; None if that is left to the domain
    forms: Ints  # those that get a value in h
    drawn_regions: Mapping[str, Any] | None = None  # for the map, if the mesh is not at hand

    @property
    def meshing(self) -> Meshing:
        return self.lazy_meshing.value

    @property
    def mesh(self) -> Mesh:
        return self.meshing.mesh

    @property
    def face_region(self) -> Ints:
        return self.meshing.face_region

    @property
    def regions(self) -> int:
        return self.facts.regions

    @cached_property
    def landmark_numbers(self) -> Ints:
        """The names that tell apart the classes of some pair of gates."""
        if self.landmarks is not None:
            return self.landmarks
        obstacles = self.domain.obstacles
        idle = [number for number, obstacle in enumerate(obstacles) if obstacle.counts_for == ()]
        return np.delete(np.arange(len(self.domain.names)), idle)

    @property
    def form_cuts(self) -> Ints:
        return indices_in(self.forms, self.facts.cut_name)

    @property
    def possible_forms(self) -> Ints:
        return np.intersect1d(self.landmark_numbers, np.delete(self.facts.cut_name, self.facts.spare_cuts))

    def with_partition(self, face_region: Ints) -> Self:
        meshing = Meshing(self.mesh, face_region)
        return replace(self, facts=meshing.facts(), lazy_meshing=Lazy.of(meshing))

    def with_forms(self, count: FormCount) -> Self:
        """Choose a form for each of the largest landmarks that can have one."""
        facts, nodes = self.facts, self.facts.nodes
        if self.landmarks is not None and len(idle := np.setdiff1d(self.landmarks, facts.cut_name)):
            names = listed([self.domain.names[number] for number in idle])
            log.warning(f"these landmarks are no holes, so they tell no classes apart: {names}")
        forms = self.possible_forms[: None if count == "all" else count]
        if self.method.basis == "random" and (nodes * facts.betti > MAX_RANDOM_VALUES or facts.betti > 1000):
            raise InputError(
                f"{facts.betti:,} holes on {nodes:,} nodes are too many for --basis random, which takes up to 1,000 "
                f"holes and {MAX_RANDOM_VALUES:,} holes times nodes. Use --basis cuts."
            )
        if self.method.basis == "random" and facts.betti > (facts.cuts.cut_ring >= 0).sum():
            why = "with handles or loops of ladders, random forms stay real-valued and belong to no landmark"
            if self.landmarks is not None:
                raise InputError(f"--landmarks cannot be kept to: {why}. Use --basis cuts.")
            if len(forms) < facts.betti:
                log.warning(f"h has all {facts.betti:,} forms: {why}")
        if nodes * len(forms) > MAX_VALUES:
            raise InputError(
                f"{len(forms):,} forms on {nodes:,} nodes are more than the limit of {MAX_VALUES:,} values. "
                f"Use --forms {MAX_VALUES // nodes} or fewer --nodes. The classes do not depend on either."
            )
        return replace(self, forms=forms)


def landmarks_named(known: Sequence[str], names: Sequence[str]) -> Ints:
    """A name also finds the merged obstacle that it is part of."""
    known, names = list(map(composed, known)), list(map(composed, names))
    number = {part: i for i, name in enumerate(known) for part in name.split("+")}
    number |= {name: i for i, name in enumerate(known)}
    for name in names:
        if name not in number:
            likely = get_close_matches(name, number, cutoff=0.5) or known
            cure = f"Use names such as {listed([repr(n) for n in likely[:3]])}." if likely else "The domain has none."
            raise InputError(f"--landmarks: no obstacle is named {name!r}. {cure}")
    return np.unique(np.array([number[name] for name in names], np.int64))
