"""Sensor networks as domains."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support.effort import examples
from support.harmonic import assert_harmonic, exported
from support.plane import turns
from support.programs import invoke

import ray_hodge
from ray_hodge import InputError
from ray_hodge.formats.graph_csv import read_sensors

LOCAL = {"engine": "local"}
ABOVE = [(0, 3), (1, 4), (2, 5), (3, 5), (4, 5), (5, 5), (6, 5), (7, 4), (8, 3)]
BELOW = [(x, 6 - y) for x, y in ABOVE]


def field():
    """A square grid of 9 by 7, with a pond in the middle."""
    graph = nx.grid_2d_graph(9, 7)
    graph.remove_nodes_from((x, y) for x in (3, 4, 5) for y in (2, 3, 4))
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    return graph


def names(**options):
    with ray_hodge.build(field(), **options, **LOCAL) as network:
        return network.info()["obstacles"]


def test_a_graph_goes_in_and_comes_out_with_its_weights(tmp_path):
    with ray_hodge.build(field(), **LOCAL) as network:
        network.save(tmp_path / "net")
    graph = ray_hodge.load(tmp_path / "net").graph()
    assert set(graph.edges) == set(field().to_directed().edges)
    assert dict(graph.nodes(data="pos")) == dict(field().nodes(data="pos"))
    for cycle in nx.cycle_basis(field()):
        loop = [*cycle, cycle[0]]
        assert sum(graph.edges[edge]["h"]["hole 1"] for edge in pairwise(loop)) == pytest.approx(
            turns(loop, (4, 3)), abs=1e-7
        )


def test_faces_can_be_marked_and_filled():
    assert names() == ["hole 1"]
    assert names(mark={"Shed": (0.5, 0.5)}) == ["hole 1", "Shed"]
    assert names(mark={"Pond": (4, 3)}) == ["Pond"]
    assert names(fill=["hole 1"]) == names(fill=[(4, 3)]) == names(hole_sides=17) == []
    assert len(names(hole_sides=4)) == 8 * 6 - 16 + 1
    with pytest.raises(InputError, match=r"the point \(40, 3\) is in no face"):
        names(mark={"Far": (40, 3)})


def test_a_missed_detection_is_bridged_and_counted():
    """In a range of 1.5, diagonals are links, even those that the planar subgraph leaves out."""
    tracks = {"above": ABOVE, "below": BELOW, "patchy": ABOVE[:3] + ABOVE[5:]}
    gates = {"West": [(0, 3)], "East": [(8, 3)]}
    result = ray_hodge.classify({node: node for node in field()}, tracks, range=1.5, gates=gates, **LOCAL)
    above, below, patchy = result.trips
    assert above.class_id == patchy.class_id != below.class_id
    assert below.h["hole 1"] - above.h["hole 1"] == pytest.approx(1)
    assert result.bridged == 1


@given(st.integers(0, 2**32))
@examples(15)
def test_random_networks_with_crossing_links_dead_ends_and_loose_pieces(tmp_path_factory, seed):
    dice = np.random.default_rng(seed)
    points, reach = dice.uniform(0, 10, (200, 2)), dice.uniform(0.7, 1.5)
    radio = nx.random_geometric_graph(200, reach, pos=dict(enumerate(points)))
    domain, options = (radio, {}) if dice.random() < 0.5 else (points, {"range": reach})
    with ray_hodge.build(domain, hole_sides=6, forms="all", regions=4, **options, **LOCAL) as network:
        assert_harmonic(exported(network, tmp_path_factory.mktemp("sensors")))
        graph = network.graph()
        planar = graph.to_undirected()
        cycles = nx.cycle_basis(planar)[:40]
        sums = [trip.h for trip in network.classify([[*cycle, cycle[0]] for cycle in cycles], ends="nodes").trips]

    assert all(radio.has_edge(*edge) for edge in planar.edges)
    assert sorted(map(sorted, nx.connected_components(planar))) == sorted(
        sorted(c) for c in nx.connected_components(radio) if len(c) > 2
    )
    assert shapely.multilinestrings(points[np.array(planar.edges)]).is_simple
    # Each form is the winding about one face: on cycles, it agrees with the turns about a point in one of them.
    faces = [
        face
        for piece in nx.connected_components(planar)
        for face in shapely.polygonize(shapely.linestrings(points[np.array(planar.subgraph(piece).edges)])).geoms
    ]
    windings = {
        tuple(round(turns(points[[*cycle, cycle[0]]], face.point_on_surface().coords[0])) for cycle in cycles)
        for face in faces
    }
    for name in graph.graph["names"]:
        along = np.array([each[name] for each in sums])
        assert np.allclose(along, along.round(), atol=1e-7)
        assert not along.round().any() or any(
            (along.round() == np.multiply(each, along.round() != 0)).all() for each in windings
        )


def test_tables_of_sensors_edges_and_detections(tmp_path):
    def name(node):
        return f"0{node[0]}{node[1]}"

    (tmp_path / "sensors.csv").write_text(
        "id,x,y\nlost,50,50\n" + "".join(f"{name(n)},{n[0]},{n[1]}\n" for n in field())
    )
    (tmp_path / "edges.csv").write_text("source,target\n" + "".join(f"{name(a)},{name(b)}\n" for a, b in field().edges))
    rows = [f"{track},{i},{name(n)}\n" for track, line in (("a", ABOVE), ("b", BELOW)) for i, n in enumerate(line)]
    (tmp_path / "seen.csv").write_text("track,time,sensor\nb,2.5,lost\n" + "".join(rows))
    arguments = "classify", "sensors.csv", "seen.csv", "--gate", "W=@003", "--gate", "E=8,3,0.5", "--engine", "local"
    for links in (("--edges", "edges.csv"), ("--range", "1")):
        done = invoke(*arguments, *links, "--mark", "Pond=4,3", cwd=tmp_path)
        assert "2 trips in 2 classes" in done.stdout
        assert "round Pond" in done.stdout
        assert "left out 1 fix at nodes that have no links" in done.stderr
        assert "bridged 8 missed detections" in done.stderr


@pytest.mark.parametrize(
    ("domain", "options", "message"),
    [
        (
            field(),
            {"tracks": {"t": [(0, 0), (9, 9)]}},
            r"track 't' is at node '\(9, 9\)', which the network does not have",
        ),
        (field(), {"gates": {"A": ["nobody"]}}, "no node nobody"),
        (nx.path_graph(3), {}, "give every node `pos`"),
        ([(0, 0), (1, 0), (0, 0)], {"range": 2}, "sensors 0 and 2 have the same position"),
        ([(0, 0), (1, 0), (0, 1)], {"range": 0.5}, "no three sensors are linked"),
        ([(0, 0), (1, 0), (0, 1)], {"edges": [(0, 7)]}, "no sensor has the id 7"),
    ],
)
def test_bad_networks(domain, options, message):
    with pytest.raises(InputError, match=message):
        ray_hodge.classify(domain, **{"tracks": {"t": ABOVE}} | options, **LOCAL)


def test_one_track_may_be_ids_as_text():
    (trip,) = ray_hodge.classify(
        {"a": (0, 0), "b": (1, 0), "c": (0, 1)}, ["a", "c"], range=2, ends="nodes", **LOCAL
    ).trips
    assert (trip.source, trip.target) == ("a", "c")


def test_sensors_under_their_own_header_and_parted_by_spaces(tmp_path):
    (tmp_path / "motes.txt").write_text("moteid x_location y_location\n7 0.5 0\n8 4 0\n9 0 3\n")
    ids, points, _ = read_sensors(tmp_path / "motes.txt")
    assert (ids.tolist(), points.tolist()) == (["7", "8", "9"], [[0.5, 0], [4, 0], [0, 3]])
