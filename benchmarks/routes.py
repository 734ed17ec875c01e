"""`routes`, beside clustering by a distance; and on large files."""

import json
import time

import ray_hodge
from benchmarks import traffic
from benchmarks.measuring import run
from benchmarks.page import Found, gigabytes, seconds, times

_PART = 11_000  # tracks that are generated at a time


def scores(folder, tiny):
    from benchmarks.peers import distances

    (visitors, rooms), (cars, streets) = traffic.visitors(), traffic.street_grid(60 if tiny else 400, 0, angle=0.5)
    sets = {
        "Street grid": (cars, streets),
        "The same, dirty": (traffic.dirty(cars, 0), streets),
        "Museum": (visitors, rooms),
        "The museum, dirty": (traffic.dirty(visitors, 0), rooms),
        "Lanes that touch": traffic.touching_lanes(400, 0),
    }
    ray_hodge.routes(cars, engine="local")  # which compiles the kernels
    rows = [["", "`routes`", "DTW", "DTW, tuned", "Hausdorff", "Hausdorff, tuned"]]
    for name, (tracks, truth) in list(sets.items())[: 2 if tiny else None]:
        began, answers = time.perf_counter(), list(truth.values())
        row = [name, _cell(traffic.score(ray_hodge.routes(tracks, engine="local"), truth), began)]
        for distance in distances.dtw, distances.hausdorff:
            began = time.perf_counter()
            matrix = distance(list(tracks.values()))
            row.append(_cell(traffic.adjusted_rand_index(distances.by_hdbscan(matrix), answers), began))
            row.append(
                f"{max(traffic.adjusted_rand_index(each, answers) for each in distances.every_setting(matrix)):.2f}"
            )
        rows.append(row)
    return Found(rows)


def _cell(score, began):
    return f"{score:.2f} in {seconds(time.perf_counter() - began)}"


def growth(folder, tiny):
    rows, first = [["Fixes", "Tracks", "Time", "Growth", "Memory", "Growth"]], None
    path, output = folder / "drives.csv", folder / "classes.jsonl"
    traffic.table(traffic.street_grid(100, 0)[0]).write_csv(path)
    ray_hodge.routes(path, engine="local")  # which compiles the kernels
    for count in (200,) if tiny else (11_000, 110_000):
        tracks, fixes = list(traffic.street_grid(count, 0, angle=0.5, interval=0.89)[0].items()), 0
        with path.open("wb") as file:
            for at in range(0, count, _PART):
                part = traffic.table(dict(tracks[at : at + _PART]))
                part.write_csv(file, include_header=not at, float_precision=2)
                fixes += len(part)
        del tracks, part
        done = run("ray_hodge", "routes", path, "-o", folder / "trips.jsonl", "--save-classes", output, watch=True)
        assert sum(not json.loads(line)["rare"] for line in output.read_text().splitlines()) == len(traffic.SHARES)
        first = first or done
        sizes = f"{fixes:,}", f"{count:,}", seconds(done.seconds), times(done.seconds / first.seconds)
        rows.append([*sizes, gigabytes(done.memory), times(done.memory / first.memory)])
    return Found(rows)
