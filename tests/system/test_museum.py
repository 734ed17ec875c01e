"""The paper's museum."""

import json
import re
from collections import defaultdict

import shapely
from support.programs import invoke, run

from ray_hodge.experiments import demo, museum


def test_the_museum_is_like_the_papers():
    area, *walls, _, _ = (feature.geometry for feature in museum.floor_plan())
    assert (len(museum.room_graph()), len(walls)) == (15, 5)
    free = area.difference(shapely.union_all(walls))
    assert len(free.interiors) == 5
    assert all(free.contains(shapely.LineString(visitor.points)) for visitor in museum.visitors(200, seed=1))


def test_the_demo_tells_all_32_routes_apart_on_ray(tmp_path):
    done = run("demo", "--out", tmp_path)
    assert done.returncode == 0
    assert "400 trips in 32 classes, from 400 of 400 tracks." in done.stdout
    assert "Starting Ray" in done.stderr
    assert all(re.match(r" *[\d.]+ s  [A-Z]", line) for line in done.stderr.splitlines()), "Ray is noisy"
    assert (tmp_path / "classes.png").read_bytes().startswith(b"\x89PNG")

    routes = {visitor.name: visitor.route for visitor in museum.visitors(demo.VISITORS, seed=0)}
    classes = defaultdict(set)
    for trip in map(json.loads, (tmp_path / "trips.jsonl").read_text().splitlines()):
        route = routes.pop(trip["track"])
        classes[route].add(trip["class"])
        assert trip["winding"] == {f"Wall {room[-1]}": -1 for room in route if room.startswith("north")}
    assert not routes
    assert len(classes) == len(set.union(*classes.values())) == 32
    assert {len(ids) for ids in classes.values()} == {1}

    again = invoke("classify", tmp_path / "museum.geojson", tmp_path / "visitors.csv", "--engine", "local")
    assert again.stdout.count("\n") > 32
    assert done.stdout.startswith(again.stdout)
