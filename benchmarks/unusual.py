"""Measures how well the ranking of unusual trips finds detours and delays planted in real and generated tracks."""

import json

import numpy as np
import polars as pl
from scipy.stats import rankdata

import ray_hodge
from benchmarks import traffic
from benchmarks.page import Table
from benchmarks.routes import public_folder

PLANTED_SHARE = 0.02
# The least and the most times a trip's length that a detour makes it, and the same for a delay and its duration.
SIZES = {"slight": {"detour": (1.3, 2.0), "delay": (1.5, 3.0)}, "gross": {"detour": (1.6, 2.5), "delay": (2.5, 5.0)}}
COMMON_PAIR = 10  # trips
_LEAST_FIXES = 6
_SEEDS = range(3)


def scores(folder, tiny):
    """Tabulate how well our ranking and two simple ratios find planted trips, for each set and size of plant."""
    sets = {"Street grid": traffic.street_grid(150 if tiny else 1000, 0)[0]}
    if not tiny:
        sets |= {"New York": new_york(public_folder()), "Porto": porto(public_folder())}
    peers = ["Length over the pair's median", "The higher of that and duration"]
    rows = [["", "Plants", "`unusual`", f"In pairs of {COMMON_PAIR} trips or more", *peers]]
    for name, tracks in sets.items():
        clean = ray_hodge.routes(tracks, engine="local", crs=None if name == "Street grid" else "EPSG:4326")
        for size, factors in SIZES.items():
            trials = [trial(tracks, clean, factors, seed) for seed in _SEEDS]
            rows.append([name, size, *(f"{area:.3f}" for area in np.mean(trials, 0))])
    return Table(rows)


def new_york(data):
    """Read the tracks of New York's ships, as rows of longitude, latitude and seconds."""
    fixes = pl.read_csv(data / "new-york" / "ships.csv.gz", schema_overrides={"track": pl.String}, try_parse_dates=True)
    fixes = fixes.with_columns(pl.col("time").dt.epoch("s")).sort("time")
    by_track = fixes.partition_by("track", as_dict=True)
    return {track: rows.select("lon", "lat", "time").to_numpy() for (track,), rows in by_track.items()}


def porto(data):
    """Read the tracks of Porto's taxis, as rows of longitude, latitude and seconds."""
    taxis = pl.read_csv(data / "porto" / "taxis.csv.gz").select("TIMESTAMP", "POLYLINE").rows()
    lines = [(start, np.reshape(json.loads(text), (-1, 2))) for start, text in taxis]
    return {
        str(number): np.column_stack([line, start + 15 * np.arange(len(line))])
        for number, (start, line) in enumerate(lines)
        if len(line)
    }


def trial(tracks, clean, factors, seed):
    """Plant detours and delays, rank the trips, and return four areas under the ROC curve.

    They are ours among all trips, ours in common pairs, and then those of the two peers.
    """
    changed_tracks, plants = planted(tracks, clean.trips, factors, np.random.default_rng(seed))
    trips = ray_hodge.classify(clean, changed_tracks, engine="local", forms=0).trips
    is_planted = np.array([_holds_plant(trip, plants) for trip in trips])
    ours = np.array([trip.unusual for trip in trips])

    table = pl.DataFrame([(f"{t.source}>{t.target}", t.length, t.duration) for t in trips], orient="row")
    pair, length, duration = map(pl.col, table.columns)
    ratios = table.select(length / length.median().over(pair), duration / duration.median().over(pair)).to_numpy()
    is_common = table.select(pl.len().over(pair) >= COMMON_PAIR).to_series().to_numpy()
    return [
        area_under_curve(ours, is_planted),
        area_under_curve(ours[is_common], is_planted[is_common]),
        area_under_curve(ratios[:, 0], is_planted),
        area_under_curve(ratios.max(axis=1), is_planted),
    ]


def planted(tracks, trips, factors, dice):
    """Copy tracks, with a detour or a delay in some trips. Also return, by track, a time within each plant."""
    tracks = {name: np.array(fixes, float) for name, fixes in tracks.items()}
    spans = [np.searchsorted(tracks[t.track][:, 2], [t.start.timestamp(), t.end.timestamp()]) for t in trips]
    eligible = [at for at, (first, stop) in enumerate(spans) if stop - first >= _LEAST_FIXES]
    chosen = np.sort(dice.choice(eligible, round(PLANTED_SHARE * len(trips)), replace=False))
    plants = {}
    for number, at in enumerate(chosen):
        fixes = tracks[trips[at].track]
        first, stop = spans[at]
        kind = "detour" if number % 2 == 0 else "delay"
        factor = dice.uniform(*factors[kind])
        if kind == "detour":
            _bend(fixes[first:stop, :2], factor, dice.choice([-1, 1]))
        _slow_down(fixes[first:, 2], stop - first, factor)
        plants.setdefault(trips[at].track, []).append(fixes[(first + stop) // 2, 2])
    return tracks, plants


def area_under_curve(values, is_planted):
    """Return the chance that a planted trip has a higher value than another, by the method of Mann and Whitney."""
    count = is_planted.sum()
    return (rankdata(values)[is_planted].mean() - (count + 1) / 2) / (len(values) - count)


def _bend(line, factor, side):
    """Push the middle of a line to one side, until it is so many times as long."""
    steps = np.hypot(*np.diff(line, axis=0).T)
    bump = np.sin(np.pi * np.append(0, steps.cumsum()) / steps.sum()) ** 2
    way = max(line[-1] - line[0], line[len(line) // 2] - line[0], key=lambda run: np.hypot(*run))
    push = 0.01 * side * bump[:, None] * [way[1], -way[0]]
    for _ in range(2000):
        if np.hypot(*np.diff(line, axis=0).T).sum() >= factor * steps.sum():
            return
        line += push


def _slow_down(times, count, factor):
    """Stretch the time of the first so many fixes. The rest of the track follows that much later."""
    elapsed = np.minimum(times, times[count - 1]) - times[0]
    times += (factor - 1) * elapsed


def _holds_plant(trip, plants):
    return any(trip.start.timestamp() <= time <= trip.end.timestamp() for time in plants.get(trip.track, ()))
