"""Runs chaos trials on Ray or in the simulation, and reports the outcome as plain values and as text."""

import statistics
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ray_hodge.base.notes import count_with_noun, escape_controls, log
from ray_hodge.chaos.killing import Kill, Killer
from ray_hodge.chaos.simulation import simulate
from ray_hodge.chaos.trial import PHASES, Errors, Trial
from ray_hodge.engine.on_ray.engine import RayEngine

_PROGRESS_SECONDS = 10  # between two messages about the progress of the simulations
_MAX_FAILURES_SHOWN = 10


def run_on_ray(trial: Trial, address: str | None, kills: int, seed: int, state: Path | None) -> dict[str, Any]:
    """Run a fault test on Ray until enough region kills have hit its work, and report kills, recoveries and errors."""
    with closing(RayEngine(trial.layout.regions, address)) as engine:
        killer = Killer(trial, engine, seed, state)
        killer.run(kills)

    landed = [kill for kill in killer.kills if kill.landed]
    landed_by_phase = {phase: [kill for kill in landed if kill.phase == phase] for phase in PHASES}
    recovery_seconds = {phase: _recovery_summary(landed_by_phase[phase]) for phase in PHASES}
    recovery_seconds["all"] = _recovery_summary(landed)

    return {
        "engine": "ray",
        "seed": seed,
        "kills": {phase: len(landed_by_phase[phase]) for phase in PHASES},
        "missed": len(killer.kills) - len(landed),
        "ways": dict(Counter(kill.how for kill in landed)),
        "together": sum(kill.together for kill in landed),
        "while_recovering": sum(kill.while_recovering for kill in landed),
        "recovery_seconds": recovery_seconds,
        "rounds": killer.rounds,
        "trips": len(trial.trips) * (killer.rounds["batch"] + killer.rounds["live"]),
        **asdict(killer.errors),
        "passed": not killer.errors,
    }


def _recovery_summary(kills: list[Kill]) -> dict[str, float] | None:
    """Return the median and the longest time to recover from some kills, or None if no recovery was timed."""
    times = [kill.recovery for kill in kills if kill.recovery]
    if not times:
        return None
    return {"median": round(statistics.median(times), 3), "max": round(max(times), 3)}


def run_simulations(trial_for_seed: Callable[[int], Trial], runs: int, first_seed: int) -> dict[str, Any]:
    """Simulate a fault test for each of some consecutive seeds, and return a report of the faults and the failures."""
    errors = Errors()
    faults: Counter[str] = Counter()
    kills: Counter[str] = Counter()
    trips = 0
    failures = []
    last_progress = time.monotonic()

    for runs_done, seed in enumerate(range(first_seed, first_seed + runs), 1):
        trial = trial_for_seed(seed)
        run = simulate(trial, seed)

        errors += run.errors
        trips += 2 * len(trial.trips)  # each is checked in the batch phase and in the live phase
        faults.update(run.faults)
        kills.update(run.kills)
        if run.errors or run.crash:
            failures.append({"seed": seed, "error": run.crash} | asdict(run.errors))

        if time.monotonic() - last_progress >= _PROGRESS_SECONDS:
            last_progress = time.monotonic()
            log.info(f"{runs_done:,} of {count_with_noun(runs, 'run')}, and {len(failures):,} failed")

    return {
        "engine": "local",
        "seed": first_seed,
        "runs": runs,
        "kills": dict(kills),
        "faults": dict(faults.most_common()),
        "trips": trips,
        **asdict(errors),
        "failures": failures,
        "passed": not failures,
    }


def as_text(report: dict[str, Any]) -> str:
    """Format the report of a chaos run on either engine as text, ending with whether it passed."""
    lines = _ray_lines(report) if report["engine"] == "ray" else _simulation_lines(report)
    totals = "{trips:,} trips checked: {lost:,} lost, {repeated:,} repeated, {wrong:,} wrong.".format_map(report)
    verdict = "Passed" if report["passed"] else "FAILED"
    return "\n".join([*lines, "", f"{totals} {verdict}."])


def _ray_lines(report: dict[str, Any]) -> list[str]:
    """Format the kills and the recovery times of a chaos run on Ray, as a table by phase and a summary."""
    kills_by_phase = report["kills"] | {"all": sum(report["kills"].values())}
    lines = [f"{'Phase':6} {'Kills':>6} {'Median recovery':>16} {'Longest':>8}"]
    for phase, count in kills_by_phase.items():
        line = f"{phase:6} {count:6,}"
        times = report["recovery_seconds"][phase]
        if times:
            line += "{median:15.2f} s {max:6.2f} s".format_map(times)
        lines.append(line)

    ways = " and ".join(f"{count:,} by {how}" for how, count in report["ways"].items())
    return [
        *lines,
        "",
        f"With work in flight: {ways}; {report['together']:,} in pairs, {report['while_recovering']:,} in recovery.",
        f"Not counted, as the work ended first: {report['missed']:,}.",
    ]


def _simulation_lines(report: dict[str, Any]) -> list[str]:
    """Format the totals of simulated chaos runs as lines of text, with the seeds that replay the first failures."""
    kills = ", ".join(f"{count:,} in {phase}" for phase, count in report["kills"].items())
    faults = ", ".join(f"{fault} {count:,}" for fault, count in report["faults"].items())
    lines = [
        f"Runs    {report['runs']:,}, from seed {report['seed']}",
        f"Kills   {kills}",
        f"Faults  {faults or 'none'}",
    ]

    for failure in report["failures"][:_MAX_FAILURES_SHOWN]:
        reason = failure["error"] or "{lost} lost, {repeated} repeated, {wrong} wrong".format_map(failure)
        lines.append(f"Failed  {escape_controls(reason)}. To replay it: --runs 1 --seed {failure['seed']}")
    return lines
