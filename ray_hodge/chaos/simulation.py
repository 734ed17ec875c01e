"""Runs a fault test on simulated regions, under faults that are all drawn from one seed so that it can be repeated."""

import random
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cache

from ray_hodge.base.notes import muted
from ray_hodge.chaos.sender import DeliveryPlan
from ray_hodge.chaos.trial import PHASES, Errors, Trial
from ray_hodge.client.client import Client
from ray_hodge.engine.simulated import FaultRates, SimulatedEngine

_BATCHES = 5
_MAX_FIXES_SENT_SINGLY = 200  # A longer trial always goes in batches, or its runs would take minutes.
_MEAN_SENDER_FAULTS = 1.5  # killed gateways, and as many repeated batches, in a run that has any
_BACKLOG_CHANCE = 0.5  # for each track, in a run that has backlogs
_KEEP_SECONDS = 20_000.0  # far longer than a run, whose clock skips to get there

# The chances that a run has each of these hardships.
_SINGLE_FIX_CHANCE = 0.5
_ERASURE_CHANCE = 0.35
_SPREADING_CHANCE = 0.25
_KEEP_CHANCE = 0.3


@dataclass(frozen=True)
class Run:
    """The outcome of one simulated fault test: the faults that it met, and what went wrong."""

    seed: int
    errors: Errors
    crash: str | None  # the phase and the exception that ended the run early
    faults: Counter[str]  # by kind
    kills: dict[str, int]  # by phase
    trace: int  # a checksum of who did what when, which is the same whenever the seed is replayed


def simulate(trial: Trial, seed: int) -> Run:
    """Solve, classify a batch and feed live fixes on simulated regions under a seed's faults, and check the answers."""
    dice = random.Random(seed)
    errors = Errors()
    crash = None
    kills = dict.fromkeys(PHASES, 0)

    engine_seed = dice.getrandbits(64)
    engine = SimulatedEngine(trial.layout.regions, engine_seed, FaultRates.drawn(dice))
    with muted(), closing(engine):
        feeding = _draw_feeding(trial, engine, dice)
        steps = _count_steps(trial, feeding.batches)
        for phase, work in _phases(trial, engine, feeding).items():
            engine.plan_faults(steps[phase])
            try:
                errors += work()
            except Exception as error:
                crash = f"{phase}: {type(error).__name__}: {error}"
                break
            finally:
                kills[phase] = engine.faults["kill"] - sum(kills.values())

    faults_met = +engine.faults  # the plus drops the counts of 0
    return Run(seed, errors, crash, faults_met, kills, engine.trace)


def _draw_feeding(trial: Trial, engine: SimulatedEngine, dice: random.Random) -> DeliveryPlan:
    """Choose at random how a simulated fault test sends its live fixes, and add the hardships to its faults."""
    is_singly = trial.fix_count <= _MAX_FIXES_SENT_SINGLY and dice.random() < _SINGLE_FIX_CHANCE
    batches = trial.fix_count if is_singly else _BATCHES
    feeding = DeliveryPlan(
        batches=batches,
        gateways=dice.choice([1, 2]),
        reorder=dice.choice([0, 5]),
        fault_chance=dice.choice([0, _MEAN_SENDER_FAULTS / batches]),
        dice=dice,
        pass_time=dice.choice([None, engine.pass_time]),
        erases=dice.random() < _ERASURE_CHANCE,
        spreads=dice.random() < _SPREADING_CHANCE,
    )

    # What happened under an earlier map is not corrected, so no run has both backlogs and an adoption.
    hardship = dice.choice([None, "backlog", "adoption"])
    if hardship == "backlog":
        feeding.backlog_chance = _BACKLOG_CHANCE
    elif hardship == "adoption":
        feeding.adopts = trial.can_rename_gates

    if dice.random() < _KEEP_CHANCE:
        feeding.keep = _KEEP_SECONDS
        feeding.skip_time = engine.skip_time

    hardships = {
        "backlog": feeding.backlog_chance,
        "adoption": feeding.adopts,
        "spreading": feeding.spreads,
        "erasure": feeding.erases,
        "run with --keep": feeding.skip_time,
        "run with one fix a request": is_singly,
    }
    engine.faults.update({name: 1 if is_drawn else 0 for name, is_drawn in hardships.items()})
    return feeding


def _phases(trial: Trial, engine: SimulatedEngine, feeding: DeliveryPlan) -> dict[str, Callable[[], Errors]]:
    """Return a function for each phase of a simulated fault test (solve, batch, live) to run it and count errors."""
    finishes_unaided = bool(feeding.pass_time)

    def connect(phase: str) -> Client:
        # Regions that are to finish alone must find their shards in the recovery store, and get none from a client.
        if finishes_unaided and not engine.recovery_store:
            trial.store_shards(engine.recovery_store)
        return trial.client(engine.connect(), phase, has_stored_shards=finishes_unaided)

    return {
        "solve": lambda: trial.solve(trial.client(engine.connect(), "solve"), rounding=0),
        "batch": lambda: trial.batch(connect("batch")),
        "live": lambda: trial.live(lambda: connect("live"), feeding),
    }


@cache
def _count_steps(trial: Trial, batches: int) -> dict[str, int]:
    """Count the simulation's steps in each phase of an undisturbed run, so that faults can be spread over them."""
    steps: dict[str, int] = {}
    with closing(SimulatedEngine(trial.layout.regions, 0, FaultRates())) as engine:
        for phase, work in _phases(trial, engine, DeliveryPlan(batches)).items():
            work()
            steps[phase] = engine.steps - sum(steps.values())
    return steps
