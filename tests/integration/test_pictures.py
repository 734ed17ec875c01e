"""Pictures of classes, traffic, regions and forms."""

from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from shapely import Point, box
from support import results
from support.domains import ISLAND, NORTH, SOUTH, classify

from ray_hodge import InputError
from ray_hodge.base.arrays import Lines, offsets_of
from ray_hodge.report.pictures.of_mesh import turns_at_corners
from ray_hodge.report.pictures.request import Picture
from ray_hodge.report.pictures.traffic import links_between_clusters, links_between_nodes

KINDS = ["classes", "traffic", "regions", "form"]
TWO = ISLAND | {"Rock": box(15, 8, 16, 9)}


@cache
def made(kind):
    return kind()


def texts(path):
    return ["".join(each.itertext()) for each in ElementTree.parse(path).iterfind(".//{*}text")]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("domain", results.EVERY_KIND)
def test_every_picture_on_every_kind_of_domain(domain, kind, tmp_path):
    made(domain).save_picture(tmp_path / "picture.png", kind)
    pixels = matplotlib.image.imread(tmp_path / "picture.png")[..., :3]
    coloured = np.ptp(pixels[:, : int(0.6 * pixels.shape[1])], axis=2) > 0.2  # the ground is grey, the key at the right
    assert (coloured.sum() > 1000) == (domain is not results.no_trips or kind in ("regions", "form"))


@pytest.mark.parametrize("kind", KINDS)
def test_names_stay_text(kind, tmp_path):
    made(results.awkward).save_picture(tmp_path / "picture.svg", kind)
    found = texts(tmp_path / "picture.svg")
    assert "=1+1" in found
    assert any(text.startswith("</script><script>") for text in found)
    assert kind != "classes" or any("north of $x$" in text for text in found)
    assert kind != "form" or "The harmonic form of $x$" in found
    assert not list(ElementTree.parse(tmp_path / "picture.svg").iterfind(".//{*}script"))


def test_a_control_character_leaves_the_svg_well_formed(tmp_path):
    classify({"a\x07b": ISLAND["Isle"]}).save_picture(tmp_path / "picture.svg", "form")
    assert "The harmonic form of a\\x07b" in texts(tmp_path / "picture.svg")


def test_the_traffic_over_a_line_is_the_trips_that_cross_it():
    lines = [[(x, y, 0) for x, y in line] for line in [NORTH] * 5 + [NORTH[::-1]] * 2 + [SOUTH] * 3]
    lines = Lines(np.concatenate(lines).astype(float), offsets_of([3] * 10))
    for ends, counts in links_between_clusters(lines, np.array([[0, -8], [20, 8]]), 0.5), links_between_nodes(lines):
        for x in 4.1, 13.3:
            crosses, north = (ends[:, 0, 0] < x) != (ends[:, 1, 0] < x), ends[:, :, 1].mean(axis=1) > 0
            assert (counts[crosses & north].sum(), counts[crosses & ~north].sum()) == (7, 3)


@pytest.mark.parametrize("basis", ["cuts", "random"])
def test_a_forms_colours_follow_the_angle_about_its_landmark(basis):
    rings = {"Isle": Point(10, 0).buffer(2)}
    solved = classify(rings, area=(10, 0, 12), basis=basis, nodes=1500)._findings.solved
    mesh = solved.layout.mesh
    x, y = (mesh.points[mesh.floor_surface.faces] - [10, 0]).transpose(2, 0, 1)
    off = np.exp(1j * (2 * np.pi * turns_at_corners(solved, 0) - np.arctan2(y, x)))
    assert np.abs(np.angle(off / off.mean())).max() < 0.2


def test_a_form_is_chosen_by_name(tmp_path):
    classify(TWO).save_picture(tmp_path / "picture.svg", "form", "Rock")
    assert "The harmonic form of Rock" in texts(tmp_path / "picture.svg")
    with pytest.raises(InputError, match="'Rock' has no form"):
        classify(TWO, forms=1).save_picture(tmp_path / "other.svg", "form", "Rock")
    with pytest.raises(InputError, match="no form to draw"):
        classify(forms=0).save_picture(tmp_path / "other.svg", "form")
    assert [path.name for path in tmp_path.iterdir()] == ["picture.svg"]


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("a.png", ("a.png", "classes", None)),
        ("./day=1.png", ("day=1.png", "classes", None)),
        ("traffic=day=1.svg", ("day=1.svg", "traffic", None)),
        ("form=a.png", ("a.png", "form", None)),
        ("form:=1+1=a.png", ("a.png", "form", "=1+1")),
        ("form:A/B=a.png", ("a.png", "form", "A/B")),
    ],
)
def test_the_flag_is_read(text, parts, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert Picture.parse(text) == Picture(Path(parts[0]), *parts[1:])
