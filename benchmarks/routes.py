"""Benchmarks of `routes`: its accuracy beside clustering by a distance, and its cost on large files."""

import json
import os
import time
from pathlib import Path

import polars as pl

import ray_hodge
from benchmarks import traffic
from benchmarks.measuring import run
from benchmarks.page import Table, gigabytes, seconds, times

_PART = 11_000  # tracks that are generated at a time
_HEADINGS = ["", "`routes`", "`--detail all`", "DTW", "DTW, tuned"]


def scores(folder, tiny):
    """Score `routes` and clustering by DTW and Hausdorff distances, on generated tracks whose routes are known."""
    from benchmarks.peers import distances

    visitors, rooms = traffic.visitors()
    cars, streets = traffic.street_grid(60 if tiny else 400, 0, angle=0.5)
    sets = {
        "Street grid": (cars, streets),
        "The same, dirty": (traffic.dirty(cars, 0), streets),
        "Museum": (visitors, rooms),
        "The museum, dirty": (traffic.dirty(visitors, 0), rooms),
        "Lanes that touch": traffic.touching_lanes(400, 0),
    }
    ray_hodge.routes(cars, engine="local")  # which compiles the kernels
    peers = distances.dtw, distances.hausdorff
    names = list(sets)[:2] if tiny else list(sets)
    rows = [_score_row(name, *sets[name], peers) for name in names]
    return Table([[*_HEADINGS, "Hausdorff", "Hausdorff, tuned"], *rows])


def public_scores(folder, tiny):
    """Score `routes` and DTW on the public sets in RAY_HODGE_SHARED, against their publishers' labels."""
    from benchmarks.peers import distances

    names = [] if tiny else ["cross", "casia"]
    sets = {name: labelled_set(public_folder() / "labelled", name) for name in names}
    rows = [_score_row(f"`{name}`", *sets[name], [distances.dtw]) for name in names]
    return Table([_HEADINGS, *rows])


def public_folder():
    folder = Path(os.environ.get("RAY_HODGE_SHARED", ""), "data")
    if not folder.is_dir():
        raise SystemExit("this benchmark needs RAY_HODGE_SHARED, the folder with the public data")
    return folder


def labelled_set(folder, name):
    """Read a public set's tracks as rows of x, y and time, and the label of each."""
    fixes = pl.read_csv(folder / f"{name}.csv.gz", schema_overrides={"track": pl.String})
    labels = pl.read_csv(folder / f"{name}-labels.csv", schema_overrides={"track": pl.String})
    by_track = fixes.partition_by("track", as_dict=True)
    tracks = {track: by_track[(track,)].select("x", "y", "time").to_numpy() for track in labels["track"]}
    return tracks, dict(labels.select("track", "label").rows())


def _score_row(name, tracks, truth, peers):
    """Make a table's row of the scores and times of `routes`, and of clustering by each distance, on one set."""
    from benchmarks.peers import distances

    answers = list(truth.values())
    row = [name]
    for detail in None, "all":
        began = time.perf_counter()
        score = traffic.score(ray_hodge.routes(tracks, detail=detail, engine="local"), truth)
        row.append(_cell(score, began))

    for distance in peers:
        began = time.perf_counter()
        matrix = distance(list(tracks.values()))
        row.append(_cell(traffic.adjusted_rand_index(distances.by_hdbscan(matrix), answers), began))
        tuned = max(traffic.adjusted_rand_index(labels, answers) for labels in distances.every_setting(matrix))
        row.append(f"{tuned:.2f}")
    return row


def _cell(score, began):
    return f"{score:.2f} in {seconds(time.perf_counter() - began)}"


def growth(folder, tiny):
    """Measure how the time and the memory of `routes` grow with ten times the tracks."""
    rows = [["Fixes", "Tracks", "Time", "Growth", "Memory", "Growth"]]
    first = None
    path = folder / "drives.csv"
    output = folder / "classes.jsonl"
    traffic.table(traffic.street_grid(100, 0)[0]).write_csv(path)
    ray_hodge.routes(path, engine="local")  # which compiles the kernels
    for count in (200,) if tiny else (11_000, 110_000):
        tracks = list(traffic.street_grid(count, 0, angle=0.5, interval=0.89)[0].items())
        fixes = 0
        with path.open("wb") as file:
            for at in range(0, count, _PART):
                part = traffic.table(dict(tracks[at : at + _PART]))
                part.write_csv(file, include_header=at == 0, float_precision=2)
                fixes += len(part)
        del tracks, part

        done = run("ray_hodge", "routes", path, "-o", folder / "trips.jsonl", "--save-classes", output, watch=True)
        assert sum(not json.loads(line)["rare"] for line in output.read_text().splitlines()) == len(traffic.SHARES)
        first = first or done
        sizes = f"{fixes:,}", f"{count:,}", seconds(done.seconds), times(done.seconds / first.seconds)
        rows.append([*sizes, gigabytes(done.memory), times(done.memory / first.memory)])
    return Table(rows)
