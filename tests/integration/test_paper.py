"""The paper, section by section."""

import numpy as np
import pytest
import shapely
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, scattered_stars, windings
from support.harmonic import assert_harmonic, curl_matrix, exported, incidence
from support.programs import invoke
from support.surfaces import flat_grid, grid, ring_doughnut, torus

import ray_hodge
from ray_hodge import InputError
from ray_hodge.experiments import convergence
from ray_hodge.experiments.discs import disc_with_holes, run_trials
from ray_hodge.region.solver.bases import random_forms

LOCAL = {"engine": "local"}


@pytest.mark.parametrize(
    ("faces", "handles"), [(grid(3, 3), 0), (grid(5, 5, without=[(1, 1), (3, 3)]), 2), (torus([(0, 0)]), 2)]
)
def test_4_1_the_double_cover_is_closed_and_has_a_handle_for_each_form(faces, handles):
    cover = ray_hodge.double_cover(faces)
    assert len(np.unique(cover.faces)) - len(cover.edges) + len(cover.faces) == 2 - 2 * handles
    assert (cover.origin[cover.faces] == np.vstack([faces, faces[:, ::-1]])).all()


class TestDecomposition:
    """Sections 3.4 and 4.2."""

    @pytest.mark.parametrize(
        "domain", [flat_grid(8, 9, [(2, 2), (5, 6)]), ring_doughnut(), ring_doughnut([(1, 1), (3, 4)])]
    )
    @pytest.mark.parametrize(
        ("options", "within"), [({"regions": 1}, 1e-7), ({"regions": 3}, 1e-7), ({"solver": "gossip"}, 1e-5)]
    )
    def test_the_parts_add_up_are_orthogonal_and_match_dense_least_squares(self, domain, options, within, tmp_path):
        with ray_hodge.build(domain, **options, **LOCAL) as network:
            arrays = exported(network, tmp_path)
            flow = np.random.default_rng(6).normal(size=len(arrays["edges"]))
            parts = network.decompose(flow)
        weights = arrays["weights"]

        def nearest(operator):
            return operator @ np.linalg.lstsq(np.sqrt(weights)[:, None] * operator, np.sqrt(weights) * flow)[0]

        operators = (
            incidence(arrays["edges"]).toarray(),
            curl_matrix(arrays).T.toarray() / weights[:, None],
            arrays["forms"],
        )
        found = np.array([parts.gradient, parts.curl, parts.harmonic])
        assert np.abs(found - [nearest(operator) for operator in operators]).max() < within
        assert np.allclose(found.sum(axis=0), flow, atol=1e-12)
        shares = found * weights @ found.T / (weights @ flow**2)
        assert np.allclose(shares, np.diag(list(parts.shares.values())), atol=within)
        assert sum(parts.shares.values()) == pytest.approx(1, abs=within)

    def test_tracks_flow_along_their_edges(self):
        domain, square = flat_grid(4, 4, [(1, 1)]), [6, 7, 12, 11, 6]
        parts = ray_hodge.decompose(domain, tracks=[square, square, [0, 2]], **LOCAL)
        flow = {
            tuple(edge if value > 0 else edge[::-1]): abs(value)
            for edge, value in zip(parts.edges.tolist(), parts.flow, strict=True)
            if value
        }
        assert flow == {(6, 7): 2, (7, 12): 2, (12, 11): 2, (11, 6): 2, (0, 1): 1, (1, 2): 1}
        assert (ray_hodge.decompose(domain, flow, **LOCAL).harmonic == parts.harmonic).all()

    def test_a_loop_has_no_gradient_and_a_harmonic_part_only_round_a_hole(self):
        def shares(x):
            loop = [(x - 4, -4), (x + 4, -4), (x + 4, 6), (x - 4, 6), (x - 4, -4)]
            return ray_hodge.decompose(
                ISLAND, tracks=[loop], area=shapely.box(-9, -9, 20, 9), nodes=900, **LOCAL
            ).shares

        assert shares(0) == pytest.approx({"gradient": 0, "curl": 1, "harmonic": 0}, abs=1e-9)
        assert shares(10)["gradient"] < 1e-9 < 0.05 < shares(10)["harmonic"]

    @pytest.mark.parametrize(
        ("flow", "message"),
        [
            ([1, 2], "must be 16 finite numbers"),
            ({(0, 8): 1}, "no edge from node 0 to node 8"),
            ({(0, 99): 1}, "no node 99"),
        ],
    )
    def test_a_bad_flow(self, flow, message):
        with pytest.raises(InputError, match=message):
            ray_hodge.decompose(flat_grid(2, 2), flow, **LOCAL)

    def test_gossip_that_stops_too_soon_is_noted(self, caplog):
        ray_hodge.decompose(flat_grid(9, 9), tracks=[[0, 99]], solver="gossip", epsilon=1e-2, **LOCAL)
        assert "gossip stopped too soon" in caplog.text

    def test_the_command(self, tmp_path):
        np.savez(tmp_path / "mesh.npz", **flat_grid(2, 2))
        (tmp_path / "flow.csv").write_text("source,target,flow\n0,1,2\n1,4,2\n0,4,-2\n")
        done = invoke("decompose", "mesh.npz", "flow.csv", "-o", "parts.npz", "--engine", "local", cwd=tmp_path)
        assert "harmonic    0.00%" in done.stdout
        again = invoke("decompose", "mesh.npz", "parts.npz", "-o", "parts.csv", "--engine", "local", cwd=tmp_path)
        assert again.stdout == done.stdout
        with np.load(tmp_path / "parts.npz") as parts:
            assert sorted(np.abs(parts["flow"])) == [0] * 13 + [2] * 3
        assert (tmp_path / "parts.csv").read_text().startswith("source,target,flow,gradient,curl,harmonic,weights\n")


class TestGossip:
    """Equations 4 and 5."""

    def test_the_iterates_are_those_of_the_equations_for_1_and_6_regions(self):
        one, six = (run_trials(disc_with_holes(2, 300, LOCAL | {"regions": n}), 1e-3, 3, LOCAL) for n in (1, 6))
        assert (one.iterations == six.iterations).all()
        assert np.abs(one.harmonic - six.harmonic).max() < 1e-12

        # Plain Jacobi on the explicit double cover, where the form is mirrored.
        surface = disc_with_holes(2, 300, LOCAL).mesh.surface
        cover = ray_hodge.double_cover(surface.faces)
        form = random_forms(*cover.origin[cover.edges].T, range(3), 0)[:, 0]
        signs = np.where(cover.edges[cover.face_edges, 0] == cover.faces, 1, -1)
        round_faces = np.zeros((len(cover.faces), len(cover.edges)))
        np.put_along_axis(round_faces, cover.face_edges, signs, axis=1)
        harmonic, counts = form.copy(), []
        for operator in (incidence(cover.edges).toarray(), round_faces.T):
            values, change, count = np.zeros(operator.shape[1]), np.inf, 0
            while np.abs(change).max() >= 1e-3:
                change = operator.T @ (form - operator @ values) / np.abs(operator).sum(axis=0)
                values, count = values + change, count + 1
            harmonic -= operator @ values
            counts.append(count)
        assert counts == six.iterations[:, 0].tolist()
        assert np.allclose(
            (signs * harmonic[cover.face_edges]).ravel()[: len(six.harmonic)], six.harmonic[:, 0], atol=1e-12
        )

    @pytest.mark.parametrize("basis", ["cuts", "random"])
    def test_it_converges_where_the_faces_are_bipartite(self, basis, tmp_path):
        with ray_hodge.build(ring_doughnut(), solver="gossip", basis=basis, regions=3, **LOCAL) as network:
            info = network.info()
        assert info["betti"] == 2
        assert info["steps"] < info["rounds"] < info["steps"] + 60  # one exchange a step
        assert_harmonic(exported(network, tmp_path))

    def test_classes_from_cuts_are_exact_however_soon_it_stops(self):
        assert windings(classify(solver="gossip", epsilon=0.5)) == {"north": {"Isle": -1}, "south": {}}

    @pytest.mark.parametrize(("holes", "epsilon"), convergence.TABLE_1)
    def test_table_1_within_a_factor_of_2_5(self, holes, epsilon):
        papers = {6: [31, 63, 1.297e-2, 2.682e-2], 3: [210, 388, 1.4e-3, 2.921e-3]}[holes]
        ratios = convergence.measure(holes, 3000, epsilon, LOCAL).mean(axis=1) / papers
        assert (np.abs(np.log(ratios)) < np.log(2.5)).all()


class TestRandomBasis:
    """Sections 4.3 and 4.4."""

    @pytest.mark.parametrize("holes", [0, 1, 3, 7, 20, 50])
    @pytest.mark.full
    def test_the_regions_count_the_holes_for_each_of_20_seeds(self, holes):
        stars = scattered_stars(np.random.default_rng(holes), holes, side=8)
        for seed in range(20):
            with ray_hodge.build(
                stars, area=shapely.box(-1, -1, 81, 81), nodes=900, basis="random", seed=seed, regions=3, **LOCAL
            ) as network:
                assert (network.info()["betti"], network.info()["canonical"]) == (holes, True)

    def test_draws_depend_on_the_node_and_the_seed_alone(self):
        tails, heads = np.arange(5000), np.arange(5000) + 5000
        forms = random_forms(tails, heads, range(4), seed=1)
        assert (random_forms(heads[7:9], tails[7:9], range(2, 4), seed=1) == -forms[7:9, 2:]).all()
        both = np.hstack([forms, random_forms(tails, heads, range(4), seed=2)])
        assert np.allclose(both.T @ both / 5000, np.eye(8) / 6, atol=0.015)  # the mean of two uniform numbers

    def test_holes_in_pieces_that_share_no_node_are_all_counted(self):
        rooms = shapely.multipolygons([shapely.box(12 * i, 0, 12 * i + 10, 10) for i in range(3)])
        pillars = [shapely.box(12 * i + 4, 4, 12 * i + 6, 6) for i in range(3)]
        with ray_hodge.build(pillars, area=rooms, nodes=600, regions=3, basis="random", **LOCAL) as network:
            assert (network.info()["betti"], network.info()["canonical"]) == (3, True)

    def test_with_gossip_too(self):
        result = classify(basis="random", solver="gossip", nodes=100)
        assert windings(result) == {"north": {"Isle": -1}, "south": {}}

    def test_real_valued_forms_use_a_threshold(self, caplog):
        tracks = {
            "direct": [0, 1, 2],
            "wavy": [0, 8, 9, 10, 2],
            "round": [0, 6, 5, 4, 3, 2],
            "round, wavy": [0, 6, 13, 4, 3, 2],
        }
        tracks["tube"] = [0, 8, 16, 24, 32, 40, 0, 1, 2]
        result = ray_hodge.classify(ring_doughnut(), tracks, ends="nodes", basis="random", **LOCAL)
        direct, wavy, around, around_wavy, tube = (trip.class_id for trip in result.trips)
        assert direct == wavy != around == around_wavy != tube != direct
        assert 1e-12 < result.mu < 1e-2
        assert "no safe" not in caplog.text

        assert (
            len(ray_hodge.classify(ring_doughnut(), tracks, ends="nodes", basis="random", mu=99, **LOCAL).classes) == 1
        )
        assert "μ = 99 may give wrong classes" in caplog.text

    def test_the_papers_loose_epsilon_is_called_unsafe(self, caplog):
        classify(basis="random", solver="gossip", epsilon=5e-3)
        assert "by Euler's formula there are 1" in caplog.text
        assert "no safe μ exists" in caplog.text


@pytest.mark.parametrize("basis", ["cuts", "random"])
def test_4_5_t_tuples(basis):
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, basis=basis, **LOCAL) as network:
        north, south, far_south, back = map(network.t_tuple, [NORTH, SOUTH, [(0, 0), (3, -90), (20, 0)], NORTH[::-1]])
    assert south == far_south != north != back
    assert (north - south, south - far_south) == ({"Isle": -1}, {"Isle": 0})
    assert north.h["Isle"] == pytest.approx(south.h["Isle"] - 1) == pytest.approx(-back.h["Isle"])
    assert ray_hodge.class_numbers([north, south, back, far_south, north]) == [0, 1, 0, 1, 0]
    with pytest.raises(InputError, match="same ends"):
        north - back


def test_with_ends_at_nodes_a_whole_track_is_one_trip(tmp_path):
    tracks = {"loop": [(3, 3), (4, 4), (3, 3)], "on the isle": [(9, 1), *NORTH], "still": [(1, 1)]}
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, **LOCAL) as network:
        result, points = network.classify(tracks, ends="nodes"), exported(network, tmp_path)["points"]
    assert result.no_trip == {"still": "a single fix"}
    for trip in result.trips:
        nearest = [str(np.hypot(*(points - tracks[trip.track][end]).T).argmin()) for end in (0, -1)]
        assert [trip.source, trip.target] == nearest


def test_6_reproduce(tmp_path):
    done = invoke("reproduce", "figure-8", "museum", "floors", "tables-3-4", "--out", tmp_path, "--engine", "local")
    rows = {" ".join(line.split()) for line in done.stdout.splitlines()}
    assert {"classes 32 32", "handles of the double cover 20 20"} <= rows
    assert "[5, 5, 5, 5] at 3,000 nodes, [5, 5, 5, 5] at 85 nodes" in done.stdout
    assert "a GENERATED city" in done.stdout
    differences = [float(cell) for row in rows if ") - T(" in row for cell in row.split()[3:]]
    assert len(differences) == 21
    assert all(value == round(value) for value in differences)
    assert {path.name for path in tmp_path.glob("*.png")} == {f"figure-{number}.png" for number in (8, 10, 11, 13)}
