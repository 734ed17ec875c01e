"""Benchmarks of solving for the harmonic forms, on a plate with 20 round holes."""

import json
import re
import sys
from importlib.util import find_spec
from statistics import median

import numpy as np
import shapely

import ray_hodge
from benchmarks.measuring import median_run, run
from benchmarks.page import Table, gigabytes, seconds, times
from benchmarks.peers.central import cuts

HOLES = 20
TIMEOUT = 60  # seconds, for a peer on a small mesh
_IMPORT_SECONDS = 5  # the part of that time that is put down to imports
_SOLVERS = {"cholmod": "CHOLMOD", "splu": "SciPy splu", "pyamg": "PyAMG"}


def plate(folder, nodes):
    """Mesh the plate with about so many nodes, save its points and faces, and return the file's path."""
    holes = [shapely.Point(10 + 20 * x, 10 + 20 * y).buffer(4, quad_segs=4) for x, y in np.ndindex(5, 4)]
    path = folder / f"plate-{nodes}.npz"
    with ray_hodge.build(holes, area=shapely.box(0, 0, 100, 80), nodes=nodes, forms=0, engine="local") as network:
        network.export(path)

    with np.load(path) as arrays:
        mesh = {name: arrays[name] for name in ("points", "faces")}
    np.savez(path, **mesh)
    return path


def difference(ours, theirs):
    """Return the largest difference between our forms and a central solver's, on a sample of edges."""
    sample = slice(None, None, 1 + len(ours["edges"]) // 100_000)
    edges = ours["edges"][sample]
    forms = ours["forms"][sample]
    crossings = cuts(ours["points"], edges, theirs["centres"]).toarray()
    expected = crossings - np.diff(theirs["potentials"][edges], axis=1)[:, 0]

    # The holes come in another order, so each form is compared with its nearest.
    nearest = (expected.T @ forms / np.linalg.norm(forms, axis=0)).argmax(axis=1)
    assert sorted(nearest) == list(range(HOLES))
    largest = np.abs(forms[:, nearest] - expected).max()
    assert largest < 1e-7, largest
    return largest


def exported(network):
    """Export a stored network, and return its arrays by name."""
    path = network.with_suffix(".npz")
    ray_hodge.load(network, engine="local").export(path)
    return dict(np.load(path))


def solve_centrally(solver, mesh):
    """Solve for a mesh's forms in one process with another library, and return the measured run and its arrays."""
    output = mesh.with_name("central.npz")
    done = run("benchmarks.peers.central", solver, mesh, output, watch=True)
    return done, dict(np.load(output))


def large(folder, tiny):
    """Compare the time and the memory of a large build on Ray with those of central sparse solvers."""
    mesh = plate(folder, 3000 if tiny else 1_000_000)
    network = folder / "network"
    solvers = dict(_SOLVERS)
    if tiny and not find_spec("sksparse"):  # it needs SuiteSparse and a compiler
        print("Left out CHOLMOD, as scikit-sparse is not installed", file=sys.stderr)
        del solvers["cholmod"]
    run("ray_hodge", "build", plate(folder, 3000), "-o", network, "--engine", "local")  # which compiles the kernels

    # Our builds take turns with the closest peer, which is the first. The other peers run only once.
    closest = next(iter(solvers))
    builds = []
    solve_seconds = []
    closest_runs = []
    for _ in range(1 if tiny else 3):
        build = run("ray_hodge", "build", mesh, "-o", network, watch=True)
        builds.append(build)
        solve_seconds.append(float(re.search(r"Solve .*, (\S+) s", build.output)[1]))
        closest_runs.append(solve_centrally(closest, mesh))
    whole = median_run(builds)
    solve = median(solve_seconds)
    ours = exported(network)

    rows = [
        ["", "Solve", "Ours ÷ theirs", "Whole command", "Ours ÷ theirs", "Memory", "Largest difference"],
        ["ray-hodge, on Ray", seconds(solve), "", seconds(whole.seconds), "", gigabytes(whole.memory), ""],
    ]
    bars = {"Solve": {"ray-hodge": solve}, "Whole command": {"ray-hodge": whole.seconds}}
    for solver, name in solvers.items():
        runs = closest_runs if solver == closest else [solve_centrally(solver, mesh)]
        done, theirs = sorted(runs, key=lambda result: result[0].seconds)[len(runs) // 2]
        if solver == "cholmod" and not tiny:
            assert done.json_output["has_quick_blas"], "install OpenBLAS for SuiteSparse"
        error = difference(ours, theirs)

        their_solve = done.json_output["seconds"]
        bars["Solve"][name] = their_solve
        bars["Whole command"][name] = done.seconds
        solve_cells = [seconds(their_solve), times(solve / their_solve)]
        whole_cells = [seconds(done.seconds), times(whole.seconds / done.seconds)]
        rows.append([name, *solve_cells, *whole_cells, gigabytes(done.memory), f"{error:.0e}"])
    return Table(rows, bars)


def small(folder, tiny):
    """Compare our default solver on small meshes with our gossip solver, and with TopoNetX's eigenvectors."""
    rows = [["Nodes", "", "Time", "Against ours", "Answer"]]
    output = folder / "forms.npz"
    for nodes in [600] if tiny else [3000, 30_000]:
        mesh = plate(folder, nodes)
        _, exact = solve_centrally("splu", mesh)

        our_seconds = None
        for name, options in {"ray-hodge": {}, "its gossip": {"solver": "gossip", "epsilon": 1e-10}}.items():
            done = run("benchmarks.in_process", mesh, json.dumps(options), output, limit=TIMEOUT)
            answer = ""
            if done:
                error = difference(np.load(output), exact)
                our_seconds = our_seconds or done.json_output["seconds"]
                answer = f"residual {done.json_output['residual']:.0e}, off by {error:.0e}"
            rows.append([f"{nodes:,}", name, *_time_cells(done, our_seconds), answer])

        done = run("benchmarks.peers.eigenvectors", mesh, HOLES, output, limit=TIMEOUT)
        answer = ""
        if done:
            answer = f"{_harmonic_rank(np.load(output), np.load(mesh)['faces'])} of the {HOLES} forms"
        rows.append([f"{nodes:,}", "TopoNetX", *_time_cells(done, our_seconds), answer])
    return Table(rows)


def _time_cells(done, our_seconds):
    """Format a run's time and its ratio to ours, or lower bounds on both if the run was stopped."""
    if not done:
        return f"stopped at {TIMEOUT} s", f"over {times((TIMEOUT - _IMPORT_SECONDS) / our_seconds)}"
    return seconds(done.json_output["seconds"]), times(done.json_output["seconds"] / our_seconds)


def _harmonic_rank(eigen, faces):
    """Count the independent harmonic forms among TopoNetX's eigenvectors, and check that they are closed.

    Its inner product counts boundary edges whole, so its forms are not ours and cannot be compared with them.
    """
    vectors = eigen["vectors"][:, np.abs(eigen["values"]) < 1e-8]
    node_count = faces.max() + 1
    keys = eigen["edges"] @ [node_count, 1]
    order = np.argsort(keys)

    def on_edges(low, high):
        return vectors[order[np.searchsorted(keys[order], low * node_count + high)]]

    a, b, c = np.sort(faces).T
    curls = on_edges(a, b) + on_edges(b, c) - on_edges(a, c)
    assert np.abs(curls).max(initial=0) < 1e-6
    return np.linalg.matrix_rank(vectors, tol=1e-6) if vectors.size else 0


def steps(folder, tiny):
    """Count the solver's steps for several sizes of mesh and numbers of regions."""
    regions = 4, 16, 64
    rows = [["Nodes", *(f"{count} regions" for count in regions)]]
    for nodes in [3000] if tiny else [10_000, 100_000, 1_000_000]:
        mesh = plate(folder, nodes)
        row = [f"{nodes:,}"]
        for count in regions:
            with ray_hodge.build(mesh, regions=count, engine="local") as network:
                about = network.info()
            assert about["residual"] <= 1e-9
            row.append(about["steps"])
        rows.append(row)
    return Table(rows)


def growth(folder, tiny):
    """Measure how a build's time and memory grow with ten times the nodes, and then with more regions."""
    few = 600 if tiny else 100_000
    many = 10 * few
    meshes = {nodes: plate(folder, nodes) for nodes in (few, many)}
    cases = [(few, 2), (many, 2)]
    if not tiny:
        cases += [(many, 4), (many, 8)]

    rows = [["Nodes", "Regions", "Time", "Growth", "Memory", "Growth", "Largest region"]]
    first = None
    for nodes, regions in cases:
        done = run("ray_hodge", "build", meshes[nodes], "-o", folder / "network", "--regions", regions, watch=True)
        assert f"Betti      {HOLES}, with {HOLES} forms" in done.output
        first = first or done
        time_cells = [seconds(done.seconds), times(done.seconds / first.seconds)]
        memory_cells = [gigabytes(done.memory), times(done.memory / first.memory), gigabytes(done.region_memory)]
        rows.append([f"{nodes:,}", regions, *time_cells, *memory_cells])
    return Table(rows)
