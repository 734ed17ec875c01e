"""Real ships and vehicles, judged by an outside check that uses plane geometry alone."""

import json
import re
from collections import Counter
from dataclasses import replace

import geopandas
import numpy as np
import pytest
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from support import needs
from support.harmonic import assert_harmonic, exported
from support.programs import run

import ray_hodge
from benchmarks import straying
from benchmarks.routes import labelled_set
from benchmarks.traffic import adjusted_rand_index, score
from ray_hodge.discovery.discs import MIN_DISC_ENDS

CITIES = {"new-york": ("harbour.geojson", "ships.csv.gz", 1105), "chicago": ("blocks.geojson", "vehicles.csv.gz", 129)}


def inputs(city):
    return [needs.shared_folder() / "data" / city / name for name in CITIES[city][:2]]


@pytest.mark.parametrize("city", CITIES)
def test_no_faults_on_ray_and_the_same_classes_on_any_mesh(city, verdict, tmp_path):
    paths, output = inputs(city), tmp_path / "trips.jsonl"
    assert run("classify", *paths, "-o", output, "--regions", 2).returncode == 0
    records = list(map(json.loads, output.read_text().splitlines()))
    assert verdict(*paths, records) == (CITIES[city][2], [])

    expected = [(trip["track"], trip["class"], trip["uncertain"]) for trip in records]
    for options in ({"regions": 7}, {"regions": 32, "engine": "local"}, {"nodes": 60_000, "engine": "local"}):
        trips = ray_hodge.classify(*paths, **options).trips
        assert [(trip.track, trip.class_id, trip.uncertain) for trip in trips] == expected


def test_roosevelt_island_as_the_only_landmark():
    def sides(**options):
        trips = ray_hodge.classify(*inputs("new-york"), engine="local", **options).trips
        return [trip for trip in trips if (trip.source, trip.target) == ("23rd Street", "Hell Gate")]

    east = Counter(trip.winding.get("Roosevelt Island", 0) for trip in sides())
    assert Counter(trip.label for trip in sides(landmarks=["Roosevelt Island"])) == {
        "east of Roosevelt Island": east[1],
        "west of Roosevelt Island": east[0],
    }


def test_a_random_basis_on_ray_gives_the_default_classes():
    default = ray_hodge.classify(*inputs("chicago"), engine="local").trips
    random = ray_hodge.classify(*inputs("chicago"), basis="random", regions=3).trips
    assert len(default) == 129
    assert random == [replace(trip, h=pytest.approx(trip.h, abs=1e-6)) for trip in default]


def test_new_yorks_ships_are_named_rightly_and_seldom_alerted_on():
    found = straying.on(*inputs("new-york"), only_known=False)
    assert np.mean([is_right for is_right, _ in found.named]) >= 0.95
    assert found.false_alerts <= 0.04 * found.held


def test_chicago_with_only_its_gates():
    blocks, vehicles = inputs("chicago")
    truth = ray_hodge.classify(blocks, vehicles, engine="local").trips
    found = {(t.track, t.start): t.class_id for t in ray_hodge.routes(vehicles, gates=blocks, engine="local").trips}
    assert (
        adjusted_rand_index([found.get((t.track, t.start), t.start) for t in truth], [t.class_id for t in truth])
        >= 0.93
    )


def test_new_yorks_islands_are_found_from_its_ships(tmp_path):
    harbour, ships = inputs("new-york")
    land = geopandas.read_file(harbour).set_index("name").geometry
    sides = {"Roosevelt Island": ("23rd Street", "Hell Gate"), "Governors Island": ("Brooklyn Bridge", "Upper Bay")}

    def holes(result):
        result.save_domain(tmp_path / "found.geojson")
        return geopandas.read_file(tmp_path / "found.geojson").query("role == 'obstacle'").set_index("name")

    found = holes(gated := ray_hodge.routes(ships, gates=harbour, detail=2, engine="local"))
    for island, ends in sides.items():
        for pair in ends, ends[::-1]:
            deciding = {name for each in gated.classes if (each.source, each.target) == pair for name in each.winding}
            assert found.loc[list(deciding)].within(land[island]).any()

    found = holes(alone := ray_hodge.routes(ships))
    assert all(found.within(land[island]).any() for island in sides)
    again = ray_hodge.classify(tmp_path / "found.geojson", ships, engine="local")
    assert [(t.track, t.trip, t.class_id) for t in again.trips] == [(t.track, t.trip, t.class_id) for t in alone.trips]

    labels = {each.label for each in ray_hodge.routes(ships, map=harbour, engine="local").classes}
    assert {"east of Roosevelt Island", "west of Roosevelt Island"} <= labels


def test_athens_as_published():
    done = run("routes", needs.shared_folder() / "data" / "athens" / "tracks_athens_small.zip", "--engine", "local")
    lines = done.stdout.splitlines()
    assert int(re.search(r"are in a trip and (\d+)% on a main route", done.stdout)[1]) >= 70
    assert (max(map(len, lines)) <= 80, len(lines) < 24) == (True, True)
    assert done.stderr.count("Note:") <= 4


def test_athens_on_its_published_roads():
    folder = needs.shared_folder() / "data" / "athens"
    roads = "--map", folder / "map_athens_small.zip", "--roads"
    done = run("routes", folder / "tracks_athens_small.zip", *roads, "--engine", "local")
    assert done.returncode == 0, done.stderr
    assert re.search(r"blocks between 3,436 roads", done.stderr)
    assert " block " in done.stdout


def test_portos_taxis_each_give_a_trip(tmp_path):
    taxis = needs.shared_folder() / "data" / "porto" / "taxis.csv.gz"
    result = ray_hodge.routes(taxis, engine="local")
    assert len({trip.track for trip in result.trips}) >= 0.93 * 2500
    assert sum(each.count for each in result.classes if each.count >= 5 and each.source != each.target) >= 0.6 * 2500
    assert len(result.gates) <= 30
    airport = shapely.Point(-8.670, 41.237)
    terminal = min(
        (n for n, g in result.gates.items() if g.distance(airport) < 0.002), key=lambda n: result.gates[n].area
    )
    assert result.gates[terminal].area < 0.01**2
    routes_there = Counter(each.source for each in result.classes if each.target == terminal and not each.rare)
    assert max(routes_there.values()) >= 2

    result.save_domain(tmp_path / "found.geojson")
    again = ray_hodge.classify(tmp_path / "found.geojson", taxis, engine="local")
    assert [(t.track, t.class_id) for t in again.trips] == [(t.track, t.class_id) for t in result.trips]


@pytest.mark.parametrize(("name", "least"), [("cross", 0.9), ("casia", 0.65)])
def test_labelled_sets(name, least):
    tracks, truth = labelled_set(needs.shared_folder() / "data" / "labelled", name)
    assert score(ray_hodge.routes(tracks, engine="local"), truth) >= least


BETTI = {"knot1": 2, "torus_quad": 2, "eight": 4, "elephant": 6, "holes": 6, "elephant-with-holes": 111, "sphere": 0}


@pytest.mark.parametrize("basis", ["cuts", "random"])
@pytest.mark.parametrize("name", BETTI)
def test_meshes_have_their_betti_number_and_a_harmonic_basis(name, basis, tmp_path):
    (path,) = (needs.shared_folder() / "data" / "meshes").glob(f"{name}.*")
    with ray_hodge.build(path, forms="all", basis=basis, regions=4, engine="local") as network:
        arrays = exported(network, tmp_path)
    assert network.info()["betti"] == arrays["forms"].shape[1] == BETTI[name]
    assert_harmonic(arrays)
    assert not BETTI[name] or np.linalg.matrix_rank(arrays["forms"], tol=1e-4) == BETTI[name]


def test_the_boroughs_in_feet_split_the_ships_as_the_harbour_does():
    harbour, ships = inputs("new-york")

    def turns(domain, island):
        trips = ray_hodge.classify(domain, ships, gates=harbour, landmarks=[island], engine="local").trips
        return {(trip.track, trip.trip): (trip.source, trip.target, trip.winding.get(island, 0)) for trip in trips}

    expected = turns(harbour, "Roosevelt Island")
    assert Counter(turn for _, _, turn in expected.values())[1] > 100
    assert turns(harbour.with_name("nybb_16a.zip"), "Manhattan 4") == expected


def test_an_hour_of_ships_as_published_needs_no_flags():
    folder = inputs("new-york")[0].parent
    files = folder / "nybb_16a.zip", next(folder.glob("NYHarbor*"))
    result = ray_hodge.classify(*files, engine="local")
    assert result.fixes_read == 8689 == result.fixes_used + sum(result.dropped.values())
    ends = Counter(gate for trip in result.trips for gate in {trip.source, trip.target})
    assert len(ends) >= 2
    assert min(ends.values()) >= MIN_DISC_ENDS
    # Found gates may change. These are the first release's, with the trips that it gave.
    gates = {"1": (991_340, 195_750, 450), "2": (980_990, 189_260, 450), "3": (992_850, 204_440, 450)}
    pairs = Counter(trip.source + trip.target for trip in ray_hodge.classify(*files, gates=gates, engine="local").trips)
    assert pairs == {"23": 5, "13": 3, "21": 3, "31": 3, "12": 1, "32": 1}


def holes_in(free):
    """Rings that touch are one."""
    count = 0
    for rings in map(shapely.get_rings, shapely.get_parts(free)):
        first, second = shapely.STRtree(rings).query(rings, "intersects")
        count += connected_components(coo_array((np.ones(len(first)), (first, second))))[0] - 1
    return count


@pytest.mark.parametrize("floor", ["F1", "B1"])
def test_a_malls_plan_has_the_holes_of_its_free_space(floor):
    path = needs.shared_folder() / "data" / "mall" / f"floor-{floor}.geojson"
    # Not through GDAL, which would fetch the coordinate systems that these features link to.
    features = json.loads(path.read_bytes())["features"]
    outline, *shops = shapely.make_valid([shapely.geometry.shape(feature["geometry"]) for feature in features])
    with ray_hodge.build(path, engine="local") as network:
        assert network.info()["betti"] == holes_in(outline - shapely.union_all(shops))


def test_the_world_cropped_to_the_aegean():
    path, bounds = needs.shared_folder() / "data" / "shorelines" / "GSHHS_l_L1.zip", (22.5, 35, 28.5, 41)
    land = geopandas.read_file(path, bbox=bounds).make_valid()
    (naxos,) = land[land.contains(shapely.Point(25.47, 37.05))]
    round_naxos = shapely.orient_polygons(naxos.buffer(0.02)).exterior.coords[:]
    with ray_hodge.build(path, bbox=bounds, engine="local") as network:
        assert network.info()["betti"] == holes_in(shapely.box(*bounds) - land.union_all())
        (trip,) = network.classify([round_naxos], ends="nodes").trips
    assert shapely.LineString(round_naxos).disjoint(land.union_all())
    assert list(trip.winding.values()) == [1]


def test_all_the_worlds_shorelines_give_exact_windings():
    """A loop in open water winds once about just the land that it encloses."""
    path = needs.shared_folder() / "data" / "shorelines" / "GSHHS_l_L1.zip"
    land = shapely.make_valid(np.asarray(geopandas.read_file(path).geometry))
    groups = shapely.get_parts(shapely.union_all(shapely.buffer(land, 0.3, quad_segs=2)))
    groups = groups[shapely.within(groups, shapely.box(-179, -65, 179, 85))]
    loops = shapely.get_exterior_ring(shapely.orient_polygons(groups))
    with ray_hodge.build(path, engine="local", forms=4) as network:
        trips = network.classify([loop.coords[:] for loop in loops], ends="nodes").trips
    assert (len(land), len(trips)) == (5706, len(loops))
    tree, most = shapely.STRtree(land), 0
    for trip, loop in zip(trips, loops, strict=True):
        enclosed = [f"obstacle {row + 1}" for row in tree.query(shapely.Polygon(loop), "contains")]
        assert set(trip.winding.values()) == {1}
        assert sorted(part for name in trip.winding for part in name.split("+")) == sorted(enclosed)
        most = max(most, len(enclosed))
    assert most > 500
