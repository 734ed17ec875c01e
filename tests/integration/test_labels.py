"""Labels, the table of classes, and the figures and columns of trips."""

import csv
import json

import numpy as np
import polars as pl
import pyproj
import pytest
from rich.cells import cell_len
from shapely import Point, box
from support import results
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, collection, feature, scattered_stars
from support.server import fixes

import ray_hodge
from ray_hodge import InputError


def labels(result):
    return {trip.track: trip.label for trip in result.trips}


def crowd(seed=0, count=150):
    dice = np.random.default_rng(seed)
    gates = {"West": (-5, 25, 1), "East": (55, 25, 1), "港口 North": (25, 55, 1)}
    ends = [gate[:2] for gate in gates.values()]
    tracks = [[ends[n % 3], *dice.uniform(0, 50, (3, 2)), ends[(n + 1) % 3]] for n in range(count)]
    return classify(scattered_stars(dice, 20), tracks, gates=gates)


def test_only_the_deciding_landmarks_are_named_and_no_way_is_the_direct_one():
    domain = {**ISLAND, "Rock": box(15, -1, 16, 1), "Far": box(9, 30, 11, 31)}
    tracks = {"north": [(0, 0), (10, 8), (14, 0), (15, -3), (20, 0)], "south": SOUTH}
    assert labels(classify(domain, tracks)) == {"north": "north of Isle", "south": "south of Isle"}


def test_a_rare_class_is_a_main_route_but_for_something():
    domain, wide = {**ISLAND, "Rock": box(9, 10, 11, 11)}, [(0, 0), (10, 20), (20, 0)]
    result = classify(domain, [NORTH] * 3 + [SOUTH] * 3 + [wide])
    assert sorted((each.label, each.rare) for each in result.classes) == [
        ("north of Isle", False),
        ("north of Isle, but north of Rock", True),
        ("south of Isle", False),
    ]
    assert [trip.record()["rare"] for trip in result.trips] == [False] * 6 + [True]


def test_sides_are_where_the_trips_pass_however_the_gates_lie():
    def u_turn(x):
        return [(0, 0), (x, 5), (x, 30), (20, 30), (20, 0)]

    assert labels(classify({"Wall": box(1, 10, 2, 20)}, {"w": u_turn(-1), "e": u_turn(4)})) == {
        "w": "west of Wall",
        "e": "east of Wall",
    }


@pytest.mark.parametrize("crs", ["EPSG:2048", "EPSG:32734", "EPSG:3031"])
def test_north_is_that_of_the_ground(crs):
    def placed(points):
        lon, lat = (np.array(points) / 1000 + ((90, -75) if crs == "EPSG:3031" else (19, -33))).T
        return np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))

    gates = {name: (*placed([gate[:2]])[0], 10) for name, gate in GATES.items()}
    domain, tracks = {"Isle": placed(ISLAND["Isle"].exterior.coords)}, {"north": placed(NORTH), "south": placed(SOUTH)}
    assert labels(classify(domain, tracks, gates=gates, crs=crs)) == {
        "north": "north of Isle",
        "south": "south of Isle",
    }
    assert labels(classify(domain, {"north": tracks["north"]}, gates=gates, crs=crs)) == {"north": "north of Isle"}


def test_a_merged_obstacle_is_called_by_a_named_member():
    parts = [feature(box(8, -2, 10, 4)), feature(box(10, -2, 12, 4), name="skerry")]
    (trip, _) = classify(collection(*parts, crs="local")).trips
    assert (trip.label, trip.winding) == ("north of skerry", {"obstacle 1+skerry": -1})
    assert labels(classify({"A+E": ISLAND["Isle"]}))["north"] == "north of A+E"


def test_labels_differ_within_a_pair_and_stay_short():
    classes = crowd().classes
    assert len({(each.source, each.target, each.label) for each in classes}) == len(classes) > 100
    assert max(each.label.count("star") for each in classes) <= 8


def test_live_labels_name_a_side_even_if_nothing_is_in_the_way():
    with ray_hodge.build({"Isle": box(8, 1, 12, 4)}, gates=GATES, nodes=300, engine="local").stream() as stream:
        stream.send(fixes("north", NORTH) + fixes("south", SOUTH))
        stream.flush()
        assert {trip.track: trip.label for trip in stream.trips()} == {
            "north": "north of Isle",
            "south": "south of Isle",
        }
        assert not any("rare" in trip.record() for trip in stream.trips())


@pytest.mark.parametrize("width", [60, 80, 130])
def test_the_table_fits_the_terminal_and_says_what_would_help(width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("LINES", "40")
    result = crowd()
    brief, full = result.table(), result.table(full=True)
    assert max(map(cell_len, (brief + "\n" + full).splitlines())) <= width
    assert len(brief.splitlines()) < 40
    assert all(each.class_id in full for each in result.classes)
    said = " ".join(brief.split())
    assert "Most classes are single trips, as too many landmarks count. Name a few `landmarks`" in said
    assert "Most trips are uncertain" in said


def test_pairs_with_a_choice_come_first_and_rare_classes_take_one_line():
    domain = {**ISLAND, "Rock": box(9, 10, 11, 11), "Reef": box(9, -11, 11, -10)}
    strays = [[(0, 0), (10, y), (20, 0)] for y in (20, -20)]
    lines = classify(domain, [SOUTH[::-1]] * 20 + [NORTH] * 4 + [SOUTH] * 3 + strays).table().splitlines()
    assert [line.split()[:5] for line in lines[1:6]] == [
        ["West", "→", "East:", "9", "trips"],
        ["4", "44.4%", "north", "of", "Isle"],
        ["3", "33.3%", "south", "of", "Isle"],
        ["2", "22.2%", "in", "2", "rare"],
        ["East", "→", "West:", "20", "trips"],
    ]


def test_duration_length_and_longest_gap():
    track = [(-5, 0, 0), (0, 0, 500), (0, 8, 580), (20, 8, 700), (20, 0, 780), (25, 0, 2000)]
    (trip,) = classify(tracks=[track]).trips
    assert (trip.duration, trip.length, trip.longest_gap) == pytest.approx((260, 34, 120), abs=1e-3)
    (untimed,) = classify(tracks=pl.DataFrame(NORTH, ["x", "y"], orient="row")).trips
    assert (untimed.duration, untimed.longest_gap) == (None, None)
    assert {trip.longest_gap for make in (results.building, results.surface) for trip in make().trips} == {1}


def test_columns_are_carried_into_trips_and_break_the_shares_down(tmp_path):
    rows = [
        fix | {"Kind": kind, "class": "=A1"}
        for n, (kind, way) in enumerate([("tug", NORTH), ("tug", SOUTH), ("ferry", NORTH)])
        for fix in fixes(f"b{n}", way)
    ]
    rows += [fix | {"Kind": None if n else "tug", "class": None} for n, fix in enumerate(fixes("b2", NORTH[::-1], 3))]
    result = classify(tracks=pl.DataFrame(rows).reverse(), carry=["kind", "class"])
    assert {(trip.track, trip.trip): trip.columns["kind"] for trip in result.trips} == {
        ("b0", 1): "tug",
        ("b1", 1): "tug",
        ("b2", 1): "ferry",
        ("b2", 2): "tug",
    }
    assert [each.shares_by["kind"] for each in result.classes[:2]] == [{"tug": 0.5, "ferry": 1}, {"tug": 0.5}]
    assert "kind: 50% of tug, 100% of ferry" in str(result)

    result.save(tmp_path / "trips.csv")
    result.save_classes(tmp_path / "classes.csv")
    trip, route = (
        next(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("trips.csv", "classes.csv")
    )
    assert (trip["class"], trip["track_class"]) == (result.trips[0].class_id, "'=A1")
    assert (route["count"], json.loads(route["shares_by"])["kind"]) == ("2", {"tug": 0.5, "ferry": 1})
    with pytest.raises(InputError, match=r"no column 'driver'. Check `carry`"):
        classify(tracks=pl.DataFrame(rows), carry=["driver"])


def test_lines_carry_their_properties():
    line = {
        "type": "Feature",
        "properties": {"Kind": "tug"},
        "geometry": {"type": "LineString", "coordinates": 100 * np.array(NORTH)},
    }
    line["geometry"]["coordinates"] = line["geometry"]["coordinates"].tolist()
    result = classify(
        {"Buoy": Point(1000, 0)}, collection(line), gates={"W": (0, 0, 9), "E": (2000, 0, 9)}, carry=["kind"]
    )
    assert result.trips[0].columns == {"kind": "tug"}
