"""Benchmarks of `classify` as a whole command, from CSV to a file of trips."""

import json
import time

import numpy as np

from benchmarks import city
from benchmarks.measuring import run, side_by_side
from benchmarks.page import Table, gigabytes, seconds, times

_DTW_SAMPLE = 100


def turns_in(path, obstacles):
    """Read a file of the city's trips as a matrix of windings, with a row a drive and a column a block."""
    rows = []
    with path.open() as file:
        for trip in map(json.loads, file):
            assert (trip["track"], trip["source"], trip["target"]) == (f"drive {len(rows)}", "West", "East")
            turns = np.zeros(obstacles, np.int8)
            blocks = [int(name.split()[1]) for name in trip["winding"]]
            turns[blocks] = list(trip["winding"].values())
            rows.append(turns)
    return np.array(rows)


def ray_crossings(folder, tracks, obstacles):
    """Save the obstacles' centres, and return the command that counts ray crossings with NumPy. Its output is last."""
    centres = folder / f"centres-{obstacles}.npy"
    np.save(centres, city.centres(obstacles))
    return "benchmarks.peers.ray_crossings", centres, tracks, folder / f"turns-{obstacles}.npy"


def against_ray_crossings(folder, tiny):
    """Compare the time of `classify` with counting ray crossings in NumPy, and with dynamic time warping."""
    count = 20 if tiny else 11_000
    tracks = city.write_drives(folder / "drives.csv", count)
    commands = {}
    for obstacles in 1000, 10:
        ours = "ray_hodge", "classify", city.network(folder, obstacles), tracks
        commands[obstacles, "ray-hodge, on Ray"] = *ours, "-o", folder / f"ray-{obstacles}.jsonl"
        commands[obstacles, "ray-hodge, local"] = *ours, "--engine", "local", "-o", folder / f"local-{obstacles}.jsonl"
        commands[obstacles, "NumPy ray crossings"] = ray_crossings(folder, tracks, obstacles)
    run("ray_hodge", "demo", "--engine", "local", "--out", folder)  # which compiles the kernels
    runs = dict(zip(commands, side_by_side(commands.values(), 1 if tiny else 3), strict=True))

    rows = [["Obstacles", "", "Time", "Ours ÷ NumPy's"]]
    bars = {}
    for (obstacles, name), done in runs.items():
        if "ray-hodge" in name:
            expected = np.load(folder / f"turns-{obstacles}.npy")
            assert expected.any()
            assert np.array_equal(turns_in(commands[obstacles, name][-1], obstacles), expected)
        ratio = done.seconds / runs[obstacles, "NumPy ray crossings"].seconds
        rows.append([f"{obstacles:,}", name, seconds(done.seconds), times(ratio)])
        bars.setdefault(f"{obstacles:,} obstacles", {})[name] = done.seconds

    sample = min(count, _DTW_SAMPLE)
    all_pairs = _dtw_seconds(sample) * count * (count - 1) / (sample * (sample - 1))
    rows.append(["any", f"DTW of all pairs, scaled up from {sample} tracks", seconds(all_pairs), ""])

    growth_with_obstacles = runs[1000, "ray-hodge, on Ray"].seconds / runs[10, "ray-hodge, on Ray"].seconds
    rows.append(["1,000 against 10", "ray-hodge, on Ray", f"{times(growth_with_obstacles)} as long", ""])
    return Table(rows, bars)


def _dtw_seconds(count):
    """Time the DTW distances of all pairs of some drives. Clustering would come on top, and need a threshold."""
    from dtaidistance import dtw_ndim

    lines = city.drives(0, count)["x", "y"].to_numpy(order="c").reshape(count, city.FIXES, 2).copy()
    began = time.perf_counter()
    assert np.isfinite(dtw_ndim.distance_matrix_fast(lines, ndim=2)).all()
    return time.perf_counter() - began


def growth(folder, tiny):
    """Measure how the time and the memory of `classify` grow with ten times the fixes.

    The input has a file for each day, so that a drive at midnight is in two.
    """
    obstacles = 100
    network = city.network(folder, obstacles)
    output = folder / "trips.jsonl"
    rows = [["Fixes", "Files", "Time", "Growth", "Memory", "Growth", "All CPU", "The client's share"]]
    first = None
    for count in (5, 50) if tiny else (17_600, 176_000):
        tracks = city.write_drives(folder / "drives.csv", count)
        peer = ray_crossings(folder, tracks, obstacles)
        run(*peer)
        days = city.write_days(folder / f"days-{count}", count)
        command = "ray_hodge", "classify", network, days, "-o", output
        (done,) = side_by_side([command], 1 if tiny else 3, watch=True)
        assert np.array_equal(turns_in(output, obstacles), np.load(peer[-1]))

        first = first or done
        sizes = f"{count * city.FIXES:,}", len(list(days.iterdir()))
        took = seconds(done.seconds), times(done.seconds / first.seconds)
        memory = gigabytes(done.memory), times(done.memory / first.memory)
        rows.append([*sizes, *took, *memory, seconds(done.all_cpu), f"{done.own_cpu / done.all_cpu:.0%}"])
    return Table(rows)
