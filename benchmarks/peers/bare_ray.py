"""Starts Ray and some empty actors, and ends it, keeping it off the network as ours is. Usage: ACTORS [lean]"""

import sys
from contextlib import nullcontext

from ray_hodge.engine.on_ray import private
from ray_hodge.engine.on_ray.startup import ray_running

del private._VARIABLES["RAY_preload_python_modules"]  # its workers need none of our code
if not sys.argv[2:]:
    private._without_helpers = nullcontext
with ray_running("local"):
    import ray

    @ray.remote(num_cpus=0.01)
    class Empty:
        """A Ray actor that does nothing but answer."""

        def greet(self):
            return True

    actors = [Empty.remote() for _ in range(int(sys.argv[1]))]
    assert all(ray.get([actor.greet.remote() for actor in actors], timeout=120))
    ray.shutdown()
