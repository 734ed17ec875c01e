"""Tracks in every format but tables, however they are packed."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile

import numpy as np
import pyproj
import pytest
from support import needs
from support.feeds import nmea_line
from support.programs import invoke, run
from support.tables import plain

from ray_hodge import InputError
from ray_hodge.formats import sources
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.trips.fixes.tracks import ReadContext

POINTS = [[5.5, 60.25], [5.75, 60.5], [6.0, 60.0]]
TIMES = ["2020-09-13T12:26:40Z", "2020-09-13T14:27:40+02:00", "2020-09-13T12:28:40.000Z"]
FIXES = list(zip(POINTS, TIMES, strict=True))
EXPECTED = ["Åsa"], [16e8, 16e8 + 60, 16e8 + 120], POINTS

CSV = "track,time,lon,lat\n" + "".join(f"Åsa,{time},{x},{y}\n" for (x, y), time in FIXES)
GPX = (
    '<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Åsa</name><trkseg/><trkseg>'
    + "".join(f'<trkpt lat="{y}" lon="{x}"><name>p</name><time>{time}</time></trkpt>' for (x, y), time in FIXES)
    + "</trkseg></trk></gpx>"
)
KML = (
    '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="gx"><Placemark><name>Åsa</name><gx:Track>'
    + "".join(f"<when>{time}</when>" for time in TIMES)
    + "".join(f"<gx:coord>{x} {y} 0</gx:coord>" for x, y in POINTS)
    + "</gx:Track></Placemark></kml>"
)
KML_POINTS = (
    "<kml><Folder><name>Åsa</name>"
    + "".join(
        f"<Placemark><TimeStamp><when>{time}</when></TimeStamp><Point><coordinates>{x},{y}</coordinates></Point>"
        "</Placemark>"
        for (x, y), time in FIXES
    )
    + "</Folder></kml>"
)


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(name, content):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo(name)).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


AS_POINTS = [feature("Point", place, track="Åsa", time=time) for place, time in FIXES]
SAME = {
    "gpx": GPX,
    "gpx, utf-16": GPX.encode("utf-16"),
    "gpx, latin-1": GPX.replace('"1.0"', '"1.0" encoding="ISO-8859-1"').encode("latin-1"),
    "gpx, after blank lines": "\n\n" + GPX,
    "gpx, upper case": re.sub(r"</?(trk\w*|time|name|gpx)| l(at|on)=", lambda tag: tag[0].upper(), GPX),
    "gpx, a route": GPX.replace("<trkseg/><trkseg>", "").replace("</trkseg>", "").replace("trk", "rte"),
    "kml": KML,
    "kml, dated points": KML_POINTS,
    "kmz": zipped(**{"doc.kml": KML, "files/icon.png": b"\x89PNG"}),
    "geojson points": collection(*AS_POINTS[::-1]),
    "geojson points, a line each": "\n".join(map(json.dumps, AS_POINTS)),
    "geojson line": collection(feature("LineString", POINTS, name="Åsa", coordTimes=TIMES)),
    "geojson lines": collection(
        feature(
            "MultiLineString",
            [POINTS[:1], POINTS[1:]],
            Name="Åsa",
            coordinateProperties={"times": [TIMES[:1], TIMES[1:]]},
        )
    ),
    "kepler": collection(feature("LineString", [[*p, 0, 16e8 + 60 * i] for i, p in enumerate(POINTS)], id="Åsa")),
    "mf-json": json.dumps(
        {"id": "Åsa", "temporalGeometry": {"type": "MovingPoint", "coordinates": POINTS, "datetimes": TIMES}}
    ),
    "records": json.dumps([{"track": "Åsa", "time": time, "lon": x, "lat": y} for (x, y), time in FIXES], indent=1),
    "a last comma": collection(*AS_POINTS).replace("}]", "},]"),
    "a comment": "// exported\n" + collection(*AS_POINTS),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "bzip2": bz2.compress(GPX.encode()),
    "xz": lzma.compress(KML.encode()),
    "zip": zipped(**{"a/tracks.csv": CSV, "__MACOSX/a/._tracks.csv": b"\0", "README.txt": "About"}),
    "tar": tarred("tracks.gpx.bz2", bz2.compress(GPX.encode())),
}


@pytest.mark.parametrize("name", SAME)
def test_one_track_in_every_format(name, read):
    tracks = read(SAME[name])
    assert (plain(tracks), tracks.axes, tracks.audit.read) == (EXPECTED, "lon, lat", 3)


def test_lines_in_a_named_system_become_degrees_and_others_stay_plain(read):
    metres = np.column_stack(pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*np.array(POINTS).T))
    line = feature("LineString", metres.tolist())
    assert read(collection(line)).axes == "x, y"
    for tracks in (
        read(collection(line, crs="EPSG:32632")),
        read(collection(line), hints={"tracks_crs": "EPSG:32632"}),
    ):
        assert (tracks.axes, tracks.lines.points) == ("lon, lat", pytest.approx(np.array(POINTS), abs=1e-9))


def gpx(*times):
    points = (f'<trkpt lat="1" lon="{x}">{f"<time>{time}</time>" * bool(time)}</trkpt>' for x, time in enumerate(times))
    return f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>"


@pytest.mark.parametrize(
    ("times", "order", "dropped"),
    [
        ([None, None, None], [0, 1, 2], {}),
        ([100, None, 300, None], [0, 1, 2, 3], {}),
        ([None, 300, None, 100, None], [4, 3, 2, 1, 0], {}),
        ([100, 100, 100], [0, 1, 2], {}),
        ([200, 100, None, 300], [1, 0, 3], {"no time": 1}),
    ],
)
def test_fixes_with_no_time_keep_their_place_in_the_file(times, order, dropped, read, caplog):
    tracks = read(gpx(*times))
    assert (tracks.lines.points[:, 0].tolist(), tracks.audit.dropped) == (order, dropped)
    assert "no time" in caplog.text


def test_every_row_is_used_or_counted(read):
    places = [[0, 0], [0, 0], [181, 91], [5, 91], [], [5, 60], [6, 60]]
    features = [feature("Point", place, track="ship", time=time) for time, place in enumerate(places)]
    features += [features[-1], feature("Point", [5, 60], time=1), feature("Point", [0, 0], track="ghost", time=1)]
    tracks = read(collection(*features))
    assert tracks.audit.dropped == {"no id": 1, "no position": 6, "repeated time": 1}
    assert (tracks.audit.read, tracks.audit.used, len(tracks.times), tracks.audit.emptied) == (10, 2, 2, ["ghost"])
    assert len(read(collection(*features), holds_origin=True).times) == 5


def test_recordings_of_one_name_stay_apart_and_ids_join(tmp_path, caplog):
    for name, content in {
        "a.gpx": GPX,
        "deep/b.gpx": GPX.replace('lat="', 'lat="-'),
        ".hidden.gpx": "?",
        "notes.txt": "Hello",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    assert read_tracks([tmp_path], ReadContext()).names == [f"{tmp_path}/a.gpx: Åsa", f"{tmp_path}/deep/b.gpx: Åsa"]
    assert "passed over notes.txt" in caplog.text


def test_an_ais_log_takes_its_times_from_tags_or_from_the_logger(read):
    payload = "15NBj>PP1gG>1PVKTDTUJOv00<0M"
    bare = nmea_line(payload).strip()
    lines = [nmea_line(payload, time=1_600_000_000).strip(), b"2020-09-13 12:27:40 " + bare, bare + b",1600000120"]
    tracks = read(b"\r\n".join([*lines, b"noise"]))
    assert (tracks.names, tracks.times.tolist()) == (["367309370"], EXPECTED[1])
    assert tracks.audit.dropped == {"not an AIS sentence": 1}


def test_standard_input(files):
    done = run("classify", files[0], "-", "--engine", "local", input=files[1].read_text())
    assert "2 trips in 2 classes" in done.stdout


def test_limits_need_times(files):
    files[1].write_text(collection(feature("LineString", [[0, 0], [10, 8], [20, 0]])))
    assert "1 trip in 1 class" in invoke("classify", *files, "--engine", "local").stdout
    assert "has no times" in invoke("classify", *files, "--engine", "local", "--max-speed", 5).stderr


def nested(times):
    return gzip.compress(nested(times - 1), mtime=0) if times else CSV.encode()


REFUSED = {
    "entities": ('<!DOCTYPE gpx [<!ENTITY a "aaaa">]><gpx>&a;</gpx>', "declares XML entities"),
    "an outside entity": ('<!DOCTYPE gpx [<!ENTITY a SYSTEM "other.txt">]><gpx>&a;</gpx>', "declares XML entities"),
    "cut short": (GPX[:-20], "not well-formed XML"),
    "other XML": ('<?xml version="1.0"?><other/>', "GPX.*KML"),
    "waypoints": ('<gpx><wpt lat="1" lon="2"/></gpx>', r"waypoints only \(1\)"),
    "a link": ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", "not followed"),
    "a bad number": (GPX.replace("60.5", "north"), "track 'Åsa', point 2: 'north' is no number"),
    "a bad time": (GPX.replace(TIMES[2], "noon"), "point 3: 'noon' is no time"),
    "too few times": (KML.replace(f"<when>{TIMES[0]}</when>", ""), "2 times for 3 points"),
    "too few times in JSON": (collection(feature("LineString", POINTS, times=TIMES[1:])), "2 times for 3 points"),
    "polygons": (collection(feature("Polygon", [POINTS])), "only Polygon features"),
    "no points": (collection(feature("LineString", 7)), "coordinates are no points"),
    "broken JSON": (collection(*AS_POINTS)[:-9], "line 1, column .*not JSON"),
    "deep JSON": ("[" * 100_000, "nests too deeply"),
    "deep XML": ("<gpx>" + "<a>" * 200_000 + "</a>" * 200_000 + "</gpx>", "holds no track"),
    "packed too often": (nested(5), "packed over 4 times"),
    "a damaged zip": (zipped(**{"a.csv": CSV})[:-30], "damaged"),
    "a zip of other things": (zipped(**{"a.shp": "?"}), "holds only a.shp"),
    "zstandard": (b"\x28\xb5\x2f\xfd...", "packed, but damaged"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_refused(name, read):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=f"tracks.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "pack", [bz2.compress, lambda data: zipped(**{"a.csv": data}), lambda data: tarred("a.csv", data)]
)
def test_a_small_file_that_unpacks_to_far_more_is_refused(pack, read, monkeypatch):
    monkeypatch.setattr(sources, "_ANY_RATIO_BYTES", 100_000)
    with pytest.raises(InputError, match="300 times its packed size"):
        read(pack(bytes(5_000_000)))


def test_the_public_samples_give_as_many_fixes_as_they_hold():
    formats = needs.shared_folder() / "data" / "formats"
    marks = {"*.gpx": r"<(?:trk|rte)pt ", "*.kml": "<gx:coord>"}
    expected = {
        path: len(re.findall(mark, path.read_text())) for kind, mark in marks.items() for path in formats.rglob(kind)
    }
    listed = {
        "201901.en-movingpoint": 19,
        "201901.en-trajectory": 19,
        "mf_prism_example": 5,
        "mf_trajecotry_example": 5,
    }
    expected |= {formats / "mf-json" / f"{name}.json": count for name, count in listed.items()}
    expected[formats / "gtfs-rt" / "bullrunner-vehicle-positions"] = 10
    refused = {"unicode_with_bom.gpx": "waypoints only", "201901.en-movingpolygon.json": "only MovingPolygon"}
    for name, reason in refused.items():
        expected.pop(path := next(formats.rglob(name)), None)
        with pytest.raises(InputError, match=reason):
            read_tracks([path], ReadContext())
    assert len(expected) == 15
    assert {path: len(read_tracks([path], ReadContext()).times) for path in expected} == expected


def test_the_public_ais_logs_give_the_positions_that_pyais_finds():
    import pyais

    for path in (needs.shared_folder() / "data" / "formats" / "nmea").glob("*.*"):
        expected = []
        for message in pyais.FileReaderStream(str(path)):
            if message.is_valid and message.ais_id in (1, 2, 3, 18, 19, 27) and len(message.payload) >= 16:
                report = message.decode()
                expected += [(report.lon, report.lat)] * (report.lon != 181 and report.lat != 91)
        assert sorted(map(tuple, read_tracks([path], ReadContext()).lines.points.tolist())) == sorted(expected)
