"""Gates that are lines, and gates that only a stop counts at: in a batch, and live."""

import numpy as np
import pytest
from shapely import LineString, Point, box
from support.domains import ISLAND, NORTH, SOUTH, classify, collection, feature, windings
from support.programs import invoke, wait_until

import ray_hodge
from ray_hodge import InputError
from ray_hodge.api.inputs.options import check_options
from ray_hodge.api.inputs.prepare import prepare_network
from ray_hodge.api.inputs.shapes import as_layer, layer_options_of
from ray_hodge.api.inputs.tracks import as_tracks
from ray_hodge.chaos.simulation import simulate
from ray_hodge.chaos.trial import Trial
from ray_hodge.region.homes import scheduler
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.tracks import ReadContext


def domain(min_stop=10):
    gates = {"A": (0, None), "B": (10, min_stop), "C": (20, None)}
    features = [
        feature(Point(x, 0), role="gate", name=name, radius=2, min_stop=stop) for name, (x, stop) in gates.items()
    ]
    return collection(feature(box(4, 2, 6, 4), role="obstacle", name="Isle"), *features, crs="local")


def timed(*rows):
    return [(x, 0, time) for x, time in rows]


def as_fixes(tracks):
    return [{"track": name, "time": t, "x": x, "y": y} for name, rows in tracks.items() for x, y, t in rows]


def ends(trips):
    return sorted((trip.track, trip.trip, trip.source + trip.target) for trip in trips)


TRACKS = {
    "passes": timed((0, 0), (9, 9), (11, 11), (13, 18), (20, 25)),
    "leaps": timed((0, 0), (20, 1000)),
    "stops": timed((0, 0), (9, 9), (11, 11), (13, 19), (20, 25)),
    "ends": timed((0, 0), (9, 9)),
    "starts": timed((11, 0), (13, 1), (20, 9)),
    "from outside": timed((5, 0), (9, 1), (13, 2), (20, 9)),
}
EXPECTED = [
    ("ends", 1, "AB"),
    ("leaps", 1, "AC"),
    ("passes", 1, "AC"),
    ("starts", 1, "BC"),
    ("stops", 1, "AB"),
    ("stops", 2, "BC"),
]


def wanderers(seed):
    dice = np.random.default_rng(seed)
    places = dice.choice([0, 10, 10, 10, 20], (12, 30, 1)) * [1, 0] + dice.normal(0, 2, (12, 30, 2))
    return {
        f"w{n}": np.column_stack([each, dice.integers(1, 7, 30).cumsum()]).tolist() for n, each in enumerate(places)
    }


def test_a_stay_runs_from_the_first_fix_inside_to_the_first_outside():
    assert ends(ray_hodge.classify(domain(), TRACKS, engine="local", nodes=200).trips) == EXPECTED


@pytest.mark.parametrize("options", [{}, {"max_speed": 5, "max_gap": 5.5}])
def test_live_is_batch_a_fix_at_a_time_and_across_restarts(options, tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "WAVE_FIXES", 5)  # fewer than wait in the gate
    tracks = wanderers(0)
    with ray_hodge.build(domain(), engine="local", nodes=200, regions=2) as network:
        batch, waited = network.classify(tracks, **options).trips, 0
        for part in np.array_split(np.arange(30), 3):
            with network.stream(tmp_path, reorder=0, **options) as stream:
                for step in part:
                    stream.send(as_fixes({name: [rows[step]] for name, rows in tracks.items()}))
                    stream._run_on_gateway(stream._gateway.settle(30))
                    waited += stream.status()["pending"]
                if part[-1] == 29:
                    stream.flush()
                    live = sorted(stream.trips(), key=lambda trip: (list(tracks).index(trip.track), trip.trip))
    assert waited > 20
    assert [(t.track, t.start, t.end, t.class_id, t.longest_gap) for t in live] == [
        (t.track, t.start, t.end, t.class_id, t.longest_gap) for t in batch
    ]
    assert [trip.length for trip in live] == pytest.approx([trip.length for trip in batch], abs=0.002)


def test_a_live_track_that_falls_silent_in_the_gate_has_stopped():
    with ray_hodge.build(domain(min_stop=0.5), engine="local", nodes=200).stream(reorder=0) as stream:
        stream.send(as_fixes({"ends": TRACKS["ends"]}))
        wait_until(lambda: not stream.status()["pending"])
        assert ends(stream.trips()) == [("ends", 1, "AB")]


@pytest.mark.parametrize("seeds", [2, pytest.param(12, marks=pytest.mark.full)])
def test_stops_under_faults(seeds):
    options = check_options({"engine": "local", "nodes": 100, "regions": 2})
    slow = {name: np.multiply(rows[:12], [1, 1, 100]) for name, rows in wanderers(1).items()}
    layout = prepare_network(
        as_layer(domain(min_stop=1000), "domain", layer_options_of(options)), False, options, None, False
    )
    trial = Trial(layout, as_tracks(slow, ReadContext()), Rules())
    runs = [simulate(trial, seed) for seed in range(seeds)]
    assert sum(run.faults["kill"] for run in runs)
    assert not any(run.errors or run.crash for run in runs)


def test_a_state_folder_is_refused_with_another_min_stop(tmp_path):
    ray_hodge.build(domain(), engine="local", nodes=200).stream(tmp_path).close()
    with pytest.raises(InputError, match="differs in its gates"):
        ray_hodge.build(domain(20), engine="local", nodes=200).stream(tmp_path)


def test_a_line_is_a_gate(files):
    gates = {"West": LineString([(2, -9), (2, 9)]), "East": [(18, -9), (18, 9)]}
    result = classify(ISLAND, {"north": NORTH, "south": SOUTH, "wide": [(0, 10), (20, 10)]}, gates=gates)
    assert (windings(result), result.no_trip) == ({"north": {"Isle": -1}, "south": {}}, {"wide": "never at a gate"})
    assert result.trips[0].duration == pytest.approx(1.6, abs=0.002)
    done = invoke("classify", *files, "--gate", "W=2,-9:2,9", "--gate", "E=18,-9:19,0:18,9", "--engine", "local")
    assert "W → E: 2 trips" in done.stdout


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"min_stop": "long"}, "min_stop 'long' is no number"),
        ({"min_stop": -1}, "min_stop is -1"),
        ({"counts_for": "A-B"}, "Write pairs of gates"),
    ],
)
def test_faulty_properties(properties, message):
    with pytest.raises(InputError, match=message):
        classify(collection(feature(box(8, -2, 12, 4), **properties)))
