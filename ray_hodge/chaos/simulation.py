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
_MOST_SENT_SINGLY = 200  # fixes. A longer trial always goes in batches, or its runs would take minutes
_MISCHIEFS = 1.5  # of each kind in a run that has any, on average
_KEEP_SECONDS = 20_000.0  # far longer than a run, whose clock skips to get there


@dataclass(frozen=True)
class Run:
    seed: int
    errors: Errors
    crash: str | None
    faults: Counter[str]
    kills: dict[str, int]  # by phase
    trace: int


def simulate(trial: Trial, seed: int) -> Run:
    """Run a trial's three phases under the faults that a seed gives."""
    dice = random.Random(seed)
    errors = Errors()
    crash = None
    kills = dict.fromkeys(PHASES, 0)
    engine = SimulatedEngine(trial.layout.regions, dice.getrandbits(64), FaultRates.drawn(dice))
    with muted(), closing(engine):
        feeding = _drawn_feeding(trial, engine, dice)
        steps = _steps_in(trial, feeding.batches)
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


def _drawn_feeding(trial: Trial, engine: SimulatedEngine, dice: random.Random) -> Feeding:
    """Draw a way of delivering the fixes, and count its hardships among the engine's faults."""
    is_singly = trial.fix_count <= _MOST_SENT_SINGLY and dice.random() < 0.5
    batches = trial.fix_count if is_singly else _BATCHES
    feeding = Feeding(
        batches=batches,
        gateways=dice.choice([1, 2]),
        reorder=dice.choice([0, 5]),
        mischief=dice.choice([0, _MISCHIEFS / batches]),
        dice=dice,
        pass_time=dice.choice([None, engine.pass_time]),
        erases=dice.random() < 0.35,
        spreads=dice.random() < 0.25,
    )
    # What happened under an earlier map is not corrected, so no run has both.
    feeding.late, feeding.adopts = dice.choice([(0, False), (0.5, False), (0, trial.can_rename_gates)])
    if dice.random() < 0.3:
        feeding.keep = _KEEP_SECONDS
        feeding.skip_time = engine.skip_time
    engine.faults.update(
        {
            "backlog": bool(feeding.late),
            "adoption": feeding.adopts,
            "spreading": feeding.spreads,
            "erasure": feeding.erases,
            "run with --keep": bool(feeding.skip_time),
            "run with one fix a request": is_singly,
        }
    )
    return feeding


def _phases(trial: Trial, engine: SimulatedEngine, feeding: Feeding) -> dict[str, Callable[[], Errors]]:
    def connect(phase: str) -> Client:
        """If the regions are to finish alone, no client gives them their shards after the solve."""
        if feeding.pass_time and not engine.recovery_store:
            trial.store_shards(engine.recovery_store)
        return trial.client(engine.connect(), phase, has_stored_shards=bool(feeding.pass_time))

    return {
        "solve": lambda: trial.solve(trial.client(engine.connect(), "solve"), rounding=0),
        "batch": lambda: trial.batch(connect("batch")),
        "live": lambda: trial.live(lambda: connect("live"), feeding),
    }


@cache
def _steps_in(trial: Trial, batches: int) -> dict[str, int]:
    """Count the steps of each phase of an undisturbed run, so that faults can be spread over them."""
    steps: dict[str, int] = {}
    with closing(SimulatedEngine(trial.layout.regions, 0, FaultRates())) as engine:
        for phase, work in _phases(trial, engine, Feeding(batches)).items():
            work()
            steps[phase] = engine.steps - sum(steps.values())
    return steps
