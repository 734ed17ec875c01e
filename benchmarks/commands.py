"""The demo, and recovery from kills."""

import os
from pathlib import Path

from benchmarks.measuring import run, side_by_side
from benchmarks.page import Found, seconds, times
from ray_hodge.engine.choice import EngineChoice


def demo(folder, tiny):
    actors = EngineChoice("ray", None).regions(None)
    bare = "benchmarks.peers.bare_ray", actors
    commands = {f"Ray's start, {actors} empty actors, and end": bare, "The same, without its helpers": (*bare, "lean")}
    commands["`demo`"] = "ray_hodge", "demo", "--out", folder
    if (city := Path(os.environ.get("RAY_HODGE_SHARED", ""), "data", "new-york")).is_dir():
        inputs = city / "harbour.geojson", city / "ships.csv.gz"
        commands["`classify`, New York"] = "ray_hodge", "classify", *inputs, "-o", folder / "trips.jsonl"
    if not tiny:
        run(*commands["`demo`"])  # which compiles the kernels
    usual, lean, *ours = runs = side_by_side(commands.values(), 1 if tiny else 5)
    assert "400 trips in 32 classes" in ours[0].output
    ratios = [["", ""]] * 2 + [[times(each.seconds / peer.seconds) for peer in (usual, lean)] for each in ours]
    rows = [[name, seconds(done.seconds), *own] for name, done, own in zip(commands, runs, ratios, strict=True)]
    return Found([["", "Time", "Against the first", "Against the second"], *rows])


def recovery(folder, tiny):
    report = run("ray_hodge", "chaos", "--kills", 3 if tiny else 100, "--json").said
    assert (report["lost"], report["repeated"], report["wrong"]) == (0, 0, 0)
    rows = [["Phase", "Kills", "Median recovery", "Longest"]]
    for phase, kills in report["kills"].items():
        rows.append([phase, kills, *(seconds(report["recovery_seconds"][phase][key]) for key in ("median", "max"))])
    return Found(rows)
