"""The rules of what a trip is, one by one."""

import hashlib
from datetime import UTC, datetime

import numpy as np
import pytest
from shapely import Point, box
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, windings

ROUND = [(0, 0), (10, -8), (15, 0), (10, 8), (0, 0)]  # counter-clockwise, back to West


def only_trip(line, **options):
    (trip,) = classify(tracks=[line], **options).trips
    return trip


def test_start_and_end_are_where_the_line_crosses_the_gates():
    trip = only_trip([(0, 0, 100), (4, 0, 140), (10, -8, 150), (16, 0, 200), (20, 0, 202)])
    assert (trip.start, trip.end) == (datetime.fromtimestamp(110, UTC), datetime.fromtimestamp(201.5, UTC))
    assert (trip.record()["start"], trip.record()["end"]) == ("1970-01-01T00:01:50Z", "1970-01-01T00:03:21.500Z")
    assert np.allclose(trip.line[[0, -1]], [(1, 0), (19, 0)])


def test_fixes_are_put_in_order_and_the_first_of_one_time_counts(caplog):
    assert only_trip([(20, 0, 3), (10, 8, 2), (0, 0, 1), (10, -8, 2)]).winding == {"Isle": -1}
    assert "left out 1 fix with the time of an earlier one" in caplog.text


def test_a_gate_is_passed_with_no_fix_in_it():
    trip = only_trip([(-5, -4), (10, 8), (25, -4)])
    assert (trip.source, trip.target, trip.winding) == ("West", "East", {"Isle": -1})


def test_a_fix_on_the_edge_of_a_gate_is_in_it():
    gates = {"West": box(-1, -1, 0, 1), "East": box(20, -1, 21, 1)}
    assert only_trip(NORTH, gates=gates).winding == {"Isle": -1}


def test_trips_count_up_and_a_trivial_return_is_none():
    trips = classify(tracks=[[(0, 0), (3, 3), *NORTH, (23, 0), *SOUTH[::-1], *ROUND]]).trips
    assert [(trip.trip, trip.source, trip.target, trip.winding) for trip in trips] == [
        (1, "West", "East", {"Isle": -1}),
        (2, "East", "West", {}),
        (3, "West", "West", {"Isle": 1}),
    ]


def test_where_gates_overlap_the_smaller_counts():
    gates = {"Port": (0, 0, 3), "Berth": (0, 0, 1), "East": (20, 0, 1)}
    trips = classify(tracks=[NORTH], gates=gates).trips
    assert [(trip.source, trip.target) for trip in trips] == [("Port", "East")]  # and none of no length before it
    across_both = classify(tracks=[[(0, 0), (0, -5), (20, -5), (20, 0)]], gates=gates | {"Berth": (0, -2.5, 1)}).trips
    assert [(trip.source, trip.target) for trip in across_both] == [("Berth", "East")]


def test_a_gate_centred_on_land_is_anchored_at_the_nearest_free_point():
    """The anchor is on the isle's east side, so the two ways round to it differ."""
    tracks = {"north": [(0, 0), (10, 8), (16, 1), (12.5, 1)], "south": [(0, 0), (10, -8), (16, 1), (12.5, 1)]}
    result = classify(tracks=tracks, gates={"West": (0, 0, 1), "Quay": (11.5, 1, 1.5)})
    assert windings(result) == {"north": {"Isle": -1}, "south": {}}


@pytest.mark.parametrize(
    ("height", "winding", "uncertain"),
    [
        (-1.5, {}, []),
        (-0.7, {}, []),
        (-0.6, {}, ["Isle"]),
        (1, {}, ["Isle"]),
        (1.1, {"Isle": -1}, ["Isle"]),
        (2.7, {"Isle": -1}, []),
    ],
)
def test_a_line_through_an_obstacle_takes_the_shorter_way(height, winding, uncertain):
    """The way south is 4 + 2 (height + 2) of an outline of 20: a third at -2/3, and a tie at 1."""
    trip = only_trip([(0, 0), (5, height), (15, height), (20, 0)])
    assert (trip.winding, trip.uncertain) == (winding, uncertain)


def test_a_tie_keeps_the_obstacle_on_the_left_in_both_directions():
    line = [(0, 0), (5, 1), (15, 1), (20, 0)]
    assert (only_trip(line).label, only_trip(line[::-1]).label) == ("south of Isle", "north of Isle")


def test_a_track_far_outside_the_mesh_keeps_its_winding():
    far = [(0, 0), (-1e8, -3e8), (4e8, -1e8), (1e8, 5e8), (-1e8, 1e8), (-2e8, -2e8), (20, -1e7), (20, 0)]
    assert only_trip(far).winding == {"Isle": 1}


def test_every_track_is_accounted_for():
    tracks = {"a": NORTH, "b": [(0, 0)], "c": [(3, 3), (4, 4)], "d": [(0, 0), (4, 4)], "e": [(0, 0), (4, 4), (0, 0)]}
    assert classify(tracks=tracks).no_trip == {
        "b": "a single fix",
        "c": "never at a gate",
        "d": "at one gate only",
        "e": "back to the same gate, round no landmark",
    }
    assert classify(tracks=[[(0, 0)]], gates=None).no_trip == {"0": "a single fix"}


def test_only_landmarks_count_for_winding_doubt_and_round_trips():
    domain = {**ISLAND, "Rock": box(16, 1, 17, 2)}
    tracks = {"north": NORTH, "through": [(0, 0), (5, 1.1), (15, 1.1), (15, 0), (20, 0)], "round": ROUND}
    result = classify(domain, tracks, landmarks=["Rock"])
    assert windings(result) == {"north": {"Rock": -1}, "through": {}}
    assert [(trip.uncertain, list(trip.h)) for trip in result.trips] == [([], ["Rock"])] * 2


@pytest.mark.parametrize(("forms", "names"), [(0, []), (1, ["Isle"]), ("all", ["Isle", "Rock"])])
def test_the_largest_landmarks_get_forms_and_winding_covers_all(forms, names):
    trip = classify({"Rock": box(16, 1, 17, 2), **ISLAND}, [NORTH], forms=forms).trips[0]
    assert (list(trip.h), trip.winding) == (names, {"Isle": -1, "Rock": -1})


def test_the_class_id_is_a_hash_of_source_target_and_winding():
    assert only_trip(NORTH).class_id == hashlib.sha256(b'["West", "East", [["Isle", -1]]]').hexdigest()[:12]


@pytest.mark.parametrize(
    ("line", "label"),
    [
        (NORTH, "north of Isle"),
        (SOUTH[::-1], "south of Isle"),
        (ROUND, "counter-clockwise round Isle"),
        ([*ROUND[:4], (5, 0), *ROUND[1:]][::-1], "twice clockwise round Isle"),
        ([(0, 0), (-4, 5), (-9, 0), (-4, -5), *SOUTH[1:]], "south of Isle; counter-clockwise round Buoy"),
    ],
)
def test_labels(line, label):
    assert only_trip(line, domain={**ISLAND, "Buoy": Point(-5, 0.5)}).label == label


def test_labels_follow_the_compass():
    tracks = {"east": [(0, 0), (8, 10), (0, 20)], "west": [(0, 0), (-8, 10), (0, 20)]}
    result = classify({"Isle": box(-4, 8, 2, 12)}, tracks, gates={"S": (0, 0, 1), "N": (0, 20, 1)})
    assert [trip.label for trip in result.trips] == ["east of Isle", "west of Isle"]


def test_moored_tracks_do_not_shrink_the_gates_that_are_found():
    dice = np.random.default_rng(5)
    tracks = [np.add(line, dice.normal(0, 0.2, (3, 2))) for line in [NORTH] * 10 + [SOUTH] * 5]
    tracks += list(dice.normal((3, 9), 0.01, (85, 3, 2)))
    assert [each.count for each in classify(tracks=tracks, gates=None).classes] == [10, 5]


def test_gates_are_found_where_tracks_start_and_end(tmp_path, caplog):
    dice = np.random.default_rng(5)
    tracks = [np.add(line, dice.normal(0, 0.2, (3, 2))) for line in [NORTH] * 30 + [SOUTH] * 10]
    found = classify(tracks=tracks, gates=None)
    assert [each.count for each in found.classes] == [30, 10]
    centres = sorted(gate.centroid.coords[0] for gate in found.gates.values())
    assert np.allclose(centres, [gate[:2] for gate in GATES.values()], atol=0.2)
    assert "'gate 1': (" in caplog.text

    found.save_gates(tmp_path / "gates.geojson")
    assert classify(tracks=tracks, gates=tmp_path / "gates.geojson").trips == found.trips
