"""The harmonic forms of a flat mesh with convex holes, in one process. Usage: SOLVER MESH.npz OUT.npz"""

import json
import sys
import time

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from threadpoolctl import threadpool_info


def by_splu(matrix, loads):
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(loads)


def by_cholmod(matrix, loads):
    from sksparse.cholmod import cholesky

    return cholesky(sparse.csc_matrix(matrix))(loads)


def by_pyamg(matrix, loads):
    import pyamg

    indptr, indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    levels = pyamg.smoothed_aggregation_solver(sparse.csr_array((matrix.data, indices, indptr)))
    return np.column_stack([levels.solve(load, tol=1e-9, accel="cg") for load in loads.T.copy()])


def edges_of(faces):
    """And how many faces each has."""
    tails, heads, size = faces.ravel(), np.roll(faces, -1, axis=1).ravel(), faces.max() + 1
    keys, counts = np.unique(np.minimum(tails, heads) * size + np.maximum(tails, heads), return_counts=True)
    return np.column_stack(np.divmod(keys, size)), counts


def hole_centres(points, boundary):
    graph = sparse.coo_array((np.ones(len(boundary)), boundary.T), shape=(len(points),) * 2)
    ring, ends = csgraph.connected_components(graph, directed=False)[1][boundary[:, 0]], points[boundary[:, 0]]
    return np.array([ends[ring == each].mean(axis=0) for each in np.setdiff1d(ring, ring[ends[:, 0].argmin()])])


def cuts(points, edges, centres):
    """Each edge's crossings of a ray from each hole, counter-clockwise."""
    (x0, x1), (y0, y1) = points[edges.T].transpose(2, 0, 1).copy()
    columns = []
    for x, y in centres:
        at = np.flatnonzero((y0 > y) != (y1 > y))
        at = at[x0[at] + (y - y0[at]) * (x1[at] - x0[at]) / (y1[at] - y0[at]) > x]
        columns.append(sparse.csc_array((np.sign(y1[at] - y0[at]), at, [0, len(at)]), shape=(len(edges), 1)))
    return sparse.hstack(columns, "csc")


def main(solver, mesh, output):
    with np.load(mesh) as arrays:
        points, (edges, counts) = arrays["points"], edges_of(arrays["faces"])
    centres = hole_centres(points, edges[counts == 1])
    d = sparse.csr_array((np.tile([-1.0, 1.0], len(edges)), edges.ravel(), 2 * np.arange(len(edges) + 1)))
    adjoint = d.T.tocsr() @ sparse.diags_array(counts / 2)
    grounded = adjoint @ d + sparse.csr_array(([1.0], ([0], [0])), shape=(len(points),) * 2)
    grounded.sort_indices()
    loads = (adjoint @ cuts(points, edges, centres)).toarray(order="C")
    began = time.perf_counter()
    potentials = {"splu": by_splu, "cholmod": by_cholmod, "pyamg": by_pyamg}[solver](grounded, loads)
    took, libraries = (
        time.perf_counter() - began,
        [each["filepath"] for each in threadpool_info() if each["user_api"] == "blas"],
    )
    # NumPy and SciPy bring their own. With only the system's reference BLAS, CHOLMOD is under half as fast.
    print(json.dumps({"seconds": took, "has_quick_blas": any(".libs" not in path for path in libraries)}))
    np.savez(output, centres=centres, potentials=potentials)


if __name__ == "__main__":
    main(*sys.argv[1:])
