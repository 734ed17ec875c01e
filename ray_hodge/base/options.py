"""The one table of all options. Each is a flag on the command line, and a keyword in Python."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

# The panels into which a command's help is divided.
_DOMAIN = "Domain"
_SENSORS = "Sensor networks"
_CLASSES = "Classes"
_NETWORK = "Network"
_TRACKS = "Tracks"
_LIVE = "Live"
_ROUTES = "Routes"


@dataclass(frozen=True)
class Option:
    """The type and the help text of one option, for its command-line flag and for its Python keyword."""

    panel: str  # of the command's help
    kind: Any  # the flag's type
    placeholder: str  # stands for the flag's value in the help
    help: str
    python_help: str = ""  # where the keyword takes other values than the flag

    @property
    def choices(self) -> tuple[str, ...]:
        """The values that the option allows, if it is a choice among fixed words. Otherwise it is empty."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()


OPTIONS = {
    "map": Option(
        _ROUTES,
        Path,
        "DOMAIN",
        "Real obstacles, which block and lend their names. Only those that matter count.",
        "Real obstacles, as `classify` takes them. They block and lend their names, and only those that matter count.",
    ),
    "detail": Option(
        _ROUTES,
        str,
        "N|all",
        "Landmarks for each pair of places: from 1, the biggest choice, to all. Default: the main choices.",
    ),
    "names": Option(
        _ROUTES,
        Path,
        "FILE",
        "A layer or a table of named places. Found gates, zones and holes take the names of those at or near them.",
        "Named places: a file, a frame, or points or shapes by name. What is found takes the names at or near it.",
    ),
    "gates": Option(
        _DOMAIN,
        Path,
        "FILE",
        "A file of gates, in place of the domain's.",
        "Where trips start and end, in place of the domain's: a file, a GeoDataFrame, or shapes by name, such as "
        "{'Pier': (x, y, radius in metres)}. With none at all, classifying finds them.",
    ),
    "gate": Option(
        _DOMAIN,
        list[str],
        "NAME=X,Y,RADIUS",
        "A round gate, in place of the domain's; the radius is in metres. Also NAME=X,Y,Z,RADIUS with a height or a "
        "floor, NAME=X,Y:X,Y for a line, and NAME=@ID,... for nodes. Repeat it for more.",
    ),
    "add_gate": Option(
        _ROUTES,
        list[str],
        "NAME=X,Y,RADIUS",
        "A gate of your own, beside those that are found. Repeat it for more.",
        "Gates of your own beside those that are found, given as for `gates`.",
    ),
    "zones": Option(
        _DOMAIN,
        Path,
        "FILE",
        "A file of zones: places that a track is at only when it stops, starts or ends there.",
        "Places that a track is at only when it stops, starts or ends there, given as for `gates`. They may touch.",
    ),
    "zone": Option(_DOMAIN, list[str], "NAME=X,Y,RADIUS", "A round zone; the radius is in metres. Repeat it for more."),
    "stop": Option(
        _DOMAIN,
        str,
        "TIME",
        "The shortest stay that is a stop, at every gate and zone: seconds, or such as 2min. Default in zones: 5min.",
    ),
    "landmark": Option(
        _DOMAIN,
        list[str],
        "NAME=X,Y|FILE",
        "A point that tells classes apart, or a table of them with name, x and y. Repeat it for more.",
        "Points that tell classes apart, such as {'Tower': (x, y)}; or a table or a file of them.",
    ),
    "area": Option(
        _DOMAIN,
        Path,
        "FILE",
        "A file with the polygon that tracks stay in.",
        "The polygon that tracks stay in, or a file with it.",
    ),
    "crs": Option(_DOMAIN, str, "CODE", "The domain's coordinates: EPSG:32616, say, or local."),
    "bbox": Option(
        _DOMAIN,
        str,
        "WEST,SOUTH,EAST,NORTH",
        "Use only this part of the domain's file.",
        "Use only this part of the domain: (west, south, east, north).",
    ),
    "min_size": Option(_DOMAIN, float, "METRES", "Ignore obstacles that are fewer metres across."),
    "wall_width": Option(
        _DOMAIN, float, "METRES", "The thickness, in metres, of walls or roads that are drawn as lines."
    ),
    "roads": Option(_DOMAIN, bool, "", "The domain's lines are roads: the blocks between them are the obstacles."),
    "layer": Option(_DOMAIN, str, "NAME", "The layer to use, of a file with several."),
    "name_field": Option(_DOMAIN, str, "NAME", "The property that names the features."),
    "role_field": Option(_DOMAIN, str, "NAME", "The property that gives the features' roles, or none."),
    "track_column": Option(_TRACKS, str, "NAME", "The column that says which track a row is part of."),
    "time_column": Option(_TRACKS, str, "NAME", "The column of times."),
    "interval": Option(
        _TRACKS, str, "TIME", "The time between the points of a line that has only a start time, or none."
    ),
    "x_column": Option(_TRACKS, str, "NAME", "The column of longitudes, or of x."),
    "y_column": Option(_TRACKS, str, "NAME", "The column of latitudes, or of y."),
    "floor_column": Option(_TRACKS, str, "NAME", "The column of floors."),
    "carry": Option(
        _TRACKS,
        str,
        "NAME,...",
        "Columns of the tracks to copy into the trips, and to break the shares down by.",
    ),
    "tracks_crs": Option(
        _TRACKS, str, "CODE", "The tracks' coordinates, if they are neither degrees nor the domain's."
    ),
    "dates": Option(
        _TRACKS, Literal["day-first", "month-first", "year-first"], "", "The order in dates such as 03/04/2020."
    ),
    "timezone": Option(
        _TRACKS,
        str,
        "NAME",
        "The zone of times with no offset, and of hours in results: Europe/Oslo, say. Default: UTC.",
    ),
    "sheet": Option(_TRACKS, str, "NAME", "The sheet of a workbook, or the layer of a GeoPackage."),
    "encoding": Option(_TRACKS, str, "NAME", "The encoding of text that is not Unicode, such as cp1251."),
    "range": Option(_SENSORS, float, "METRES", "Sensors within so many metres are linked."),
    "edges": Option(
        _SENSORS,
        Path,
        "FILE",
        "The links, as CSV with source and target.",
        "The links between sensors: pairs of ids, or a CSV file with source and target.",
    ),
    "hole_sides": Option(_SENSORS, int, "N", "Among sensors, a face with this many sides is a hole. Default: 8."),
    "mark": Option(
        _SENSORS,
        list[str],
        "NAME=X,Y",
        "The face at this point is a hole. Repeat it for more.",
        "Among sensors, the faces at these points are holes, such as {'Pond': (3, 4)}.",
    ),
    "fill": Option(
        _SENSORS,
        list[str],
        "NAME|X,Y",
        "This face is no hole. Repeat it for more.",
        "Among sensors, these faces are no holes: names or points, such as ['hole 1', (3, 4)].",
    ),
    "landmarks": Option(_CLASSES, str, "NAME,...", "Only the obstacles with these names tell classes apart."),
    "by": Option(
        _CLASSES, Literal["homology", "homotopy"], "", "Homotopy minds the order of turns too. Default: homology."
    ),
    "ends": Option(_CLASSES, Literal["gates", "nodes"], "", "With nodes, a whole track is one trip. Default: gates."),
    "split": Option(
        _CLASSES,
        list[str],
        "TIME",
        "Compare the trips that start before and after this time, such as 2024-03-01. Repeat it for more periods.",
        "A time or several, to compare the trips that start before and after each: text, datetimes or dates.",
    ),
    "mu": Option(_CLASSES, float, "X", "The threshold for real-valued forms. Default: from the measured error."),
    "max_speed": Option(_TRACKS, str, "SPEED", "Drop a fix that is reached faster: m/s, or such as 40kn or 120km/h."),
    "max_gap": Option(
        _TRACKS, str, "TIME", "No trip goes on across a longer silence: seconds, or such as 30min or 2h."
    ),
    "max_error": Option(_TRACKS, float, "METRES", "Drop a fix whose reported accuracy is worse than so many metres."),
    "reorder": Option(_LIVE, float, "SECONDS", "How many seconds behind its track's newest a fix may be. Default: 3."),
    "expire": Option(
        _LIVE, float, "SECONDS", "A target that is silent for so many seconds loses its open trip. Default: a day."
    ),
    "backfill": Option(
        _LIVE,
        str,
        "TIME",
        "A late fix counts if it is no further behind its track's newest, such as 2h; or 0. Default: 24h.",
    ),
    "keep": Option(_LIVE, str, "TIME", "Delete trips, alerts and fixes that were stored longer ago, such as 90d."),
    "adopt": Option(_LIVE, bool, "", "Move the state to this network, if it was made with other gates or obstacles."),
    "max_targets": Option(_LIVE, int, "N", "How many targets at one time. Default: 200,000."),
    "expect": Option(
        _LIVE,
        Path,
        "FILE",
        "The allowed routes, as example tracks or class ids. Others raise an alert, as does straying from the tracks.",
        "The allowed routes: example tracks, class ids, Trips or RouteClasses, or a file. Others raise an alert.",
    ),
    "forms": Option(_NETWORK, str, "N|all", "How many landmarks get a value in h, or all. Default: the 64 largest."),
    "nodes": Option(_NETWORK, int, "N", "About how many nodes the mesh has."),
    "regions": Option(_NETWORK, int, "N", "How many regions. Default: one a core, from 2 to 8."),
    "basis": Option(
        _NETWORK, Literal["cuts", "random"], "", "With random, the regions discover the holes. Default: cuts."
    ),
    "solver": Option(
        _NETWORK, Literal["condensed", "gossip"], "", "Gossip is the paper's, and slow. Default: condensed."
    ),
    "epsilon": Option(_NETWORK, float, "X", "Gossip stops when no value changes by this much. Default: 1e-8."),
    "seed": Option(_NETWORK, int, "N", "The seed of everything random. Default: 0."),
    "engine": Option(_NETWORK, Literal["ray", "local"], "", "Regions as Ray actors, or in this process. Default: ray."),
    "address": Option(_NETWORK, str, "HOST:PORT", "A Ray cluster to run on, as HOST:PORT; also RAY_ADDRESS."),
}

# Groups of options, by the step of the work that they steer. A command or a function takes some of the groups.

# Running the regions, and solving.
RUNNING = "regions", "solver", "epsilon", "seed", "engine", "address"

# Reading the shapes of a domain.
SHAPING = "area", "crs", "bbox", "min_size", "wall_width", "roads", "layer", "name_field", "role_field"

# Dropping wild fixes, and breaking tracks.
CLEANING = "max_speed", "max_gap"

# Reading tracks.
READING = tuple(
    name for name, option in OPTIONS.items() if option.panel == _TRACKS and name not in (*CLEANING, "carry")
)

# Making a mesh of any kind of domain, and running regions on it.
MESHING = *SHAPING, "range", "edges", "hole_sides", "mark", "fill", "nodes", *RUNNING

# The places at which trips start and end.
ENDS = "gates", "gate", "zones", "zone", "stop"

# Building a network.
BUILDING = *ENDS, "landmark", "landmarks", "forms", "basis", *MESHING

# Following live tracks.
STREAMING = "by", *CLEANING, "max_error", "reorder", "backfill", "expire", "keep", "adopt", "max_targets", "expect"

# Classifying a batch on a network that is already built.
TRIP_RULES = "by", "ends", "mu", "carry", "split", *READING, *CLEANING

# Building a network, and then classifying a batch on it.
CLASSIFYING = *TRIP_RULES, *BUILDING

# Discovering gates and landmarks from tracks.
FINDING = "map", "detail", "names", "add_gate"

# All that `routes` does: discovering, and then classifying.
ROUTING = *FINDING, *ENDS, "landmark", "carry", "split", *SHAPING, *READING, *CLEANING, *RUNNING


def flag(name: str) -> str:
    """Spell an option's name as its command-line flag: max_speed is --max-speed."""
    return f"--{name.replace('_', '-')}"
