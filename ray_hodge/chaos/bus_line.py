"""A small bus line that is hard on the trip rule: stops that lie close together, and that buses may only pass.

Its domain is of the kind that `routes` saves. Its gates have a `min_stop`, and its holes count for some pairs only.
Its two eastern stops may be zones instead.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.relevance import pairs_text

MIN_STOP = 25  # seconds
MAX_SPEED = 60  # metres a second. Only wild fixes are faster
MAX_GAP = 100  # seconds. Only outages are longer
_STOPS = {"West": 0, "A": 400, "B": 500, "East": 900}  # along the x axis
_RADIUS = 40
_ZONES = {"B": (450, -200, 600, 200), "East": (600, -200, 1000, 200)}  # west, south, east and north
_STOP_RADIUS = 20  # in a zone. Some buses that stand drift further
_HOLES = {"hole 1": (200, 0), "hole 2": (700, 0)}
_INTERVAL = 10  # seconds between fixes
_SIDESTEP = 80  # by which a bus misses a hole


def domain(has_zones: bool = False) -> dict[str, Any]:
    keys = {name: str(number) for number, name in enumerate(_STOPS, 1)}
    features = []
    for name, x in _STOPS.items():
        stop = {"min_stop": MIN_STOP} if name != "West" else {}
        features.append(_point(x, 0, role="gate", name=name, radius=_RADIUS, gate_key=keys[name], **stop))
        if has_zones and name in _ZONES:
            features[-1] = _zone(name, keys[name])
    for (name, place), end in zip(_HOLES.items(), ("West", "East"), strict=True):
        pairs = [(source, target) for source in keys.values() for target in keys.values()]
        counts_for = pairs_text(pair for pair in pairs if keys[end] in pair)
        features.append(_point(*place, role="obstacle", name=name, counts_for=counts_for))
    crs = {"type": "name", "properties": {"name": "local"}}
    return {"type": "FeatureCollection", "crs": crs, "features": features}


def buses(dice: np.random.Generator, count: int, runs: int) -> dict[str, Floats]:
    """The x, y and time of each fix of some buses, which go to and fro so many times."""
    return {f"bus {number}": _bus(dice, runs) for number in range(count)}


def write_inputs(folder: Path, seed: int, has_zones: bool) -> tuple[Path, Path]:
    """Write the domain and the tracks of three buses, and return their paths."""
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


def _bus(dice: np.random.Generator, runs: int) -> Floats:
    """One bus, which may be first heard anywhere. It passes a stop unseen, or has one fix there, or a few, or stops."""
    holes = [x for x, _ in _HOLES.values()]
    marks = sorted([*_STOPS.values(), *holes])
    route = [x for run in range(runs) for x in (marks[:-1] if run % 2 == 0 else marks[:0:-1])]
    route.append(marks[-1] if runs % 2 else marks[0])

    places = []
    for x in route[dice.integers(0, 4) :]:
        if x in holes:
            places.append((x, dice.choice([-_SIDESTEP, _SIDESTEP])))
        else:
            places += [(x, 0)] * dice.choice([0, 1, 1, 2, 5])
    points = np.array(places) + dice.uniform(-_RADIUS / 4, _RADIUS / 4, (len(places), 2))
    is_wild = dice.random(len(points)) < 0.04
    points[is_wild, 1] += 5000
    steps = np.where(dice.random(len(points)) < 0.04, 2 * MAX_GAP, _INTERVAL)
    return np.column_stack([points.round(1), steps.cumsum()])


def _zone(name: str, key: str) -> dict[str, Any]:
    rule = {"is_zone": True, "min_stop": MIN_STOP, "stop_radius": _STOP_RADIUS}
    properties = {"role": "gate", "name": name, "gate_key": key, **rule}
    return {"type": "Feature", "properties": properties, "geometry": shapely.box(*_ZONES[name]).__geo_interface__}


def _point(x: float, y: float, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Point", "coordinates": [x, y]}}
