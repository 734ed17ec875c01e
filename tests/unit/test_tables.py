"""Tracks in tables, as people save them."""

import csv
import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import needs
from support.domains import classify
from support.effort import examples
from support.tables import delimited, plain, workbook

from ray_hodge import InputError
from ray_hodge.formats import sources
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.trips.fixes.tracks import ReadContext

CLEAN = "track,time,x,y\n007,1600000000,1.5,2\nÅ,1600000000,5,6\n007,1600000060,3,-4\n"
EXPECTED = ["007", "Å"], [16e8, 16e8 + 60, 16e8], [[1.5, 2], [3, -4], [5, 6]]
HEADER, *LINES = CLEAN.splitlines(keepends=True)
START = datetime(2020, 9, 13, 12, 26, 40)
ROWS = [["007", START, 1.5, 2], ["Å", START, 5, 6], ["007", START + timedelta(minutes=1), 3, -4]]
SHEET = [["track", "time", "x", "y"], *ROWS]

SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "a letter in two parts": CLEAN.replace("Å", "A\N{COMBINING RING ABOVE}"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "a quoted decimal comma": CLEAN.replace("1.5", '"1,5"'),
    "sep=": "sep=|\n" + CLEAN.replace(",", "|"),
    "an empty first column": "".join(f"\t{line}\n" for line in CLEAN.replace(",", "\t").splitlines()),
    "padding": CLEAN.replace(",", ", "),
    "letter case": CLEAN.replace("track,time,x,y", '"Track",TIME,X,Y'),
    "usual names": CLEAN.replace("track,time,x,y", "Vehicle ID,BaseDateTime,Easting (m),Northing (m)"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "a title": "Positions, week 37\nExported at some time\n\n" + CLEAN,
    "a footer": CLEAN + "Total,3,,\n",
    "a comment": CLEAN.replace("Å", "# the next is Å\nÅ"),
    "units": HEADER + ",s,m,m\n" + "".join(LINES),
    "two files in one": CLEAN + CLEAN,
    "another column": CLEAN.replace("\n", ',"a note, with a comma"\n'),
    "rows out of order": HEADER + "".join([LINES[2], LINES[1], LINES[0]]),
    "a true minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "a workbook": workbook(Fixes=SHEET),
    "a workbook with more in it": workbook(About=[["Made by hand"]], Fixes=[["Week 37"], [], *SHEET, [], ["Total", 3]]),
}


@pytest.mark.parametrize("name", SAME)
def test_spellings_of_one_table(name, read):
    tracks = read(SAME[name])
    assert plain(tracks) == EXPECTED
    assert tracks.audit.read == 3 + sum(tracks.audit.dropped.values())


@pytest.mark.parametrize(
    "time",
    [
        "1600000060000",
        "1600000060000000",
        "1.60000006e9",
        "2020-09-13T12:27:40Z",
        "2020-09-13 12:27:40.000",
        "2020-09-13T14:27:40+02:00",
        "2020-09-13 07:27:40 -0500",
        "2020-09-13 12:27:40 UTC",
        "2020/09/13 12:27:40",
        "20200913122740",
        "20200913T122740Z",
        "13.09.2020 12:27:40",
        "13/09/20 12:27:40",
        "9/13/2020 12:27:40 PM",
        "13-Sep-2020 12:27:40",
        "September 13th, 2020 2:27:40 pm CEST",
        "Sun, 13 Sep 2020 12:27:40 GMT",
    ],
)
def test_spellings_of_one_time(time, read):
    assert plain(read(CLEAN.replace("1600000060", f'"{time}"'))) == EXPECTED


REFUSED = [
    ("", "is empty"),
    (HEADER, "a header but no rows"),
    (CLEAN.replace(",y", ",z"), "line 1: there is no column y, only 'track', 'time', 'x' and 'z'. Name the"),
    (CLEAN.replace("x,y", "x,y,x"), "two columns are named x"),
    (
        "mmsi,start_time,end_time,x,y\n1,2,3,4,5\n1,3,9,4,6\n",
        "'start_time' and 'end_time' could each be the time.*--time-column",
    ),
    ("time,start_lon,start_lat,end_lon,end_lat\n1,2,3,4,5\n", "'start_lon' and 'end_lon' could each.*--x-column"),
    ("crew_id,time,x,y\n" + "1,1,0,0\n2,1,0,0\n" * 2, "'crew_id' may tell tracks apart.*--track-column"),
    (CLEAN.replace("-4", "four"), "line 4: y 'four' is no number"),
    ("\n" + CLEAN.replace("Å", '\n"a\nb"').replace("-4", "?"), "line 7: y"),
    ('track,time,x,y\na,1,"1,500",2\n', "line 2: x '1,500' may have a decimal mark, or one between thousands"),
    (CLEAN.replace("1600000060", "01/02/2020"), "line 4: time '01/02/2020' may have its day or its month.*--dates"),
    ("track,time,x,y\na,13/02/2020,0,0\na,02/14/2020,0,0\n", "line 3: .* has its month first, but line 2 its day"),
    (CLEAN.replace("1600000060", "2020-02-30 10:00"), "line 4: time '2020-02-30 10:00' is no time"),
    (CLEAN.replace("1600000060", "2020-09-13 12:27 IST"), "line 4: time .* is no time"),
    (CLEAN.replace("1.5", "1,5"), "line 2: there are 5 cells for 4 columns"),
    (CLEAN.replace("Å", '"Å'), "line 3: a quotation mark"),
    (CLEAN + "a;1;2;3\n", "line 5: the whole row is in one cell"),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "packed, but damaged"),
    (workbook(May=SHEET, June=SHEET), "'May' and 'June' could each be meant. Choose with --sheet"),
    (workbook(May=[*SHEET, ["a", START, "east", 1]]), "sheet 'May', row 5: x 'east' is no number"),
    (b"PAR1\0\0\0 cut short", "cannot be read as Parquet"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_table_is_refused_with_its_place(content, message, read):
    with pytest.raises(InputError, match=f"tracks.*{message}"):
        read(content)


def test_flags_settle_what_a_table_does_not(read, caplog):
    table = "Борт;a;b;c;time\nЯ;01/02/2020 10:00;3;4;9\n".encode("cp1251")
    hints = {"track_column": "борт", "time_column": "a", "x_column": "c", "y_column": "b", "encoding": "cp1251"}
    for dates, day in ("day-first", (2, 1)), ("month-first", (1, 2)):
        tracks = read(table, hints=hints | {"dates": dates, "timezone": "+03:00"})
        assert plain(tracks) == (["Я"], [datetime(2020, *day, 7, tzinfo=UTC).timestamp()], [[4, 3]])
    assert plain(read(workbook(May=SHEET[:2], June=SHEET), hints={"sheet": "june"})) == EXPECTED


def test_it_says_which_columns_it_took(read, caplog):
    caplog.set_level("INFO")
    read("MMSI,BaseDateTime,LAT,lng,VesselName\n1,2020-01-01T00:00:00,60,5,Ann\n")
    assert "took MMSI for track, BaseDateTime for time and lng for lon" in caplog.text


def test_long_ids_and_leading_zeros_stay_text(read):
    ids = ["9007199254740993001", "9007199254740993002", "007", "7", "1e3", "1000"]
    assert read(HEADER + "".join(f"{name},1,2,3\n" for name in ids)).names == ids


def test_trips_that_are_numbered_within_each_vehicle_stay_apart(read):
    assert read("vehicle_id,trip_id,time,x,y\na,1,1,0,0\nb,1,1,0,0\na,2,2,0,0\n").names == ["a/1", "b/1", "a/2"]


def test_a_date_and_a_time_of_day_in_two_columns(read):
    tracks = read("id,Date,Time,x,y\na,14.09.2020,00:00:10,2,0\na,13.09.2020,23:59:50,1,0\n")
    assert tracks.times.tolist() == [datetime(2020, 9, 14, tzinfo=UTC).timestamp() + step for step in (-10, 10)]


def test_excels_days_are_dates(read):
    tracks = read("track,date,x,y\na,44087.5,0,0\na,44087.75,1,0\n")
    assert tracks.times.tolist() == [datetime(2020, 9, 13, hour, tzinfo=UTC).timestamp() for hour in (12, 18)]


def test_degrees_minutes_and_seconds(read):
    rows = [["track", "time", "lat", "lon"], ["a", 1, "40°42'36\"N", "74° 0.6' W"]]
    assert read(delimited(rows)).lines.points[0] == pytest.approx([-74.01, 40.71])


def test_the_hour_that_comes_twice(read, caplog):
    moments = [datetime(2020, 10, 24, 23, 30, tzinfo=UTC) + timedelta(minutes=20 * n) for n in range(10)]
    local = [moment.astimezone(ZoneInfo("Europe/Oslo")) for moment in moments]
    expected = [moment.timestamp() for moment in moments]

    def table(form, order=range(10)):
        return HEADER + "".join(f"a,{local[n]:{form}},{n},0\n" for n in order)

    assert read(table("%FT%T%z", [3, 9, 0, 6, 5, 2, 8, 1, 4, 7])).times.tolist() == expected
    assert read(table("%F %T"), hints={"timezone": "Europe/Oslo"}).times.tolist() == expected
    with pytest.raises(InputError, match="came twice in Europe/Oslo"):
        read(table("%F %T", [0, 1, 2, 5, 3, 6, 4, 7, 8, 9]), hints={"timezone": "Europe/Oslo"})
    read(table("%F %T"))
    assert "the time goes back. If clocks did that night, give --timezone" in caplog.text


def test_with_no_times_the_order_of_the_file_counts(read, caplog):
    assert read("track,x,y\na,3,0\nb,0,0\na,1,0\na,2,0\n").lines.points[:, 0].tolist() == [3, 1, 2, 0]
    assert "no time in file order" in caplog.text


def test_rows_with_no_position_or_id_are_counted(read):
    cells = ["0,0", "0.0,0.0", "181,91", ",", "NaN,60", "5,N/A", "5,60"]
    tracks = read("mmsi,time,lon,lat\n,9,5,60\n" + "".join(f"1,{time},{place}\n" for time, place in enumerate(cells)))
    assert (tracks.audit.read, tracks.audit.dropped, len(tracks.times)) == (8, {"no id": 1, "no position": 6}, 1)


def test_a_track_may_continue_in_another_file(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text("track,time,x,y\nt,3,20,0\n")
    paths[1].write_text("y,x,time,track\n0,0,1,t\n8,10,2,t\n")
    assert [trip.winding for trip in classify(tracks=paths).trips] == [{"Isle": -1}]


def test_parquet_and_geoparquet(read):
    frame = pd.DataFrame(ROWS, columns=SHEET[0])
    assert plain(read(frame.to_parquet())) == EXPECTED
    zoned = frame.assign(time=frame["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    assert plain(read(zoned.astype({"track": "category"}).to_parquet())) == EXPECTED

    places = geopandas.points_from_xy(frame.pop("x"), frame.pop("y"), crs=4326).to_crs(32631)
    geopandas.GeoDataFrame(frame, geometry=places).to_parquet(file := io.BytesIO())
    tracks = read(file.getvalue())
    assert (tracks.axes, tracks.lines.points) == ("lon, lat", pytest.approx(np.array(EXPECTED[2])))


def test_a_column_of_shapes(read):
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(9, 60)
    assert read(f"track,time,geom\na,1,SRID=32632;POINT ({x} {y})\n").lines.points[0] == pytest.approx([9, 60])
    assert plain(read('name,wkt\na,"LINESTRING (5 60, 6 61)"\n')) == (["a"], [0, 1], [[5, 60], [6, 61]])


def test_the_size_limit_is_on_what_is_unpacked(read, monkeypatch):
    pl.DataFrame({"x": np.zeros(500_000), "y": 0.0}).write_parquet(parquet := io.BytesIO())
    monkeypatch.setattr(sources, "MAX_BYTES", 1_000_000)
    for content in gzip.compress(CLEAN.encode() * 20_000), parquet.getvalue():
        assert len(content) < 100_000
        with pytest.raises(InputError, match="split it"):
            read(content)


def test_a_stray_cell_cannot_make_a_sheet_huge(read):
    with zipfile.ZipFile(io.BytesIO(workbook(Fixes=SHEET))) as old, zipfile.ZipFile(data := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="D4"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="spans over 50,000,000 cells"):
        read(data.getvalue())


TIME_FORMS = [
    lambda moment: int(moment.timestamp()),
    lambda moment: 1000 * int(moment.timestamp()),
    lambda moment: moment.astimezone(timezone(timedelta(hours=-3.5))).isoformat(),
    *(
        lambda moment, form=form: moment.strftime(form)
        for form in ("%FT%TZ", "%F %T", "%Y%m%d%H%M%S", "%d.%m.%Y %T", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %T")
    ),
]
NAMES = [
    ["track", "MMSI", "vehicle_id", "Device ID", "TRIP_ID"],
    ["time", "Timestamp", "BaseDateTime", "recorded_at", "Time (UTC)"],
    ["lon", "LNG", "Longitude", "gps_longitude"],
    ["lat", "LAT", "Latitude (°)", "gpsLat"],
]
IDS = st.from_regex(r"[0-9]{1,19}|[A-ZÅé][a-z0-9 ,;|\"'ø]{2,8}[0-9]", fullmatch=True)
DEGREES = st.integers(1, 8_000_000).flatmap(lambda size: st.sampled_from([size / 1e5, -size / 1e5]))
# After the 12th, so that day and month can be told apart.
SECONDS = st.integers(0, 15 * 86_400).map(lambda seconds: 1_600_000_000 + seconds)
FIXES = st.dictionaries(st.tuples(IDS, SECONDS), st.tuples(DEGREES, DEGREES), min_size=1, max_size=12)


@examples(300)
@given(FIXES, st.data())
def test_a_random_table_in_a_random_dialect_reads_back(read, fixes, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    spelt, mark, order = pick(*TIME_FORMS), pick(".", ","), data.draw(st.permutations(range(5)))
    rows = [[*(pick(*names) for names in NAMES), "Remark"]]
    for (track, seconds), place in fixes.items():
        numbers = [f"{value:.5f}".replace(".", mark) for value in place]
        rows += [[track, spelt(datetime.fromtimestamp(seconds, UTC)), *numbers, pick("", "a, b; c", "two\nlines")]]
    rows = [[row[at] for at in order] for row in rows]
    rows.insert(pick(*range(len(rows) + 1)), pick([], [""] * 5))
    rows = pick([], [["Fleet report"]], [["Fleet report", "", "", "", ""], []]) + rows
    if pick(False, False, True):
        content = workbook(Fixes=rows)
    else:
        quoting, end = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n")
        text = delimited(rows, delimiter=pick(*",;\t|"), quoting=quoting, lineterminator=end)
        content = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))

    tracks = read(content)
    names = np.repeat(tracks.names, tracks.lines.sizes).tolist()
    found = zip(names, tracks.times.tolist(), map(tuple, tracks.lines.points.tolist()), strict=True)
    assert {(name, time): place for name, time, place in found} == fixes
    assert tracks.audit.read == len(fixes)


@pytest.mark.parametrize(
    ("pattern", "ids", "time"),
    [("formats/csv/*.csv", ["vehicle_id", "trip_id"], "timestamp"), ("new-york/NYHarbor*", ["MMSI"], "BaseDateTime")],
)
def test_the_public_tables_need_no_flags(pattern, ids, time):
    (path,) = (needs.shared_folder() / "data").glob(pattern)
    rows, tracks = pd.read_csv(path, dtype=str), read_tracks([path], ReadContext())
    assert (tracks.audit.read, len(tracks.times)) == (len(rows), len(rows.drop_duplicates([*ids, time])))
    assert (len(tracks.names), tracks.axes) == (len(rows.drop_duplicates(ids)), "lon, lat")
