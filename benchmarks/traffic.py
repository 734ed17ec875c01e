"""Made-up traffic whose true routes are known, and a score for how well classes match them."""

from collections import Counter
from math import comb

import numpy as np
import polars as pl

from ray_hodge.experiments import museum

BLOCKS, BLOCK = 10, 200.0  # of the street grid, and metres from street to street
SHARES = 0.3, 0.22, 0.17, 0.13, 0.1, 0.08


def adjusted_rand_index(first, second):
    both, own, other = (
        sum(comb(n, 2) for n in Counter(each).values()) for each in (zip(first, second, strict=True), first, second)
    )
    chance = own * other / comb(len(first), 2)
    return (both - chance) / ((own + other) / 2 - chance) if own + other > 2 * chance else 1.0


def score(result, truth):
    """The index over all tracks. One with no trip, or with several, is a class of its own."""
    trips = Counter(trip.track for trip in result.trips)
    found = {trip.track: trip.class_id for trip in result.trips if trips[trip.track] == 1}
    return adjusted_rand_index([found.get(track, track) for track in truth], list(truth.values()))


def driven(corners, dice, speed=10.0, interval=3.0, noise=4.0):
    """Rows of x, y and seconds along some corners."""
    corners = np.asarray(corners, float)
    passed = np.append(0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
    marks = np.linspace(0, passed[-1], int(passed[-1] / (speed * dice.uniform(0.8, 1.2) * interval)) + 2)
    points = np.column_stack([np.interp(marks, passed, along) for along in corners.T])
    return np.column_stack([points + dice.normal(0, noise, points.shape), interval * np.arange(len(marks))])


def visitors(seed=0):
    """The demo's visitors, and the route of each."""
    made = museum.visitors(400, seed)
    return {v.name: np.column_stack([v.points, v.times]) for v in made}, {v.name: v.route for v in made}


def street_grid(count, seed, angle=0.0, interval=3.0):
    """Drives from corner to corner of a grid: on six main routes, but for 5% that each turn at random."""
    streets, dice = np.random.default_rng(seed), np.random.default_rng([seed, count])
    steps, turn = (
        np.repeat(np.eye(2), BLOCKS, axis=0),
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
    )
    mains = [streets.permutation(steps) for _ in SHARES]
    tracks, truth = {}, {}
    for number in range(count):
        route = dice.choice(len(SHARES), p=SHARES) if dice.random() >= 0.05 else None
        own = dice.permutation(steps) if route is None else mains[route]
        name = f"car {number}"
        tracks[name] = driven(BLOCK * np.vstack([[0, 0], own.cumsum(axis=0)]) @ turn, dice, interval=interval)
        tracks[name][:, 2] += 1.7e9 + 600 * number
        truth[name] = name if route is None else route
    return tracks, truth


def round_nothing(count, seed):
    """Trips between two places that spread out smoothly on the way."""
    dice, along = np.random.default_rng(seed), np.linspace(0, 1, 40)
    waves = np.sin(np.pi * np.outer([1, 2, 3], along))
    sizes = dice.uniform(100, 700) * (dice.normal(size=(count, 3)) if seed % 2 else dice.uniform(-1.7, 1.7, (count, 3)))
    return {
        f"ship {n}": driven(np.column_stack([5000 * along, size * [1, 0.3, 0.1] @ waves]), dice, interval=10)
        for n, size in enumerate(sizes)
    }


def dirty(tracks, seed):
    """Give 5% of the tracks a gap of a tenth to a quarter of their fixes, and 5% a fix that is far off."""
    dice, spoilt = np.random.default_rng(seed), {}
    for name, fixes in tracks.items():
        fixes, count = fixes.copy(), len(fixes)
        if dice.random() < 0.05:
            size = np.hypot(*np.ptp(fixes[:, :2], axis=0))
            fixes[dice.integers(1, count - 1), :2] += dice.normal(0, 0.3 * size, 2)
        if dice.random() < 0.05:
            length = int(count * dice.uniform(0.1, 0.25))
            fixes = np.delete(fixes, dice.integers(1, count - length - 1) + np.arange(length), axis=0)
        spoilt[name] = fixes
    return spoilt


def table(tracks, at=None):
    """A frame of fixes; in degrees about the longitude and latitude `at`, if that is given."""
    x, y, time = np.vstack(list(tracks.values())).T
    names = pl.Series(list(tracks)).gather(np.repeat(np.arange(len(tracks)), [len(each) for each in tracks.values()]))
    if at is None:
        return pl.DataFrame({"track": names, "time": time, "x": x, "y": y})
    lon, lat = at[0] + x / 111_195 / np.cos(np.radians(at[1])), at[1] + y / 111_195
    return pl.DataFrame({"track": names, "time": time, "lon": (lon + 180) % 360 - 180, "lat": lat})


def touching_lanes(count, seed):
    """Two lanes that bend apart by less than their width, so that there is no room between them."""
    dice, along = np.random.default_rng(seed), np.linspace(0, 1, 40)
    tracks, truth = {}, {}
    for number in range(count):
        weaving = 25 * np.sin(np.outer(dice.uniform(20, 40, 3), along) + dice.uniform(0, 7, (3, 1))).sum(axis=0)
        side = (weaving + (40 if number % 2 else -40)) * np.minimum(1, 3 * np.sin(np.pi * along))
        tracks[f"ship {number}"] = driven(np.column_stack([5000 * along, side]), dice, interval=10)
        truth[f"ship {number}"] = number % 2
    return tracks, truth
