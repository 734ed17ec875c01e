"""Chooses and starts the engine that runs the regions, and decides how many regions suit this machine."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import psutil

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.engine.base import Engine
from ray_hodge.engine.local import LocalEngine
from ray_hodge.engine.on_ray.directory import Listing
from ray_hodge.engine.on_ray.engine import RayEngine
from ray_hodge.engine.on_ray.startup import address_in_use, ray_running, ray_starting_in_background
from ray_hodge.engine.on_ray.tasks import RayTaskRunner
from ray_hodge.engine.tasks import LocalTaskRunner, TaskRunner

MAX_REGIONS = 1024
_MAX_DEFAULT_REGIONS = 8
_MAX_PRIVATE_RAY_REGIONS = 64
_ACTOR_BYTES = 250e6  # the memory of one actor, with NumPy, SciPy and numba loaded, and room to work


@dataclass(frozen=True)
class EngineChoice:
    """The user's choice of how to run the regions, on Ray or in this process, before any is started."""

    name: str  # "ray" or "local"
    address: str | None  # of a Ray cluster
    detached: Listing | None = None  # a running network whose regions are used, in place of new ones

    def __post_init__(self) -> None:
        if self.name == "local" and self.address:
            raise InputError("--address names a Ray cluster, which --engine local does not use. Leave one out.")

    @property
    def is_cluster(self) -> bool:
        """Whether the chosen engine is a Ray cluster that someone else runs."""
        return self.name == "ray" and (bool(self.detached) or address_in_use(self.address) != "local")

    def region_count(self, wanted: int | None) -> int:
        """Decide how many regions to run: as many as are wanted and fit, or by default one a core, from 2 to 8."""
        if wanted is None:
            return max(2, min(_usable_cores(), _MAX_DEFAULT_REGIONS))

        max_regions = MAX_REGIONS
        if self.name == "ray" and address_in_use(self.address) == "local":
            actors_in_half_of_memory = int(psutil.virtual_memory().total / 2 / _ACTOR_BYTES)
            max_regions = max(2, min(_MAX_PRIVATE_RAY_REGIONS, actors_in_half_of_memory))
        if wanted > max_regions:
            log.warning(f"using {max_regions:,} regions, the most that this engine runs here, and not {wanted:,}")
        return min(wanted, max_regions)

    def keep_ray_running(self) -> AbstractContextManager[None]:
        """Keep one Ray running for all the networks that start in a `with` block, if the engine is Ray."""
        return ray_running(self.address) if self.name == "ray" else nullcontext()

    def start_ray_early(self, spills_early: bool = False) -> AbstractContextManager[None]:
        """Start Ray in the background, if it is to be used, while a `with` block reads input and builds the mesh."""
        return (
            ray_starting_in_background(self.address, spills_early=spills_early) if self.name == "ray" else nullcontext()
        )

    @contextmanager
    def task_runner(self) -> Iterator[TaskRunner]:
        """Provide a runner of tasks, such as reading files, for a `with` block. Their outputs go with the block."""
        if self.name == "ray":
            with ray_running(self.address, spills_early=True):
                yield RayTaskRunner()
        else:
            with tempfile.TemporaryDirectory(prefix="ray-hodge-") as folder:
                yield LocalTaskRunner(Path(folder))

    def start(self, regions: int, seed: int) -> Engine:
        if self.name == "local":
            return LocalEngine(regions, seed)
        return RayEngine(regions, self.address, self.detached)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
