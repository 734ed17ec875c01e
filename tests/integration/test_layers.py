"""A result's layers, frames and matrix; the names that it borrows; and its use as a domain."""

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyogrio
import pytest
import shapely
from support import results
from support.ferries import DAY, MONDAY, classified, crossing

import ray_hodge
from benchmarks import traffic
from ray_hodge import InputError
from ray_hodge.report.contents import without_folders

LAYERS = ["routes", "gates", "landmarks", "flows"]


def ferries(seed=0, offsets=(500, -500), start=MONDAY):
    dice = np.random.default_rng(seed)
    return {f"{n}": crossing(dice, start + 900 * n, offsets[n % len(offsets)]) for n in range(20 * len(offsets))}


@pytest.mark.parametrize("kind", results.EVERY_KIND)
def test_the_geopackage_holds_the_frames(kind, tmp_path):
    result = kind()
    result.save_classes(path := tmp_path / "map.gpkg")
    assert pyogrio.list_layers(path)[:, 0].tolist() == LAYERS
    for layer in LAYERS:
        saved, frame = gpd.read_file(path, layer=layer), result.to_frame("geopandas", layer)
        assert list(saved.columns) == list(frame.columns)
        assert shapely.equals(saved.geometry.to_numpy(), frame.geometry.to_numpy()).all()
    for layer in "routes", "flows":
        assert gpd.read_file(path, layer=layer)["trips"].sum() == len(result.trips)
    assert result.table(full=True)


def test_a_routes_line_is_central_by_shape_and_tracks_are_counted_once():
    # The widest has the median duration, and the middle one is the slowest.
    seconds = {300: 100, 400: 110, 500: 900, 600: 300, 1500: 200}
    tracks = {f"{y}": [(0, 0, 0), (1000, y, time / 2), (2000, 0, time)] for y, time in seconds.items()}
    tracks["300"] += [(1000, 300, 200), (0, 0, 300), (1000, 450, 400), (2000, 0, 500)]
    result = classified(tracks)
    routes, flows = (result.to_frame("geopandas", layer) for layer in ("routes", "flows"))
    assert routes.geometry[0].bounds[3] in (450, 500)  # the two in the middle
    assert routes[["trips", "tracks"]].to_numpy().tolist() == [[6, 5], [1, 1]]
    assert flows[["trips", "tracks"]].to_numpy().tolist() == [[6, 5], [1, 1]]
    assert np.array(flows.geometry[0].coords) == pytest.approx(np.array([(0, 0), (2000, 0)]))
    assert result.matrix("pandas").to_dict("index") == {"West": {"West": 0, "East": 6}, "East": {"West": 1, "East": 0}}
    assert result.matrix().rows() == [("West", 0, 6), ("East", 1, 0)]


@pytest.mark.parametrize("dtype", ["int32", "int64", "Int64", "category", "object", "float64", "str"])
def test_ids_come_back_as_they_came_and_records_stay_text(dtype):
    fixes = traffic.table(ferries()).to_pandas()
    fixes["track"] = fixes["track"].astype(int).astype(dtype)
    result = classified(fixes)
    for layer in "trips", "tracks":
        assert len(result.to_frame("pandas", layer).merge(fixes, on="track")) == len(fixes)
    assert result.trips[0].record()["track"] == "0"
    assert (result.to_frame()["track"].dtype == pl.String) == (dtype == "str")


def test_whole_numbers_as_keys_come_back():
    assert classified({7: ferries()["0"]}).to_frame()["track"].to_list() == [7]
    assert classified({"007": ferries()["0"]}).to_frame()["track"].to_list() == ["007"]


@pytest.mark.parametrize("first_run", [classified, lambda tracks: ray_hodge.routes(tracks, engine="local")])
def test_a_result_is_the_domain_for_more_tracks(first_run):
    first = first_run(ferries())
    second = ray_hodge.classify(first, ferries(1), engine="local")
    assert {(each.class_id, each.label, each.count) for each in second.classes} == {
        (each.class_id, each.label, 20) for each in first.classes
    }


@pytest.mark.parametrize("form", ["mapping", "table", "stops", "layer"])
def test_found_places_borrow_names_and_keep_their_ids(form, tmp_path):
    places = {"Quay": (10, 20), "Pier": (1990, 0), "Seal Rock": (1000, 0), "Elsewhere": (9000, 9000)}
    table = pd.DataFrame([(name, *at) for name, at in places.items()], columns=["name", "x", "y"])
    table.rename(columns={"name": "stop_name"}).to_csv(tmp_path / "stops.csv", index=False)
    layer = gpd.GeoDataFrame({"name": list(places)}, geometry=shapely.buffer(shapely.points(list(places.values())), 40))
    names = {"mapping": places, "table": table, "stops": tmp_path / "stops.csv", "layer": layer}[form]

    plain, named = (ray_hodge.routes(ferries(), names=each, engine="local") for each in (None, names))
    assert {(each.source, each.target, each.label) for each in named.classes} == {
        ("Quay", "Pier", f"{side} of Seal Rock") for side in ("north", "south")
    }
    assert [each.class_id for each in named.classes] == [each.class_id for each in plain.classes]


def test_names_that_fit_nothing_are_reported_and_coordinates_are_shown():
    result = ray_hodge.routes(ferries(), names={"Elsewhere": (9000, 9000)}, engine="local")
    assert "`names` changed nothing" in result.notes[-1]
    gates = result.to_frame(layer="gates").sort("x")
    assert gates.select("x", "y").to_numpy() == pytest.approx(np.array([(0, 0), (2000, 0)]), abs=10)
    assert f"{gates['name'][1]} ({gates['x'][1]:.0f}, " in result.table()


def test_the_weekly_round_keeps_names_and_ids_and_adds_holes(tmp_path):
    last_week = ray_hodge.routes(ferries(), names={"Quay": (0, 0), "Seal Rock": (1000, 0)}, engine="local")
    last_week.save_domain(tmp_path / "last.geojson")
    tracks = ferries(1, (500, -500, 1500), MONDAY + 7 * DAY)
    for domain in tmp_path / "last.geojson", last_week:
        this_week = ray_hodge.routes(tracks, map=domain, engine="local")
        assert {each.source for each in this_week.classes} == {"Quay"}
        assert set(this_week.to_frame(layer="landmarks")["name"]) == {"Seal Rock", "hole 1"}
        assert len(this_week.classes) == 3
        assert {each.class_id for each in last_week.classes} < {each.class_id for each in this_week.classes}


def test_a_result_plots_itself_and_one_pair_alone():
    dice = np.random.default_rng(0)
    result = classified(ferries() | {"back": crossing(dice, 0, is_eastbound=False)})

    def texts(figure):
        return " ".join(text.get_text() for text in [*figure.texts, *figure.legends[0].get_texts()])

    assert "East → West" in texts(result.plot())
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    alone = texts(result.plot(pair=("West", "East")))
    assert "West → East: 40 trips" in alone
    assert "East → West" not in alone
    with pytest.raises(InputError, match="'West,Nowhere' is no source and target"):
        result.plot(pair=("West", "Nowhere"))
    with pytest.raises(InputError, match="no trip joins 'West,West'"):
        result.plot(pair=("West", "West"))


def test_a_note_loses_its_folders(tmp_path, monkeypatch):
    (folder := tmp_path / "my files" / "2024").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    note = "a.csv, line 3: 40 km/h or m/s on 1/2/2024"
    for path in f"{folder}/", "./my files/2024/", f"{tmp_path}/gone/since/":
        assert without_folders(f"{path}{note} ({path}b.csv)") == f"{note} (b.csv)"
