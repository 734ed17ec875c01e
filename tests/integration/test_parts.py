"""Large inputs, which are read in parts. Here small ones are, and must give what reading them whole does."""

import gzip
import logging
import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pyogrio.raw
import pytest
from support import needs
from support.ferries import DAY, HOUR, MONDAY, classified, crossing
from support.parts import small_parts

import ray_hodge
from benchmarks import traffic
from ray_hodge import InputError


def fleet(boats=40, days=3):
    """Each boat crosses and returns daily, and is under way at midnight."""
    dice = np.random.default_rng(0)
    tracks = {}
    for boat in dice.permutation(boats):
        starts = [MONDAY + DAY * day + HOUR * hour - 100 for day in range(1, days) for hour in (0, 5)]
        offsets = dice.choice([500, -500], len(starts))
        legs = [crossing(dice, start, offsets[n], is_eastbound=n % 2 == 0) for n, start in enumerate(starts)]
        tracks[f"boat {boat + 7}"] = np.vstack(legs)
    tracks["moored"] = np.array([(5, 900, MONDAY), (6, 900, MONDAY + 2 * DAY)])
    return traffic.table(tracks).sort("time").with_columns(load=pl.col("time").cast(int) // DAY % 2)


def daily_files(fixes, folder, suffix=".csv"):
    folder.mkdir()
    for (day,), own in fixes.group_by(pl.col("time") // DAY):
        path = folder / f"day-{day}{suffix}"
        if suffix == ".parquet":
            own.write_parquet(path)
        else:
            path.write_bytes((gzip.compress if suffix == ".csv.gz" else bytes)(own.write_csv().encode()))
    return folder


def told(result):
    records = [trip.record() | {"h": None, "line": trip.line.tolist()} for trip in result.trips]
    return records, list(result.no_trip.items()), result.fixes_read, result.dropped, result.table(full=True)


@pytest.fixture
def progress(caplog):
    caplog.set_level(logging.INFO, "ray_hodge")
    return caplog


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet"])
def test_daily_files_give_the_same_in_parts(suffix, tmp_path, monkeypatch, progress):
    fixes = fleet()
    spoilt = pl.concat([fixes, fixes.tail(3), fixes.tail(2).with_columns(x=None)], how="vertical_relaxed")
    folder = daily_files(spoilt, tmp_path / "days", suffix)
    whole = classified(folder, carry=["load"])
    assert (len(whole.trips), whole.dropped) == (160, {"no position": 2, "repeated time": 3})

    small_parts(monkeypatch)
    parted = classified(folder, carry=["load"])
    assert "Walking the tracks of each part" in progress.text
    assert told(parted) == told(whole)
    (note,) = parted.notes
    assert note.endswith(f"of {len(spoilt):,} rows, left out 2 (no position) and 3 (repeated time)")


def test_trips_that_are_numbered_within_vehicles_are_named_alike_in_all_parts(tmp_path, monkeypatch):
    fixes = fleet().rename({"track": "vehicle_id"}).with_columns(trip_id=pl.col("vehicle_id") + " run")
    fixes = fixes.with_columns(pl.col("trip_id").replace({"boat 8 run": "boat 7 run"}))
    fixes.write_csv(path := tmp_path / "fleet.csv")
    whole = classified(path)
    assert "boat 9/boat 9 run" in {trip.track for trip in whole.trips}
    small_parts(monkeypatch)
    assert told(classified(path)) == told(whole)


def test_what_cannot_be_read_in_parts_is_read_whole(tmp_path, monkeypatch, progress):
    small_parts(monkeypatch)
    dice = np.random.default_rng(0)
    for day in range(3):
        tracks = {f"{n}": crossing(dice, MONDAY + DAY * day + n) for n in range(30)}
        traffic.table(tracks).write_csv(tmp_path / f"{day}.csv")
    assert len({trip.track for trip in classified(tmp_path).trips}) == 90
    assert "Reading all the tracks in this process, as the ids restart" in progress.text

    lines = fleet().write_csv().splitlines()
    lines[2000] = lines[2000].replace(",17", ",x17", 1)
    (path := tmp_path / "faulty.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"line 2,?001"):
        classified(path)


def test_routes_discovers_on_a_sample_and_classifies_everything(tmp_path, monkeypatch):
    folder = daily_files(fleet(120), tmp_path / "days")
    small_parts(monkeypatch)
    result = ray_hodge.routes(folder, engine="local")
    assert "Of a sample of" in result.table()
    assert len([trip for trip in result.trips if trip.track != "moored"]) == 480
    assert sum(not each.rare for each in result.classes) == 4


def test_new_york_in_parts(monkeypatch):
    folder = needs.shared_folder() / "data" / "new-york"
    whole = ray_hodge.classify(folder / "harbour.geojson", folder / "ships.csv.gz", engine="local")
    small_parts(monkeypatch, 1_000_000)
    parted = ray_hodge.classify(folder / "harbour.geojson", folder / "ships.csv.gz", engine="local")
    assert told(parted) == told(whole)


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".parquet"])
def test_trips_that_are_written_in_parts_make_the_same_layer(suffix, tmp_path, monkeypatch):
    result = classified(fleet(boats=5))
    result.save(tmp_path / f"whole{suffix}")
    monkeypatch.setattr("ray_hodge.formats.results.trip_files.PART_ROWS", 3)
    result.save(tmp_path / f"parts{suffix}")

    def rows(name):
        if suffix == ".parquet":
            return pl.read_parquet(tmp_path / f"{name}{suffix}").rows()
        _, _, shapes, fields = pyogrio.raw.read(tmp_path / f"{name}{suffix}")
        return [str(row) for row in zip(shapes, *fields, strict=True)]

    assert len(rows("parts")) == 20
    assert rows("parts") == rows("whole")


def test_a_copy_of_a_trip_takes_only_its_own_sums_along():
    first, *_ = classified(fleet(), forms=1).trips
    assert first.h.keys() == {"Isle"}
    assert pickle.loads(pickle.dumps(first)) == replace(first) == first
    assert len(pickle.dumps(first)) < first.line.nbytes + 1500
