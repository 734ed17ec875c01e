"""Generates traffic whose true routes are known, and scores how well classes match those routes."""

from collections import Counter
from math import comb

import numpy as np
import polars as pl

from ray_hodge.experiments import museum

BLOCKS = 10  # along each side of the street grid
BLOCK = 200.0  # metres from street to street
SHARES = (0.3, 0.22, 0.17, 0.13, 0.1, 0.08)  # of the grid's main routes
_METRES_PER_DEGREE = 111_195


def adjusted_rand_index(first, second):
    """Score how well two labellings of the same items agree: 1 if they group them alike, and about 0 by chance."""
    in_both = _pairs_with_equal_labels(zip(first, second, strict=True))
    in_first = _pairs_with_equal_labels(first)
    in_second = _pairs_with_equal_labels(second)
    chance = in_first * in_second / comb(len(first), 2)
    if in_first + in_second > 2 * chance:
        return (in_both - chance) / ((in_first + in_second) / 2 - chance)
    return 1.0


def _pairs_with_equal_labels(labels):
    return sum(comb(count, 2) for count in Counter(labels).values())


def score(result, truth):
    """Score a result's classes against each track's true route, by the adjusted Rand index.

    A track with no trip, or with several, is a class of its own.
    """
    trips = Counter(trip.track for trip in result.trips)
    classes = {trip.track: trip.class_id for trip in result.trips if trips[trip.track] == 1}
    return adjusted_rand_index([classes.get(track, track) for track in truth], list(truth.values()))


def driven(corners, dice, speed=10.0, interval=3.0, noise=4.0):
    """Generate the noisy fixes of a drive through some corners, as rows of x, y and seconds."""
    corners = np.asarray(corners, float)
    passed = np.append(0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
    step = speed * dice.uniform(0.8, 1.2) * interval
    marks = np.linspace(0, passed[-1], int(passed[-1] / step) + 2)
    points = np.column_stack([np.interp(marks, passed, along) for along in corners.T])
    return np.column_stack([points + dice.normal(0, noise, points.shape), interval * np.arange(len(marks))])


def visitors(seed=0):
    """Generate the tracks of the demo's visitors, and the true route of each."""
    people = museum.visitors(400, seed)
    tracks = {person.name: np.column_stack([person.points, person.times]) for person in people}
    truth = {person.name: person.route for person in people}
    return tracks, truth


def street_grid(count, seed, angle=0.0, interval=3.0):
    """Generate drives from corner to corner of a grid, and the true route of each.

    They take six main routes, but for 5% that each turn at random.
    """
    route_dice = np.random.default_rng(seed)
    dice = np.random.default_rng([seed, count])
    steps = np.repeat(np.eye(2), BLOCKS, axis=0)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    main_routes = [route_dice.permutation(steps) for _ in SHARES]

    tracks = {}
    truth = {}
    for number in range(count):
        route = dice.choice(len(SHARES), p=SHARES) if dice.random() >= 0.05 else None
        route_steps = dice.permutation(steps) if route is None else main_routes[route]
        corners = BLOCK * np.vstack([[0, 0], route_steps.cumsum(axis=0)]) @ rotation
        name = f"car {number}"
        tracks[name] = driven(corners, dice, interval=interval)
        tracks[name][:, 2] += 1.7e9 + 600 * number
        truth[name] = name if route is None else route
    return tracks, truth


def round_nothing(count, seed):
    """Generate trips between two places that spread out smoothly on the way, and so go round no obstacle."""
    dice = np.random.default_rng(seed)
    along = np.linspace(0, 1, 40)
    waves = np.sin(np.pi * np.outer([1, 2, 3], along))
    scale = dice.uniform(100, 700)
    spread = dice.normal(size=(count, 3)) if seed % 2 else dice.uniform(-1.7, 1.7, (count, 3))
    sizes = scale * spread
    return {
        f"ship {n}": driven(np.column_stack([5000 * along, size * [1, 0.3, 0.1] @ waves]), dice, interval=10)
        for n, size in enumerate(sizes)
    }


def dirty(tracks, seed):
    """Give 5% of the tracks a gap of a tenth to a quarter of their fixes, and 5% a fix that is far off."""
    dice = np.random.default_rng(seed)
    spoilt = {}
    for name, fixes in tracks.items():
        fixes = fixes.copy()
        count = len(fixes)
        if dice.random() < 0.05:
            size = np.hypot(*np.ptp(fixes[:, :2], axis=0))
            fixes[dice.integers(1, count - 1), :2] += dice.normal(0, 0.3 * size, 2)
        if dice.random() < 0.05:
            length = int(count * dice.uniform(0.1, 0.25))
            fixes = np.delete(fixes, dice.integers(1, count - length - 1) + np.arange(length), axis=0)
        spoilt[name] = fixes
    return spoilt


def table(tracks, at=None):
    """Put tracks in one frame of fixes. If `at` is given, they are in degrees about that longitude and latitude."""
    x, y, time = np.vstack(list(tracks.values())).T
    lengths = [len(fixes) for fixes in tracks.values()]
    names = pl.Series(list(tracks)).gather(np.repeat(np.arange(len(tracks)), lengths))
    if at is None:
        return pl.DataFrame({"track": names, "time": time, "x": x, "y": y})

    lon = at[0] + x / _METRES_PER_DEGREE / np.cos(np.radians(at[1]))
    lat = at[1] + y / _METRES_PER_DEGREE
    return pl.DataFrame({"track": names, "time": time, "lon": (lon + 180) % 360 - 180, "lat": lat})


def touching_lanes(count, seed):
    """Generate ships in two lanes that bend apart by less than their width, and the true lane of each."""
    dice = np.random.default_rng(seed)
    along = np.linspace(0, 1, 40)
    tracks = {}
    truth = {}
    for number in range(count):
        weaving = 25 * np.sin(np.outer(dice.uniform(20, 40, 3), along) + dice.uniform(0, 7, (3, 1))).sum(axis=0)
        side = (weaving + (40 if number % 2 else -40)) * np.minimum(1, 3 * np.sin(np.pi * along))
        tracks[f"ship {number}"] = driven(np.column_stack([5000 * along, side]), dice, interval=10)
        truth[f"ship {number}"] = number % 2
    return tracks, truth
