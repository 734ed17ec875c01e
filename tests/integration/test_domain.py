"""How features become an area, obstacles and gates."""

import json

import numpy as np
import pyproj
import pytest
import shapely
from shapely import Point, box
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, collection, feature, windings

import ray_hodge
from ray_hodge import InputError

HALL = box(-5, -10, 25, 10)


def info(domain, **options):
    with ray_hodge.build(domain, **{"nodes": 300, "engine": "local"} | options) as network:
        return network.info()


def test_without_roles_a_polygon_round_the_others_is_the_area(caplog):
    about = info({"Hall": HALL, **ISLAND})
    assert (about["obstacles"], about["betti"]) == (["Isle"], 1)
    assert "took Hall for the area and 1 for obstacles" in caplog.text


def test_without_roles_a_lone_polygon_is_the_area_only_if_it_has_holes():
    assert info({"Hall": HALL - ISLAND["Isle"] - box(1, 1, 2, 2)})["obstacles"] == ["Hall hole 1", "Hall hole 2"]
    assert info({"Hall": HALL})["obstacles"] == ["Hall"]


@pytest.mark.parametrize("other", [box(11, 0, 13, 1), box(12, 0, 13, 1), box(12, 4, 13, 5), Point(12, 0)])
def test_obstacles_that_intersect_are_one(other, caplog):
    assert windings(classify({"Pier": other, **ISLAND}, area=HALL)) == {"north": {"Isle+Pier": -1}, "south": {}}
    assert "count as one: Isle+Pier" in caplog.text


def test_the_narrowest_gap_keeps_obstacles_apart():
    pier = shapely.Polygon([(10, np.nextafter(4, 5)), (11, 6), (9, 6)])
    assert windings(classify({"Pier": pier, **ISLAND}))["north"] == {"Isle": -1, "Pier": -1}


def test_parts_and_namesakes_are_numbered_by_falling_area():
    small, large = box(9, -5, 10, -4), ISLAND["Isle"]
    for domain in (
        {"Isle": shapely.multipolygons([small, large])},
        collection(feature(small, name="Isle"), feature(large, name="Isle")),
    ):
        assert windings(classify(domain)) == {"north": {"Isle 1": -1}, "south": {"Isle 2": 1}}


@pytest.mark.parametrize("jetty", [box(9, 2, 11, 12), box(9, 2, 11, 10), shapely.Polygon([(9, 2), (11, 2), (10, 10)])])
def test_an_obstacle_on_the_edge_of_the_area_is_no_hole(jetty, caplog):
    result = classify({"Jetty": jetty}, area=HALL)
    assert windings(result) == {"north": {}, "south": {}}
    assert "only block: Jetty" in caplog.text


def test_a_point_tells_classes_apart_and_blocks_nothing():
    tracks = {"north": NORTH, "south": SOUTH, "through": [(0, 0), (10, 1), (20, 0)]}
    result = classify({"Buoy": Point(10, 1)}, tracks)
    assert windings(result) == {"north": {"Buoy": -1}, "south": {}, "through": {}}
    assert not any(trip.uncertain for trip in result.trips)


def test_a_lake_is_free_space_of_its_own():
    domain = {"Isle": box(-5, -10, 25, 10) - box(-3, -9, 23, 9), "Rock": ISLAND["Isle"]}
    layer = collection(*(feature(shape, name=name, role="obstacle") for name, shape in domain.items()))
    tracks = {"north": NORTH, "round both": [(0, 0), (10, 8), (10, 30), (11, 8), (20, 0)], "out": [(0, 0), (-20, 0)]}
    result = classify(layer, tracks, gates={**GATES, "Sea": (-20, 0, 1)})
    assert windings(result) == {"north": {"Rock": -1}, "round both": {"Rock": -1}}
    assert result.no_trip == {"out": "between anchors that no free space joins"}


def test_a_polygon_that_crosses_itself_is_repaired(caplog):
    assert windings(classify({"Bow": shapely.Polygon([(8, 1), (12, 4), (12, 1), (8, 4)])}))["north"] == {"Bow": -1}
    assert "repaired a polygon (self-intersection)" in caplog.text


def test_no_obstacles():
    assert [(each.count, each.label) for each in classify([]).classes] == [(2, "by any way")]


def test_more_regions_than_the_mesh_can_use(caplog):
    assert windings(classify(regions=1000, nodes=50)) == {"north": {"Isle": -1}, "south": {}}
    assert "this mesh has room for" in caplog.text
    assert info([], area=shapely.Polygon([(0, 0), (1, 0), (0, 1)]), nodes=1, regions=9)["regions"] == 1


@pytest.mark.parametrize("nodes", [500, 5000, 40_000])
def test_the_mesh_has_about_the_nodes_asked_for(nodes):
    about = info(ISLAND, area=HALL, nodes=nodes)
    assert about["nodes"] == pytest.approx(nodes, rel=0.03)
    assert about["nodes"] - about["edges"] + about["faces"] == 1 - about["betti"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gates": {"Pub": (10, 1, 0.5)}}, r"gates\['Pub'\]: the gate 'Pub' lies inside the obstacle 'Isle'. Move it"),
        ({"gates": {"Pub": (90, 1, 0.5)}, "area": HALL}, "lies outside the area"),
        ({"gates": {"Pub": Point(0, 0)}}, "a point with a radius"),
        ({"gates": {"Pub": (0, 0, -1)}}, "the radius is -1"),
        ({"gates": [{"A": (0, 0, 1)}, {"A": (20, 0, 1)}]}, "another gate is named 'A'"),
        ({"area": box(9, 0, 10, 1)}, "the obstacles cover the whole"),
        ({"landmarks": ["Isel"]}, "no obstacle is named 'Isel'. Use names such as 'Isle'"),
        ({"crs": "EPSG:0"}, "not a known coordinate system"),
        ({"crs": "EPSG:5703"}, "no system for maps"),
        ({"range": 5, "domain": "plan.geojson"}, "has no use for `range`"),
        ({"epsilon": 1e-3}, 'but `solver="gossip"` has no use for `epsilon`'),
        ({"nodes": 10**9}, "from 1 to 20,000,000"),
        ({"forms": "some"}, "or all"),
        ({"regions": 0}, "from 1 up"),
        ({"engine": "dask"}, "Use 'ray' or 'local'"),
    ],
)
def test_bad_options_say_what_to_do(options, message):
    with pytest.raises(InputError, match=message):
        classify(**options)


def test_a_point_with_no_radius_is_no_gate():
    with pytest.raises(InputError, match=r"gates\['Bar'\]: this gate is a Point"):
        classify(gates={"Bar": shapely.Point(0, -1)})


def write_tracks(path, header, lines):
    rows = [f"{name},{i},{x},{y}\n" for name, line in lines.items() for i, (x, y) in enumerate(np.asarray(line))]
    path.write_text(f"track,time,{header}\n{''.join(rows)}")
    return path


@pytest.mark.parametrize(
    ("crs", "origin", "metre"), [("EPSG:32633", (5e5, 6.6e6), 1), ("EPSG:2263", (9.8e5, 2e5), 3.28083)]
)
def test_a_projected_domain_takes_tracks_in_degrees_and_radii_in_metres(crs, origin, metre, tmp_path):
    def placed(points):
        return np.add(origin, 100 * np.asarray(points))

    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    lines = {name: np.column_stack(to_degrees(*placed(line).T)) for name, line in (("north", NORTH), ("south", SOUTH))}
    gates = {name: (*placed(gate[:2]), 30) for name, gate in GATES.items()}
    domain, tracks = (
        {"Isle": shapely.transform(ISLAND["Isle"], placed)},
        write_tracks(tmp_path / "t.csv", "lon,lat", lines),
    )
    result = classify(domain, tracks, gates=gates, crs=crs)
    assert windings(result) == {"north": {"Isle": -1}, "south": {}}
    assert np.ptp(result.gates["West"].bounds[::2]) == pytest.approx(60 * metre, rel=1e-4)
    with pytest.raises(InputError, match="Name the domain's coordinate system with `crs`"):
        classify(domain, tracks, gates=gates)


def test_degrees_are_projected_before_the_shorter_way_is_chosen(tmp_path):
    """At 70° north the isle is 0.68 by 1 on the ground, though 2 by 1 in degrees."""
    domain = tmp_path / "isle.geojson"
    domain.write_text(json.dumps(collection(feature(box(9, 69.5, 11, 70.5), name="Isle"))))
    # In by the south side, 0.1° from its west end; out by the north side, 0.1° from its east end, less a little.
    line = [(5, 69), (9.1, 69), (9.1, 69.6), (10.8, 70.4), (10.8, 71), (15, 71), (15, 69)]
    gates = {"A": (5, 69, 5000), "B": (15, 69, 5000)}
    result = classify(domain, write_tracks(tmp_path / "t.csv", "lon,lat", {"t": line}), gates=gates)
    assert [(trip.winding, trip.uncertain) for trip in result.trips] == [({"Isle": -1}, ["Isle"])]
    west, _, east, _ = result.gates["A"].bounds
    assert pyproj.Geod(ellps="WGS84").inv(west, 69, east, 69)[2] == pytest.approx(10_000, rel=1e-3)


@pytest.mark.parametrize(
    ("shift", "order", "message"),
    [(40, 1, "cover the same place"), (0, -1, "seem to be swapped"), (400, 1, "no longitude")],
)
def test_tracks_nowhere_near_the_domain(shift, order, message, tmp_path):
    line = (np.array([(-74.1, 40.6), (-73.9, 40.8)]) + shift)[:, ::order]
    with pytest.raises(InputError, match=message):
        classify(box(-74, 40.7, -73.9, 40.75), write_tracks(tmp_path / "t.csv", "lon,lat", {"t": line}), gates=None)


def test_without_roles_an_island_with_a_pier_is_no_area():
    assert info({"Pier": box(11, 0, 12.5, 1), **ISLAND})["obstacles"] == ["Isle+Pier"]
    assert info({"Post": Point(12, 0), **ISLAND})["obstacles"] == ["Isle+Post"]


def test_a_domain_across_the_antimeridian():
    isle = shapely.multipolygons([box(179.9, -17, 180, -16.7), box(-180, -17, -179.9, -16.7)])
    tracks = {name: [(179.7, -16.9), (-179.99, lat), (-179.7, -16.9)] for name, lat in (("north", -16), ("south", -18))}
    gates = {"West": (179.7, -16.9, 1000), "East": (-179.7, -16.9, 1000)}
    assert windings(classify({"Isle": isle}, tracks, gates=gates, crs="EPSG:4326")) == {
        "north": {"Isle": -1},
        "south": {},
    }


def test_a_gate_in_other_coordinates_is_named(tmp_path):
    tracks = write_tracks(tmp_path / "t.csv", "lon,lat", {"t": NORTH})
    with pytest.raises(InputError, match=r"gates\['Far'\]: these coordinates cannot be degrees"):
        classify(ISLAND, tracks, gates={"Far": (5e5, 6e6, 100)})


def test_a_gate_that_no_track_comes_to_is_noted(caplog):
    classify(gates={**GATES, "Typo": (60, 5, 1)})
    assert "no track comes to Typo" in caplog.text
