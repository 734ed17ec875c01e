"""Tracks and domains in data frames."""

import geopandas
import movingpandas
import pandas as pd
import polars as pl
import pytest
import shapely
from support.domains import NORTH, SOUTH, classify, windings

from ray_hodge import InputError

# The usual island, with a hundredth of a degree as its unit.
ISLE = geopandas.GeoDataFrame({"name": ["Isle"]}, geometry=[shapely.box(5.08, 59.98, 5.12, 60.04)], crs=4326)
GATES = {"West": (5, 60, 300), "East": (5.2, 60, 300)}
START = pd.Timestamp("2020-09-13 14:00", tz="Europe/Oslo")
FIXES = pd.DataFrame(
    [
        (name, START + pd.Timedelta(minutes=10 * step), 5 + x / 100, 60 + y / 100)
        for name, line in (("north", NORTH), ("south", SOUTH))
        for step, (x, y) in enumerate(line)
    ],
    columns=["vessel_id", "timestamp", "lng", "lat"],
)
POINTS = geopandas.GeoDataFrame(
    FIXES[["vessel_id", "timestamp"]], geometry=geopandas.points_from_xy(FIXES["lng"], FIXES["lat"]), crs=4326
)
FRAMES = {
    "pandas": lambda: FIXES[::-1],
    "pandas, indexed": lambda: FIXES.set_index(["vessel_id", "timestamp"]),
    "pandas, one for each": lambda: {name: rows.drop(columns="vessel_id") for name, rows in FIXES.groupby("vessel_id")},
    "polars": lambda: pl.from_pandas(FIXES),
    "polars, lazy": lambda: pl.from_pandas(FIXES).lazy(),
    "geopandas": lambda: POINTS,
    "geopandas, projected": lambda: POINTS.to_crs(32632),
    "movingpandas": lambda: movingpandas.TrajectoryCollection(POINTS.to_crs(32632), "vessel_id", t="timestamp"),
    "movingpandas, with no geometry yet": lambda: movingpandas.TrajectoryCollection(
        FIXES.set_axis(["id", "t", "a", "b"], axis=1), "id", t="t", x="a", y="b", crs=4326
    ),
    "dicts": lambda: FIXES.astype({"timestamp": str}).to_dict("records"),
}


@pytest.mark.filterwarnings("ignore:Time zone information dropped")
@pytest.mark.parametrize("name", FRAMES)
def test_frames_of_fixes(name):
    result = classify(ISLE, FRAMES[name](), gates=GATES)
    assert windings(result) == {"north": {"Isle": -1}, "south": {}}
    assert all(pd.Timedelta(0) < trip.start - START < pd.Timedelta(minutes=1) for trip in result.trips)


def test_a_frame_of_lines_in_another_system_than_the_domains():
    lines = {name: shapely.LineString(list(rows.geometry)) for name, rows in POINTS.groupby("vessel_id")}
    frame = geopandas.GeoDataFrame({"name": list(lines)}, geometry=list(lines.values()), crs=4326)
    gates = geopandas.GeoDataFrame(
        {"name": list(GATES), "radius": 300}, geometry=[shapely.Point(gate[:2]) for gate in GATES.values()], crs=4326
    )
    result = classify(ISLE.to_crs(32632), frame.to_crs(3857), gates=gates)
    assert windings(result) == {"north": {"Isle": -1}, "south": {}}


def test_a_bad_cell_is_named():
    with pytest.raises(InputError, match="tracks, row 3: lat 'north' is no number"):
        classify(ISLE, FIXES.assign(lat=[60, 60, "north", 60, 60, 60]), gates=GATES)
