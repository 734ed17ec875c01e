"""Formats of loggers, research data sets and GIS programs, each written here from its description."""

import functools
import io
import json
import operator
import sys

import geopandas
import numpy as np
import polars as pl
import pyarrow.parquet
import pytest
import shapely
from support.tables import plain

from ray_hodge import InputError
from ray_hodge.formats.tracks.joining import convert_to_known_axes
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.trips.fixes.tracks import ReadContext

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

POINTS = [[116.25, 39.5], [116.251, 39.501], [116.252, 39.503]]
TIMES = [1_224_730_384.0, 1_224_730_389.0, 1_224_730_394.0]
CLOCKS = ["02:53:04", "02:53:09", "02:53:14"]  # on 2008-10-23
FIXES = list(zip(CLOCKS, POINTS, strict=True))


def has_the_fixes(tracks, times=TIMES):
    assert tracks.axes == "lon, lat"
    assert tracks.lines.points == pytest.approx(np.array(POINTS), abs=1e-7)
    return tracks.times.tolist() == times


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def test_zstandard(read):
    text = "track,time,lon,lat\n" + "".join(f"a,2008-10-23T{clock}Z,{x},{y}\n" for clock, (x, y) in FIXES)
    assert has_the_fixes(read(zstd.compress(text.encode())))
    assert has_the_fixes(read(b"\x50\x2a\x4d\x18\4\0\0\0skip" + zstd.compress(text.encode())))
    long = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 28})
    assert has_the_fixes(read(long.compress(text.encode()) + long.flush()))


def test_a_sentence_that_is_cut_off_before_its_hemisphere_is_no_fix(read):
    whole = sentence("GPRMC,025304,A,3930.0000,N,11615.0000,E,1.0,2.0,231008,,")
    tracks = read(whole + "$GPRMC,025309,A,3930.0600,N,11615.06\r\n" + whole.replace("025304", "025314")[:-5] + "\r\n")
    assert tracks.lines.points.tolist() == [[116.25, 39.5]] * 2
    assert tracks.audit.dropped == {"damaged sentence": 1}


def test_points_in_the_order_of_a_spatial_index_need_their_own_order(read, tmp_path):
    def content(index="YES", **columns):
        points = geopandas.GeoDataFrame({"track": ["a"] * 3, **columns}, geometry=shapely.points(POINTS), crs=4326)
        points.to_file(tmp_path / "points.fgb", SPATIAL_INDEX=index)
        return (tmp_path / "points.fgb").read_bytes()

    with pytest.raises(InputError, match="spatial index has lost their order"):
        read(content())
    assert has_the_fixes(read(content(time=TIMES)))
    assert has_the_fixes(read(content(seq=[1, 2, 3])), [0, 1, 2])
    assert has_the_fixes(read(content("NO")), [0, 1, 2])


def test_parquets_own_geometry_type(read):
    class Wkb(pyarrow.ExtensionType):
        def __init__(self):
            super().__init__(pyarrow.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return b'{"crs": "EPSG:3857"}'

        @classmethod
        def __arrow_ext_deserialize__(cls, *_):
            return cls()

    points = geopandas.GeoSeries(shapely.points(POINTS), crs=4326).to_crs(3857).to_wkb().to_list()
    shapes = pyarrow.ExtensionArray.from_storage(Wkb(), pyarrow.array(points))
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"time": TIMES, "shape": shapes}), file, store_schema=False)
    assert "Geometry" in str(pyarrow.parquet.ParquetFile(file).schema.column(1).logical_type)
    assert has_the_fixes(read(file.getvalue()))


def walkers(row):
    """Three people who cross a room side by side, as a tracker lists them."""
    places = [(frame, who, 0.4001 * frame, 2.0001 * who) for frame in range(1, 30) for who in (1, 2, 3)]
    return "".join(row.format(*place) + "\n" for place in places)


@pytest.mark.parametrize(
    ("row", "first"),
    [
        ("{}.0\t{}.0\t{:.4f}\t{:.4f}", [0.4001, 2.0001]),
        ("{} {} {:.4f} 0.0 {:.4f} 0.1 0.0 0.2", [0.4001, 2.0001]),
        ("{},{},{:.2f},{:.2f},40.5,100.5,1,-1,-1,-1", [0.4 + 20.25, 2 + 100.5]),
    ],
    ids=["ETH", "with heights and speeds", "MOT"],
)
def test_a_trackers_rows_begin_with_the_frame_and_are_no_degrees(row, first, read):
    tracks = read(walkers(row), dimensions=None, is_open=True)
    assert (tracks.axes, tracks.lines.sizes.tolist()) == ("x, y", [29] * 3)
    assert tracks.lines.points[0] == pytest.approx(first)


def test_a_very_wide_table_with_no_header_is_refused(read):
    with pytest.raises(InputError, match="2,000 columns do not show"):
        read(("1.5," * 1999 + "2.5\n") * 5)


@pytest.mark.parametrize("names", ["xCenter,yCenter,lonVelocity,latVelocity", "Local_X,Local_Y,Global_X,Global_Y"])
def test_axes_within_longer_names(names, read):
    assert read(f"trackId,t,{names}\n1,0,1,2,3,4\n1,1,5,6,7,8\n").lines.points.tolist() == [[1, 2], [5, 6]]


def test_a_gps_log_counts_its_void_fixes(read):
    def fix(clock, x, y, status="A"):
        place = f"{int(y):02}{y % 1 * 60:07.4f},N,{int(x):03}{x % 1 * 60:07.4f},E"
        clock = clock.replace(":", "")
        return sentence(f"GPGGA,{clock},{place},{int(status == 'A')},08,0.9,5.0,M,0.0,M,,") + sentence(
            f"GPRMC,{clock},{status},{place},1.0,2.0,231008,,"
        )

    tracks = read(fix("02:53:00", 1, 1, "V") + "".join(fix(clock, x, y) for clock, (x, y) in FIXES))
    assert has_the_fixes(tracks)
    assert set(tracks.audit.dropped) == {"marked invalid"}


def test_tcx_joins_its_laps(read):
    laps = "".join(
        f"<Lap><Track><Trackpoint><Time>2008-10-23T{clock}Z</Time><Position><LatitudeDegrees>{y}</LatitudeDegrees>"
        f"<LongitudeDegrees>{x}</LongitudeDegrees></Position></Trackpoint></Track></Lap>"
        for clock, (x, y) in FIXES
    )
    space = "http://www.garmin.com/xmlschemas/TrainingCenterDatabase/v2"
    activities = f"<Activities><Activity><Id>Ride</Id>{laps}</Activity></Activities>"
    tracks = read(f'<TrainingCenterDatabase xmlns="{space}">{activities}</TrainingCenterDatabase>')
    assert has_the_fixes(tracks)
    assert len(tracks.names) == 1


def test_the_points_in_a_routes_extensions(read):
    (x, y), (middle_x, middle_y), (last_x, last_y) = POINTS
    inner = f'<g:RoutePointExtension><g:rpt lat="{middle_y}" lon="{middle_x}"/></g:RoutePointExtension>'
    first = f'<rtept lat="{y}" lon="{x}"><extensions>{inner}</extensions></rtept>'
    tracks = read(f'<gpx xmlns:g="urn:g"><rte>{first}<rtept lat="{last_y}" lon="{last_x}"/></rte></gpx>')
    assert has_the_fixes(tracks, [0, 1, 2])


def test_an_encoded_polyline(read):
    """The example in Google's description of the format."""
    tracks = read("trip_id,polyline\na,_p~iF~ps|U_ulLnnqC_mqNvxq`@\n")
    assert tracks.lines.points == pytest.approx(np.array([[-120.2, 38.5], [-120.95, 40.7], [-126.453, 43.252]]))


def test_geolife(tmp_path):
    header = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"
    rows = [
        f"{y},{x},0,492,{25_569 + t / 86_400:.10f},2008-10-23,{clock}\n"
        for t, (clock, (x, y)) in zip(TIMES, FIXES, strict=True)
    ]
    (folder := tmp_path / "000" / "Trajectory").mkdir(parents=True)
    (folder / "20081023025304.plt").write_text(header + "".join(rows))
    (folder.parent / "labels.txt").write_text("Start Time\tEnd Time\tTransportation Mode\n")
    assert has_the_fixes(read_tracks([tmp_path], ReadContext()))


def test_t_drive(tmp_path):
    for taxi in 1, 2:
        rows = [f"{taxi},2008-10-23 {clock},{x + taxi - 1},{y}\n" for clock, (x, y) in FIXES]
        (tmp_path / f"{taxi}.txt").write_text("".join(rows))
    names, times, points = plain(read_tracks([tmp_path], ReadContext()))
    assert (names, times, points[:3]) == (["1", "2"], TIMES * 2, POINTS)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb"])
def test_layers_of_points_and_of_lines(suffix, tmp_path):
    columns = {"track": ["a"] * 3, "time": [f"2008-10-23T{clock}Z" for clock in CLOCKS]}
    fixes = geopandas.GeoDataFrame(columns, geometry=shapely.points(POINTS), crs=4326).to_crs(32650)
    fixes.to_file(path := tmp_path / f"fixes.{suffix}")
    assert has_the_fixes(read_tracks([path], ReadContext()))
    line = geopandas.GeoDataFrame({"name": ["a"]}, geometry=[shapely.LineString(POINTS)], crs=4326)
    line.to_file(path := tmp_path / f"lines.{suffix}")
    assert has_the_fixes(tracks := read_tracks([path], ReadContext()), [0, 1, 2])
    assert tracks.names == ["a"]


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"\x0e\x10\x43\x08\0\1\0\0.FIT", "FIT file.*gpsbabel"),
        (b"\x89HDF\r\n\x1a\n", "HDF5.*Parquet"),
        (b"\0\0\0\x0d\n\tOSMHeader", "PBF.*ogr2ogr"),
        (b"  0\nSECTION\n  2\nHEADER\n", "DXF.*ogr2ogr"),
        (b'{"type": "Topology", "objects": {}, "arcs": []}', "TopoJSON.*ogr2ogr"),
        (b"\x89PNG\r\n\x1a\n", "image.*QGIS"),
    ],
)
def test_other_formats_are_named_with_a_way_to_convert_them(start, words, read):
    with pytest.raises(InputError, match=words):
        read(start)


def test_a_mark_between_thousands_makes_no_pair_of_one_axis(read):
    assert read('id,t,vehicle_x,vehicle_y\n1,0,"1,200.5",2.5\n').lines.points.tolist() == [[1200.5, 2.5]]


@pytest.mark.parametrize("crs", ["EPSG:4326", "local"])
def test_columns_that_lie_side_by_side_in_memory_take_a_crs(crs):
    numbers = pl.Series([8.0, 8.1, 47.0, 47.1])
    table = pl.DataFrame({"lon": numbers[:2], "lat": numbers[2:]})
    assert not table.to_numpy().flags.writeable
    rows = convert_to_known_axes(Rows("tracks", table, ("lon", "lat")), ReadContext(hints={"tracks_crs": crs}))
    assert rows.table.rows() == [(8.0, 47.0), (8.1, 47.1)]


def test_a_geometry_that_is_a_text_is_refused_with_its_place(read):
    geometries = [{"type": "Point", "coordinates": POINTS[0]}, "POINT (1 2)"]
    features = [{"type": "Feature", "geometry": geometry, "properties": {}} for geometry in geometries]
    with pytest.raises(InputError, match="feature 2: its geometry is no object"):
        read(json.dumps({"type": "FeatureCollection", "features": features}))


def test_a_binary_column_may_hold_wkt(read):
    shapes = [f"POINT ({x} {y})".encode() for x, y in POINTS]
    file = io.BytesIO()
    pl.DataFrame({"track": "a", "time": TIMES, "geometry": shapes}).write_parquet(file)
    assert read(file.getvalue()).lines.points.tolist() == POINTS


def test_a_column_that_a_headerless_table_lacks_is_on_no_line(read):
    text = "".join(f"a,2008-10-23T{clock}Z,{x},{y}\n" for clock, (x, y) in FIXES)
    with pytest.raises(InputError, match=r"tracks: there is no column"):
        read(text, hints={"time_column": "when"})
