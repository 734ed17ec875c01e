"""The layout: all that is decided about a network before its regions start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Literal, Self, TypeAlias

import numpy as np

from ray_hodge.arrays import Ints
from ray_hodge.domain.features import Layer
from ray_hodge.domain.mesh import Mesh
from ray_hodge.domain.plan import Plan
from ray_hodge.errors import InputError
from ray_hodge.notes import listed, log

FormCount: TypeAlias = int | Literal["all"]
DEFAULT_FORMS = 64
MAX_NODES = 20_000_000
MAX_VALUES = 400_000_000  # nodes times forms: 3.2 GB of potentials


@dataclass(frozen=True)
class Layout:
    source: Layer  # as the user gave it, to build again from
    plan: Plan
    mesh: Mesh
    face_region: Ints
    landmarks: Ints | None  # obstacle numbers, or None for all
    forms: Ints  # the obstacle of each form

    @property
    def regions(self) -> int:
        return int(self.face_region.max()) + 1

    @property
    def landmark_numbers(self) -> Ints:
        return np.arange(len(self.plan.obstacles)) if self.landmarks is None else self.landmarks

    @property
    def form_cuts(self) -> Ints:
        order = np.argsort(self.mesh.cut_obstacle)
        return order[np.searchsorted(self.mesh.cut_obstacle[order], self.forms)]

    def with_forms(self, count: FormCount) -> Self:
        """With a form for each of the largest landmarks that are holes."""
        holes = np.intersect1d(self.landmark_numbers, self.mesh.cut_obstacle)
        if self.landmarks is not None and len(idle := np.setdiff1d(self.landmarks, holes)):
            names = listed([self.plan.obstacles[number].name for number in idle])
            log.warning(f"these landmarks are no holes, so they tell no classes apart: {names}")
        forms = holes if count == "all" else holes[:count]
        nodes = self.mesh.surface.node_count
        if nodes * len(forms) > MAX_VALUES:
            raise InputError(
                f"{len(forms):,} forms on {nodes:,} nodes are more than the limit of {MAX_VALUES:,} values. "
                f"Use --forms {MAX_VALUES // nodes} or fewer --nodes. The classes do not depend on either."
            )
        return replace(self, forms=forms)


def landmarks_named(plan: Plan, names: Sequence[str]) -> Ints:
    """A name also finds the merged obstacle that it is part of."""
    number = {part: i for i, obstacle in enumerate(plan.obstacles) for part in obstacle.name.split("+")}
    number |= {obstacle.name: i for i, obstacle in enumerate(plan.obstacles)}
    for name in names:
        if name not in number:
            likely = get_close_matches(name, number, cutoff=0.5) or [obstacle.name for obstacle in plan.obstacles]
            cure = f"Use names such as {listed([repr(n) for n in likely[:3]])}." if likely else "The domain has none."
            raise InputError(f"--landmarks: no obstacle is named {name!r}. {cure}")
    return np.unique(np.array([number[name] for name in names], np.int64))
