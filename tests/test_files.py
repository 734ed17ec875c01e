"""Reading tracks and domains, and writing trips."""

import csv
import gzip
import json

import pytest
from support.domains import NORTH, classify

from ray_hodge import InputError
from ray_hodge.files import sources, writing
from ray_hodge.files.geojson import read_geojson
from ray_hodge.files.tracks.reading import read_tracks
from ray_hodge.trips.tracks import Reading

CLEAN = "track,time,x,y\n007,1600000000,1.5,2\nÅ,1600000000,5,6\n007,1600000060,3,-4\n"


def read(tmp_path, content):
    path = tmp_path / "tracks.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    tracks = read_tracks([path], Reading())
    return tracks.names, tracks.times.tolist(), tracks.lines.points.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        "".join(f"\t{line}\n" for line in CLEAN.replace(",", "\t").splitlines()),
        CLEAN.replace(",", ", "),
        CLEAN.replace("track,time,x,y", '"Track",TIME,X,Y'),
        "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
        CLEAN.replace("\n", ",note\n"),
        CLEAN.replace("1600000060", "1600000060000"),
        CLEAN.replace("1600000060", "2020-09-13T12:27:40Z"),
        CLEAN.replace("1600000060", "2020-09-13 12:27:40.000"),
        CLEAN.replace("1600000060", "2020-09-13T14:27:40+02:00"),
        CLEAN.replace("1600000060", "2020-09-13 12:27:40 UTC"),
    ],
)
def test_spellings_of_one_table(content, tmp_path):
    assert read(tmp_path, content) == (["007", "Å"], [16e8, 16e8 + 60, 16e8], [[1.5, 2], [3, -4], [5, 6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("track,time,x,y\n", "a header but no rows"),
        (CLEAN.replace(",y", ",z"), "line 1: there is no column y, only 'track', 'time', 'x' and 'z'. Name the"),
        (CLEAN.replace("x,y", "x,y,x"), "two columns are named x"),
        (CLEAN.replace("-4", "four"), "line 4: y 'four' is no number"),
        (CLEAN.replace("-4", "nan"), "line 4: y 'nan' is no number"),
        (CLEAN.replace(",-4", ""), "line 4: y is empty"),
        (CLEAN.replace("Å", ""), "line 3: track is empty"),
        ("\n" + CLEAN.replace("Å", '\n"a\nb"').replace("-4", "?"), "line 7: y"),
        (CLEAN.replace("1600000060", "01/02/2020"), "line 4: time '01/02/2020' is no time"),
        (CLEAN.replace("1600000060", "20200913122740"), "line 4: time"),
        (CLEAN.replace("1.5", "1,5"), "line 2: there are 5 cells for 4 columns"),
        (CLEAN.replace("Å", '"Å'), "line 3: a quotation mark"),
        (CLEAN.encode("cp1252"), "line 3: this is not UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "packed, but damaged"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(content, message, tmp_path):
    with pytest.raises(InputError, match=rf"tracks\.csv.*{message}"):
        read(tmp_path, content)


def test_the_size_limit_is_on_what_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="split it"):
        read(tmp_path, gzip.compress(CLEAN.encode() * 100))


def test_a_track_may_continue_in_another_file(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text("track,time,x,y\nt,3,20,0\n")
    paths[1].write_text("y,x,time,track\n0,0,1,t\n8,10,2,t\n")
    assert [trip.winding for trip in classify(tracks=paths).trips] == [{"Isle": -1}]


def point(**properties):
    return json.dumps(
        {"type": "Feature", "properties": properties, "geometry": {"type": "Point", "coordinates": [1, 2]}}
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"type":\n  oops}', "line 2, column 3: this is not JSON"),
        ("[1, 2]", "is not GeoJSON"),
        ("[" * 100_000, "nests too deeply"),
        ('{"type": "FeatureCollection", "features": [3]}', "feature 1 is no GeoJSON feature"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, "a"], [1, 1]]]}', "feature 1: the geometry cannot be read"),
        ('{"type": "Point", "coordinates": [0, NaN]}', "a coordinate is no number"),
        ('{"type": "Point", "coordinates": [0, 1], "crs": "Mars"}', "not a known coordinate system"),
        (point(name="Pier", role="door"), r"feature 1 \(Pier\): the role 'door' is unknown"),
        (point(role="gate", radius="5 km"), "the radius '5 km' is no number"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_geojson_is_refused_with_its_place(content, message, tmp_path):
    (tmp_path / "domain.json").write_text(content)
    with pytest.raises(InputError, match=rf"domain\.json.*{message}"):
        read_geojson(tmp_path / "domain.json")


def test_csv_and_json_lines_carry_the_same_fields(tmp_path):
    result = classify()
    for name in ("trips.csv", "trips.jsonl"):
        result.save(tmp_path / name)
    records = [json.loads(line) for line in (tmp_path / "trips.jsonl").read_text().splitlines()]
    assert list(records[0]) == "track trip source target start end class label winding h uncertain".split()  # noqa: SIM905
    rows = list(csv.DictReader((tmp_path / "trips.csv").read_text().splitlines()))
    assert [
        row | {key: json.loads(row[key]) for key in ("trip", "winding", "h", "uncertain")} for row in rows
    ] == records


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(tmp_path):
    result = classify(tracks={"=1+1": NORTH, "-5": NORTH}, gates={"@A\x1b[2J": (0, 0, 1), "B": (20, 0, 1)})
    result.save(tmp_path / "trips.csv")
    rows = list(csv.reader((tmp_path / "trips.csv").read_text().splitlines()))
    assert [(row[0], row[2][:3]) for row in rows[1:]] == [("'=1+1", "'@A"), ("-5", "'@A")]
    assert str(result).startswith(r"@A\x1b[2J → B: 2 trips")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text("old")

    def fill_the_disk():
        with writing.replacing(path) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
