"""Generates a small bus line to test where trips begin and end: its stops lie close together, and buses may only pass.

    West ---- hole 1 ---- A -- B ---- hole 2 ---- East

Its domain is of the kind that `routes` saves. Its gates but West have a `min_stop`, and each hole counts only for trips
from or to the nearer end of the line. The two eastern stops may be zones instead of gates.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.relevance import format_gate_pairs

MIN_STOP = 25  # seconds
MAX_SPEED = 60  # metres a second. Only wild fixes are faster
MAX_GAP = 100  # seconds. Only outages are longer

# The layout, in metres.
_STOP_X = {"West": 0, "A": 400, "B": 500, "East": 900}
_GATE_RADIUS = 40
_ZONE_BOXES = {"B": (450, -200, 600, 200), "East": (600, -200, 1000, 200)}  # west, south, east and north
_STOP_RADIUS = 20  # in a zone. Some buses that stand drift further
_HOLES = {"hole 1": (200, 0), "hole 2": (700, 0)}

# How the buses drive, and what is wrong with their fixes.
_FIX_INTERVAL = 10  # seconds
_FIXES_AT_A_STOP = [0, 1, 1, 2, 5]  # one of these is drawn each time that a bus gets to a stop
_MAX_MISSED_WAYPOINTS = 3  # before a bus's first fix
_SIDESTEP = 80  # metres by which a bus misses a hole
_JITTER = _GATE_RADIUS / 4
_WILD_FIX_CHANCE = 0.04
_WILD_FIX_OFFSET = 5000  # metres
_OUTAGE_CHANCE = 0.04


def domain(has_zones: bool = False) -> dict[str, Any]:
    """Return the map of the generated bus line, with its stops and obstacles, as a GeoJSON feature collection."""
    keys = {name: str(number) for number, name in enumerate(_STOP_X, 1)}

    features = []
    for name in _STOP_X:
        if has_zones and name in _ZONE_BOXES:
            features.append(_zone_feature(name, keys[name]))
        else:
            features.append(_gate_feature(name, keys[name]))

    pairs = [(source, target) for source in keys.values() for target in keys.values()]
    for (name, position), nearer_end in zip(_HOLES.items(), ("West", "East"), strict=True):
        counts_for = format_gate_pairs(pair for pair in pairs if keys[nearer_end] in pair)
        features.append(_point_feature(*position, role="obstacle", name=name, counts_for=counts_for))

    crs = {"type": "name", "properties": {"name": "local"}}
    return {"type": "FeatureCollection", "crs": crs, "features": features}


def buses(dice: np.random.Generator, count: int, runs: int) -> dict[str, Floats]:
    """Generate the tracks of `count` buses by name, as rows of x, y and time. Each drives the line `runs` times."""
    return {f"bus {number}": _bus_track(dice, runs) for number in range(count)}


def write_inputs(folder: Path, seed: int, has_zones: bool) -> tuple[Path, Path]:
    """Write the bus line's domain and the tracks of three buses to a folder, and return the two paths."""
    domain_path = folder / "bus-line.geojson"
    domain_path.write_text(json.dumps(domain(has_zones)))

    tracks = buses(np.random.default_rng(seed), count=3, runs=2)
    frames = [
        pl.DataFrame(rows, ["x", "y", "time"], orient="row").with_columns(track=pl.lit(name))
        for name, rows in tracks.items()
    ]
    tracks_path = folder / "buses.csv"
    pl.concat(frames).write_csv(tracks_path)
    return domain_path, tracks_path


def _waypoints(runs: int) -> list[int]:
    """List the x of every stop and obstacle that a generated bus meets as it drives to and fro, starting eastwards."""
    hole_xs = [x for x, _ in _HOLES.values()]
    eastwards = sorted([*_STOP_X.values(), *hole_xs])
    westwards = eastwards[::-1]

    waypoints = [eastwards[0]]
    for run in range(runs):
        direction = eastwards if run % 2 == 0 else westwards
        waypoints += direction[1:]
    return waypoints


def _bus_track(dice: np.random.Generator, runs: int) -> Floats:
    """Generate one bus's fixes as rows of x, y and time, with some wild fixes and some outages.

    The first fix may be some way along the line. At each stop, the bus passes unseen, has a fix or two, or stands.
    """
    hole_xs = [x for x, _ in _HOLES.values()]
    missed = dice.integers(0, _MAX_MISSED_WAYPOINTS + 1)
    positions = []
    for x in _waypoints(runs)[missed:]:
        if x in hole_xs:
            positions.append((x, dice.choice([-_SIDESTEP, _SIDESTEP])))
        else:
            positions += [(x, 0)] * dice.choice(_FIXES_AT_A_STOP)

    points = np.array(positions) + dice.uniform(-_JITTER, _JITTER, (len(positions), 2))
    is_wild = dice.random(len(points)) < _WILD_FIX_CHANCE
    points[is_wild, 1] += _WILD_FIX_OFFSET

    follows_outage = dice.random(len(points)) < _OUTAGE_CHANCE
    intervals = np.where(follows_outage, 2 * MAX_GAP, _FIX_INTERVAL)
    return np.column_stack([points.round(1), intervals.cumsum()])


def _gate_feature(name: str, key: str) -> dict[str, Any]:
    rule = {} if name == "West" else {"min_stop": MIN_STOP}
    return _point_feature(_STOP_X[name], 0, role="gate", name=name, radius=_GATE_RADIUS, gate_key=key, **rule)


def _zone_feature(name: str, key: str) -> dict[str, Any]:
    rule = {"is_zone": True, "min_stop": MIN_STOP, "stop_radius": _STOP_RADIUS}
    properties = {"role": "gate", "name": name, "gate_key": key, **rule}
    outline = shapely.box(*_ZONE_BOXES[name])
    return {"type": "Feature", "properties": properties, "geometry": outline.__geo_interface__}


def _point_feature(x: float, y: float, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Point", "coordinates": [x, y]}}
