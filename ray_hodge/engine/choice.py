"""Which engine runs the regions, and how many of them suit this machine."""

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
from ray_hodge.engine.on_ray.startup import address_in_use, ray_running, ray_soon
from ray_hodge.engine.on_ray.tasks import RayTaskRunner
from ray_hodge.engine.tasks import LocalTaskRunner, TaskRunner

MAX_REGIONS = 1024
_ACTOR_BYTES = 250e6  # with NumPy, SciPy and numba loaded, and room to work


@dataclass(frozen=True)
class EngineChoice:
    """The engine that the user asked for, before it is started."""

    name: str
    address: str | None
    detached: Listing | None = None  # whose regions are used, in place of new ones

    def __post_init__(self) -> None:
        if self.name == "local" and self.address:
            raise InputError("--address names a Ray cluster, which --engine local does not use. Leave one out.")

    @property
    def is_cluster(self) -> bool:
        """Whether it is a Ray that someone else runs."""
        return self.name == "ray" and (bool(self.detached) or address_in_use(self.address) != "local")

    def regions(self, wanted: int | None) -> int:
        """How many regions to run: as many as are wanted and fit, or by default one for each core."""
        if wanted is None:
            cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            return max(2, min(cpus, 8))
        most = MAX_REGIONS
        if self.name == "ray" and address_in_use(self.address) == "local":
            most = max(2, min(64, int(psutil.virtual_memory().total / 2 / _ACTOR_BYTES)))
        if wanted > most:
            log.warning(f"using {most:,} regions, the most that this engine runs here, and not {wanted:,}")
        return min(wanted, most)

    def kept_ready(self) -> AbstractContextManager[None]:
        """Keep one Ray for all the networks that start in the block."""
        return ray_running(self.address) if self.name == "ray" else nullcontext()

    def warming_up(self, spills_early: bool = False) -> AbstractContextManager[None]:
        """Start Ray while the block reads and meshes."""
        return ray_soon(self.address, spills_early=spills_early) if self.name == "ray" else nullcontext()

    @contextmanager
    def task_runner(self) -> Iterator[TaskRunner]:
        """Run tasks for the length of the block. What they have stored goes with it."""
        if self.name == "ray":
            with ray_running(self.address, spills_early=True):
                yield RayTaskRunner()
        else:
            with tempfile.TemporaryDirectory(prefix="ray-hodge-") as folder:
                yield LocalTaskRunner(Path(folder))

    def start(self, regions: int, seed: int) -> Engine:
        return LocalEngine(regions, seed) if self.name == "local" else RayEngine(regions, self.address, self.detached)
