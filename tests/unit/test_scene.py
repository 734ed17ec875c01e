"""The scene that the map draws, and the page that draws it."""

import base64
import hashlib
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from shapely import Point, box
from support.domains import GATES, ISLAND, collection, feature, scattered_stars
from support.surfaces import flat_grid, ring_doughnut

import ray_hodge
from ray_hodge.report import scene as limits
from ray_hodge.report.page import live_page
from ray_hodge.report.scene import scene_of

STORED = Path(__file__).parents[1] / "stored" / "version-1"


def layout_of(domain, **options):
    with ray_hodge.build(domain, engine="local", **options) as network:
        return network._layout


def scene(domain, **options):
    return json.loads(json.dumps(scene_of(layout_of(domain, **options)), allow_nan=False))


def polygons(item):
    return [shapely.Polygon(np.reshape(ring, (-1, 2))) for ring in item["rings"]]


def signed_area(item):
    return sum(ring.area if ring.exterior.is_ccw else -ring.area for ring in polygons(item))


def is_filled(item, point):
    """By the non-zero rule."""
    rays = [(np.reshape(ring, (-1, 2)) - point) @ [1, 1j] for ring in item["rings"]]
    return abs(sum(np.angle(ray[1:] / ray[:-1]).sum() for ray in rays)) > math.pi


def test_obstacles_landmarks_and_gates_are_where_they_were_given():
    found = scene(ISLAND | {"Buoy": Point(4, 3)}, gates=GATES, landmarks=["Buoy"], nodes=300)
    buoy, isle = found["obstacles"]
    assert buoy == {"name": "Buoy", "floor": 0, "landmark": True, "place": [4, 3], "rings": [], "deciding": False}
    assert (isle["name"], isle["landmark"]) == ("Isle", False)
    assert polygons(isle)[0].equals(ISLAND["Isle"])
    assert {gate["name"]: gate["place"] for gate in found["gates"]} == {"West": [0, 0], "East": [20, 0]}
    assert signed_area(found["gates"][0]) == pytest.approx(math.pi, rel=1e-3)
    assert (found["x_scale"], found["metres_per_unit"], found["degrees"]) == (1, 1, False)


def test_degrees_stay_degrees_and_come_with_their_scale():
    isle = box(5.01, 59.995, 5.02, 60.005)
    found = scene({"Isle": isle}, crs="EPSG:4326", nodes=300)
    assert polygons(found["obstacles"][0])[0].hausdorff_distance(isle) < 1e-7
    assert found["bounds"] == pytest.approx(isle.bounds)
    assert (found["x_scale"], found["metres_per_unit"]) == pytest.approx((0.5, 111_195))
    assert found["degrees"]


@pytest.mark.parametrize("regions", [1, 2, 7])
def test_regions_tile_the_free_space_and_borders_part_them(regions):
    stars, area = scattered_stars(np.random.default_rng(regions), 9), box(-1, -1, 51, 51)
    found = scene(stars, area=area, regions=regions, nodes=1500)
    free = area.difference(shapely.union_all(list(stars.values())))
    assert [region["id"] for region in found["regions"]] == list(range(regions))
    assert sum(map(signed_area, found["regions"])) == pytest.approx(free.area, rel=1e-4)
    for region in found["regions"]:
        assert [other["id"] for other in found["regions"] if is_filled(other, region["place"])] == [region["id"]]
    outlines = sum(ring.length for region in found["regions"] for ring in polygons(region))
    borders = sum(shapely.LineString(np.reshape(line, (-1, 2))).length for line in found["borders"][0])
    assert free.length + 2 * borders == pytest.approx(outlines, rel=1e-4)


def test_a_building_has_each_thing_on_its_floor():
    domain = collection(
        feature(box(0, 0, 20, 10), role="area"),
        feature(box(9, 4, 11, 6), role="obstacle", name="Pillar", floor="Upper"),
        feature(Point(1, 5), role="gate", name="In", radius=0.5, floor="Lower"),
        feature(Point(6, 9), role="stairs", name="Stairs"),
        crs="local",
    )
    found = scene(domain, regions=3, nodes=900)
    upper, lower = map(found["floors"].index, ("Upper", "Lower"))
    assert (found["obstacles"][0]["floor"], found["gates"][0]["floor"]) == (upper, lower)
    assert found["ladders"] == [{"name": "Stairs", "floors": [0, 1], "feet": [[6, 9], [6, 9]]}]
    for floor, free in ((upper, 196), (lower, 200)):
        here = [region for region in found["regions"] if region["floor"] == floor]
        assert sum(map(signed_area, here)) == pytest.approx(free, rel=1e-3)


def test_a_surface_has_its_edges_holes_and_gates():
    layout = layout_of(flat_grid(6, 8, without=[(2, 3)]), gates={"A": [0, 1, 2]})
    found = scene_of(layout)
    assert len(found["edges"]) == 4 * len(layout.mesh.surface.edges)
    (hole,) = found["obstacles"]
    assert (hole["name"], hole["place"]) == ("hole 1", [3.5, 2.5])
    assert polygons(hole)[0].equals(box(3, 2, 4, 3))
    assert found["gates"] == [{"name": "A", "floor": 0, "place": [1, 0], "rings": [], "nodes": [0, 0, 1, 0, 2, 0]}]


@pytest.mark.parametrize("turn", [1, -1])
def test_a_closed_surface_is_seen_from_above(turn):
    doughnut = ring_doughnut()
    layout = layout_of(doughnut | {"faces": doughnut["faces"][:, ::turn]}, regions=2)
    found = scene_of(layout)
    assert is_filled(found["areas"][0], (3, 0.1))
    assert not is_filled(found["areas"][0], (0, 0))
    assert all(is_filled(region, region["place"]) for region in found["regions"])
    assert 0 < len(found["edges"]) < 4 * len(layout.mesh.surface.edges)


def test_sensors_show_only_their_own_links():
    network = ray_hodge.load(STORED / "sensors", engine="local")
    assert len(scene_of(network._layout)["edges"]) == 4 * network.graph().to_undirected().number_of_edges()


def test_a_huge_plan_is_cut_down_and_keeps_its_landmarks(monkeypatch):
    monkeypatch.setattr(limits, "MAX_OBSTACLES", 10)
    monkeypatch.setattr(limits, "MAX_POINTS", 200)
    discs = {f"disc {i}": Point(10 * i, 0).buffer(1 + i / 10) for i in range(25)}
    found = scene(discs, landmarks=["disc 0"], nodes=300)
    assert [obstacle["name"] for obstacle in found["obstacles"]] == [f"disc {i}" for i in (0, *range(24, 15, -1))]
    assert found["obstacles_left_out"] == 15
    assert sum(len(ring) for obstacle in found["obstacles"] for ring in obstacle["rings"]) <= 2 * 200
    assert signed_area(found["obstacles"][1]) == pytest.approx(math.pi * 3.4**2, rel=0.05)


def test_a_huge_surface_has_only_its_outline(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EDGES", 100)
    found = scene(flat_grid(6, 8))
    assert found["edges"] == []
    assert polygons(found["areas"][0])[0].equals(box(0, 0, 8, 6))


def test_the_policy_allows_the_pages_own_script_and_style_and_no_other():
    html, policy = live_page()
    allowed = dict(directive.split(" ", 1) for directive in policy.split("; "))
    for tag in ("script", "style"):
        (text,) = re.findall(f"<{tag}>(.*?)</{tag}>", html, re.DOTALL)
        assert allowed[f"{tag}-src"] == f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
    assert (allowed["default-src"], allowed["frame-ancestors"], allowed["connect-src"]) == (
        "'none'",
        "'none'",
        "'self'",
    )
    assert re.findall(r'(?:href|src)="(\w+)', html) == ["data"]
