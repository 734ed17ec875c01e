"""Clean journeys whose sides are known, and the ways in which other programs spoil them.

A spoiler takes a table of fixes (track, time, lon, lat) and dice. It returns the text of a file, or of several by name.
"""

import json

import numpy as np
import polars as pl
import shapely

from support.domains import collection, feature

ORIGIN, DEGREES = np.array([-58.4, -34.6]), 1e-3  # in a unit of the drawing below
START = 1_700_005_800  # ten minutes before midnight, so that every journey passes it
TIME, TRACK, LON, LAT = pl.col("time"), pl.col("track"), pl.col("lon"), pl.col("lat")
MOMENT = pl.from_epoch(TIME)
DOMAIN = collection(
    feature(
        shapely.box(*ORIGIN + DEGREES * np.array([40, -8]), *ORIGIN + DEGREES * np.array([60, 12])),
        name="Isle",
        role="obstacle",
    ),
    feature(shapely.Point(ORIGIN), name="West", role="gate", radius=400),
    feature(shapely.Point(ORIGIN + DEGREES * np.array([100, 0])), name="East", role="gate", radius=400),
)


def journeys(dice):
    """Fixes of arcs between the gates; and for each its source, and whether it passes north of the isle."""
    tables, truth = [], []
    for number in range(dice.integers(4, 8)):
        is_north, is_eastward, count = number % 2 == 0, dice.random() < 0.5, dice.integers(60, 100)
        share = np.linspace(0, 1, count)
        x, y = 100 * (share if is_eastward else 1 - share), dice.uniform(25, 40) * np.sin(np.pi * share)
        points = np.column_stack([x, y if is_north else -y]) + dice.normal(0, 0.05, (count, 2))
        lon, lat = (ORIGIN + DEGREES * points).round(6).T
        times = START + dice.integers(60) + 15 * np.arange(count)
        tables.append(pl.DataFrame({"track": f"boat {number}", "time": times, "lon": lon, "lat": lat}))
        truth.append(("West" if is_eastward else "East", is_north))
    return pl.concat(tables), sorted(truth)


def _shuffled(fixes, dice):
    return fixes[dice.permutation(len(fixes))]


def _timed(**forms):
    """Times as text in these columns, with the rows shuffled so that only the times give their order."""

    def spoil(fixes, dice):
        columns = {name: MOMENT.dt.strftime(form) for name, form in forms.items()}
        return _shuffled(fixes, dice).select("track", "lon", "lat", **columns).write_csv()

    return spoil


def _changed(**columns):
    return lambda fixes, _: fixes.with_columns(**columns).write_csv()


def _recordings(**columns):
    """A file for each track, with no ids, so that the order of its rows says something."""

    def spoil(fixes, _):
        parts = _each_track(fixes.with_columns(**columns))
        return {f"{part['track'][0]}.csv": part.drop("track").write_csv() for part in parts}

    return spoil


def _placed(**columns):
    return lambda fixes, _: fixes.select("track", "time", **columns).write_csv()


def _minutes(degrees):
    return (100 * degrees.abs().floor() + 60 * (degrees.abs() % 1)).round(5)


def _later_than(share):
    return TIME.quantile(share).over("track") < TIME


def _each_track(fixes):
    return fixes.partition_by("track", maintain_order=True)


def _frames(fixes, dice):
    return _shuffled(fixes.with_columns(frame=TIME.rank().over("track").cast(int)).drop("time"), dice).write_csv()


def _no_times(fixes, dice):
    return fixes.with_columns(time=dice.permutation(len(fixes))).write_csv()


def _ids_restart(fixes, _):
    """Each file has a track 1, from one gate to the other, a day after the last."""
    eastward = fixes.with_columns(is_eastward=(LON.last() > LON.first()).over("track"))
    parts = _each_track(eastward.sort("is_eastward", maintain_order=True).drop("is_eastward"))
    return {f"day {n}.csv": part.with_columns(TIME + 86_400 * n, track=1).write_csv() for n, part in enumerate(parts)}


def _gpx(*recordings):
    def tagged(kind, point, fixes):
        rows = fixes.select("lon", "lat", MOMENT.dt.strftime("%FT%TZ")).iter_rows()
        time = "<time>{}</time>" if kind == "trk" else ""
        points = "".join(f'<{point} lon="{x}" lat="{y}">{time.format(t)}</{point}>' for x, y, t in rows)
        inner = f"<trkseg>{points}</trkseg>" if kind == "trk" else points
        return f"<{kind}><name>{fixes['track'][0]}</name>{inner}</{kind}>"

    return f'<gpx version="1.1">{"".join(tagged(kind, f"{kind}pt", fixes) for kind, fixes in recordings)}</gpx>'


def _in_parts(fixes, _):
    return {
        f"{n}.gpx": _gpx(
            ("trk", part[:30].with_columns(TRACK + " (1)")), ("trk", part[30:].with_columns(TRACK + " (2)"))
        )
        for n, part in enumerate(_each_track(fixes))
    }


def _route_and_track(fixes, _):
    return {f"{n}.gpx": _gpx(("rte", part[::5]), ("trk", part)) for n, part in enumerate(_each_track(fixes))}


def _copies(fixes, _):
    parts = list(enumerate(_each_track(fixes)))
    return {f"{n}{copy}.gpx": _gpx(("trk", part)) for n, part in parts for copy in ("", " copy")}


def _hex(fixes, _):
    cells = shapely.to_wkb(shapely.points(fixes["lon", "lat"].to_numpy()), hex=True)
    return fixes.select("track", "time", geom=pl.Series(cells.tolist())).write_csv()


def _line_in_a_cell(fixes, _):
    lines = [(part["track"][0], json.dumps(part["lon", "lat"].rows())) for part in _each_track(fixes)]
    return pl.DataFrame(lines, ["trip_id", "polyline"], orient="row").write_csv()


def _nested(fixes, _):
    records = [{"device": {"id": n}, "fix": {"time": t, "at": {"lat": y, "lng": x}}} for n, t, x, y in fixes.rows()]
    return json.dumps({"data": records})


def _lists_of_points(fixes, _):
    return json.dumps(
        [{"id": part["track"][0], "points": part.drop("track").to_dicts()} for part in _each_track(fixes)]
    )


def _tracker_rows(fixes, _):
    """As a tracker writes them, with no header: all the movers of one frame, and then those of the next."""
    frame = pl.int_range(pl.len()).over("track") * 15
    rows = fixes.select(frame.alias("frame"), TRACK.str.slice(5).cast(int) + 1, LON, LAT)
    return rows.sort("frame", "track").write_csv(include_header=False)


def _body_parts(fixes, _):
    rows = fixes.with_columns(tail_x=LON + 1, tail_y=LAT).write_csv(include_header=False)
    return f",,bow,,stern,\ntrack,time,x,y,x,y\n{rows}"


def _storms(fixes, _):
    """Each ends where the next does not begin."""
    is_eastward = (LON.last() > LON.first()).over("track")
    name = pl.when(is_eastward).then(pl.lit("Ana")).otherwise(pl.lit("Bob"))
    return fixes.select(TIME + TRACK.rle_id().cast(int) * 365 * 86_400, LON, LAT, name=name).write_csv()


def _timelines(document_of):
    return lambda fixes, _: {f"{n}.json": json.dumps(document_of(part)) for n, part in enumerate(_each_track(fixes))}


def _android_timeline(fixes):
    rows = fixes.select(MOMENT.dt.strftime("%FT%T.000+00:00"), pl.format("{}°, {}°", LAT, LON)).rows()
    path = [{"point": place, "time": time} for time, place in rows[:40]]
    signals = [{"position": {"LatLng": place, "timestamp": time}} for time, place in rows[40:]]
    return {"semanticSegments": [{"visit": {}}, {"timelinePath": path}], "rawSignals": [{"wifiScan": {}}, *signals]}


def _ios_timeline(fixes):
    rows = fixes.select(pl.format("geo:{},{}", LAT, LON)).to_series()
    path = [{"point": place, "durationMinutesOffsetFromStartTime": str(minute)} for minute, place in enumerate(rows)]
    start = fixes.select(MOMENT.dt.strftime("%FT%T.000Z")).item(0, 0)
    return [{"startTime": start, "visit": {}}, {"startTime": start, "timelinePath": path}]


def _with_strays(column, good, bad):
    """The middle of each journey is on the isle's other side, and marked."""
    is_stray = _later_than(0.25) & ~_later_than(0.75)
    lat = pl.when(is_stray).then(2 * ORIGIN[1] - LAT).otherwise(LAT).round(6)
    return _changed(lat=lat, **{column: pl.when(is_stray).then(pl.lit(bad)).otherwise(pl.lit(good))})


CLEAN = {
    "as it is": _changed(),
    "shuffled": lambda fixes, dice: _shuffled(fixes, dice).write_csv(),
    "interleaved": lambda fixes, _: fixes.sort("time").write_csv(),
    "newest first": lambda fixes, _: fixes.reverse().write_csv(),
    "sorted by place": lambda fixes, _: fixes.sort("lon").write_csv(),
    "a file an hour": lambda fixes, _: {
        f"{hour}.csv": part.write_csv() for (hour,), part in fixes.group_by(TIME // 3600)
    },
}
# Each with a word that a note must have, or None if the file is plain enough to need none.
SPOILT = {
    "time in parts": (_timed(year="%Y", month="%m", day="%d", hour="%H", minute="%M", second="%S"), None),
    "time in parts, as floats": (_timed(date="%F", hour="%H.0", minute="%M.0", second="%S.0"), None),
    "date under another name": (_timed(Datum="%d.%m.%Y", time="%T"), None),
    "AM and PM apart": (_timed(date="%F", time="%I:%M:%S", half="%p"), None),
    "compact clock": (_timed(date="%F", time="%H%M%S"), None),
    "compact date and clock": (_timed(time="%y%m%d%H%M%S"), "YYMMDD"),
    "compact clock alone": (_changed(time=MOMENT.dt.strftime("%H%M%S")), "no dates"),
    "two-digit year": (_timed(time="%d-%b-%y %T"), None),
    "frames": (_frames, "frame"),
    "seconds cut": (_changed(time=MOMENT.dt.strftime("%F %R")), "seconds were cut"),
    "clock set back": (_recordings(time=TIME - 3600 * _later_than(0.5)), "clock"),
    "new GPS week": (_changed(time=TIME - 1024 * 7 * 86_400 * _later_than(0.4)), "clock"),
    "numbers that are no times": (_no_times, "time_column"),
    "shared name": (lambda fixes, _: fixes.rename({"track": "id"}).with_columns(name=pl.lit("Ann")).write_csv(), None),
    "movers by another column": (lambda fixes, _: fixes.rename({"track": "hull"}).sort("time").write_csv(), "hull"),
    "movers one after another": (lambda fixes, _: fixes.drop("track").write_csv(), "several movers"),
    "ids restart": (_ids_restart, None),
    "journeys in parts": (_in_parts, "parts of one journey"),
    "route and track": (_route_and_track, "route"),
    "copied files": (_copies, "twice"),
    "hemispheres": (_placed(lat=LAT.abs(), ns=pl.lit("S"), lon=LON.abs(), ew=pl.lit("W")), None),
    "degrees and minutes": (_placed(lat=_minutes(LAT), ns=pl.lit("S"), lon=_minutes(LON), ew=pl.lit("W")), None),
    "scaled by 10^7": (_placed(lat=(LAT * 1e7).round().cast(int), lon=(LON * 1e7).round().cast(int)), None),
    "semicircles": (_placed(lat=(LAT * 2**31 / 180).cast(int), lon=(LON * 2**31 / 180).cast(int)), None),
    "latitude first in a cell": (_placed(location=pl.format("{}, {}", LAT, LON)), None),
    "longitude first in a cell": (_placed(location=pl.format("({} {})", LON, LAT)), None),
    "a line in a cell": (_line_in_a_cell, "no time"),
    "hex WKB": (_hex, None),
    "nested JSON": (_nested, None),
    "lists of points": (_lists_of_points, None),
    "X and Y in degrees": (_placed(X=LON, Y=LAT), None),
    "a frame and an id": (_tracker_rows, "2 for track"),
    "prefixed axes": (_placed(vehicle_x=LON, vehicle_y=LAT, x_velocity=LAT, y_velocity=LON), None),
    "two times that agree": (
        lambda fixes, _: fixes.rename({"time": "ts"}).with_columns(utc=pl.from_epoch("ts")).write_csv(),
        None,
    ),
    "a time and a count": (
        lambda fixes, _: fixes.with_columns(t=TIME - TIME.min().over("track")).rename({"time": "ts"}).write_csv(),
        None,
    ),
    "names under the header": (
        lambda fixes, _: fixes.write_csv().replace("\n", "\nShip,When,East,North\n,,(deg),(deg)\n", 1),
        "title",
    ),
    "names over the header": (_body_parts, "body part"),
    "no-break spaces": (
        _changed(track=pl.when(_later_than(0.5)).then(TRACK.str.replace(" ", "\u00a0")).otherwise(TRACK)),
        "looks the same",
    ),
    "one name in every year": (_storms, "comes back elsewhere"),
    "Timeline from Android": (_timelines(_android_timeline), None),
    "Timeline from iOS": (_timelines(_ios_timeline), None),
    "marked void": (_with_strays("status", "A", "V"), "marked invalid"),
    "marked as outliers": (_with_strays("outlier", "false", "true"), "marked invalid"),
}
INACCURATE = _with_strays("accuracy", "8", "2500")
