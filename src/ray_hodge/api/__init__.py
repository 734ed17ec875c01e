"""The public functions and classes, which `ray_hodge` exports."""

from ray_hodge.api.decomposition import Decomposition
from ray_hodge.api.functions import build, classify, decompose, double_cover, load
from ray_hodge.api.network import Network
from ray_hodge.api.result import Result
from ray_hodge.api.t_tuples import TTuple, class_numbers
from ray_hodge.topology.cover import DoubleCover
from ray_hodge.trips.records import RouteClass, Trip

__all__ = [
    "Decomposition",
    "DoubleCover",
    "Network",
    "Result",
    "RouteClass",
    "TTuple",
    "Trip",
    "build",
    "class_numbers",
    "classify",
    "decompose",
    "double_cover",
    "load",
]
