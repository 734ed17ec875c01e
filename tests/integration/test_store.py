"""Stored networks."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from shapely import box
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, windings

import ray_hodge
from ray_hodge import InputError
from ray_hodge.formats import network_folder as store

TRACKS = {"north": NORTH, "south": SOUTH}
DOMAIN = {**ISLAND, "Rock": box(16, 1, 17, 2)}
BOTH = {"north": {"Isle": -1, "Rock": -1}, "south": {}}


def save(folder, **options):
    with ray_hodge.build(
        DOMAIN, **{"gates": GATES, "nodes": 300, "regions": 3, "engine": "local"} | options
    ) as network:
        network.save(folder)
        return network.info(), network.classify(TRACKS)


@pytest.fixture
def stored(tmp_path):
    save(tmp_path / "net")
    return tmp_path / "net"


def from_store(folder, **options):
    return ray_hodge.classify(folder, TRACKS, engine="local", **options)


def test_a_loaded_network_is_the_one_that_was_saved(tmp_path, caplog):
    info, result = save(tmp_path / "net", area=box(-5, -10, 25, 10))
    caplog.set_level("INFO")
    caplog.clear()
    with ray_hodge.load(tmp_path / "net", engine="local") as network:
        assert network.info() == info
        assert network.classify(TRACKS).trips == result.trips
    assert "Walking" in caplog.text
    assert "Solving" not in caplog.text


def test_format_version_1_opens():
    """Written by the first release, from this file's domain. It must never be written again."""
    folder = Path(__file__).parents[1] / "stored" / "version-1" / "plan"
    result = from_store(folder)
    assert windings(result) == BOTH
    north, south = result.trips
    assert [north.h[name] - south.h[name] for name in DOMAIN] == pytest.approx([-1, -1])
    assert windings(from_store(folder, nodes=200)) == BOTH


def test_format_version_1_opens_with_floors_and_with_sensors():
    """The building of test_buildings, and the field of test_sensors with a random basis."""
    folder = Path(__file__).parents[1] / "stored" / "version-1"
    loop = [(1, 5, 1), (6, 8, 1), (6, 8, 2), (6, 2, 2), (6, 2, 1), (1, 5, 1)]
    assert windings(ray_hodge.classify(folder / "building", [loop], engine="local")) == {"0": {"North": 1, "South": -1}}
    with ray_hodge.load(folder / "sensors", engine="local") as network:
        assert network.t_tuple([(2, 1), (6, 1), (6, 5), (2, 5), (2, 1)]).h == {"hole 1": pytest.approx(1)}
        assert (0, 0) in network.graph()


def test_format_version_2_opens():
    """The Isle counts from West to East only, and trips pass Mid unless they stay for 30 s. Never write it again."""
    folder = Path(__file__).parents[1] / "stored" / "version-2" / "plan"
    stopping = [(0, 0, 0), (10, 8, 10), (10, 8, 50), (20, 0, 60)]
    trips = ray_hodge.classify(folder, [NORTH, NORTH[::-1], stopping], engine="local").trips
    assert [(trip.source, trip.target, trip.winding) for trip in trips] == [
        ("West", "East", {"Isle": -1}),
        ("East", "West", {}),
        ("West", "Mid", {}),
        ("Mid", "East", {}),
    ]


@pytest.mark.parametrize(
    "options", [{"basis": "random"}, {"regions": 5}, {"nodes": 900}, {"area": box(-5, -10, 25, 10)}, {"forms": 1}]
)
def test_options_apply_to_a_stored_network_and_leave_it_as_it_was(stored, options):
    before = {path: path.read_bytes() for path in stored.iterdir()}
    assert windings(from_store(stored, **options)) == BOTH
    assert {path: path.read_bytes() for path in stored.iterdir()} == before


def test_other_gates_on_a_stored_network(stored):
    result = from_store(stored, gates={"A": (2.5, 2, 0.5), "B": (20, 0, 2)})
    assert [(trip.source, trip.target) for trip in result.trips] == [("A", "B")]


def test_a_landmark_gets_a_form_that_was_not_stored(tmp_path):
    save(tmp_path / "net", forms=1)
    assert (
        from_store(tmp_path / "net", landmarks=["Rock"]).trips == classify(DOMAIN, landmarks=["Rock"], regions=3).trips
    )


def test_a_guess_of_degrees_gives_way_to_tracks_with_x_and_y(files, tmp_path, caplog):
    domain, tracks = files
    domain.write_text(domain.read_text().replace('"local"', "null"))
    with ray_hodge.build(domain, engine="local") as network:
        network.save(tmp_path / "net")
        assert network.info()["crs"] == "EPSG:4326"
    stored, fresh = (ray_hodge.classify(each, tracks, engine="local").trips for each in (tmp_path / "net", domain))
    assert [replace(trip, h={}) for trip in stored] == [replace(trip, h={}) for trip in fresh]  # h follows the mesh
    assert "is built anew" in caplog.text


def test_nothing_is_pickled(stored):
    (data,) = stored.glob("*.npz")
    assert {path.name for path in stored.iterdir()} == {"network.json", data.name}
    with np.load(data, allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} == {"f", "i", "u"}


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def edit_manifest(**changes):
    return lambda path: path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("pattern", "harm", "message"),
    [
        ("*.npz", flip_a_bit, "is damaged: .* does not match its checksum"),
        ("*.npz", Path.unlink, "is damaged: .* cannot be read"),
        ("*.json", Path.unlink, "is damaged: network.json"),
        ("*.json", lambda path: path.write_text("{"), "is damaged: network.json"),
        ("*.json", edit_manifest(data="../other.npz"), "is damaged: network.json"),
        ("*.json", edit_manifest(version=99), "format version 99.*Upgrade ray-hodge"),
    ],
)
def test_a_damaged_or_newer_network_is_refused(stored, pattern, harm, message):
    harm(*stored.glob(pattern))
    with pytest.raises(InputError, match=message):
        ray_hodge.load(stored)


def test_an_interrupted_save_leaves_the_old_network_or_none(stored, monkeypatch):
    before, atomic_write = ray_hodge.load(stored).info(), store.atomic_write

    def stop_at_the_manifest(path):
        if path.name == store.MANIFEST:
            raise KeyboardInterrupt
        return atomic_write(path)

    with monkeypatch.context() as patched:
        patched.setattr(store, "atomic_write", stop_at_the_manifest)
        for folder in (stored, stored.with_name("new")):
            with pytest.raises(KeyboardInterrupt):
                save(folder, nodes=600)
    assert ray_hodge.load(stored).info() == before
    assert list(stored.parent.iterdir()) == [stored]

    assert save(stored, nodes=600)[0] == ray_hodge.load(stored).info()
    assert len(list(stored.iterdir())) == 2


def test_a_folder_of_other_files_is_not_overwritten(tmp_path):
    (tmp_path / "network.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="is no network"):
        save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['{"mine": 1}']
