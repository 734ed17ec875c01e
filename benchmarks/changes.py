"""Measures how often --split reports a change where there is none, and how often it finds one that was planted."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

import ray_hodge
from benchmarks import traffic, unusual
from benchmarks.page import Table
from benchmarks.routes import public_folder
from ray_hodge.analysis.changes import Changes
from ray_hodge.analysis.trip_table import TripTable

SHIFT = 0.5, 0.1  # a planted route's share before and after
_PLANTED_TRIPS = 100, 200  # of its pair


def rates(folder, tiny):
    """Tabulate the rates of false changes and of found changes, for each set of tracks."""
    sets = {"Street grid": ray_hodge.routes(traffic.street_grid(400, 0)[0], engine="local")}
    if not tiny:
        for name, read in {"New York": unusual.new_york, "Porto": unusual.porto}.items():
            sets[name] = ray_hodge.routes(read(public_folder()), engine="local", crs="EPSG:4326")

    runs = 10 if tiny else 400
    found_headings = [f"Found among {count} trips" for count in _PLANTED_TRIPS]
    rows = [["", "False, trips dealt at random", "False, whole tracks dealt", *found_headings]]
    for name, result in sets.items():
        dice = np.random.default_rng(0)
        table = TripTable(result.trips, result._domain)
        shares = [false_share(table, units, runs, dice) for units in (np.arange(len(table.track)), table.track)]
        shares += [found_share(result, count, runs // 4, dice) for count in _PLANTED_TRIPS]
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    return Table(rows)


def false_share(table, units, runs, dice):
    """Return the share of runs that report any change, when trips are dealt to two periods at random.

    `units` has a number for each trip, and trips with the same number are dealt together.
    """
    false_runs = 0
    for _ in range(runs):
        table.start = dice.choice([-1.0, 1.0], units.max() + 1)[units]
        changes = Changes(table, [0.0])
        if any(map(changes.verdict, range(len(table.route_sizes)))):
            false_runs += 1
    return false_runs / runs


def found_share(result, count, runs, dice):
    """Return the share of runs that find a shift planted in one more pair, among real trips in random periods."""
    model = replace(result.trips[0], source="planted", start=datetime.fromtimestamp(0, UTC))
    periods = np.arange(count) % 2
    found_runs = 0
    for _ in range(runs):
        takes_first = dice.random(count) < np.take(SHIFT, periods)
        added = [replace(model, track=f"planted {n}", class_id=str(way)) for n, way in enumerate(takes_first)]
        table = TripTable([*added, *result.trips], result._domain)
        table.start = np.append(2.0 * periods - 1, dice.choice([-1.0, 1.0], len(result.trips)))
        if Changes(table, [0.0]).verdict(0) is not None:
            found_runs += 1
    return found_runs / runs
