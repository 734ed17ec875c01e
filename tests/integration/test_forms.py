"""The forms that the regions solve for, judged from the exported arrays alone."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import shapely
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support.domains import scattered_stars
from support.harmonic import assert_harmonic, exported, incidence, summed_along
from support.plane import turns

import ray_hodge

STARS = scattered_stars(np.random.default_rng(0), 20)
GATES = {"A": (0, 0, 0.1), "B": (50, 40, 0.1)}


@pytest.fixture(
    scope="module", params=[(1, "cuts"), (2, "cuts"), (7, "cuts"), (32, "cuts"), (1, "random"), (7, "random")]
)
def arrays(request, tmp_path_factory):
    regions, basis = request.param
    with ray_hodge.build(STARS, gates=GATES, nodes=3000, regions=regions, basis=basis, engine="local") as network:
        assert network.info()["regions"] == regions
        return exported(network, tmp_path_factory.mktemp("forms"))


def test_no_curl_and_no_divergence(arrays):
    assert_harmonic(arrays)


def test_edges_with_one_face_weigh_a_half(arrays):
    sides = np.sort(np.column_stack([arrays["faces"].ravel(), np.roll(arrays["faces"], 1, axis=1).ravel()]), axis=1)
    edges, faces = np.unique(sides, axis=0, return_counts=True)
    expected = dict(zip(map(tuple, edges), faces / 2, strict=True))
    assert dict(zip(map(tuple, np.sort(arrays["edges"], axis=1)), arrays["weights"], strict=True)) == expected


def test_sums_round_the_holes_are_the_identity(arrays):
    boundary = nx.Graph(arrays["edges"][arrays["weights"] == 0.5].tolist())
    sums = {}
    for nodes in nx.cycle_basis(boundary):
        loop = shapely.Polygon(arrays["points"][nodes])
        nodes = nodes if loop.exterior.is_ccw else nodes[::-1]
        for name in [name for name, star in STARS.items() if star.symmetric_difference(loop).area < 1e-9]:
            sums[name] = summed_along(arrays, nodes, np.roll(nodes, -1)).sum(axis=0)
    assert np.allclose([sums[name] for name in arrays["names"]], np.eye(20), atol=1e-7, rtol=0)


def test_forms_match_a_central_solve_from_angles(arrays):
    """The angle about a point in a hole is another closed form with the same sums, so it has the same harmonic part."""
    centres = shapely.get_coordinates(shapely.point_on_surface([STARS[name] for name in arrays["names"]])) @ [1, 1j]
    ends = (arrays["points"] @ [1, 1j])[arrays["edges"], None] - centres
    angles = np.angle(ends[:, 1] / ends[:, 0]) / (2 * np.pi)
    d = incidence(arrays["edges"])[:, 1:]
    delta = d.T @ sparse.diags_array(arrays["weights"])
    central = angles - d @ spsolve((delta @ d).tocsc(), delta @ angles)
    assert np.abs(arrays["forms"] - central).max() < 1e-7


def test_h_is_the_plain_sum_of_edge_weights_along_a_path_of_the_class(tmp_path):
    dice = np.random.default_rng(3)
    with ray_hodge.build(STARS, gates=GATES, nodes=1500, regions=5, engine="local") as network:
        arrays = exported(network, tmp_path)
        points, graph = arrays["points"], nx.Graph(arrays["edges"].tolist())
        first, last = (int(np.hypot(*(points - gate[:2]).T).argmin()) for gate in GATES.values())
        graph.remove_nodes_from([first, last])
        full = nx.Graph(arrays["edges"].tolist())
        paths = {}
        for number in range(12):
            stops = [next(iter(full[first])), *dice.choice(list(graph), 4).tolist(), next(iter(full[last]))]
            inner = [node for a, b in pairwise(stops) for node in nx.shortest_path(graph, a, b)[1:]]
            paths[str(number)] = [first, stops[0], *inner, last]
        result = network.classify({name: points[path] for name, path in paths.items()})

    assert len(result.trips) == len(result.classes) == 12
    for trip in result.trips:
        path = paths[trip.track]
        plain = summed_along(arrays, path[:-1], path[1:]).sum(axis=0)
        assert list(trip.h) == list(arrays["names"])
        assert np.allclose(list(trip.h.values()), plain, atol=1e-9, rtol=0)
    one, other = result.trips[:2]
    loop = points[paths[one.track] + paths[other.track][::-1]]
    for name, star in STARS.items():
        assert one.h[name] - other.h[name] == pytest.approx(turns(loop, star.point_on_surface().coords[0]), abs=1e-9)


@pytest.mark.parametrize("regions", [4, 16, 64])
@pytest.mark.full
def test_at_most_30_steps_at_100_000_nodes(regions, tmp_path):
    with ray_hodge.build(STARS, nodes=100_000, regions=regions, engine="local") as network:
        info = network.info()
    assert info["nodes"] == pytest.approx(100_000, rel=0.02)
    assert info["regions"] == regions
    assert 0 < info["steps"] <= 30
    assert_harmonic(exported(network, tmp_path))


def test_a_detailed_shore_on_a_coarse_mesh_needs_no_more_steps(tmp_path):
    """Thin faces fan out from such a shore, and give some nodes hundreds of edges."""
    shores = {name: star.segmentize(0.05) for name, star in STARS.items()}
    with ray_hodge.build(shores, nodes=12_000, regions=6, engine="local") as network:
        assert network.info()["steps"] <= 30
    assert_harmonic(exported(network, tmp_path))


def test_free_space_in_many_pieces(tmp_path):
    rooms = [shapely.box(12 * i, 0, 12 * i + 10, 1 + 3 * i) for i in range(6)]
    pillars = {f"pillar {i}": room.centroid.buffer(0.4, quad_segs=2) for i, room in enumerate(rooms)}
    for regions in (2, 5, 20):
        with ray_hodge.build(
            pillars, area=shapely.multipolygons(rooms), nodes=2000, regions=regions, engine="local"
        ) as network:
            assert network.info()["betti"] == 6
        assert_harmonic(exported(network, tmp_path))


def test_half_weights_equal_a_solve_on_the_explicit_double_cover(tmp_path):
    with ray_hodge.build(STARS, nodes=600, regions=1, engine="local") as network:
        arrays = exported(network, tmp_path)
    cover = ray_hodge.double_cover(arrays["faces"])
    assert len(cover.origin) - len(cover.edges) + len(cover.faces) == 2 - 2 * len(STARS)
    assert (np.bincount(cover.face_edges.ravel()) == 2).all()
    assert len(np.unique(np.sort(cover.edges), axis=0)) < len(cover.edges)  # some edges share both ends
    assert (np.sort(cover.edges[cover.face_edges[:, 0]]) == np.sort(cover.faces[:, :2])).all()

    centres = shapely.get_coordinates(shapely.point_on_surface([STARS[name] for name in arrays["names"]])) @ [1, 1j]
    ends = (arrays["points"] @ [1, 1j])[cover.origin[cover.edges], None] - centres
    angles, d = np.angle(ends[:, 1] / ends[:, 0]) / (2 * np.pi), incidence(cover.edges)[:, 1:]
    on_cover = angles - d @ spsolve((d.T @ d).tocsc(), d.T @ angles)
    assert np.abs(on_cover - summed_along(arrays, *cover.origin[cover.edges].T)).max() < 1e-9
