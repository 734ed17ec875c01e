"""What goes on while a region is away, and what its earlier incarnations can no longer do."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.server import fixes

import ray_hodge
from ray_hodge import EngineError, InputError
from ray_hodge.api import stream as stream_module
from ray_hodge.base.errors import UnavailableError
from ray_hodge.engine import choice
from ray_hodge.engine.driver import RegionDriver
from ray_hodge.engine.recovery_store import MemoryRecoveryStore
from ray_hodge.engine.simulated import FaultRates, SimulatedEngine
from ray_hodge.journal.manifest import StateRequirements
from ray_hodge.journal.states import held, open_journal
from ray_hodge.region.codec import encode
from ray_hodge.region.homes.settings import HomeSetup, TimeSpans
from ray_hodge.region.messages import Envelope, Ping
from ray_hodge.region.region import Region


def test_queries_that_avoid_a_dead_region_are_answered(monkeypatch):
    monkeypatch.setattr(choice, "LocalEngine", lambda regions, seed: SimulatedEngine(regions, seed, FaultRates()))
    with ray_hodge.build(ISLAND, gates=GATES, nodes=2000, regions=12, engine="local") as network:
        layout, engine = network._layout, network._regions._engine
        centres = layout.mesh.points[layout.mesh.faces].mean(axis=1)
        on_north = int(layout.face_region[np.linalg.norm(centres - (10, 5.5), axis=1).argmin()])
        north, south = {"north": [(0, 0), (8, 5.5), (12, 5.5), (20, 0)]}, {"south": [(0, 0), (10, -3), (20, 0)]}
        assert network.classify(north).trips[0].winding == {"Isle": -1}

        engine.kill(on_north, 1e9)
        killed = engine.time
        assert network.classify(south).trips[0].winding == {}
        assert engine.time < killed + 1
        with pytest.raises(EngineError, match=f"region {on_north} "):
            network.classify(north)


def test_messages_from_an_earlier_incarnation_are_ignored():
    sent = []
    host = RegionDriver(
        Region(0, 0, ("localhost", 0), None), MemoryRecoveryStore(), lambda receiver, _: sent.append(receiver)
    )
    answered = []
    for incarnation in (0, 2, 1, 2, 0):
        host.step([encode(Envelope(1, incarnation, [Ping()]))], 0)
        answered.append(bool(sent and sent.pop()))
    assert answered == [True, True, False, True, False]


def test_a_copy_that_was_given_up_can_neither_write_nor_open_again(state_place):
    with held(state_place, StateRequirements({"network": {}}, 1), "network", {}) as folder:
        setup = HomeSetup(
            folder.journals[0], folder.location, 0, folder.claim_id, None, [], None, TimeSpans(), [], [], False
        )
        with closing(open_journal(setup, 0, "old host")) as old:
            old.append({"by": "old"})
            old.commit()
            with closing(open_journal(setup, 1, "new host")) as new:
                new.commit()
                with pytest.raises(UnavailableError, match="opened by another copy"):
                    old.append({"by": "old, too late"})
                old.close()
                with pytest.raises(UnavailableError, match="a later incarnation"):
                    open_journal(setup, 0, "old host")
                assert list(new.entries()) == [{"by": "old"}]


def test_a_running_network_reads_a_folder_that_was_restored_between_streams(tmp_path):
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2, engine="local") as network:
        with network.stream(tmp_path, reorder=0) as stream:
            stream.send(fixes("kept", NORTH))
            stream.flush()
            backup = {path: path.read_bytes() for path in tmp_path.iterdir()}
            stream.send(fixes("undone", SOUTH))
            stream.flush()
            cursor = list(stream.events())[-1]["id"]
        for path, content in backup.items():
            path.write_bytes(content)
        with network.stream(tmp_path, reorder=0) as stream:
            with pytest.raises(InputError, match="past the end of this log"):
                list(stream.events(cursor))
            assert stream.send(fixes("undone", SOUTH)).accepted == 3
            stream.flush()
            assert sorted(trip.track for trip in stream.trips()) == ["kept", "undone"]


def test_a_folder_that_goes_back_in_time_under_a_gateway_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(stream_module, "CALL_TIMEOUT_SECONDS", 1)
    state, snapshot = tmp_path / "state", tmp_path / "snapshot"
    network = ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=1, engine="local")
    with network, network.stream(state, reorder=0) as stream:
        shutil.copytree(state, snapshot)
        stream.send(fixes("ship", NORTH))
        stream.flush()
        state.rename(tmp_path / "gone")
        snapshot.rename(state)
        with pytest.raises(UnavailableError, match="replaced by an older copy"):
            stream.send(fixes("tug", SOUTH))
