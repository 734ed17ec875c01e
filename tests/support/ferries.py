"""Made-up ferries between two landings 2 km apart, with an island between them."""

import numpy as np
import shapely

import ray_hodge
from benchmarks.traffic import driven

ISLAND = {"Isle": shapely.box(800, -200, 1200, 200)}
LANDINGS = {"West": (0, 0, 60), "East": (2000, 0, 60)}
MONDAY = 1_704_067_200  # 2024-01-01, at midnight in UTC
HOUR, DAY = 3600, 86_400


def crossing(dice, start, offset=500, speed=10.0, is_eastbound=True):
    """The fixes of a ferry that passes so many metres north of the island's middle."""
    corners = [(0, 0), (1000, offset), (2000, 0)]
    fixes = driven(corners if is_eastbound else corners[::-1], dice, speed=speed, interval=10)
    return fixes + np.array([0, 0, start])


def classified(tracks, **options):
    return ray_hodge.classify(
        ISLAND, tracks, **{"gates": LANDINGS, "nodes": 300, "forms": 0, "engine": "local"} | options
    )
