"""The `chaos` command, which checks that answers stay the same when regions are killed."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ray_hodge.base.errors import InputError
from ray_hodge.base.options import BUILDING, CLEANING, READING
from ray_hodge.cli.flags import with_flags

_DEFAULT_KILLS = 12
_DEFAULT_RUNS = 100


@with_flags("by", *READING, *CLEANING, *BUILDING)
def chaos(
    options: Any,
    domain: Annotated[
        Path | None, Argument(metavar="[DOMAIN|NETWORK]", help="Your own, in place of the demo's museum.")
    ] = None,
    tracks: Annotated[list[Path] | None, Argument(metavar="[TRACKS]...", help="The tracks in that domain.")] = None,
    kills: Annotated[
        int | None, Option(metavar="N", min=1, help="On Ray: how many must land, over all phases. Default: 12.")
    ] = None,
    runs: Annotated[
        int | None, Option(metavar="N", min=1, help="With --engine local: how many seeds to simulate. Default: 100.")
    ] = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="On a cluster: a shared folder, for live state while it runs.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Kill regions while they work, and check that no answer changes."""
    from ray_hodge.api.inputs.options import check_options, engine_of, refuse_options
    from ray_hodge.chaos import reports, subjects

    seed = check_options({"seed": options.pop("seed", 0)})["seed"]
    engine = engine_of(options)
    is_simulated = engine.name == "local"

    chaos_flags = {"kills": kills, "runs": runs, "state": state}
    flags_used = {name: value for name, value in chaos_flags.items() if value}
    flags_of_other_engine = ["kills", "state"] if is_simulated else ["runs"]
    refuse_options(flags_used, flags_of_other_engine, f"chaos with --engine {engine.name}")
    if domain and not tracks:
        raise InputError(f"chaos needs tracks for {domain}. Give their files after it, or give neither for the demo.")
    if state and not (state.is_dir() and os.access(state, os.W_OK)):
        raise InputError(f"--state {state} is no folder that can be written. Give one that every host shares.")

    user_trial = subjects.trial_of(domain, tracks, options) if domain and tracks else None
    if is_simulated:
        trial_for_seed = (lambda _: user_trial) if user_trial else subjects.small_trials(options)
        report = reports.run_simulations(trial_for_seed, runs or _DEFAULT_RUNS, seed)
    else:
        trial = user_trial or subjects.museum_trial(options)
        report = reports.run_on_ray(trial, engine.address, kills or _DEFAULT_KILLS, seed, state)

    print(json.dumps(report, indent=2) if as_json else reports.as_text(report))
    raise Exit(0 if report["passed"] else 1)
