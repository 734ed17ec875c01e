"""The demo, and recovery from kills."""

from benchmarks.measuring import run, side_by_side
from benchmarks.page import Found, seconds, times
from ray_hodge.engine.choice import EngineChoice


def demo(folder, tiny):
    actors = EngineChoice("ray", None).regions(None)
    commands = [("ray_hodge", "demo", "--out", folder), ("benchmarks.peers.bare_ray", actors)]
    if not tiny:
        run(*commands[0])  # which compiles the walk
    ours, bare = side_by_side(commands, 1 if tiny else 5)
    assert "400 trips in 32 classes" in ours.output
    rows = [["`demo`", seconds(ours.seconds), times(ours.seconds / bare.seconds)]]
    return Found(
        [["", "Time", "Ratio"], *rows, [f"Ray's start, {actors} empty actors, and end", seconds(bare.seconds), ""]]
    )


def recovery(folder, tiny):
    report = run("ray_hodge", "chaos", "--kills", 3 if tiny else 100, "--json").said
    assert (report["lost"], report["repeated"], report["wrong"]) == (0, 0, 0)
    rows = [["Phase", "Kills", "Median recovery", "Longest"]]
    for phase, kills in report["kills"].items():
        rows.append([phase, kills, *(seconds(report["recovery_seconds"][phase][key]) for key in ("median", "max"))])
    return Found(rows)
