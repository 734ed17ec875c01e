"""Solves for the harmonic forms of a flat mesh with convex holes, in one process. Usage: SOLVER MESH.npz OUT.npz"""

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

    indptr = matrix.indptr.astype(np.int32)
    indices = matrix.indices.astype(np.int32)
    levels = pyamg.smoothed_aggregation_solver(sparse.csr_array((matrix.data, indices, indptr)))
    return np.column_stack([levels.solve(load, tol=1e-9, accel="cg") for load in loads.T.copy()])


def edges_of(faces):
    """Return the edges of a triangle mesh, and how many faces each has."""
    tails = faces.ravel()
    heads = np.roll(faces, -1, axis=1).ravel()
    size = faces.max() + 1
    keys, counts = np.unique(np.minimum(tails, heads) * size + np.maximum(tails, heads), return_counts=True)
    return np.column_stack(np.divmod(keys, size)), counts


def hole_centres(points, boundary):
    """Return the mean point of each ring of boundary edges, but for the outer ring."""
    graph = sparse.coo_array((np.ones(len(boundary)), boundary.T), shape=(len(points),) * 2)
    _, ring_of_node = csgraph.connected_components(graph, directed=False)
    ring_of_edge = ring_of_node[boundary[:, 0]]
    tails = points[boundary[:, 0]]

    outer_ring = ring_of_edge[tails[:, 0].argmin()]
    holes = np.setdiff1d(ring_of_edge, outer_ring)
    return np.array([tails[ring_of_edge == hole].mean(axis=0) for hole in holes])


def cuts(points, edges, centres):
    """Return a sparse matrix of each edge's signed crossings of a ray east from each hole, counter-clockwise."""
    (x0, x1), (y0, y1) = points[edges.T].transpose(2, 0, 1).copy()
    columns = []
    for x, y in centres:
        # Take the edges that span the ray's height, and keep those that do so east of the hole.
        at = np.flatnonzero((y0 > y) != (y1 > y))
        crossing_x = x0[at] + (y - y0[at]) * (x1[at] - x0[at]) / (y1[at] - y0[at])
        at = at[crossing_x > x]
        columns.append(sparse.csc_array((np.sign(y1[at] - y0[at]), at, [0, len(at)]), shape=(len(edges), 1)))
    return sparse.hstack(columns, "csc")


def main(solver, mesh, output):
    """Solve a Laplace equation for each hole of a mesh, print the solver's time, and save the potentials."""
    with np.load(mesh) as arrays:
        points = arrays["points"]
        edges, counts = edges_of(arrays["faces"])
    centres = hole_centres(points, edges[counts == 1])

    # d takes differences along edges. Boundary edges weigh 1/2, and node 0 is grounded to make the solution unique.
    d = sparse.csr_array((np.tile([-1.0, 1.0], len(edges)), edges.ravel(), 2 * np.arange(len(edges) + 1)))
    adjoint = d.T.tocsr() @ sparse.diags_array(counts / 2)
    grounded = adjoint @ d + sparse.csr_array(([1.0], ([0], [0])), shape=(len(points),) * 2)
    grounded.sort_indices()
    loads = (adjoint @ cuts(points, edges, centres)).toarray(order="C")

    began = time.perf_counter()
    potentials = {"splu": by_splu, "cholmod": by_cholmod, "pyamg": by_pyamg}[solver](grounded, loads)
    took = time.perf_counter() - began

    libraries = [library["filepath"] for library in threadpool_info() if library["user_api"] == "blas"]
    # NumPy and SciPy bring their own. With only the system's reference BLAS, CHOLMOD is under half as fast.
    print(json.dumps({"seconds": took, "has_quick_blas": any(".libs" not in path for path in libraries)}))
    np.savez(output, centres=centres, potentials=potentials)


if __name__ == "__main__":
    main(*sys.argv[1:])
