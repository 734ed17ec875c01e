"""Plans with floors."""

import json

import pytest
from shapely import LineString, Point, box
from support.domains import ISLAND, NORTH, SOUTH, classify, collection, feature, windings
from support.harmonic import assert_harmonic, exported
from support.programs import invoke

import ray_hodge
from ray_hodge import InputError

LOCAL = {"engine": "local", "nodes": 900}
HALL, PILLAR = box(0, 0, 20, 10), box(9, 4, 11, 6)
LADDERS = [
    feature(Point(6, 9), role="ladder", name="North", floors=[1, 2]),
    feature(Point(6, 1), role="stairs", name="South", floors="1,2"),
]


def building(*ladders, floors=(1, 2)):
    rooms = [
        feature(shape, name=name, floor=floor)
        for floor in floors
        for name, shape in (("Hall", HALL), ("Pillar", PILLAR))
    ]
    gates = [
        feature(Point(x, 5), role="gate", name=name, radius=0.5, floor=floor)
        for name, x, floor in (("In", 1, 1), ("Out", 19, floors[-1]))
    ]
    return collection(*rooms, *gates, *ladders, crs="local")


def visitor(ladder_y, pass_y):
    return [(1, 5, 1), (5, ladder_y, 1), (7, ladder_y, 2), (10, pass_y, 2), (19, 5, 2)]


TRACKS = {
    "north, north": visitor(8, 8),
    "south, north": visitor(2, 8),
    "south, south": visitor(2, 2),
    "again": visitor(3, 1),
}


@pytest.mark.parametrize("options", [{}, {"regions": 9}, {"by": "homotopy"}, {"basis": "random"}])
def test_visitors_who_take_different_ladders_are_in_different_classes(options):
    first, second, third, again = (
        trip.class_id for trip in ray_hodge.classify(building(*LADDERS), TRACKS, **LOCAL, **options).trips
    )
    assert len({first, second, third}) == 3
    assert again == third


def test_ladders_and_each_floors_obstacles_have_named_windings(tmp_path):
    with ray_hodge.build(building(*LADDERS), **LOCAL) as network:
        network.save(tmp_path / "net")
        arrays = exported(network, tmp_path)
    assert network.info()["betti"] == 1 - (len(arrays["points"]) - len(arrays["edges"]) + len(arrays["faces"])) == 3
    assert_harmonic(arrays)

    with ray_hodge.load(tmp_path / "net", engine="local") as network:
        first, second, third, _ = map(network.t_tuple, TRACKS.values())
        labels = [trip.label for trip in network.classify(TRACKS).trips]
    assert {name: n for name, n in (first - second).items() if n} == {"North": 1, "South": -1}
    assert {name: n for name, n in (third - second).items() if n} == {"Pillar (floor 2)": 1}
    assert [third.h[name] - first.h[name] for name in first.h] == pytest.approx(
        [(third - first)[name] for name in first.h]
    )
    north, south = "north of Pillar (floor 2)", "south of Pillar (floor 2)"
    assert labels == [f"{north}; up North", f"{north}; up South", south, south]


def test_up_one_ladder_and_down_the_other_is_a_round_trip():
    tracks = [[(1, 5, 1), (6, 8, 1), (6, 8, 2), (6, y, 2), (6, y, 1), (1, 5, 1)] for y in (2, 7)]
    (trip,) = ray_hodge.classify(building(*LADDERS), tracks, **LOCAL).trips
    assert (trip.track, trip.winding, trip.label) == ("0", {"North": 1, "South": -1}, "up North; down South")


def test_a_gate_is_on_one_floor_and_may_hold_a_ladder():
    gates = {"In": (1, 5, 1, 0.5), "Landing": (6, 9, 2, 0.5), "Under": (10, 8, 1, 0.5), "Out": (19, 5, 2, 0.5)}
    trips = ray_hodge.classify(building(*LADDERS), [visitor(8, 8)], gates=gates, **LOCAL).trips
    assert [(trip.source, trip.target) for trip in trips] == [("In", "Landing"), ("Landing", "Out")]


def test_a_floor_with_no_fix_is_passed_on_the_way(tmp_path):
    ladders = (
        feature(Point(3, 9), role="lift", name="Lift"),
        feature(LineString([(15, 1), (17, 1)]), role="stairs", floors=["2", "roof"]),
    )
    (tmp_path / "house.geojson").write_text(json.dumps(building(*ladders, floors=(1, 2, "roof"))))
    rows = [
        "lift,0,1,5,1",
        "lift,1,3,8,roof",
        "lift,2,19,5,roof",
        "stairs,0,1,5,1.0",
        "stairs,1,3,8,2",
        "stairs,2,14,2,2",
        "stairs,3,19,5,roof",
    ]
    (tmp_path / "visits.csv").write_text("\n".join(["track,time,x,y,floor", *rows]))
    table = invoke("classify", "house.geojson", "visits.csv", "--engine", "local", cwd=tmp_path).stdout
    assert "  up Lift (2 to roof)  " in table
    assert "  up ladder 2  " in table


def test_gates_are_found_on_their_floors():
    domain = building(*LADDERS)
    domain["features"] = [each for each in domain["features"] if each["properties"].get("role") != "gate"]
    assert [each.count for each in ray_hodge.classify(domain, TRACKS, **LOCAL).classes] == [2, 1, 1]


@pytest.mark.parametrize(
    ("domain", "options", "message"),
    [
        (building(), {}, "goes from floor 1 to floor 2, which no ladders join"),
        (building(*LADDERS), {"tracks": [[(1, 5, 7)]]}, "is on floor 7, but the domain's floors are 1 and 2"),
        (building(*LADDERS), {"tracks": [[(1, 5), (2, 5)]]}, "rows of x, y, floor"),
        (building(*LADDERS), {"landmarks": ["North"], "basis": "random"}, "`landmarks` cannot be kept to"),
        (building(*LADDERS), {"gates": {"In": (1, 5, 0.5)}}, "a gate is on one floor"),
        (building(feature(Point(1, 1), role="ladder", floors=[1, 3])), {}, "nothing else is on floor 3"),
        (building(feature(Point(1, 1), role="ladder", floor=1)), {}, "two floors or more"),
    ],
)
def test_bad_buildings(domain, options, message):
    with pytest.raises(InputError, match=message):
        ray_hodge.classify(domain, **{"tracks": TRACKS} | options, **LOCAL)


def test_build_lists_ladders_apart_from_obstacles(tmp_path):
    (tmp_path / "hall.geojson").write_text(json.dumps(building(*LADDERS)))
    table = invoke("build", "hall.geojson", "-o", "hall.network", "--engine", "local", cwd=tmp_path).stdout
    rows = dict(line.split(maxsplit=1) for line in table.splitlines())
    assert rows["Obstacles"] == "Pillar (floor 1) and Pillar (floor 2)"
    assert rows["Ladders"] == "North and South"


def test_a_lift_is_ridden_past_a_floor():
    ladders = feature(Point(6, 9), role="lift", name="L"), feature(Point(6, 1), role="stairs", name="S")
    ride = [(1, 5, 1), (6, 9, 1), (6, 9, 3), (19, 9, 3), (19, 5, 3)]
    (trip,) = ray_hodge.classify(building(*ladders, floors=(1, 2, 3)), [ride], **LOCAL).trips
    assert "up L (1 to 2) and L (2 to 3)" in trip.label


def test_fixes_halfway_up_a_long_flight_belong_to_it():
    ladders = (
        feature(LineString([(5, 9), (15, 9)]), role="stairs", name="L"),
        feature(Point(10, 1), role="stairs", name="M"),
    )
    walk = [(1, 5, 1), *((x, 9, 1 + (x > 10)) for x in range(5, 16)), (19, 5, 2)]
    (trip,) = ray_hodge.classify(building(*ladders), [walk], **LOCAL).trips
    assert "up L" in trip.label


def test_a_ladder_far_outside_is_noted(caplog):
    ray_hodge.build(building(feature(Point(900, 900), role="ladder")), **LOCAL).close()
    assert "moved far to the nearest free point" in caplog.text


@pytest.mark.parametrize("properties", [{"floor": 3}, {"floors": 12}])
def test_a_plan_of_one_floor_takes_tracks_with_none(properties, files):
    domain = collection(feature(ISLAND["Isle"], name="Isle", **properties), feature(box(40, 0, 41, 1), floors=5))
    for tracks in (files[1], {"north": NORTH, "south": SOUTH}):
        assert windings(classify(domain, tracks, crs="local")) == {"north": {"Isle": -1}, "south": {}}
