"""Running chaos on either engine, and what it tells the user: as plain values, and as text."""

import statistics
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ray_hodge.base.notes import counted, log, printable
from ray_hodge.chaos.killing import Killer
from ray_hodge.chaos.simulation import simulate
from ray_hodge.chaos.trial import PHASES, Errors, Trial
from ray_hodge.engine.on_ray.engine import RayEngine

_REPORT_SECONDS = 10
_SHOWN_FAILURES = 10


def on_ray(trial: Trial, address: str | None, kills: int, seed: int, state: Path | None) -> dict[str, Any]:
    with closing(RayEngine(trial.layout.regions, address)) as engine:
        (killer := Killer(trial, engine, seed, state)).run(kills)
    landed = [kill for kill in killer.kills if kill.landed]

    def recovery(*phases: str) -> dict[str, float] | None:
        times = [kill.recovery for kill in landed if kill.phase in phases and kill.recovery]
        return {"median": round(statistics.median(times), 3), "max": round(max(times), 3)} if times else None

    return {
        "engine": "ray",
        "seed": seed,
        "kills": {phase: sum(kill.phase == phase for kill in landed) for phase in PHASES},
        "missed": len(killer.kills) - len(landed),
        "ways": dict(Counter(kill.how for kill in landed)),
        "together": sum(kill.together for kill in landed),
        "while_recovering": sum(kill.while_recovering for kill in landed),
        "recovery_seconds": {phase: recovery(phase) for phase in PHASES} | {"all": recovery(*PHASES)},
        "rounds": killer.rounds,
        "trips": len(trial.trips) * (killer.rounds["batch"] + killer.rounds["live"]),
        **asdict(killer.errors),
        "passed": not killer.errors,
    }


def simulated(trial_for: Callable[[int], Trial], runs: int, first: int) -> dict[str, Any]:
    errors, faults, kills, trips, failures = Errors(), Counter[str](), Counter[str](), 0, []
    reported = time.monotonic()
    for seed in range(first, first + runs):
        run = simulate(trial := trial_for(seed), seed)
        errors, trips = errors + run.errors, trips + 2 * len(trial.trips)
        faults.update(run.faults)
        kills.update(run.kills)
        if run.errors or run.crash:
            failures.append({"seed": seed, "error": run.crash} | asdict(run.errors))
        if time.monotonic() - reported >= _REPORT_SECONDS:
            reported = time.monotonic()
            log.info(f"{seed + 1 - first:,} of {counted(runs, 'run')}, and {len(failures):,} failed")
    return {
        "engine": "local",
        "seed": first,
        "runs": runs,
        "kills": dict(kills),
        "faults": dict(faults.most_common()),
        "trips": trips,
        **asdict(errors),
        "failures": failures,
        "passed": not failures,
    }


def as_text(report: dict[str, Any]) -> str:
    lines = _ray_lines(report) if report["engine"] == "ray" else _simulation_lines(report)
    verdict = "{trips:,} trips checked: {lost:,} lost, {repeated:,} repeated, {wrong:,} wrong.".format_map(report)
    return "\n".join([*lines, "", f"{verdict} {'Passed' if report['passed'] else 'FAILED'}."])


def _ray_lines(report: dict[str, Any]) -> list[str]:
    lines = [f"{'Phase':6} {'Kills':>6} {'Median recovery':>16} {'Longest':>8}"]
    for phase, count in (report["kills"] | {"all": sum(report["kills"].values())}).items():
        times = report["recovery_seconds"][phase]
        lines.append(f"{phase:6} {count:6,}" + ("{median:15.2f} s {max:6.2f} s".format_map(times) if times else ""))
    ways = " and ".join(f"{count:,} by {how}" for how, count in report["ways"].items())
    return [
        *lines,
        "",
        f"With work in flight: {ways}; {report['together']:,} in pairs, {report['while_recovering']:,} in recovery.",
        f"Not counted, as the work ended first: {report['missed']:,}.",
    ]


def _simulation_lines(report: dict[str, Any]) -> list[str]:
    lines = [
        f"Runs    {report['runs']:,}, from seed {report['seed']}",
        f"Kills   {', '.join(f'{count:,} in {phase}' for phase, count in report['kills'].items())}",
        f"Faults  {', '.join(f'{fault} {count:,}' for fault, count in report['faults'].items()) or 'none'}",
    ]
    for failure in report["failures"][:_SHOWN_FAILURES]:
        fault = failure["error"] or "{lost} lost, {repeated} repeated, {wrong} wrong".format_map(failure)
        lines.append(f"Failed  {printable(fault)}. To replay it: --runs 1 --seed {failure['seed']}")
    return lines
