"""The commands, run as a user runs them."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from support.programs import invoke, run

import ray_hodge

LOCAL = "--engine", "local"


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["classify", "-h"]])
def test_help_and_version_load_nothing_heavy(arguments):
    done = run(*arguments, command=[sys.executable, "-X", "importtime", "-m", "ray_hodge"])
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in loaded
    assert not loaded & {"ray", "numba", "numpy"}
    assert ("Usage" if arguments != ["--version"] else f"ray-hodge {ray_hodge.__version__}") in done.stdout


def test_build_info_export_classify(files, tmp_path):
    domain, tracks = files
    assert invoke("build", domain, "-o", "net", "--nodes", 800, "--regions", 3, *LOCAL, cwd=tmp_path).returncode == 0
    info = json.loads(invoke("info", "net", "--json", cwd=tmp_path).stdout)
    assert (info["betti"], info["regions"], info["nodes"] - info["edges"] + info["faces"]) == (1, 3, 0)
    assert 0 < info["steps"] < info["rounds"] <= info["messages"]
    assert info["seconds"]["solve"] > 0

    assert invoke("export", "net", "-o", "net.npz", cwd=tmp_path).returncode == 0
    with np.load(tmp_path / "net.npz") as arrays:
        assert {name: array.shape for name, array in arrays.items()} == {
            "points": (info["nodes"], 2),
            "ids": (info["nodes"],),
            "faces": (info["faces"], 3),
            "edges": (info["edges"], 2),
            "forms": (info["edges"], 1),
            "weights": (info["edges"],),
            "names": (1,),
        }

    gates = "--gate", "In=0,0,1", "--gate", "Out=20,0,1"
    done = invoke("classify", "net", tracks, "-o", "trips.jsonl", "--landmarks", "Isle", *gates, *LOCAL, cwd=tmp_path)
    north, south = map(json.loads, (tmp_path / "trips.jsonl").read_text().splitlines())
    assert done.stdout.splitlines() == [
        " trips  share  route          duration  length  class",
        "In → Out: 2 trips",
        f"     1  50.0%  north of Isle   0:01:51  23.6 m  {north['class']}",
        f"     1  50.0%  south of Isle   0:01:51  23.6 m  {south['class']}",
        "",
        "2 trips in 2 classes, from 2 of 2 tracks.",
        "Fixes: 6 read: 6 used.",
    ]
    assert "Read 2 tracks with 6 fixes" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("classify domain.geojson none.csv -o out.csv", "none.csv: no such file"),
        ("classify none.geojson tracks.csv -o out.csv", "none.geojson: no such file"),
        ("classify domain.geojson tracks.csv -o out.csv --gate Pub=10,1,1", "inside the obstacle 'Isle'"),
        ("classify domain.geojson tracks.csv --gate Pub=10,1", "Write NAME=X,Y,RADIUS"),
        ("classify domain.geojson tracks.csv -o tracks.csv", "would be overwritten"),
        ("classify domain.geojson tracks.csv -o none/out.csv", "there is no folder none"),
        ("classify domain.geojson tracks.csv -o out.xyz", "End it in .jsonl or .csv or .geojson or .gpkg or .parquet"),
        ("build domain.geojson -o net --address nowhere", "Give the head's HOST:PORT"),
        ("build tracks.csv -o net --mark P=1,1 --mark P=2,2", "two faces are named 'P'"),
        ("info .", "is no network"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_no_output(arguments, message, files, tmp_path):
    done = invoke(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.splitlines()[-1].startswith("Error: ")
    assert message in done.stderr.splitlines()[-1]
    assert "Starting Ray" not in done.stderr
    assert set(tmp_path.iterdir()) == set(files)


@pytest.mark.full
def test_a_terminal_gets_progress_bars_and_whole_notes(files):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "ray_hodge", "classify", *files, *LOCAL]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as reading, suppress(OSError):  # it ends with an error on Linux
            while text := reading.read(4096):
                shown += text
        assert b"2 trips in 2 classes" in process.stdout.read()
    assert "Classifying" in shown.decode()
    assert "Walking 2 tracks through the regions" in shown.decode()


def test_forms_are_solved_for_only_if_some_output_has_them(files, tmp_path):
    plain, full = (
        invoke("classify", *files, "--engine", "local", *flags) for flags in ([], ["-o", tmp_path / "trips.csv"])
    )
    assert plain.stdout == full.stdout
    assert ("Solving" in plain.stderr, "Solving for 1 form " in full.stderr) == (False, True)
