"""--max-speed and --max-gap, and the count of fixes."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.domains import GATES, ISLAND, classify, windings
from support.effort import examples
from support.programs import invoke
from support.results import as_live

import ray_hodge
from ray_hodge import InputError


def walk(*corners, seconds=60):
    """Rows of x, y and time: a step of at most 1 m each minute."""
    corners = np.array(corners, float)
    passed = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    marks = np.linspace(0, passed[-1], int(passed[-1]) + 2)
    return np.column_stack([*(np.interp(marks, passed, each) for each in corners.T), seconds * np.arange(len(marks))])


SOUTH = walk((0, 0), (10, -8), (20, 0))
SLOW = 2 / 60


def with_wild(rows, *numbers, place=(10, 900)):
    rows = rows.copy()
    rows[list(numbers), :2] = place
    return rows


def test_one_wild_fix_changes_the_class_and_is_named(caplog):
    wild = with_wild(SOUTH, 13)
    wild[12, :2], wild[14, :2] = (7.5, -6), (12.5, -6)
    assert windings(classify(tracks={"tug": wild})) == {"tug": {"Isle": -1}}
    assert "track 'tug' leaps to its fix at 1970-01-01T00:13:00Z" in caplog.text
    assert "`max_speed`" in caplog.text


def test_ordinary_tracks_raise_no_suspicion(caplog):
    moored = np.column_stack([np.random.default_rng(0).normal(0, 0.001, (5000, 2)), np.arange(5000)])
    classify(tracks={"tug": SOUTH, "moored": moored})
    assert "leaps" not in caplog.text


@pytest.mark.parametrize("numbers", [[13], [5, 20], [10, 11, 12, 13], [len(SOUTH) + 1], [0], [1]])
def test_max_speed_drops_exactly_the_wild_fixes(numbers):
    track = np.vstack([[(0, 0, -120), (0, 0, -60)], SOUTH, [(20, 0, 1e4)]])
    track[-2, :2] = track[-3, :2] = (20, 0)
    result = classify(tracks={"tug": with_wild(track, *numbers)}, max_speed=SLOW)
    assert windings(result) == {"tug": {}}
    assert (result.fixes_read, result.dropped) == (len(track), {"too fast": len(numbers)})
    assert result.fixes_used == len(track) - len(numbers)


def test_a_track_that_truly_jumps_goes_on_but_its_trip_does_not():
    again = SOUTH + np.array([0, 0, 3000])
    waiting = np.column_stack([np.zeros((6, 2)), 2900 + np.arange(6)])
    lead = np.vstack([SOUTH[:20], (*SOUTH[19, :2], 2899)])
    result = classify(tracks={"tug": np.vstack([lead, waiting, again])}, max_speed=SLOW)
    assert [(trip.trip, trip.start.timestamp() > 3000) for trip in result.trips] == [(1, True)]
    assert result.dropped == {"too fast": 4}
    assert "Breaks: 1," in str(result)


def test_a_gap_ends_the_trip_under_way():
    paused = SOUTH + np.outer(np.arange(len(SOUTH)) > 13, [0, 0, 7200])
    moored = np.vstack([SOUTH, SOUTH[::-1] * [1, 1, -1] + [0, 0, 90_000]])
    tracks = {"paused": paused, "moored": moored}
    assert len(classify(tracks=tracks).trips) == 3
    result = classify(tracks=tracks, max_gap="1h")
    assert [(trip.track, trip.trip, trip.source) for trip in result.trips] == [
        ("moored", 1, "West"),
        ("moored", 2, "East"),
    ]
    assert result.no_trip == {"paused": "broken by a gap or a jump"}
    assert result.fixes_used == result.fixes_read


def test_speeds_are_in_metres_whatever_the_coordinates():
    fastest = np.linalg.norm(np.diff(SOUTH[:, :2], axis=0), axis=1).max() / 60 * 0.3048
    gates = {name: (x, y, 0.3) for name, (x, y, _) in GATES.items()}
    for factor, is_clean in ((1.01, True), (0.9, False)):
        result = classify(tracks=[SOUTH], crs="EPSG:2263", gates=gates, max_speed=factor * fastest)
        assert (not result.dropped) == is_clean


@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({"max_speed": "36 km/h", "max_gap": "30min"}, (10, 1800)),
        ({"max_speed": "10kn", "max_gap": timedelta(hours=2)}, (5.14444, 7200)),
        ({"max_speed": "3m/s", "max_gap": "1d"}, (3, 86_400)),
        ({"max_speed": "100MPH", "max_gap": 5}, (44.704, 5)),
    ],
)
def test_units(options, limits):
    found = ray_hodge.api.inputs.options.rules_of(options).limits
    assert (found.speed, found.gap) == pytest.approx(limits, 1e-5)


@pytest.mark.parametrize("value", [0, -1, "fast", "nan", "5 parsecs", ""])
def test_a_limit_that_is_none(value):
    with pytest.raises(InputError, match=r"`max_speed` is .* m/s or followed by km/h"):
        classify(max_speed=value)


@pytest.fixture(scope="module")
def island():
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=3, engine="local") as network:
        yield network


@examples(25)
@given(st.integers(0, 2**32))
def test_live_equals_batch_however_the_fixes_are_sent_and_across_a_restart(island, tmp_path_factory, seed):
    dice, state, tracks = np.random.default_rng(seed), tmp_path_factory.mktemp("state"), {}
    for name in "abcdef":
        rows = walk((0, 0), (10, dice.choice([-8, 8])), (20, 0), (10, dice.choice([-8, 8])), (0, 0))
        for first in dice.integers(0, len(rows), dice.integers(0, 4)) * dice.choice([0, 1, 1]):
            rows[first : first + dice.choice([1, 1, 2, 7]), :2] = dice.uniform(-300, 300, 2)
        rows[dice.integers(len(rows)) :, 2] += dice.choice([0, 0, 5000])
        tracks[name] = rows
    limits = {"max_speed": SLOW, "max_gap": 1000}
    batch = island.classify(tracks, **limits)

    fixes = [{"track": name, "x": x, "y": y, "time": t} for name, rows in tracks.items() for x, y, t in rows.tolist()]
    fixes.sort(key=lambda fix: fix["time"])
    cuts = [0, *sorted(dice.choice(len(fixes), 24, replace=False).tolist()), len(fixes)]
    for part in (cuts[:13], cuts[12:]):
        with island.stream(state, reorder=0, **limits) as stream:
            for first, stop in zip(part, part[1:], strict=False):  # noqa: RUF007
                stream.send(fixes[first:stop])
                stream.flush()
            trips, status = stream.trips(), stream.status()
    live, expected = (sorted(each, key=lambda trip: (trip.track, trip.trip)) for each in (trips, batch.trips))
    assert [trip.record() for trip in live] == [as_live(trip.record()) for trip in expected]
    assert status["too_fast"] == batch.dropped.get("too fast", 0)


def test_the_flags_and_the_count(files):
    domain, tracks = files
    tracks.write_text(tracks.read_text() + "south,30,10,9000\nsouth,60,1,1\n")
    done = invoke("classify", domain, tracks, "--engine", "local", "--max-speed", "10kn", "--max-gap", "2h")
    assert "2 trips in 2 classes" in done.stdout
    assert "Fixes: 8 read: 6 used; 1 repeated time; 1 too fast." in done.stdout
