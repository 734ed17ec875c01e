"""Small domains, and files made from them."""

import json

import numpy as np
import shapely

import ray_hodge

GATES = {"West": (0, 0, 1), "East": (20, 0, 1)}
ISLAND = {"Isle": shapely.box(8, -2, 12, 4)}  # the direct way passes south of it
NORTH = [(0, 0), (10, 8), (20, 0)]
SOUTH = [(0, 0), (10, -8), (20, 0)]


def classify(domain=ISLAND, tracks=None, **options):
    tracks = {"north": NORTH, "south": SOUTH} if tracks is None else tracks
    return ray_hodge.classify(domain, tracks, **{"gates": GATES, "nodes": 300, "engine": "local"} | options)


def windings(result):
    return {trip.track: trip.winding for trip in result.trips}


def feature(geometry, **properties):
    return {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(geometry)}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def island_files(folder):
    """The island with its gates, and the two tracks, as domain.geojson and tracks.csv."""
    gates = [feature(shapely.Point(x, y), role="gate", name=name, radius=r) for name, (x, y, r) in GATES.items()]
    domain, tracks = folder / "domain.geojson", folder / "tracks.csv"
    domain.write_text(
        json.dumps(collection(feature(ISLAND["Isle"], role="obstacle", name="Isle"), *gates, crs="local"))
    )
    rows = [
        f"{name},{60 * i},{x},{y}\n"
        for name, line in (("north", NORTH), ("south", SOUTH))
        for i, (x, y) in enumerate(line)
    ]
    tracks.write_text("track,time,x,y\n" + "".join(rows))
    return domain, tracks


def star(dice, centre, radius):
    """A random simple polygon, seldom convex."""
    corners = dice.integers(4, 11)
    angles = (np.arange(corners) + dice.uniform(0, 0.8, corners)) * 2 * np.pi / corners
    radii = dice.uniform(0.3, 1, (corners, 1)) * radius
    return shapely.Polygon(centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))


def scattered_stars(dice, count, side=5):
    """Disjoint obstacles in the square from 0 to 10 * side."""
    cells = dice.permutation(side * side)[:count]
    return {f"star {cell}": star(dice, 10 * np.array(divmod(cell, side)) + 5, 4.9) for cell in cells}
