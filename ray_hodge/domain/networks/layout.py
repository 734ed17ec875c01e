"""A layout is a map with its mesh and its regions: all that is decided before the regions solve for edge weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from ray_hodge.base.arrays import Ints, indices_in
from ray_hodge.base.errors import InputError
from ray_hodge.base.lazy import Lazy
from ray_hodge.base.notes import join_with_and, log, normalise_unicode
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.meshes.meshing import MeshFacts, Meshing
from ray_hodge.domain.plans.features import Layer
from ray_hodge.walking.shard import Method

FormCount: TypeAlias = int | Literal["all"]
DEFAULT_FORMS = 64
MAX_NODES = 20_000_000
MAX_VALUES = 400_000_000  # nodes times forms: 3.2 GB of potentials
MAX_RANDOM_VALUES = 20_000_000  # the random basis's draws take some 20 times the room
MAX_RANDOM_HOLES = 1000


@dataclass(frozen=True)
class Layout:
    """A map with its mesh, its partition into regions, and the choice of the obstacles (landmarks) that classify trips.

    It also says which of those get a form: a set of edge weights, whose sum along a trip measures its turns about one.

    Obstacles, holes, handles and ladders are known by their number among the domain's `names`.
    """

    source: Layer  # a plan as the user gave it, to build again from
    domain: Domain
    facts: MeshFacts
    lazy_meshing: Lazy[Meshing]  # lazy, as a client of a running network need not fetch it
    method: Method
    landmarks: Ints | None  # the names that the user chose; None if that is left to the domain
    forms: Ints  # the names that get a value in h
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
        """The numbers of the landmarks: the obstacles and the like that tell trips apart between some pair of gates."""
        if self.landmarks is not None:
            return self.landmarks
        obstacles = self.domain.obstacles
        count_for_no_pair = [number for number, obstacle in enumerate(obstacles) if obstacle.counts_for == ()]
        return np.delete(np.arange(len(self.domain.names)), count_for_no_pair)

    @property
    def form_cuts(self) -> Ints:
        """For each form (the edge weights for one obstacle), the mesh's cut whose crossings count turns about it."""
        return indices_in(self.forms, self.facts.cut_name)

    @property
    def possible_forms(self) -> Ints:
        """The numbers of the landmarks that can get edge weights (a form), because a path can loop round them."""
        names_with_loops = np.delete(self.facts.cut_name, self.facts.spare_cuts)
        return np.intersect1d(self.landmark_numbers, names_with_loops)

    def with_partition(self, face_region: Ints) -> Self:
        """Return a copy of the layout in which the mesh's faces are divided among regions in another way."""
        meshing = Meshing(self.mesh, face_region)
        return replace(self, facts=meshing.facts(), lazy_meshing=Lazy.of(meshing))

    def with_forms(self, count: FormCount) -> Self:
        """Return a copy of the layout in which the largest landmarks, up to a count, will get edge weights (forms)."""
        self._warn_of_landmarks_without_cuts()
        forms = self.possible_forms if count == "all" else self.possible_forms[:count]
        if self.method.basis == "random":
            self._check_random_basis(len(forms))

        nodes = self.facts.nodes
        if nodes * len(forms) > MAX_VALUES:
            raise InputError(
                f"{len(forms):,} forms on {nodes:,} nodes are more than the limit of {MAX_VALUES:,} values. "
                f"Use --forms {MAX_VALUES // nodes} or fewer --nodes. The classes do not depend on either."
            )
        return replace(self, forms=forms)

    def _warn_of_landmarks_without_cuts(self) -> None:
        if self.landmarks is None:
            return
        without_cut = np.setdiff1d(self.landmarks, self.facts.cut_name)
        if len(without_cut):
            names = join_with_and([self.domain.names[number] for number in without_cut])
            log.warning(f"these landmarks are no holes, so they tell no classes apart: {names}")

    def _check_random_basis(self, form_count: int) -> None:
        """Raise an InputError if --basis random, which solves for edge weights from random draws, cannot serve a map.

        Warn if it must give more sets of weights (forms) than were asked for.
        """
        facts = self.facts
        if facts.nodes * facts.betti > MAX_RANDOM_VALUES or facts.betti > MAX_RANDOM_HOLES:
            raise InputError(
                f"{facts.betti:,} holes on {facts.nodes:,} nodes are too many for --basis random, which takes up to "
                f"{MAX_RANDOM_HOLES:,} holes and {MAX_RANDOM_VALUES:,} holes times nodes. Use --basis cuts."
            )

        hole_count = (facts.cuts.cut_ring >= 0).sum()
        if facts.betti > hole_count:
            why = "with handles or loops of ladders, random forms stay real-valued and belong to no landmark"
            if self.landmarks is not None:
                raise InputError(f"--landmarks cannot be kept to: {why}. Use --basis cuts.")
            if form_count < facts.betti:
                log.warning(f"h has all {facts.betti:,} forms: {why}")


def landmarks_named(known: Sequence[str], names: Sequence[str]) -> Ints:
    """Look up the names that --landmarks gives among a domain's names, and return their numbers in order.

    A name also finds the merged obstacle that it is part of, so "A" finds "A+B".
    """
    known = [normalise_unicode(name) for name in known]
    names = [normalise_unicode(name) for name in names]
    number_of = {part: number for number, name in enumerate(known) for part in name.split("+")}
    number_of |= {name: number for number, name in enumerate(known)}

    for name in names:
        if name not in number_of:
            suggestions = get_close_matches(name, number_of, cutoff=0.5) or known
            examples = [repr(suggestion) for suggestion in suggestions[:3]]
            advice = f"Use names such as {join_with_and(examples)}." if examples else "The domain has none."
            raise InputError(f"--landmarks: no obstacle is named {name!r}. {advice}")
    return np.unique(np.array([number_of[name] for name in names], np.int64))
