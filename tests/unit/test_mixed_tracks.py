"""Files that could be read in more than one way, alone or together."""

import json

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from support import domains

import ray_hodge
from ray_hodge import InputError
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.trips.fixes.tracks import ReadContext

FIXES = "track,time,x,y\na,1,0,0\na,2,1,1\n"
ISLAND = shapely.box(10.01, 59.99, 10.02, 60.01)
GATES = {"West": (10, 60, 100), "East": (10.03, 60, 100)}
NORTH = np.array([[10, 60], [10.005, 60.02], [10.025, 60.02], [10.03, 60]])


def folder_of(path, **files):
    for name, text in files.items():
        (path / name.replace("_", ".")).write_text(text)
    return [path]


def test_a_trip_number_that_two_vehicles_share_keeps_them_apart_across_files(tmp_path):
    header = "vehicle_id,trip_id,time,x,y\n"
    folder = folder_of(tmp_path, a_csv=header + "a,1,1,0,0\n", b_csv=header + "b,1,2,0,0\na,1,2,0,0\n")
    tracks = read_tracks(folder, ReadContext())
    assert (tracks.names, tracks.lines.sizes.tolist()) == (["a/1", "b/1"], [2, 1])


def test_a_course_is_not_taken_for_the_track(read):
    table = "icao24,track,time,x,y\nx,90,1,0,0\nx,91,2,1,0\ny,90,1,0,1\n"
    with pytest.raises(InputError, match="may be a course in degrees"):
        read(table)
    assert read(table, hints={"track_column": "icao24"}).names == ["x", "y"]


def test_times_of_day_without_colons_take_their_dates(read):
    tracks = read("track,date,time,x,y\na,1970-01-02,235959,0,0\na,1970-01-03,5,0,0\na,1970-01-03,10203,0,0\n")
    assert tracks.times.tolist() == [2 * 86_400 - 1, 2 * 86_400 + 5, 2 * 86_400 + 3723]
    with pytest.raises(InputError, match="several days"):
        read("track,date,time,x,y\na,1970-01-02,86399,0,0\na,1970-01-03,5,0,0\n")


@pytest.mark.parametrize(("name", "seconds"), [("time (min)", 120), ("time_ms", 0.002), ("Time [h]", 7200), ("t", 2)])
def test_a_unit_in_the_name_of_the_times(name, seconds, read):
    assert read(f"track,{name},x,y\na,0,0,0\na,2,0,0\n").times.tolist() == [0, seconds]


def test_a_clock_that_was_not_set_gives_no_time(read):
    tracks = read("track,time,x,y\na,1600000000,0,0\na,0,1,0\na,1600000010,2,0\n")
    assert (tracks.lines.points[:, 0].tolist(), tracks.times[1]) == ([0, 1, 2], 1600000005)


def test_stray_quotation_marks_swallow_no_rows(read):
    with pytest.raises(InputError, match=r"line 2.*runs on over whole rows"):
        read('track,time,x,y,note\na,1,0,0,"big\na,2,1,1,\na,3,2,2,small"\n')
    assert len(read('track,time,x,y,note\na,1,0,0,"two\nlines"\n').times) == 1


def test_what_is_no_tracks_in_a_folder_is_passed_over(tmp_path, caplog):
    gate = {"type": "Feature", "properties": {"role": "gate"}, "geometry": {"type": "Point", "coordinates": [0, 0]}}
    others = {
        "vehicles_csv": "vehicle,colour\na,red\n",
        "gates_geojson": json.dumps(gate),
        "readme_txt": "x and y\n2 of them",
    }
    assert read_tracks(folder_of(tmp_path, fixes_txt=FIXES, **others), ReadContext()).names == ["a"]
    assert "passed over gates.geojson, readme.txt and vehicles.csv" in caplog.text
    with pytest.raises(InputError, match="no column y"):
        read_tracks(folder_of(tmp_path, faulty_csv=FIXES.replace("y", "why")), ReadContext())


def test_a_damaged_geopackage_is_named(read):
    with pytest.raises(InputError, match="is a damaged GeoPackage"):
        read(b"SQLite format 3\0" + bytes(100))


def test_a_projected_system_is_not_applied_to_degrees(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(10, 60)
    files = {"a_csv": f"track,time,x,y\na,1,{x},{y}\n", "b_csv": "track,time,lon,lat\nb,1,10,60\n"}
    tracks = read_tracks(folder_of(tmp_path, **files), ReadContext(hints={"tracks_crs": "EPSG:32632"}))
    assert tracks.lines.points == pytest.approx(np.array([[10, 60]] * 2))


def test_a_series_of_lines_brings_its_system():
    lines = geopandas.GeoSeries([shapely.LineString(NORTH)], crs=4326).to_crs(32632)
    result = ray_hodge.classify({"Isle": ISLAND}, lines, crs="EPSG:4326", gates=GATES, engine="local")
    assert [trip.label for trip in result.trips] == ["north of Isle"]


def test_a_series_of_lines_stays_as_it_is_on_a_domain_with_no_system():
    lines = geopandas.GeoSeries([shapely.LineString(domains.NORTH)], crs=32632)
    assert [trip.label for trip in domains.classify(tracks=lines).trips] == ["north of Isle"]


def test_metres_in_web_mercator_are_true():
    island, west, east = geopandas.GeoSeries([ISLAND, *shapely.points(NORTH[[0, -1]])], crs=4326).to_crs(3857)
    gates = {"West": (west.x, west.y, 100), "East": (east.x, east.y, 100)}
    result = ray_hodge.classify([island], [NORTH], crs="EPSG:3857", tracks_crs="EPSG:4326", gates=gates, engine="local")
    rim = geopandas.GeoSeries([result.gates["West"]], crs=3857).to_crs(4326)[0]
    assert pyproj.Geod(ellps="WGS84").geometry_length(rim) == pytest.approx(2 * np.pi * 100, rel=0.01)


def test_some_swapped_tracks_among_others_get_a_note():
    tracks = {"right": NORTH, "swapped": NORTH[:, ::-1]}
    result = ray_hodge.classify([ISLAND], tracks, crs="EPSG:4326", gates=GATES, engine="local")
    assert any("1 track seem swapped; track 'swapped'" in note for note in result.notes)


def test_a_gate_beyond_the_pole_on_a_stored_network(tmp_path):
    with ray_hodge.build([ISLAND], crs="EPSG:4326", engine="local") as network:
        network.save(tmp_path / "network")
    with pytest.raises(InputError, match="latitude beyond 90"):
        ray_hodge.classify(tmp_path / "network", [NORTH], gates=GATES | {"Far": (10, 100, 5)}, engine="local")


def test_with_no_domain_shapes_in_degrees_are_degrees_and_an_empty_level_loses_nothing(read):
    table = "track,time,level,geometry\na,1,,POINT (10 60)\na,2,3,POINT (11 60)\n"
    tracks = read(table, floors=1, dimensions=None, holds_origin=True)
    assert (tracks.axes, len(tracks.times)) == ("lon, lat", 2)
