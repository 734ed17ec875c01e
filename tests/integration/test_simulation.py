"""Seeded faults on the simulated engine, and proof that the simulation notices a broken protocol."""

import json
import random
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from support.programs import invoke

from ray_hodge import EngineError
from ray_hodge.chaos.sender import DeliveryPlan
from ray_hodge.chaos.simulation import simulate
from ray_hodge.chaos.subjects import small_trials
from ray_hodge.chaos.trial import Errors, _count_stored_trips, count_errors
from ray_hodge.engine.driver import RegionDriver
from ray_hodge.engine.recovery_store import homes_key
from ray_hodge.engine.simulated import FaultRates, SimulatedEngine
from ray_hodge.journal.events import SqlEventLog
from ray_hodge.journal.tables import Tables
from ray_hodge.region.codec import decode, encode
from ray_hodge.region.homes import gateways, homes
from ray_hodge.region.homes.homes import Homes
from ray_hodge.region.homes.state.alarms import Alarms
from ray_hodge.region.homes.state.columns import InvariantError
from ray_hodge.region.homes.state.history import History
from ray_hodge.region.homes.state.ordering import Ordering
from ray_hodge.region.homes.wave import Wave
from ray_hodge.region.messages import Envelope
from ray_hodge.region.pending_query import PendingQuery
from ray_hodge.region.solver import hodge, runner

TRIAL = small_trials({"engine": "local"})
FOUR_REGIONS, GOSSIP, BUS_LINE = 5, 4, 8  # seeds of those variants


@pytest.mark.full
def test_200_seeds_pass():
    done = invoke("chaos", "--engine", "local", "--runs", 200, "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["failures"]) == (0, [])
    assert min(report["kills"].values()) >= 50
    kinds = {"drop", "repeat", "delay", "disk", "kill", "kill while recovering", "partition", "zombie", "freeze"}
    kinds |= {"second with no client", "backlog", "adoption", "erasure", "wait for the disk"}
    rarer_kinds = {"run with --keep", "run with one fix a request"}  # each is drawn in under a third of the runs
    rarer_kinds |= {"frozen region replaced", "spreading"}
    assert report["faults"].keys() == kinds | rarer_kinds
    assert min(report["faults"][kind] for kind in kinds) >= 50
    assert min(report["faults"][kind] for kind in rarer_kinds) >= 25


def test_a_seed_replays_exactly():
    first, again = ([simulate(TRIAL(seed), seed) for seed in range(4)] for _ in range(2))
    assert first == again
    assert not any(each.errors or each.crash for each in first)
    assert len({each.trace for each in first}) == 4


def no_fix_is_a_repeat(patch):
    patch.setattr(Ordering, "_is_repeated", lambda _, fixes, __: np.zeros(len(fixes), bool))


def every_answer_counts(patch):
    add = PendingQuery.add

    def add_anyway(self, answer):
        self.answered[answer.pieces] = False
        add(self, answer)

    patch.setattr(PendingQuery, "add", add_anyway)


def send_before_storing(patch):
    commit = Homes.commit

    def post_first(self, now):
        for slot in self._slots.values():
            for gateway, reply in slot.replies:
                self.host._send(gateway, encode(Envelope(self.host.number, self.host.incarnation, [reply])))
            slot.replies = []
        return commit(self, now)

    step = RegionDriver.step
    patch.setattr(RegionDriver, "step", lambda self, *rest: (setattr(self.homes, "host", self), step(self, *rest)))
    patch.setattr(Homes, "commit", post_first)


def old_copies_may_write(patch):
    patch.setattr(Tables, "check_epoch", lambda _: None)


def homes_wait_for_a_gateway(patch):
    patch.setattr(Homes, "resume", lambda self, detached, _: setattr(self, "detached", detached))


def late_fixes_do_not_count(patch):
    patch.setattr(History, "checkpoint_for", lambda *_: None)


def erasing_spares_the_log(patch):
    patch.setattr(SqlEventLog, "erase", lambda *_: 0)


def adoption_forgets_the_fixes(patch):
    patch.setattr(History, "keep", lambda *_: None)


def presumptions_are_final(patch):
    patch.setattr(SqlEventLog, "supersede", lambda *_: None)


def old_records_are_kept(patch):
    patch.setattr(SqlEventLog, "prune", lambda *_: None)


ON_THE_BUS_LINE = {presumptions_are_final}
LIKELY_SEEDS = {old_copies_may_write: [84]}  # to try first, as few seeds bring an old copy to write


@pytest.mark.full
@pytest.mark.parametrize(
    "spoil",
    [
        no_fix_is_a_repeat,
        every_answer_counts,
        send_before_storing,
        old_copies_may_write,
        homes_wait_for_a_gateway,
        late_fixes_do_not_count,
        erasing_spares_the_log,
        adoption_forgets_the_fixes,
        presumptions_are_final,
        old_records_are_kept,
    ],
)
def test_the_simulation_fails_if(spoil, monkeypatch):
    def fails(seed):
        outcome = simulate(TRIAL(BUS_LINE if spoil in ON_THE_BUS_LINE else FOUR_REGIONS), seed)
        return bool(outcome.errors or outcome.crash)

    fails(0)  # measures the calm run first
    with monkeypatch.context() as patch:
        spoil(patch)
        seed = next(filter(fails, [*LIKELY_SEEDS.get(spoil, []), *range(200)]))
    assert not fails(seed)


def test_the_simulation_checks_the_homes_invariants(monkeypatch):
    monkeypatch.setattr(Alarms, "set", lambda *_: None)
    trial = TRIAL(BUS_LINE)
    with closing(Calm(trial)) as engine, pytest.raises(InvariantError, match="it should hold that"):
        trial.live(lambda: trial.client(engine.connect(), "live"), DeliveryPlan(5))


def test_a_home_names_waves_only_by_a_stored_epoch(monkeypatch):
    """Otherwise a failed commit gives two waves one name, and a late answer to the first counts for the second."""
    trial, epochs, begin = TRIAL(0), [], Wave.__init__

    def note_epochs(wave, region, name, *rest):
        journal, _, numbers = name.rpartition(" ")
        with closing(sqlite3.connect(journal)) as database:
            epochs.append((int(numbers.partition(".")[0]), *database.execute("SELECT epoch FROM holder").fetchone()))
        begin(wave, region, name, *rest)

    monkeypatch.setattr(Wave, "__init__", note_epochs)
    monkeypatch.setattr(homes, "_RETRY_SECONDS", 0)  # so that a home opens in a tick, which also begins a wave
    with closing(SimulatedEngine(trial.layout.regions, 0, FaultRates(disk=0.3))) as engine:
        assert not trial.live(lambda: trial.client(engine.connect(), "live"), DeliveryPlan(20))
    named, stored = zip(*epochs, strict=True)
    assert named == stored
    assert max(stored) > 1  # so homes did open again


def test_lost_repeated_and_wrong_trips_are_told_apart():
    first, second, third, *rest = trips = TRIAL(0).trips
    assert count_errors(trips[::-1], trips, 0) == Errors()
    found = [second, second, replace(third, class_id="other"), *rest, replace(first, track="ghost")]
    assert count_errors(found, trips, 0) == Errors(lost=1, repeated=1, wrong=2)
    assert count_errors([replace(first, h={name: h + 1e-6 for name, h in first.h.items()})], [first], 1e-9).wrong == 1


class Calm(SimulatedEngine):
    """Only the test's own faults."""

    def __init__(self, trial):
        super().__init__(trial.layout.regions, 0, FaultRates())

    def at_step(self, step, act):
        self._planned.append((step, len(self._planned), act))


def left_alone(trial, engine, state, keep):
    """Send a trial's fixes to homes that outlive their gateway, and drop that. Returns a count of the stored trips."""
    trial.store_shards(engine.recovery_store)
    feeding = DeliveryPlan(1, keep=keep, pass_time=engine.pass_time)
    with trial._served(
        state, trial._classifier, trial.layout.regions, lambda: trial.client(engine.connect(), "live", True), feeding
    ) as served:
        sender, held = served
        sender.send([trial._fixes])
        sender.ask(lambda gateway: gateway.flush(30))
    return lambda: _count_stored_trips(held)


@pytest.mark.parametrize("keep", [100, np.inf])
def test_with_no_gateway_keep_still_deletes_and_a_closed_home_is_forgotten(keep, tmp_path):
    trial = TRIAL(BUS_LINE)
    with closing(Calm(trial)) as engine:
        stored_trips = left_alone(trial, engine, tmp_path, keep)
        hosts = [incarnations[-1].driver for incarnations in engine._incarnations]
        assert (
            stored_trips()
            == len(trial.trips)
            == sum(s.counts.get("trip", 0) for h in hosts for s in h.homes.statuses.values())
        )

        deadline = engine.time + 300  # an expired name is kept for --keep too
        while engine.time < deadline:
            engine.run(deadline - engine.time)
        assert stored_trips() == (0 if keep == 100 else len(trial.trips))
        assert [host.homes.statuses for host in hosts] == [{}, {}]
        assert [decode(engine.recovery_store.get(homes_key(region)))[1] for region in range(2)] == [{}, {}]


@pytest.mark.parametrize("victim", range(4))
def test_any_region_may_die_and_the_others_keep_their_factorisations(victim, monkeypatch):
    trial, factorised, prepare = TRIAL(FOUR_REGIONS), Counter(), hodge.Hodge.__init__
    monkeypatch.setattr(
        hodge.Hodge, "__init__", lambda self, region, *rest: factorised.update([region]) or prepare(self, region, *rest)
    )
    with closing(Calm(trial)) as engine:
        engine.at_step(80, lambda: engine.kill(victim, 1))
        assert not trial.solve(trial.client(engine.connect(), "solve"), rounding=0)
    assert factorised.pop(victim) >= 2
    assert list(factorised.values()) == [1, 1, 1]


def test_a_job_starts_afresh_if_the_shares_to_replay_are_gone(monkeypatch, caplog):
    trial = TRIAL(GOSSIP)
    monkeypatch.setattr(runner, "KEPT_BYTES", 10_000)
    with closing(Calm(trial)) as engine:
        engine.at_step(500, lambda: engine.kill(1, 1))
        assert not trial.solve(trial.client(engine.connect(), "solve"), rounding=0)
    assert "so all start again" in caplog.text


@pytest.mark.full
@pytest.mark.parametrize("longest_stall", [gateways.LONGEST_STALL, 0])
def test_an_outage_makes_no_fix_late_that_was_within_the_window(longest_stall, monkeypatch):
    trial = TRIAL(2)
    fixes = trial._fixes
    swapped = sorted(fixes, key=lambda fix, dice=random.Random(0): fix["time"] + dice.uniform(0, 19))  # noqa: B008
    monkeypatch.setattr(trial, "_fixes", swapped)
    monkeypatch.setattr(gateways, "LONGEST_STALL", longest_stall)
    with closing(Calm(trial)) as engine:
        for number in range(5):
            engine.at_step(150 * (number + 1), lambda number=number: engine.kill(number, 30))
        errors = trial.live(lambda: trial.client(engine.connect(), "live"), DeliveryPlan(100, reorder=20, backfill=0))
    assert engine.faults["kill"] >= 3
    assert bool(errors) == (not longest_stall)


@pytest.mark.parametrize("phase", ["solve", "batch", pytest.param("live", marks=pytest.mark.full)])
def test_a_region_that_cannot_return_is_named_by_a_deadline(phase, monkeypatch):
    monkeypatch.setattr("ray_hodge.chaos.sender._RETRY_TIMEOUT_SECONDS", 60)  # the sender's, which is slow to simulate
    trial = TRIAL(FOUR_REGIONS)
    with closing(Calm(trial)) as engine:
        engine.at_step(6, lambda: engine.kill(2, 1e9))
        work = {
            "solve": lambda connect: trial.solve(connect(), 0),
            "batch": lambda connect: trial.batch(connect()),
            "live": lambda connect: trial.live(connect, DeliveryPlan(5, dice=random.Random(0))),
        }[phase]
        with pytest.raises(EngineError, match="region 2 "):
            work(lambda: trial.client(engine.connect(), phase))
        assert engine.time < 800
