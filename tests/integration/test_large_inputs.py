"""What is done in pieces, or by a quicker way, for large inputs gives what the plain way does."""

import gzip
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from support.domains import NORTH, SOUTH, classify
from support.programs import alive, wait_until
from support.tables import plain

from ray_hodge import InputError
from ray_hodge.engine.on_ray.startup import is_ray_running, ray_running, ray_starting_in_background
from ray_hodge.formats.tracks import pieces
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.region.solver.ordering import low_fill_order
from ray_hodge.topology.forms import gradient
from ray_hodge.trips.fixes.tracks import ReadContext

HEADER = "vehicle_id,time,x,y\n"
FIXES = [(f"v{n % 7}", 16e8 + (at := n * 37 % 500), at, -at) for n in range(500)]
LINES = [f"{name},{time:.0f},{x},{y}\n" for name, time, x, y in FIXES]


@pytest.fixture
def in_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_table_in_pieces(pack, in_pieces, read, tmp_path, caplog):
    caplog.set_level("INFO", "ray_hodge")
    tracks = read(pack((HEADER + "".join([*LINES, "v0,1600000000,9,9\n", "v1,1600000999,,\n"])).encode()))
    assert caplog.text.count("took vehicle_id for track") == 1
    assert len(pieces.read_rows_in_pieces(tmp_path / "tracks", ReadContext())) > 10
    ordered = sorted(FIXES)
    assert plain(tracks) == ([f"v{n}" for n in range(7)], [f[1] for f in ordered], [list(f[2:]) for f in ordered])
    assert tracks.audit.dropped == {"no position": 1, "repeated time": 1}


def test_a_fault_in_a_late_piece_has_its_true_line(in_pieces, read):
    with pytest.raises(InputError, match="line 402: x 'four' is no number"):
        read(HEADER + "".join([*LINES[:400], "v0,1,four,0\n", *LINES[400:]]))


def test_what_only_the_whole_file_settles(in_pieces, read):
    days = [f"a,{day:02}/02/2020 00:{minute:02}:00,0,0\n" for day in (1, 13) for minute in range(60)]
    assert np.ptp(read(HEADER + "".join(days)).times) == 12 * 86_400 + 59 * 60
    clocks = [f"a,{hour % 24:02}:{minute:02}:00,0,0\n" for hour in range(20, 28) for minute in range(60)]
    assert (np.diff(read(HEADER + "".join(clocks)).times) == 60).all()


def test_pieces_that_would_be_read_differently(in_pieces, read):
    commas = [f"a;{16e8 + n:.0f};583.100,5;0\n" for n in range(100)]
    grouped = [f"a;{17e8 + n:.0f};583.400;0\n" for n in range(200)]
    assert set(read(HEADER.replace(",", ";") + "".join(commas + grouped)).lines.points[:, 0]) == {583_100.5, 583_400}
    days = [f"a,{day}/2020 00:{minute:02}:00,0,0\n" for day in ("13/02", "02/14") for minute in range(60)]
    with pytest.raises(InputError):
        read(HEADER + "".join(days))


def test_pieces_return_their_decisions_and_log_none(in_pieces, read, tmp_path, caplog):
    caplog.set_level("DEBUG", "ray_hodge")
    rows = [f"a;13/02/2020 00:{n // 60:02}:{n % 60:02};{n},5;0\n" for n in range(200)]
    (path := tmp_path / "fixes.csv").write_text(HEADER.replace(",", ";") + "".join(rows))
    parts = pieces.read_rows_in_pieces(path, ReadContext())
    assert len(parts) > 3
    assert {tuple(each.choice for each in part.decisions) for part in parts} == {
        ("decimal marks [',']", "day first", "columns")
    }
    assert not caplog.records


def test_a_late_piece_in_another_encoding_is_noted_once_with_its_true_line(in_pieces, read, caplog):
    tracks = read((HEADER + "".join([*LINES[:400], "Sj\xf8,1600000000,0,0\n", *LINES[400:]])).encode("cp1252"))
    assert "Sj\xf8" in tracks.names
    assert caplog.text.count("is not UTF-8") == caplog.text.count("line 402 is not UTF-8") == 1


def test_a_large_backup_in_a_folder_is_passed_over(in_pieces, tmp_path):
    (tmp_path / "fixes.csv").write_text(HEADER + LINES[0])
    (tmp_path / "fixes.csv.bak").write_text(HEADER + "".join(LINES))
    assert len(read_tracks([tmp_path], ReadContext()).times) == 1


def test_blocks_of_tracks_give_the_same_trips_and_reasons(monkeypatch):
    there_and_back = [(x, y, 10 * n + 1000 * (n > 3)) for n, (x, y) in enumerate(NORTH + SOUTH[::-1] + NORTH)]
    tracks = {"north": NORTH, "idle": [(5, 5), (6, 6)], "broken": there_and_back, "south": SOUTH, "one": [(0, 0)]}
    whole = classify(tracks=tracks, max_gap=100)
    monkeypatch.setattr("ray_hodge.client.blocks.BLOCK", 2)
    in_blocks = classify(tracks=tracks, max_gap=100)
    assert (in_blocks.trips, in_blocks.no_trip, in_blocks.notes) == (whole.trips, whole.no_trip, whole.notes)
    assert [(trip.track, trip.trip) for trip in whole.trips] == [
        ("north", 1),
        ("broken", 1),
        ("broken", 2),
        ("south", 1),
    ]


@pytest.mark.parametrize("places", ["true", "shuffled", "all alike"])
def test_the_factors_stay_sparse_whatever_the_coordinates(places):
    """By George's bound for a grid, nested dissection leaves 31/8 n log n entries in each factor."""
    size, dice = 10_000, np.random.default_rng(0)
    d = gradient(Delaunay(points := dice.random((size, 2))).simplices)
    matrix = (d.T @ d + sparse.eye_array(size)).tocsr()
    order = low_fill_order(matrix, {"true": points, "shuffled": dice.permutation(points)}.get(places, 0 * points))
    assert sorted(order) == list(range(size))
    factors = splu(matrix[order][:, order].tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert factors.U.nnz < 31 / 8 * size * np.log2(size)


@pytest.mark.full
def test_ray_starts_beside_slow_work_and_ends_when_that_fails():
    before, family = set(psutil.Process().children(recursive=True)), set()

    def work():
        with ray_starting_in_background(None):
            wait_until(is_ray_running)
            with ray_running(None):
                family.update(set(psutil.Process().children(recursive=True)) - before)
            assert is_ray_running()
            raise InputError("too late")

    with pytest.raises(InputError):
        work()
    assert family
    assert not alive(family)
    wait_until(lambda: "ray-hodge start" not in [thread.name for thread in threading.enumerate()])


@pytest.mark.full
def test_sigterm_to_the_whole_group_after_ray_has_started_in_the_background():
    program = """
import os, signal, sys, time
from ray_hodge.engine.on_ray.engine import RayEngine
from ray_hodge.engine.on_ray import startup
signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
with startup.ray_starting_in_background(None):
    while not startup.is_ray_running():
        time.sleep(0.1)
    engine = RayEngine(1)
    try:
        os.killpg(0, signal.SIGTERM)
        time.sleep(60)
    finally:
        engine.close()
"""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, start_new_session=True)
    assert (done.returncode, "SIGTERM received" in done.stderr) == (143, False)
