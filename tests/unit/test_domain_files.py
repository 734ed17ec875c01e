"""Domains in every format. GDAL writes the files, and ray-hodge reads them without it."""

import json
import re
import shutil
import sqlite3
from contextlib import closing

import geopandas
import pytest
import shapely
from support.domains import collection, feature, windings
from support.programs import invoke

import ray_hodge
from ray_hodge import InputError
from ray_hodge.domain.plans import features
from ray_hodge.formats.domains.reading import read_layer
from ray_hodge.formats.domains.records import LayerOptions

ATOLL = shapely.box(5.08, 59.98, 5.12, 60.04) - shapely.box(5.09, 60, 5.11, 60.02)
GATES = {"West": shapely.box(4.99, 59.99, 5.01, 60.01), "East": shapely.box(5.19, 59.99, 5.21, 60.01)}
PLACES = geopandas.GeoDataFrame(
    {"name": ["Ærø", *GATES], "role": ["obstacle", "gate", "gate"]}, geometry=[ATOLL, *GATES.values()], crs=4326
)
TRACKS = "track,time,lon,lat\n" + "".join(
    f"{name},0,5,60\n{name},60,5.1,{lat}\n{name},120,5.2,60\n" for name, lat in (("north", 60.08), ("south", 59.92))
)
SIDES = {"north": {"Ærø": -1}, "south": {}}


def written(folder, kind, crs=4326):
    path, places = folder / f"places.{kind}", PLACES.to_crs(crs)
    if kind == "zip":
        (parts := folder / "parts" / "deep").mkdir(parents=True)
        places.to_file(parts / "places.shp")
        shutil.make_archive(folder / "places", "zip", parts.parent)
    elif kind == "csv":
        places.set_geometry(places.geometry).to_wkt().assign(
            geometry=lambda table: f"SRID={crs};" + table["geometry"]
        ).to_csv(path, index=False)
    elif kind == "kml":
        places.to_file(path, driver="KML")
        # Older GDALs write the second column as a description, whatever its name.
        role = r'<ExtendedData><Data name="role"><value>\1</value></Data></ExtendedData>'
        path.write_text(re.sub(r"<description>(\w+)</description>", role, path.read_text()))
    else:
        places.to_file(path)
    return path


def classify(domain, folder, **options):
    (folder / "tracks.csv").write_text(TRACKS)
    return ray_hodge.classify(domain, folder / "tracks.csv", engine="local", nodes=300, **options)


@pytest.mark.parametrize("crs", [4326, 32632, 3857])
@pytest.mark.parametrize("kind", ["geojson", "gpkg", "shp", "zip", "kml", "csv"])
def test_one_domain_in_every_format_and_system(kind, crs, tmp_path):
    path = written(tmp_path, kind, crs)
    assert windings(classify(path, tmp_path)) == SIDES
    atoll = read_layer(path).features_in_crs("EPSG:4326")[0].geometry
    assert shapely.hausdorff_distance(atoll.boundary, ATOLL.boundary) < 1e-6


def test_bare_wkt_with_gates_from_another_file(tmp_path):
    (tmp_path / "land.wkt").write_text("# the island\n" + ATOLL.envelope.wkt.replace(", ", ",\n"))
    PLACES[1:].drop(columns="role").to_crs(32632).to_file(tmp_path / "gates.gpkg")
    result = classify(tmp_path / "land.wkt", tmp_path, gates=tmp_path / "gates.gpkg")
    assert windings(result) == {"north": {"obstacle 1": -1}, "south": {}}


def test_layers_are_chosen_or_give_the_roles(tmp_path):
    path = tmp_path / "places.gpkg"
    PLACES[:1].drop(columns="role").to_file(path, layer="Obstacles")
    PLACES[1:].drop(columns="role").to_crs(32632).to_file(path, layer="Gates")
    assert windings(classify(path, tmp_path)) == SIDES
    PLACES.to_file(path, layer="all of it")
    with pytest.raises(InputError, match=r"has the layers .*all of it.* Choose one with `layer`"):
        classify(path, tmp_path)
    assert windings(classify(path, tmp_path, layer="all of it")) == SIDES


def test_fields_are_found_or_named(tmp_path):
    path = tmp_path / "places.gpkg"
    PLACES.rename(columns={"name": "IslandName", "role": "use"}).assign(role="harbour", code=list("abc")).to_file(path)
    with pytest.raises(InputError, match=r"'harbour' is unknown.*--role-field"):
        read_layer(path)
    assert windings(classify(path, tmp_path, role_field="use")) == SIDES
    assert [each.name for each in read_layer(path, LayerOptions(name_field="code", role_field="none")).features] == [
        *"abc"
    ]


def test_a_shapefile_in_a_code_page_and_with_parts_missing(tmp_path, caplog):
    PLACES.to_file(path := tmp_path / "places.shp", encoding="cp1252")
    assert read_layer(path).features[0].name == "Ærø"
    for suffix in ".cpg", ".shx", ".prj":
        path.with_suffix(suffix).unlink()
    assert windings(classify(path, tmp_path)) == SIDES
    assert "has no .prj file beside it" in caplog.text
    with pytest.raises(InputError, match="only a part of a Shapefile"):
        read_layer(path.with_suffix(".dbf"))


@pytest.mark.parametrize("kind", ["gpkg", "shp", "zip", "kml"])
def test_a_file_that_is_cut_short_is_refused(kind, tmp_path):
    path = written(tmp_path, kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"places.{kind}.*(damaged|not well-formed)"):
        read_layer(path)


def test_a_geopackages_views_are_not_run(tmp_path):
    with closing(sqlite3.connect(path := written(tmp_path, "gpkg"))) as database:
        database.executescript("ALTER TABLE places RENAME TO kept; CREATE VIEW places AS SELECT * FROM kept")
    with pytest.raises(InputError, match="views are not run"):
        read_layer(path)


def test_a_small_limit_on_vertices_holds_after_cropping(tmp_path, monkeypatch):
    far = feature(shapely.Point(50, 50).buffer(1), role="obstacle")
    (path := tmp_path / "world.json").write_text(json.dumps(collection(*json.loads(PLACES.to_json())["features"], far)))
    monkeypatch.setattr(features, "MAX_VERTICES", 50)
    with pytest.raises(InputError, match=r"85 vertices, and the limit is 50. Crop it with `bbox`"):
        classify(path, tmp_path)
    assert windings(classify(path, tmp_path, bbox=(4.9, 59.9, 5.3, 60.1))) == SIDES


def test_the_command_takes_a_zipped_shapefile_and_a_box(tmp_path):
    (tmp_path / "tracks.csv").write_text(TRACKS)
    flags = ["--bbox", "4.9,59.9,5.3,60.1", "--min-size", "5", "--nodes", "300", "--engine", "local"]
    assert "north of Ærø" in invoke("classify", written(tmp_path, "zip", 32632), tmp_path / "tracks.csv", *flags).stdout


def point(**properties):
    return json.dumps(feature(shapely.Point(1, 2), **properties))


REFUSED = [
    ("", "is empty"),
    ("Hello", "is in no known format|is not JSON"),
    ('{"type":\n  oops}', "line 2, column 3: this is not JSON"),
    ("[1, 2]", "is not GeoJSON"),
    ("[" * 100_000, "nests too deeply"),
    ('{"type": "FeatureCollection", "features": [3]}', "feature 1 is no GeoJSON feature"),
    ('{"type": "Polygon", "coordinates": [[[0, 0], [1, "a"], [1, 1]]]}', "feature 1: the geometry cannot be read"),
    ('{"type": "Point", "coordinates": [0, NaN]}', "a coordinate is no number"),
    ('{"type": "Point", "coordinates": [0, 1], "crs": "Mars"}', "not a known coordinate system"),
    ('{"type": "Point", "coordinates": [0, 1], "crs": "+proj=longlat +nadgrids=a.tif"}', "names another file"),
    (point(name="Pier", role="door"), r"feature 1 \(Pier\): the role 'door' is unknown"),
    (point(role="gate", radius="5 km"), "the radius '5 km' is no number"),
    ("POINT (0 0)\nPOLYGON ((0 0, 1 one, 1 1))", "line 2: .* cannot be read as WKT"),
    ("GEOMETRYCOLLECTION (" * 50_000 + "POINT (0 0)" + ")" * 50_000, "nests too deeply"),
    ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", "links .* are not followed"),
    ('<!DOCTYPE kml [<!ENTITY a SYSTEM "other.txt">]><kml>&a;</kml>', "declares XML entities"),
    ("<gpx/>", "not KML.*the domain comes before the tracks"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_domain_is_refused_with_its_place(content, message, tmp_path):
    (tmp_path / "domain").write_text(content)
    with pytest.raises(InputError, match=f"domain.*({message})"):
        read_layer(tmp_path / "domain")
