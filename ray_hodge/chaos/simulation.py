"""Seeded runs of a trial on the simulated engine."""

import random
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cache

from ray_hodge.base.notes import muted
from ray_hodge.chaos.sender import Feeding
from ray_hodge.chaos.trial import PHASES, Errors, Trial
from ray_hodge.client.client import Client
from ray_hodge.engine.simulated import FaultRates, SimulatedEngine

_BATCHES = 5


@dataclass(frozen=True)
class Run:
    seed: int
    errors: Errors
    crash: str | None
    faults: Counter[str]
    kills: dict[str, int]  # by phase
    trace: int


def simulate(trial: Trial, seed: int) -> Run:
    dice, errors, crash, kills = random.Random(seed), Errors(), None, dict.fromkeys(PHASES, 0)
    feeding = Feeding(_BATCHES, dice.choice([1, 2]), dice.choice([0, 5]), dice.choice([0, 0.3]), dice)
    with (
        muted(),
        closing(SimulatedEngine(trial.layout.regions, dice.getrandbits(64), FaultRates.drawn(dice))) as engine,
    ):
        steps, feeding.pass_time = _steps_in(trial), dice.choice([None, engine.pass_time])
        # What happened under an earlier map is not corrected, so no run has both.
        feeding.late, feeding.adopts = dice.choice([(0, False), (0.5, False), (0, trial.can_rename_gates)])
        feeding.erases = dice.random() < 0.35
        engine.faults.update(backlog=bool(feeding.late), adoption=feeding.adopts, erasure=feeding.erases)
        for phase, work in _phases(trial, engine, feeding).items():
            engine.plan_faults(steps[phase])
            try:
                errors += work()
            except Exception as error:
                crash = f"{phase}: {type(error).__name__}: {error}"
                break
            finally:
                kills[phase] = engine.faults["kill"] - sum(kills.values())
    return Run(seed, errors, crash, +engine.faults, kills, engine.trace)


def _phases(trial: Trial, engine: SimulatedEngine, feeding: Feeding) -> dict[str, Callable[[], Errors]]:
    def connect(phase: str) -> Client:
        """If the regions are to finish alone, no client gives them their shards after the solve."""
        if feeding.pass_time and not engine.shelf:
            trial.shelve(engine)
        return trial.client(engine.connect(), phase, is_shelved=bool(feeding.pass_time))

    return {
        "solve": lambda: trial.solve(trial.client(engine.connect(), "solve"), rounding=0),
        "batch": lambda: trial.batch(connect("batch")),
        "live": lambda: trial.live(lambda: connect("live"), feeding),
    }


@cache
def _steps_in(trial: Trial) -> dict[str, int]:
    """Count the steps of each phase of an undisturbed run, so that faults can be spread over them."""
    steps: dict[str, int] = {}
    with closing(SimulatedEngine(trial.layout.regions, 0, FaultRates())) as engine:
        for phase, work in _phases(trial, engine, Feeding(_BATCHES)).items():
            work()
            steps[phase] = engine.steps - sum(steps.values())
    return steps
