"""Imported by a private Ray's workers as they start, so that they have loaded all that a region needs."""

import gc

from ray_hodge.base.garbage import gc_paused

with gc_paused():
    import ray_hodge.engine.on_ray.region_actor  # noqa: F401
    from ray_hodge.walking.predicates import turn

    turn((0.0, 0.0), (1.0, 0.0), (0.0, 1.0))  # numba sets itself up at the first call of any kernel
    gc.freeze()
