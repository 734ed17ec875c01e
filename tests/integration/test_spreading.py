"""A live state that is served again with more regions."""

from pathlib import Path

import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.server import fixes

import ray_hodge
from ray_hodge.journal import folder

NAMES = [f"boat-{number:03}" for number in range(60)]


def stream_on(regions, state):
    network = ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=regions, engine="local")
    return network.stream(state, reorder=0, expect=[NORTH])


def sent(stream, lines):
    receipt = stream.send([fix for name in NAMES for fix in lines(name)])
    stream.flush()
    return receipt


@pytest.mark.parametrize(("regions", "homes"), [(4, 4), (5, 6)])
def test_nothing_is_lost_and_old_cursors_work(regions, homes, state_place):
    there_and_half_back = [(0, 0), (20, 0), (10, -8)]  # with no fix between the gates, it passes south
    with stream_on(2, state_place) as stream:
        sent(stream, lambda name: fixes(name, there_and_half_back))
        old_events = list(stream.events())
        before = stream.status()
    assert len(old_events) == 120

    with stream_on(regions, state_place) as stream:
        events = list(stream.events())
        assert events[0]["id"].count("-") == homes
        assert sorted(str(each["data"]) for each in events) == sorted(str(each["data"]) for each in old_events)
        for at in 0, 37, 119:
            rest = [str(each["data"]) for each in stream.events(old_events[at]["id"])]
            assert sorted(rest) == sorted(str(each["data"]) for each in old_events[at + 1 :])
        counts = "accepted", "trips", "off_route", "targets"
        assert [stream.status()[name] for name in counts] == [before[name] for name in counts]
        assert all(link.status.movers for link in stream._thread.gateway.links)

        # Trips under way go on, repeats are known, and a backlog corrects what an old home had stored.
        assert sent(stream, lambda name: fixes(name, [*there_and_half_back, SOUTH[0]])).repeated == 180
        sent(stream, lambda name: [fixes(name, NORTH)[1] | {"time": fixes(name, NORTH)[0]["time"] + 30}])
        labels = sorted((trip.track, trip.trip, trip.label) for trip in stream.trips(corrected=True))
        assert labels == [(name, *trip) for name in NAMES for trip in ((1, "north of Isle"), (2, "south of Isle"))]
        assert len(list(stream.events(old_events[-1]["id"], kinds=["trip"]))) == 60


def test_no_home_keeps_a_name_that_is_erased_later(tmp_path):
    with stream_on(2, tmp_path) as stream:
        sent(stream, lambda name: fixes(name, SOUTH))
    with stream_on(4, tmp_path) as stream:
        for name in NAMES[:8]:
            assert stream.erase(name)
    stored = b"".join(map(Path.read_bytes, tmp_path.iterdir()))
    assert [name.encode() in stored for name in NAMES[:9]] == [False] * 8 + [True]


def test_a_crash_before_the_manifest_leaves_the_state_as_it_was(tmp_path, monkeypatch):
    with stream_on(2, tmp_path) as stream:
        sent(stream, lambda name: fixes(name, SOUTH))
    write = folder._write

    def write_unless_spread(path, manifest):
        if '"homes": 4' in manifest:
            raise KeyboardInterrupt
        write(path, manifest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(folder, "_write", write_unless_spread)
        stream_on(4, tmp_path)
    assert len(list(tmp_path.glob("*.sqlite"))) == 4
    for regions in 2, 4:
        with stream_on(regions, tmp_path) as stream:
            assert len(stream.trips()) == stream.status()["trips"] == 60
        assert len(list(tmp_path.glob("*.sqlite"))) == regions
