"""What a private Ray's workers import as they start, so that they are ready to be regions."""

import gc

from ray_hodge.base.garbage import uncollected

with uncollected():
    import ray_hodge.engine.on_ray.actor  # noqa: F401

    gc.freeze()
