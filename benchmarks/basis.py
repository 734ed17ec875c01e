"""Finding the forms, on a plate with 20 round holes."""

import json
import re
import sys
from importlib.util import find_spec
from statistics import median

import numpy as np
import shapely

import ray_hodge
from benchmarks.measuring import run
from benchmarks.page import Found, gigabytes, seconds, times
from benchmarks.peers.central import cuts

HOLES = 20
PATIENCE = 60  # seconds, for a peer on a small mesh
_SOLVERS = {"cholmod": "CHOLMOD", "splu": "SciPy splu", "pyamg": "PyAMG"}


def plate(folder, nodes):
    holes = [shapely.Point(10 + 20 * x, 10 + 20 * y).buffer(4, quad_segs=4) for x, y in np.ndindex(5, 4)]
    with ray_hodge.build(holes, area=shapely.box(0, 0, 100, 80), nodes=nodes, forms=0, engine="local") as network:
        network.export(path := folder / f"plate-{nodes}.npz")
    with np.load(path) as arrays:
        mesh = {name: arrays[name] for name in ("points", "faces")}
    np.savez(path, **mesh)
    return path


def difference(ours, theirs):
    """The largest, on a sample of edges. The holes come in another order, so each form meets its nearest."""
    sample = slice(None, None, 1 + len(ours["edges"]) // 100_000)
    edges, forms, potentials = ours["edges"][sample], ours["forms"][sample], theirs["potentials"]
    expected = cuts(ours["points"], edges, theirs["centres"]).toarray() - np.diff(potentials[edges], axis=1)[:, 0]
    nearest = (expected.T @ forms / np.linalg.norm(forms, axis=0)).argmax(axis=1)
    assert sorted(nearest) == list(range(HOLES))
    largest = np.abs(forms[:, nearest] - expected).max()
    assert largest < 1e-7, largest
    return largest


def exported(network):
    ray_hodge.load(network, engine="local").export(path := network.with_suffix(".npz"))
    return dict(np.load(path))


def centrally(solver, mesh):
    done = run("benchmarks.peers.central", solver, mesh, output := mesh.with_name("central.npz"), watch=True)
    return done, dict(np.load(output))


def large(folder, tiny):
    mesh, network = plate(folder, 3000 if tiny else 1_000_000), folder / "network"
    solvers = dict(_SOLVERS)
    if tiny and not find_spec("sksparse"):  # it needs SuiteSparse and a compiler
        print("Left out CHOLMOD, as scikit-sparse is not installed", file=sys.stderr)
        del solvers["cholmod"]
    run("ray_hodge", "build", plate(folder, 3000), "-o", network, "--engine", "local")  # which compiles the kernels
    wholes, solves, closest = [], [], []
    for _ in range(1 if tiny else 3):  # in turns with the closest peer
        wholes.append(run("ray_hodge", "build", mesh, "-o", network, watch=True))
        solves.append(float(re.search(r"Solve .*, (\S+) s", wholes[-1].output)[1]))
        closest.append(centrally(next(iter(solvers)), mesh))
    whole, solve, ours = (
        sorted(wholes, key=lambda each: each.seconds)[len(wholes) // 2],
        median(solves),
        exported(network),
    )
    rows = [
        ["", "Solve", "Ours ÷ theirs", "Whole command", "Ours ÷ theirs", "Memory", "Largest difference"],
        ["ray-hodge, on Ray", seconds(solve), "", seconds(whole.seconds), "", gigabytes(whole.memory), ""],
    ]
    bars = {"Solve": {"ray-hodge": solve}, "Whole command": {"ray-hodge": whole.seconds}}
    for solver, name in solvers.items():
        runs, closest = closest or [centrally(solver, mesh)], []
        done, theirs = sorted(runs, key=lambda each: each[0].seconds)[len(runs) // 2]
        assert tiny or solver != "cholmod" or done.said["has_quick_blas"], "install OpenBLAS for SuiteSparse"
        off = difference(ours, theirs)
        bars["Solve"][name], bars["Whole command"][name] = own, total = done.said["seconds"], done.seconds
        ratios = seconds(own), times(solve / own), seconds(total), times(whole.seconds / total)
        rows.append([name, *ratios, gigabytes(done.memory), f"{off:.0e}"])
    return Found(rows, bars)


def small(folder, tiny):
    rows, output = [["Nodes", "", "Time", "Against ours", "Answer"]], folder / "forms.npz"
    for nodes in [600] if tiny else [3000, 30_000]:
        mesh = plate(folder, nodes)
        exact, ours = centrally("splu", mesh)[1], None
        for name, options in {"ray-hodge": {}, "its gossip": {"solver": "gossip", "epsilon": 1e-10}}.items():
            if done := run("benchmarks.in_process", mesh, json.dumps(options), output, limit=PATIENCE):
                off = difference(np.load(output), exact)
                ours = ours or done.said["seconds"]
            answer = done and f"residual {done.said['residual']:.0e}, off by {off:.0e}"
            rows.append([f"{nodes:,}", name, *_against(done, ours), answer or ""])
        done = run("benchmarks.peers.eigenvectors", mesh, HOLES, output, limit=PATIENCE)
        answer = done and f"{_harmonic_rank(np.load(output), np.load(mesh)['faces'])} of the {HOLES} forms"
        rows.append([f"{nodes:,}", "TopoNetX", *_against(done, ours), answer or ""])
    return Found(rows)


def _against(done, ours):
    if not done:  # a few of those seconds went on imports
        return f"stopped at {PATIENCE} s", f"over {times((PATIENCE - 5) / ours)}"
    return seconds(done.said["seconds"]), times(done.said["seconds"] / ours)


def _harmonic_rank(found, faces):
    """Its inner product counts boundary edges whole, so its forms are not ours. But they too must be closed."""
    vectors, size = found["vectors"][:, np.abs(found["values"]) < 1e-8], faces.max() + 1
    keys, (a, b, c) = found["edges"] @ [size, 1], np.sort(faces).T
    order = np.argsort(keys)
    ab, bc, ac = (order[np.searchsorted(keys[order], low * size + high)] for low, high in ((a, b), (b, c), (a, c)))
    assert np.abs(vectors[ab] + vectors[bc] - vectors[ac]).max(initial=0) < 1e-6
    return np.linalg.matrix_rank(vectors, tol=1e-6) if vectors.size else 0


def steps(folder, tiny):
    regions = 4, 16, 64
    rows = [["Nodes", *(f"{count} regions" for count in regions)]]
    for nodes in [3000] if tiny else [10_000, 100_000, 1_000_000]:
        mesh, row = plate(folder, nodes), [f"{nodes:,}"]
        for count in regions:
            with ray_hodge.build(mesh, regions=count, engine="local") as network:
                about = network.info()
            assert about["residual"] <= 1e-9
            row.append(about["steps"])
        rows.append(row)
    return Found(rows)


def growth(folder, tiny):
    rows, first = [["Nodes", "Regions", "Time", "Growth", "Memory", "Growth", "Largest region"]], None
    least = 600 if tiny else 100_000
    meshes = {nodes: plate(folder, nodes) for nodes in (least, 10 * least)}
    for nodes, regions in [(least, 2), (10 * least, 2), (10 * least, 4), (10 * least, 8)][: 2 if tiny else None]:
        done = run("ray_hodge", "build", meshes[nodes], "-o", folder / "network", "--regions", regions, watch=True)
        assert f"Betti      {HOLES}, with {HOLES} forms" in done.output
        first = first or done
        time, memory = times(done.seconds / first.seconds), times(done.memory / first.memory)
        sizes = gigabytes(done.memory), memory, gigabytes(done.region_memory)
        rows.append([f"{nodes:,}", regions, seconds(done.seconds), time, *sizes])
    return Found(rows)
