"""Surfaces as domains."""

import struct

import numpy as np
import pytest
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.harmonic import assert_harmonic, exported, summed_along
from support.programs import invoke
from support.surfaces import connected_sum, flat_grid, grid, ring_doughnut, side_by_side, torus

import ray_hodge
from ray_hodge import InputError

LOCAL = {"engine": "local"}
# A square frame of four quadrilaterals, one of them cut in two, and one turning the other way.
POINTS = [(0, 0, 0), (3, 0, 0), (3, 3, 0), (0, 3, 0), (1, 1, 1), (2, 1, 1), (2, 2, 1), (1, 2, 1)]
FRAME = [(0, 1, 5, 4), (1, 2, 6), (1, 6, 5), (6, 7, 3, 2), (3, 0, 4, 7)]
ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in POINTS) + "".join(f"{len(f)} {' '.join(map(str, f))}\n" for f in FRAME)
PLY = "ply\nformat {} 1.0\nelement vertex 8\nproperty float x\nproperty float y\nproperty float z\nelement face 5\n"
PLY += "property list uchar int vertex_indices\nend_header\n"
OBJ_POINTS = "".join(f"v {x} {y} {z}\n" for x, y, z in POINTS)
FILES = {
    "frame.off": f"OFF\n# a frame\n8 5 0\n\n{ROWS}".encode(),
    "frame.OFF": f"OFF 8 5 0\n{ROWS}".replace("\n", "\r\n").encode("utf-16"),
    "frame.obj": (
        OBJ_POINTS + "vn 0 0 1\n" + "".join(f"f {' '.join(f'{n + 1}//1' for n in f)}\n" for f in FRAME)
    ).encode(),
    "relative.obj": (OBJ_POINTS + "".join(f"f {' '.join(str(n - 8) for n in f)}\n" for f in FRAME)).encode(),
    "frame.ply": (PLY.format("ascii") + ROWS).encode(),
    "windows.ply": (PLY.format("ascii") + ROWS).replace("\n", "\r\n").encode("utf-8-sig"),
    "textured.ply": PLY.format("binary_big_endian")
    .replace("vertex_indices", "vertex_index\nproperty list uint8 float32 texcoord\nproperty uchar red")
    .replace("element vertex", "comment no end_header\nelement edge 0\nproperty int vertex1\nelement vertex")
    .encode()
    + np.array(POINTS, ">f4").tobytes()
    + b"".join(struct.pack(f">B{len(f)}iB2fB", len(f), *f, 2, 0.5, 0.5, 255) for f in FRAME),
    "binary.ply": PLY.format("binary_little_endian").encode()
    + np.array(POINTS, "<f4").tobytes()
    + b"".join(struct.pack(f"<B{len(f)}i", len(f), *f) for f in FRAME),
}


def anywhere(faces):
    return {"points": np.random.default_rng(7).random((np.max(faces) + 1, 3)), "faces": faces}


@pytest.mark.parametrize("name", FILES)
def test_each_format_with_polygons_that_turn_either_way(name, tmp_path, caplog):
    (tmp_path / name).write_bytes(FILES[name])
    with ray_hodge.build(tmp_path / name, **LOCAL) as network:
        assert network.t_tuple([0, 1, 2, 3, 0]).h == {"hole 1": pytest.approx(1)}
    arrays = exported(network, tmp_path)
    assert arrays["points"].tolist() == np.array(POINTS).tolist()
    assert_harmonic(arrays)
    assert "reversed 1 face" in caplog.text


@pytest.mark.parametrize("basis", ["cuts", "random"])
def test_several_pieces_with_handles_and_faces_reversed_at_random(basis, tmp_path):
    faces = side_by_side(connected_sum(torus([(2, 2)]), torus()), side_by_side(torus(), grid(5, 5, without=[(2, 2)])))
    reverse = np.random.default_rng(8).random(len(faces)) < 0.4
    faces[reverse] = faces[reverse, ::-1]
    with ray_hodge.build(anywhere(faces), regions=7, basis=basis, **LOCAL) as network:
        arrays = exported(network, tmp_path)
    assert network.info()["betti"] == np.linalg.matrix_rank(arrays["forms"], tol=1e-4) == 4 + 2 + 1
    assert_harmonic(arrays)


def test_polygons_whose_fans_would_clash():
    """Two quadrilaterals back to back are a sphere."""
    with ray_hodge.build(anywhere([(0, 1, 2, 3), (0, 3, 2, 1)]), **LOCAL) as network:
        about = network.info()
    assert (about["betti"], about["nodes"] - about["edges"] + about["faces"]) == (0, 2)


MOEBIUS = [(0, 1, 2), (1, 2, 3), (2, 3, 4), (3, 4, 0), (4, 0, 1)]


@pytest.mark.parametrize(
    ("faces", "message"),
    [
        ([(0, 1, 2), (1, 0, 3), (0, 1, 4)], "the edge from node 0 to node 1 has 3 faces, so the mesh is not manifold"),
        ([(0, 1, 2), (0, 3, 4)], r"the edge from node 0 to node \d starts where two fans .* not manifold"),
        (MOEBIUS, r"the edge from node \d to node \d joins faces .* not orientable"),
        ([(0, 1, 1)], "face 0 has node 1 twice"),
        ([(0, 1, -1)], "face 0 has node -1"),
    ],
)
def test_what_is_no_orientable_surface_is_refused(faces, message):
    with pytest.raises(InputError, match=message):
        ray_hodge.build(anywhere(faces), **LOCAL)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.off", b"solid", "does not start with OFF"),
        ("a.off", FILES["frame.off"][:-12], "line 3: it promises 8 nodes and 5 faces"),
        ("a.off", FILES["frame.off"].replace(b"3 0 0", b"3 x 0"), "line 6: expected 3 numbers"),
        ("a.obj", OBJ_POINTS.encode(), "there are no faces"),
        ("a.ply", FILES["frame.ply"][:40], "no header from ply to end_header"),
        ("a.ply", FILES["frame.ply"][:-25], "its face data is cut short"),
        ("a.ply", FILES["binary.ply"][:-25], "its face data is cut short"),
        ("a.npz", b"PK", "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        ray_hodge.build(tmp_path / name, **LOCAL)


@pytest.mark.parametrize("basis", ["cuts", "random"])
def test_h_is_the_plain_sum_along_any_edge_path(basis, tmp_path):
    dice = np.random.default_rng(9)
    with ray_hodge.build(ring_doughnut([(1, 1), (3, 4)]), regions=3, basis=basis, **LOCAL) as network:
        arrays, graph, path = exported(network, tmp_path), network.graph(), [0]
        while len(path) < 500:
            path.append(int(dice.choice(list(graph[path[-1]]))))
        h = network.t_tuple(path).h
    nodes = np.searchsorted(arrays["ids"], path)
    assert list(h.values()) == pytest.approx(summed_along(arrays, nodes[:-1], nodes[1:]).sum(axis=0), abs=1e-9)


def test_handles_get_named_windings_and_a_stored_surface_opens(tmp_path):
    with ray_hodge.build(ring_doughnut(), gates={"A": 0, "B": [2]}, **LOCAL) as network:
        network.save(tmp_path / "net")
    tracks = {"short": [0, 1, 2], "long": [0, 5, 3, 2], "tube": [0, 16, 32, 0]}
    result = ray_hodge.classify(tmp_path / "net", tracks, **LOCAL)
    short, long, tube = ([trip.winding.get(f"handle cut {n}", 0) for n in (1, 2)] for trip in result.trips)
    assert short == [0, 0]
    assert abs(round(np.linalg.det([long, tube]))) == 1  # the two loops are a basis
    assert result.bridged == 5


def test_an_export_is_a_domain_for_tracks_of_points(tmp_path):
    with ray_hodge.build(
        ISLAND, gates=GATES, area=[(-3, -9), (23, -9), (23, 9), (-3, 9)], nodes=600, **LOCAL
    ) as network:
        network.export(tmp_path / "mesh.npz")
    for gates in (GATES, None):
        result = ray_hodge.classify(tmp_path / "mesh.npz", [np.array(NORTH), np.array(SOUTH)], gates=gates, **LOCAL)
        assert [trip.winding for trip in result.trips] == [{"hole 1": -1}, {}]
    result.save_gates(tmp_path / "gates.geojson")
    again = ray_hodge.classify(
        tmp_path / "mesh.npz", [np.array(NORTH), np.array(SOUTH)], gates=tmp_path / "gates.geojson", **LOCAL
    )
    assert again.trips == result.trips


def test_the_command_with_tracks_of_nodes(tmp_path):
    np.savez(tmp_path / "mesh.npz", **flat_grid(3, 3, [(1, 1)]))
    (tmp_path / "tracks.csv").write_text(
        "track,time,node\n" + "".join(f"t,{i},{n}\n" for i, n in enumerate([4, 12, 15, 7]))
    )
    done = invoke(
        "classify", "mesh.npz", "tracks.csv", "--gate", "A=@4", "--gate", "B=3,1,0.1", "--engine", "local", cwd=tmp_path
    )
    assert "  clockwise round hole 1  " in done.stdout
    assert "Bridged: 3 gaps" in done.stdout


def test_one_track_may_be_an_array_of_points():
    (trip,) = ray_hodge.classify(flat_grid(3, 3), np.array([(0, 0), (3.0, 0)]), ends="nodes", **LOCAL).trips
    assert (trip.source, trip.target) == ("0", "3")
