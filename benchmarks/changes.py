"""How often --split reports a change where there is none, and how often it finds one that was planted."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

import ray_hodge
from benchmarks import traffic, unusual
from benchmarks.page import Found
from benchmarks.routes import public_folder
from ray_hodge.analysis.changes import Changes
from ray_hodge.analysis.trip_table import TripTable

SHIFT = 0.5, 0.1  # a planted route's share before and after
_PLANTED_TRIPS = 100, 200  # of its pair


def rates(folder, tiny):
    sets = {"Street grid": ray_hodge.routes(traffic.street_grid(400, 0)[0], engine="local")}
    for name, read in {} if tiny else {"New York": unusual.new_york, "Porto": unusual.porto}.items():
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
    return Found(rows)


def false_share(table, units, runs, dice):
    """The share of runs that report any change, when each unit of trips is given one of two periods at random."""
    false_runs = 0
    for _ in range(runs):
        table.start = dice.choice([-1.0, 1.0], units.max() + 1)[units]
        changes = Changes(table, [0.0])
        false_runs += any(map(changes.verdict, range(len(table.route_sizes))))
    return false_runs / runs


def found_share(result, count, runs, dice):
    """The share of runs that find a shift in one more pair, beside the result's own trips in random periods."""
    model = replace(result.trips[0], source="planted", start=datetime.fromtimestamp(0, UTC))
    periods = np.arange(count) % 2
    found_runs = 0
    for _ in range(runs):
        takes_first = dice.random(count) < np.take(SHIFT, periods)
        added = [replace(model, track=f"planted {n}", class_id=str(way)) for n, way in enumerate(takes_first)]
        table = TripTable([*added, *result.trips], result._domain)
        table.start = np.append(2.0 * periods - 1, dice.choice([-1.0, 1.0], len(result.trips)))
        found_runs += Changes(table, [0.0]).verdict(0) is not None
    return found_runs / runs
