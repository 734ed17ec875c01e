"""Benchmarks of the `demo` command, and of recovery from kills."""

import os
from pathlib import Path

from benchmarks.measuring import run, side_by_side
from benchmarks.page import Table, seconds, times
from ray_hodge.engine.choice import EngineChoice


def demo(folder, tiny):
    """Compare the time of the demo, and of classifying New York's ships, with that of only starting and ending Ray."""
    actors = EngineChoice("ray", None).region_count(None)
    bare = "benchmarks.peers.bare_ray", actors
    commands = {f"Ray's start, {actors} empty actors, and end": bare, "The same, without its helpers": (*bare, "lean")}
    commands["`demo`"] = "ray_hodge", "demo", "--out", folder
    city = Path(os.environ.get("RAY_HODGE_SHARED", ""), "data", "new-york")
    if city.is_dir():
        inputs = city / "harbour.geojson", city / "ships.csv.gz"
        commands["`classify`, New York"] = "ray_hodge", "classify", *inputs, "-o", folder / "trips.jsonl"

    if not tiny:
        run(*commands["`demo`"])  # which compiles the kernels
    runs = side_by_side(commands.values(), 1 if tiny else 5)
    usual, lean, *ours = runs
    assert "400 trips in 32 classes" in ours[0].output

    rows = [["", "Time", "Against the first", "Against the second"]]
    for name, done in zip(commands, runs, strict=True):
        if done is usual or done is lean:
            ratios = ["", ""]
        else:
            ratios = [times(done.seconds / usual.seconds), times(done.seconds / lean.seconds)]
        rows.append([name, seconds(done.seconds), *ratios])
    return Table(rows)


def recovery(folder, tiny):
    """Run `chaos` on Ray, and tabulate how long killed regions take to recover in each phase."""
    report = run("ray_hodge", "chaos", "--kills", 3 if tiny else 100, "--json").json_output
    assert (report["lost"], report["repeated"], report["wrong"]) == (0, 0, 0)
    rows = [["Phase", "Kills", "Median recovery", "Longest"]]
    for phase, kills in report["kills"].items():
        recovery_seconds = report["recovery_seconds"][phase]
        rows.append([phase, kills, seconds(recovery_seconds["median"]), seconds(recovery_seconds["max"])])
    return Table(rows)
