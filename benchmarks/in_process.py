"""Times a build on the local engine, once Python and numba have started. Usage: MESH.npz OPTIONS_AS_JSON OUT.npz"""

import json
import sys
import time

from shapely import box

from ray_hodge import build

mesh, options, output = sys.argv[1:]
build([box(0, 0, 1, 1)], nodes=100, engine="local").close()
began = time.perf_counter()
with build(mesh, engine="local", **json.loads(options)) as network:
    print(json.dumps({"seconds": time.perf_counter() - began, "residual": network.info()["residual"]}))
network.export(output)
