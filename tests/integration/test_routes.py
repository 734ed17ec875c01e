"""Routes from tracks alone, on traffic whose true routes are known."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import shapely
from support.domains import collection, feature
from support.plane import turns
from support.programs import invoke

import ray_hodge
from benchmarks import traffic
from benchmarks.traffic import driven, score
from ray_hodge import InputError
from ray_hodge.base.arrays import Lines, offsets_of
from ray_hodge.discovery.grid import Grid

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in (1, 2, 3))]
A, B, C = (0, 0), (2000, 0), (4000, 0)


def routes(tracks, **options):
    return ray_hodge.routes(tracks, engine="local", **options)


def saved(result, folder):
    result.save_domain(path := folder / "found.geojson")
    return path, json.loads(path.read_text())["features"]


def holes(result, folder):
    return [each for each in saved(result, folder)[1] if each["properties"]["role"] == "obstacle"]


def identities(trips):
    return sorted((trip.track, trip.trip, trip.source, trip.target, trip.class_id) for trip in trips)


def fleet(seed=0, **ways):
    """For each name, so many drives along some corners."""
    dice = np.random.default_rng(seed)
    return {f"{name} {n}": driven(corners, dice) for name, (count, corners) in ways.items() for n in range(count)}


def by_way(result):
    return Counter((trip.track.split()[0], trip.label) for trip in result.trips)


FORK = {"north": (20, [A, (1000, 500), B]), "south": (10, [A, (1000, -500), B])}


def test_the_grid_agrees_with_angle_sums_and_with_distances_to_lines():
    dice = np.random.default_rng(0)
    lines = [np.vstack([A, dice.uniform(-1000, 3000, (5, 2)), B]) for _ in range(6)]
    grid = Grid.under(Lines(np.vstack(lines), offsets_of([7] * 6)))
    cells, width = dice.choice(len(grid.centres), 300), grid.centres[1, 0] - grid.centres[0, 0]
    for line, own_turns, distances in zip(lines, grid.turns, grid.distances, strict=True):
        loop = np.vstack([line, line[:1]])
        assert own_turns[cells].tolist() == [round(turns(loop, centre)) for centre in grid.centres[cells]]
        true = shapely.distance(shapely.LineString(line), shapely.points(grid.centres[cells]))
        assert np.quantile(np.abs(distances[cells] - true), 0.95) < width


@pytest.mark.parametrize("seed", SEEDS)
def test_the_museum_without_its_walls(seed, tmp_path):
    tracks, truth = traffic.visitors(seed)
    result = routes(tracks)
    assert (len(result.gates), len(holes(result, tmp_path))) == (2, 5)
    assert score(result, truth) >= 0.98
    assert score(routes(traffic.dirty(tracks, seed)), truth) >= 0.95


@pytest.mark.parametrize("seed", SEEDS)
def test_street_grids_at_any_angle_and_in_degrees(seed):
    tracks, truth = traffic.street_grid(400, seed, angle=0.4 * seed + 0.2)
    at = [(-8.6, 41.1), (18.9, 69.6), (179.99, -17), (151.2, -33.9)][seed]
    assert score(routes(traffic.table(tracks, at)), truth) >= 0.95
    assert score(routes(traffic.table(traffic.dirty(tracks, seed), at)), truth) >= 0.90


@pytest.mark.full
def test_ten_times_the_trips_give_the_same_main_routes():
    for count in (400, 4000):
        tracks, truth = traffic.street_grid(count, 5, angle=1)
        result = routes(tracks)
        mains = [
            [truth[t.track] for t in result.trips if t.class_id == c.class_id] for c in result.classes if not c.rare
        ]
        assert sorted(Counter(each).most_common(1)[0][0] for each in mains) == list(range(6))


@pytest.mark.parametrize("runs", [3, pytest.param(40, marks=pytest.mark.full)])
def test_traffic_round_nothing_is_one_class(runs):
    results = [routes(traffic.round_nothing([20, 60, 300][seed % 3], seed)) for seed in range(runs)]
    plain = [result for result in results if len(result.classes) == 1]
    assert len(plain) >= 0.95 * runs
    assert all("No choice of route" in str(result) for result in plain)


def test_levels_nest_from_the_biggest_choice_to_every_difference(tmp_path):
    tracks = traffic.street_grid(150, 1)[0]
    results = [routes(tracks, detail=detail) for detail in (1, 2, None, "all")]
    assert [len(holes(result, tmp_path)) for result in results[:2]] == [1, 2]
    for coarse, fine in pairwise(results):
        assert len(coarse.classes) < len(fine.classes)
        joint = {(one.class_id, other.class_id) for one, other in zip(coarse.trips, fine.trips, strict=True)}
        assert len(joint) == len(fine.classes)
    for result in results:
        assert identities(ray_hodge.classify(saved(result, tmp_path)[0], tracks, engine="local").trips) == identities(
            result.trips
        )
        assert len({each.label for each in result.classes}) == len(result.classes)


def test_a_hole_of_one_pair_does_not_split_the_stream_of_another_even_after_renaming(tmp_path):
    dice, tracks = np.random.default_rng(1), fleet(**FORK)
    tracks |= {
        f"across {n}": driven([(1000, -2000), (1000 + dice.normal(0, 60), 0), (1000, 2000)], dice) for n in range(30)
    }
    result = routes(tracks)
    expected = {("north", "north of hole 1"): 20, ("south", "south of hole 1"): 10, ("across", "by any way"): 30}
    assert by_way(result) == expected

    path, features = saved(result, tmp_path)
    for each in features:
        each["properties"]["name"] = each["properties"]["name"].replace("gate", "Pier").replace("hole", "Park")
    path.write_text(json.dumps(collection(*features[::-1], crs="local")))
    for by in ("homology", "homotopy"):
        renamed = ray_hodge.classify(path, tracks, engine="local", by=by)
        assert by_way(renamed) == {(way, label.replace("hole", "Park")): n for (way, label), n in expected.items()}
    ids = {trip.track: trip.class_id for trip in ray_hodge.classify(path, tracks, engine="local").trips}
    assert ids == {trip.track: trip.class_id for trip in result.trips}
    assert len(ray_hodge.classify(path, tracks, engine="local", landmarks=["Park 1"]).classes) == 4


def test_trips_that_only_pass_a_found_gate_go_on_in_a_batch_and_live(tmp_path):
    tracks = fleet(short=(10, [A, B]), north=(10, [A, B, (3000, 500), C]), south=(10, [A, B, (3000, -500), C]))
    result = routes(tracks)
    assert len(result.gates) == 3
    assert sorted(trip.track for trip in result.trips) == sorted(tracks)
    assert [each.count for each in result.classes] == [10, 10, 10]

    path, features = saved(result, tmp_path)
    assert [each["geometry"]["coordinates"] for each in features if "min_stop" in each["properties"]] == [
        pytest.approx(B, abs=10)
    ]
    with ray_hodge.build(path, engine="local") as network:
        network.save(tmp_path / "network")
    with ray_hodge.load(tmp_path / "network", engine="local").stream() as stream:
        stream.send(traffic.table(tracks).to_dicts())
        stream.flush()
        assert identities(stream.trips()) == identities(result.trips)


def test_long_tracks_are_cut_where_they_stop():
    dice, tracks = np.random.default_rng(0), {}
    for ferry in range(3):
        stretches = [[(-900 * ferry, 3000), A]]
        stretches += [[A, (1000, 500 if n % 3 else -500), B][:: 1 - 2 * (n % 2)] for n in range(18)]
        parts = [
            part
            for corners in stretches
            for part in (driven(corners, dice)[:, :2], dice.normal(corners[-1], 4, (100, 2)))
        ]
        tracks[f"ferry {ferry}"] = np.column_stack([points := np.vstack(parts), 3.0 * np.arange(len(points))])
    result = routes(tracks)
    mains = [each for each in result.classes if each.count > 3]
    assert sorted((each.label[:5], each.count) for each in mains) == [("north", 18)] * 2 + [("south", 9)] * 2
    assert len(result.trips) == 3 * 19  # with each ferry's first run, from where it was laid up


def test_a_far_place_is_found_beside_a_busy_centre():
    dice = np.random.default_rng(0)
    tracks = {f"town {n}": driven(dice.normal(0, 1000, (2, 2)), dice, interval=15) for n in range(1000)}
    for n in range(40):
        corners = [dice.normal(0, 600, 2), (6000, 2500 if n % 2 else -2500), dice.normal((12_000, 0), 50)]
        tracks[f"airport {n}"] = driven(corners, dice, interval=15)
    result = routes(tracks)
    assert any(gate.contains(shapely.Point(12_000, 0)) for gate in result.gates.values())
    sides = Counter(trip.label[:5] for trip in result.trips if trip.track.startswith("airport"))
    assert sides.keys() == {"north", "south"}
    assert sides.total() >= 30


def test_zones_serve_a_town_whose_journeys_end_anywhere():
    dice, tracks = np.random.default_rng(0), []
    stands = dice.normal(0, 1500, (30, 2))
    for start in stands[dice.integers(30, size=1500)]:
        tracks.append(driven([start, dice.normal(0, 1500, 2)], dice, interval=30))
    result = routes(tracks)
    assert len(result.trips) > 0.97 * len(tracks)  # but for the shortest
    assert len(result.gates) <= 30 + 16


def test_loops_from_one_place():
    result = routes(fleet(east=(8, [A, (1000, -500), (1000, 500), A]), west=(6, [A, (-1000, -500), (-1000, 500), A])))
    assert [(each.count, list(each.winding.values())) for each in result.classes] == [(8, [1]), (6, [-1])]


def test_a_map_lends_its_names_and_only_what_matters_counts(tmp_path):
    rocks = {f"Rock {n}": shapely.Point(100 + 200 * n, 60 + 100 * min(n, 9 - n)).buffer(3) for n in range(10)}
    land = {"Isle": shapely.box(800, -200, 1200, 200), "obstacle 9": shapely.box(1190, 0, 1250, 50), **rocks}
    tracks = fleet(**FORK, over=(1, [A, (1000, 150), B]))
    result = routes(tracks, map=land)
    assert by_way(result) == {
        ("north", "north of Isle"): 20,
        ("south", "south of Isle"): 10,
        ("over", "north of Isle"): 1,
    }
    assert [trip.uncertain for trip in result.trips if trip.uncertain] in ([], [["Isle"]])
    path, features = saved(result, tmp_path)
    assert Counter(each["properties"].get("counts_for") for each in features) == {None: 2, "1>2; 2>1": 1, "none": 10}
    assert identities(ray_hodge.classify(path, tracks, engine="local").trips) == identities(result.trips)


def test_users_place_landmarks_by_flag_or_by_table(tmp_path):
    traffic.table(fleet(**FORK), at=(5, 60)).write_csv(tmp_path / "tracks.csv")
    (tmp_path / "places.csv").write_text("Name;Latitude;Longitude\nTower;60,0;5,018\n")
    (tmp_path / "empty.geojson").write_text(json.dumps(collection()))
    for command in (
        "routes tracks.csv --landmark Tower=5.018,60",
        "classify empty.geojson tracks.csv --landmark places.csv",
    ):
        done = invoke(*command.split(), "--engine", "local", "--save-classes", "classes.jsonl", cwd=tmp_path)
        classes = list(map(json.loads, (tmp_path / "classes.jsonl").read_text().splitlines()))
        assert [(each["label"], each["count"]) for each in classes] == [
            ("north of Tower", 20),
            ("south of Tower", 10),
        ], done


@pytest.mark.parametrize(
    ("tracks", "statement"),
    [
        ({"one": [A, (1000, 500), B]}, "Too few trips"),
        ({"idle": [A]}, "No routes: no track goes anywhere"),
        (fleet(north=(2, FORK["north"][1]), south=(2, FORK["south"][1])), "Too few trips"),
        (
            {
                n: driven(each, np.random.default_rng(n))
                for n, each in enumerate(np.random.default_rng(0).uniform(0, 5000, (200, 3, 2)))
            },
            "No choice of route",
        ),
    ],
)
def test_no_structure_is_invented(tracks, statement, tmp_path):
    result = routes(tracks)
    assert statement in str(result)
    assert len(result.classes) == len({(each.source, each.target) for each in result.classes})
    assert {each.label for each in result.classes} <= {"by any way"}
    assert holes(result, tmp_path) == []
    result.save_picture(tmp_path / "tracks.svg")
    assert ("with no trip" in (tmp_path / "tracks.svg").read_text()) == bool(result.no_trip)


def test_an_empty_domain_takes_its_scale_from_the_tracks():
    """At 60° a degree of longitude is half as long, so with the equator's scale these would seem twice as fast."""
    tracks = traffic.table(fleet(east=(5, [A, B])), at=(5, 60))
    with ray_hodge.build([], crs="EPSG:4326", engine="local") as network:
        for result in (
            network.classify(tracks, max_speed=19),
            ray_hodge.classify([], tracks, max_speed=19, engine="local"),
        ):
            assert (result.dropped, len(result.trips)) == ({}, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detail": 0}, "`detail` is 0. Give a whole number from 1 up, or all"),
        ({"min_size": 5}, "without `map` has no use for `min_size`"),
        ({"map": collection(*(feature(shapely.box(0, 5, 9, 9), floor=n) for n in (1, 2)))}, "one floor"),
        ({"landmark": {"Park": shapely.box(0, 0, 1, 1)}}, "a landmark is a point with a name"),
        ({"carry": ["driver"]}, "`carry` needs tracks with columns"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        routes(fleet(**FORK), **options)
