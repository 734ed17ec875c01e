"""Ray's own start, some empty actors, and its own end. It is started just as ours is. Usage: ACTORS"""

import sys

from ray_hodge.engine.on_ray import private
from ray_hodge.engine.on_ray.startup import ray_running

del private._VARIABLES["RAY_preload_python_modules"]  # its workers need none of our code
with ray_running("local"):
    import ray

    @ray.remote(num_cpus=0.01)
    class Empty:
        def greet(self):
            return True

    actors = [Empty.remote() for _ in range(int(sys.argv[1]))]
    assert all(ray.get([actor.greet.remote() for actor in actors], timeout=120))
    ray.shutdown()
