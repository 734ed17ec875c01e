"""Results on every kind of domain."""

from unittest.mock import ANY

import networkx as nx
import numpy as np
import pytest
from shapely import Point, box

import ray_hodge
from support.domains import ISLAND, NORTH, SOUTH, classify, collection, feature
from support.surfaces import ring_doughnut

AWKWARD = ["=1+1", "</script><script>alert(1)</script>", "$x$", "<!-- <b>&amp;", "$\\frac$"]


def as_live(record):
    """A record without what depends on the other trips, and with room for sums that are added in another order."""
    near = {"h": pytest.approx(record["h"], abs=1e-9), "length": pytest.approx(record["length"], abs=1e-5)}
    return (
        {key: value for key, value in record.items() if key not in ("rare", "unusual", "unusual_because")}
        | near
        | {"label": ANY}
    )


def awkward():
    """The two gates, the obstacle and the two tracks have those names."""
    west, east, isle, north, south = AWKWARD
    gates = {west: (0, 0, 1), east: (20, 0, 1)}
    return classify({isle: ISLAND["Isle"]}, {north: NORTH, south: SOUTH, west: NORTH, east: SOUTH}, gates=gates)


def no_trips():
    return classify(tracks={"idle": [(0, 5), (1, 6)]})


def building():
    rooms = [
        feature(shape, name=name, floor=floor)
        for floor in (1, 2)
        for name, shape in (("Hall", box(0, 0, 20, 10)), ("Pillar", box(9, 4, 11, 6)))
    ]
    ladders = [feature(Point(6, y), role="ladder", name=name, floors=[1, 2]) for name, y in (("Up", 9), ("Down", 1))]
    tracks = {f"y {y}": [(1, 5, 1), (5, y, 1), (7, y, 2), (10, y, 2), (19, 5, 2)] for y in (2, 8)}
    gates = {"In": (1, 5, 1, 0.5), "Out": (19, 5, 2, 0.5)}
    return classify(collection(*rooms, *ladders, crs="local"), tracks, gates=gates, nodes=900)


def sensors():
    graph = nx.grid_2d_graph(5, 5)
    graph.remove_node((2, 2))
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    tracks = {f"y {y}": [(0, 2), (1, 2), (1, y), (2, y), (3, y), (3, 2), (4, 2)] for y in (1, 3)}
    return ray_hodge.classify(graph, tracks, ends="nodes", engine="local")


def surface():
    return ray_hodge.classify(ring_doughnut(), [[8, 9, 10, 11], [8, 14, 13, 12, 11]], ends="nodes", engine="local")


def antimeridian():
    def wrapped(points):
        return [((lon + 180) % 360 - 180, lat) for lon, lat in np.array(points) / 100 + [179.85, -17]]

    tracks = {"north": wrapped(NORTH), "south": wrapped(SOUTH)}
    gates = {name: (*wrapped([(x, 0)])[0], 500) for name, x in (("West", 0), ("East", 20))}
    return classify({"Isle": box(179.93, -17.02, 179.97, -16.96)}, tracks, gates=gates, crs="EPSG:4326")


def projected(crs="EPSG:2263", origin=(990_000, 200_000)):
    gates = {"West": (*origin, 10), "East": (origin[0] + 2000, origin[1], 10)}
    isle = box(*(100 * np.reshape(ISLAND["Isle"].bounds, (2, 2)) + origin).ravel())
    return classify({"Isle": isle}, [100 * np.array(NORTH) + origin], gates=gates, crs=crs)


EVERY_KIND = [classify, no_trips, building, sensors, surface, antimeridian, projected]
