"""Gathers the public functions and classes, which the top-level package `ray_hodge` exports."""

from ray_hodge.api.decomposition import Decomposition as Decomposition
from ray_hodge.api.detached import running as running
from ray_hodge.api.detached import stop as stop
from ray_hodge.api.functions import build as build
from ray_hodge.api.functions import classify as classify
from ray_hodge.api.functions import decompose as decompose
from ray_hodge.api.functions import double_cover as double_cover
from ray_hodge.api.functions import load as load
from ray_hodge.api.functions import routes as routes
from ray_hodge.api.functions import start as start
from ray_hodge.api.network import Network as Network
from ray_hodge.api.result import Result as Result
from ray_hodge.api.stream import Stream as Stream
from ray_hodge.api.t_tuples import TTuple as TTuple
from ray_hodge.api.t_tuples import class_numbers as class_numbers
from ray_hodge.live.receipt import Receipt as Receipt
from ray_hodge.topology.cover import DoubleCover as DoubleCover
from ray_hodge.trips.records import RouteClass as RouteClass
from ray_hodge.trips.records import Trip as Trip
