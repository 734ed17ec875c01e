"""Domains as people have them: islands with ponds, roads, published graphs, and names in either Unicode form."""

import json
import unicodedata
import zipfile
from itertools import product

import geopandas
import numpy as np
import pytest
import shapely
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, collection, feature, windings

import ray_hodge

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "Åland") for form in ("NFC", "NFD"))
SIDES = {"north": {"Isle": -1}, "south": {}}


def written(folder, *features):
    (path := folder / "domain.geojson").write_text(json.dumps(collection(*features, crs="local")))
    return path


def test_an_island_with_a_pond_is_no_area(tmp_path):
    island = feature(ISLAND["Isle"] - shapely.box(9, 0, 11, 2), name="Isle")
    assert windings(classify(written(tmp_path, island))) == SIDES


@pytest.mark.parametrize("suffix", ["parquet", "fgb"])
def test_geoparquet_and_flatgeobuf(suffix, tmp_path):
    frame = geopandas.GeoDataFrame({"name": ["Isle"]}, geometry=[ISLAND["Isle"]], crs=3857)
    (frame.to_parquet if suffix == "parquet" else frame.to_file)(path := tmp_path / f"isle.{suffix}")
    gates = geopandas.GeoDataFrame(
        {"name": list(GATES)}, geometry=[shapely.Point(x, y).buffer(r) for x, y, r in GATES.values()], crs=3857
    )
    assert windings(classify(path, gates=gates)) == SIDES


@pytest.mark.parametrize(("in_file", "typed"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
def test_names_match_in_either_form(in_file, typed, tmp_path):
    domain = written(tmp_path, feature(ISLAND["Isle"], name=in_file), feature(shapely.box(0, 20, 1, 21), name="Rock"))
    assert windings(classify(domain, landmarks=[typed]))["north"] == {COMPOSED: -1}


def test_expected_routes_match_gates_in_either_form(tmp_path):
    def result(name):
        return classify(gates={name: GATES["West"], "East": GATES["East"]}, tracks={"north": NORTH})

    result(DECOMPOSED).save(known := tmp_path / "known.jsonl")
    gates = {COMPOSED: GATES["West"], "East": GATES["East"]}
    with (
        ray_hodge.build(ISLAND, gates=gates, nodes=300, engine="local") as network,
        network.stream(expect=known) as live,
    ):
        live.send([{"track": "a", "time": n, "x": x, "y": y} for n, (x, y) in enumerate(NORTH)])
        live.flush()
        live.send([{"track": "b", "time": n, "x": x, "y": y} for n, (x, y) in enumerate(SOUTH)])
        live.flush()
        assert [event["data"]["track"] for event in live.events() if event["event"] == "off-route"] == ["b"]


def test_roads_are_told_of_and_their_blocks_become_obstacles(tmp_path):
    streets = [[(0, n), (200, n)] for n in (0, 100, 200)] + [[(n, 0), (n, 200)] for n in (0, 100, 200)]
    domain = written(tmp_path, *(feature(shapely.LineString(street)) for street in streets))
    tracks = {"a": [(0, 0), (200, 0), (200, 200)], "b": [(0, 0), (0, 200), (200, 200)]}
    options = {"gates": {"In": (0, 0, 8), "Out": (200, 200, 8)}}
    assert any("`roads`" in note for note in classify(domain, tracks, **options).notes)
    one, other = windings(classify(domain, tracks, roads=True, **options)).values()
    assert [one.get(f"block {n}", 0) - other.get(f"block {n}", 0) for n in (1, 2, 3, 4)] == [1, 1, 1, 1]


@pytest.fixture
def streets(tmp_path):
    """A published graph, with no headers: a long street, one 30 m beside it with many nodes, and links at the ends."""
    nodes = [(0, 0), (400, 0), *((x, 30) for x in range(400, -1, -40))]
    with zipfile.ZipFile(path := tmp_path / "map.zip", "w") as archive:
        archive.writestr("vertices.txt", "".join(f"{100 + n},{x},{y}\n" for n, (x, y) in enumerate(nodes)))
        archive.writestr(
            "edges.txt", "".join(f"{n},{100 + n},{100 + (n + 1) % len(nodes)},1\n" for n in range(len(nodes)))
        )
    return path


def test_fixes_keep_to_their_street(streets):
    tracks = {
        "long street": [(x, 2) for x in range(0, 401, 20)],
        "side street": [(0, 0), *((x, 28) for x in range(0, 401, 20)), (400, 0)],
    }
    tracks = {name: np.array(line, float) for name, line in tracks.items()}
    gates = {"West": (0, 0, 5), "East": (400, 0, 5)}
    trips = {trip.track: trip for trip in ray_hodge.classify(streets, tracks, gates=gates, engine="local").trips}
    assert [(trips[name].winding, trips[name].uncertain) for name in ("long street", "side street")] == [
        ({}, []),
        ({"hole 1": -1}, []),
    ]


def test_a_long_way_round_is_uncertain_in_batch_and_live(tmp_path):
    """Two streets 20 m apart, joined only at their ends. One stray fix sends the track round the block."""
    nodes = [*((x, 0) for x in range(0, 401, 50)), *((x, 20) for x in range(400, -1, -50))]
    (tmp_path / "nodes.csv").write_text(
        "id,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(nodes)) + "Total,1,2\n"
    )
    (tmp_path / "edges.csv").write_text("source,target\n" + "".join(f"{n},{(n + 1) % 18}\n" for n in range(18)))
    tracks = {name: [(x, y if x == 200 else 0) for x in range(0, 401, 50)] for name, y in (("true", 3), ("stray", 18))}
    options = {"edges": tmp_path / "edges.csv", "gates": {"West": (0, 0, 5), "East": (400, 0, 5)}, "engine": "local"}
    with ray_hodge.build(tmp_path / "nodes.csv", **options) as network, network.stream() as live:
        batch = network.classify({name: np.array(line, float) for name, line in tracks.items()})
        for step, name in product(range(9), tracks):
            live.send([dict(zip("xy", tracks[name][step], strict=True), track=name, time=step)])
            live.flush()
        for trips in batch.trips, live.trips():
            assert {(trip.track, *trip.uncertain) for trip in trips} == {("true",), ("stray", "a long way round")}
    assert any("row of totals" in note for note in batch.notes)


def test_live_fixes_beyond_max_error_are_refused():
    fixes = [{"track": "a", "time": n, "x": x, "y": y, "accuracy": 5} for n, (x, y) in enumerate(NORTH)]
    stray = {"track": "a", "time": 0.5, "x": 15, "y": -20, "accuracy": 900}
    with (
        ray_hodge.build(ISLAND, gates=GATES, nodes=300, engine="local") as network,
        network.stream(max_error=50) as live,
    ):
        receipt = live.send([*fixes, stray])
        live.flush()
        assert receipt.rejected == {"too inaccurate": 1}
        assert [trip.winding for trip in live.trips()] == [{"Isle": -1}]
