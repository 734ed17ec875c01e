"""A background map for the report. It is the only thing that a report may ask a server for, and only if told to."""

import re
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, Frame, convert

_OSM = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_URL = re.compile(r"(https?://[A-Za-z0-9.-]+(?::\d+)?)/[!-~]*")


def tiles_for(given: str, frame: Frame, points: Floats) -> dict[str, Any]:
    """Describe the tiles to the page. `points`, in the plane, span what it shows."""
    url = _OSM if given == "osm" else given
    url = url.replace("{s}", "a").replace("{r}", "")  # as Leaflet has them: one of several hosts, and "@2x" or nothing
    if not (found := _URL.fullmatch(url)) or not all(f"{{{name}}}" in url for name in "zxy"):
        raise InputError(f"--tiles is {given[:80]!r}. Give osm, or an address such as {_OSM}.")
    if frame.crs == LOCAL:
        raise InputError("--tiles needs to know where on Earth the coordinates are. Name their system with --crs.")
    # The page has no projections, so it gets a quadratic fit each way. Over 100 km that is true to about a metre.
    low, high = frame.from_plane(np.array([points.min(axis=0), points.max(axis=0)])[:, :2])
    steps = np.linspace(-0.5, 0.5, 7)
    own = (low + high) / 2 + np.max(high - low) * np.column_stack([steps.repeat(7), np.tile(steps, 7)])
    degrees = own if frame.centre else convert(own, frame.crs, DEGREES)
    if not np.isfinite(degrees).all():
        raise InputError(f"--tiles: the domain reaches beyond {frame.crs[:40]}. Crop it with --bbox.")
    return {
        "url": url,
        "origin": found[1],
        "needs_referer": "openstreetmap.org" in found[1],
        "credit": "© OpenStreetMap contributors" if "openstreetmap.org" in found[1] else f"Map: {found[1]}",
        "to_degrees": _fit(own, degrees),
        "from_degrees": _fit(degrees, own),
    }


def _fit(given: Floats, wanted: Floats) -> dict[str, Any]:
    centre, scale = given.mean(axis=0), np.ptp(given, axis=0).max()
    x, y = ((given - centre) / scale).T
    terms = np.linalg.lstsq(np.column_stack([x**0, x, y, x * x, x * y, y * y]), wanted)[0]
    return {"centre": centre.tolist(), "scale": float(scale), "terms": terms.T.tolist()}
