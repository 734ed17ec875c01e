"""The public functions and classes, which `ray_hodge` exports."""

from ray_hodge.api.functions import build, classify, load
from ray_hodge.api.network import Network
from ray_hodge.api.result import Result
from ray_hodge.trips.records import RouteClass, Trip

__all__ = ["Network", "Result", "RouteClass", "Trip", "build", "classify", "load"]
