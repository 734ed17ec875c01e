"""The figures of each class, the notes, and trips as GIS files and data frames."""

import csv
import json
import logging
import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from support import results
from support.domains import GATES, ISLAND, NORTH, classify
from support.programs import invoke, run

import ray_hodge
from ray_hodge import InputError
from ray_hodge.base.notes import keeping_notes, log

LAYERS = [".geojson", ".gpkg", ".parquet"]
BOW_TIE = shapely.Polygon([(8, -2), (12, 4), (12, -2), (8, 4)])


@cache
def made(kind):
    return kind()


def read_back(result, path):
    result.save(path)
    return geopandas.read_parquet(path) if path.suffix == ".parquet" else geopandas.read_file(path)


def detour(y, seconds):
    """It leaves West after 1 s, and reaches East so many seconds later, having gone 2y + 18 metres."""
    times = [0, 1, 2, 3, 4, 5, 1 + seconds, 2 + seconds]
    return np.column_stack([[(0, 0), (1, 0), (2, 0), (2, y), (18, y), (18, 0), (19, 0), (20, 0)], times])


def test_a_class_has_its_medians_and_the_trip_nearest_to_them(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    result = classify(tracks={"quick": detour(5, 10), "usual": detour(7, 70), "slow": detour(30, 4000)})
    (route,) = result.classes
    assert (route.median_duration, route.median_length) == (pytest.approx(70), pytest.approx(32))
    assert route.typical is result.trips[1]
    assert str(result).splitlines()[2].endswith(f"north of Isle   0:01:10    32 m  {route.class_id}  usual #1")


def test_an_uncertain_trip_is_not_typical_if_another_is_certain():
    result = classify(tracks={"cuts": [(0, 0), (7, 1.1), (13, 1.1), (20, 0)], "clear": NORTH})
    (route,) = result.classes
    assert (route.uncertain, route.typical.track) == (1, "clear")


def test_made_up_times_give_no_duration(tmp_path):
    line = {"type": "Feature", "properties": {}, "geometry": shapely.LineString(NORTH).__geo_interface__}
    (tmp_path / "line.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [line]}))
    result = classify(tracks=tmp_path / "line.geojson", crs="local")
    assert result.classes[0].median_duration is None
    assert "no times" in str(result)


def test_a_long_label_is_whole_and_its_figures_fit_the_terminal():
    name = "the long and winding island of the " + "very " * 5 + "far north"
    lines = str(classify({name: ISLAND["Isle"]}, [NORTH])).splitlines()
    *start, duration, length, unit, _ = lines[2].split()
    assert " ".join(start[2:] + " ".join(lines[3 : lines.index("")]).split()) == f"north of {name}"
    assert (duration, length, unit) == ("0:00:02", "23.6", "m")
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    ("crs", "origin", "metres_per_unit"),
    [
        ("EPSG:2263", (990_000, 200_000), 0.3048),
        ("EPSG:3857", (0, 8_399_738), 0.5),  # at 60° north, Mercator doubles every length
    ],
)
def test_lengths_are_true_metres(crs, origin, metres_per_unit):
    (route,) = results.projected(crs, origin).classes
    drawn = shapely.LineString(route.typical.line).length
    assert route.median_length == pytest.approx(drawn * metres_per_unit, rel=0.004)


def test_lengths_across_the_antimeridian_and_in_space():
    gate_to_gate = 2 * 1112 * math.hypot(10 * math.cos(math.radians(17)), 8) - 1000
    assert made(results.antimeridian).classes[0].median_length == pytest.approx(gate_to_gate, rel=0.01)
    assert [each.median_length for each in made(results.sensors).classes] == [6, 6]
    chord = 2 * 3.5 * math.sin(math.pi / 7)
    assert sorted(each.median_length for each in made(results.surface).classes) == pytest.approx([3 * chord, 4 * chord])


@pytest.mark.parametrize("suffix", LAYERS)
@pytest.mark.parametrize("kind", [*results.EVERY_KIND, results.awkward])
def test_gdal_and_geopandas_read_the_records_and_lines_back(kind, suffix, tmp_path):
    result = made(kind)
    layer = read_back(result, tmp_path / f"trips{suffix}")
    assert [path.name for path in tmp_path.iterdir()] == [f"trips{suffix}"]
    assert len(layer) == len(result.trips)
    if crs := {results.antimeridian: 4326, results.projected: 2263}.get(kind):
        assert layer.crs == pyproj.CRS(crs)
    else:
        assert layer.crs.is_engineering
    for row, trip in zip(layer.to_dict("records"), result.trips, strict=True):
        line, record = row.pop("geometry"), trip.record()
        for name in "winding", "h", "uncertain":
            row[name] = json.loads(row[name]) if isinstance(row[name], str) else row[name]
        row["uncertain"] = list(row["uncertain"])
        row["unusual_because"] = None if pd.isna(row["unusual_because"]) else row["unusual_because"]
        assert row == record | {"start": pd.Timestamp(record["start"]), "end": pd.Timestamp(record["end"])}
        if kind is not results.antimeridian:
            assert shapely.get_coordinates(line, include_z=line.has_z) == pytest.approx(trip.line, abs=1e-12)


@pytest.mark.parametrize("suffix", LAYERS)
def test_a_line_is_cut_at_the_antimeridian(suffix, tmp_path):
    north = read_back(made(results.antimeridian), tmp_path / f"trips{suffix}").geometry[0]
    west, east = (np.array(part.coords) for part in north.geoms)
    assert (west[-1], east[0]) == (pytest.approx([180, -16.96]), pytest.approx([-180, -16.96]))
    assert 179.85 < west[0, 0] < 179.86
    assert -179.96 < east[-1, 0] < -179.95


def test_words_are_kept(tmp_path):
    layer = read_back(classify(by="homotopy"), tmp_path / "trips.gpkg")
    assert list(map(json.loads, layer["word"])) == [[["Isle", -1]], []]


def test_a_formula_stays_text_in_csv(tmp_path):
    made(results.awkward).save(tmp_path / "trips.csv")
    rows = list(csv.DictReader((tmp_path / "trips.csv").read_text().splitlines()))
    assert (rows[2]["track"], rows[2]["source"], rows[2]["target"]) == ("'=1+1", "'=1+1", results.AWKWARD[1])


@pytest.mark.parametrize("library", ["polars", "pandas", "geopandas"])
def test_data_frames(library):
    result = made(results.projected)
    frame, (trip,) = result.to_frame(library), result.trips
    assert type(frame).__module__.split(".")[0] == library
    assert list(frame.columns) == [*trip.record(), *["geometry"] * (library == "geopandas")]
    assert (frame["class"][0], frame["end"][0], frame["winding"][0]) == (trip.class_id, trip.end, '{"Isle": -1}')
    assert list(made(results.no_trips).to_frame(library).columns) == list(frame.columns)


def test_pandas_is_needed_only_for_its_own_frames(monkeypatch, tmp_path):
    script = """
import sys
sys.modules.update(pandas=None, geopandas=None, pyarrow=None)
import ray_hodge
result = ray_hodge.classify((10, 0, 2), [(0, 0), (10, 8), (20, 0)], ends="nodes", engine="local", nodes=300)
result.save("trips.gpkg"), result.save("trips.parquet")
print(len(result.to_frame()))
"""
    assert run(command=[sys.executable, "-c", script], cwd=tmp_path).stdout == "1\n"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match="pip install pandas"):
        made(classify).to_frame("pandas")


def test_notes_are_kept_even_if_nothing_is_logged(caplog):
    with caplog.at_level(logging.ERROR, "ray_hodge"):
        result = classify({"Tie": BOW_TIE})
    assert not caplog.records
    assert any("repaired a polygon" in note for note in result.notes)
    assert classify().notes == []


def test_a_networks_results_have_its_notes_and_their_own():
    with ray_hodge.build({"Tie": BOW_TIE}, gates=GATES, nodes=300, engine="local") as network:
        first, second = network.classify([NORTH[:2]]).notes, network.classify([NORTH]).notes
    assert "repaired a polygon" in second[0]
    assert first[:-1] == [*second, "no track comes to East. Check the place and size"]
    assert "no track gave a trip" in first[-1]


def test_threads_keep_their_own_notes():
    together = threading.Barrier(2, timeout=30)

    def work(name):
        with keeping_notes() as notes:
            together.wait()
            log.warning(name)
            together.wait()
        return notes

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, "ab")) == [["a"], ["b"]]


def test_one_run_writes_many_outputs(files, tmp_path):
    outputs = "-o a.csv -o a.parquet --report a.html --picture a.png --picture form:Isle=a.svg"
    done = invoke("classify", *files, *outputs.split(), "--engine", "local", "--nodes", 300, cwd=tmp_path)
    assert done.returncode == 0
    assert {path.name for path in {*tmp_path.iterdir()} - {*files}} == {
        "a.csv",
        "a.parquet",
        "a.html",
        "a.png",
        "a.svg",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o domain.geojson", "would be overwritten"),
        ("-o a.geojson --save-gates a.geojson", "named for two outputs"),
        ("--report none/a.html", "there is no folder none"),
        ("--picture a.jpg", "End it in .png or .svg"),
        ("--picture trafic=a.png", "'trafic' is no kind of picture"),
        ("--picture form:Isel=a.png", "a.png: no obstacle is named 'Isel'. Use names such as 'Isle'"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(arguments, message, files, tmp_path):
    done = invoke("classify", "domain.geojson", "tracks.csv", "-o", "good.csv", *arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr.splitlines()[-1]
    assert "Starting Ray" not in done.stderr
    assert set(tmp_path.iterdir()) == set(files)


@pytest.mark.parametrize(
    ("method", "name"), [*(("save", f"a{end}") for end in LAYERS), ("save_report", "a.html"), ("save_picture", "a.svg")]
)
def test_a_failed_write_leaves_the_old_file(method, name, monkeypatch, tmp_path):
    def full(_):
        raise OSError(28, "No space left on device")

    result, path = made(classify), tmp_path / name
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        getattr(result, method)(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
