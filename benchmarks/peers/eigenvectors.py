"""Finds the null space of the Hodge Laplacian with TopoNetX. Usage: MESH.npz HOLES OUT.npz"""

import json
import sys
import time

import numpy as np
import toponetx

mesh, holes, output = sys.argv[1:]
faces = np.load(mesh)["faces"].tolist()
began = time.perf_counter()
edges, laplacian = toponetx.SimplicialComplex(faces).hodge_laplacian_matrix(1, index=True)
values, vectors = toponetx.hodge_laplacian_eigenvectors(laplacian.astype(float), int(holes))
print(json.dumps({"seconds": time.perf_counter() - began}))
np.savez(output, edges=np.array([sorted(edge) for edge in edges]), values=values, vectors=vectors)
