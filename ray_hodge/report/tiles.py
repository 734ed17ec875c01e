"""Describes the tiles of a report's background map.

They are the only thing that a report may ask a server for, and only if the user has asked for them.
"""

import re
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, Frame, convert

_OSM = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_URL = re.compile(r"(https?://[A-Za-z0-9.-]+(?::\d+)?)/[!-~]*")  # its group is the origin
_GRID_SIZE = 7  # sample points along each side of the square to which the conversions are fitted


def tiles_for(source: str, frame: Frame, points: Floats) -> dict[str, Any]:
    """Tell a report's page where to fetch background map tiles, and how to convert its coordinates to degrees.

    `source` is "osm" or a URL template. `points` are in the plane, and span what the page shows.
    """
    url = _OSM if source == "osm" else source
    url = url.replace("{s}", "a").replace("{r}", "")  # as Leaflet has them: one of several hosts, and "@2x" or nothing
    match = _URL.fullmatch(url)
    has_placeholders = all(placeholder in url for placeholder in ("{z}", "{x}", "{y}"))
    if not match or not has_placeholders:
        raise InputError(f"--tiles is {source[:80]!r}. Give osm, or an address such as {_OSM}.")
    if frame.crs == LOCAL:
        raise InputError("--tiles needs to know where on Earth the coordinates are. Name their system with --crs.")

    # The page has no projections, so it gets a quadratic fit each way. Over 100 km that is true to about a metre.
    grid = _sample_grid(frame, points)
    degrees = grid if frame.centre else convert(grid, frame.crs, DEGREES)
    if not np.isfinite(degrees).all():
        raise InputError(f"--tiles: the domain reaches beyond {frame.crs[:40]}. Crop it with --bbox.")

    origin = match[1]
    is_osm = "openstreetmap.org" in origin
    return {
        "url": url,
        "origin": origin,
        "needs_referer": is_osm,
        "credit": "© OpenStreetMap contributors" if is_osm else f"Map: {origin}",
        "to_degrees": _fit_quadratic(grid, degrees),
        "from_degrees": _fit_quadratic(degrees, grid),
    }


def _sample_grid(frame: Frame, points: Floats) -> Floats:
    """Lay a square grid of sample points over a map, for fitting the conversion of its coordinates to degrees.

    `points` are in the plane, and the grid is in the user's coordinates.
    """
    corners = np.array([points.min(axis=0), points.max(axis=0)])
    low, high = frame.from_plane(corners[:, :2])

    steps = np.linspace(-0.5, 0.5, _GRID_SIZE)
    unit_grid = np.column_stack([steps.repeat(_GRID_SIZE), np.tile(steps, _GRID_SIZE)])
    return (low + high) / 2 + np.max(high - low) * unit_grid


def _fit_quadratic(inputs: Floats, outputs: Floats) -> dict[str, Any]:
    """Fit a quadratic conversion between two sets of 2D coordinates, with which a report's page places map tiles.

    It is fitted by least squares, after centring and scaling.
    """
    centre = inputs.mean(axis=0)
    scale = np.ptp(inputs, axis=0).max()
    x, y = ((inputs - centre) / scale).T

    monomials = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    terms = np.linalg.lstsq(monomials, outputs)[0]
    return {"centre": centre.tolist(), "scale": float(scale), "terms": terms.T.tolist()}
