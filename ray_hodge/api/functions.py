"""Defines the public functions, such as `routes`, `classify` and `build`.

Each lists all its options, so that `help()` and editors show them. It then hands its `locals()` to `check_options`,
which picks out the options that were given, and leaves the work to `pipeline` or `routing`.
"""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from ray_hodge.api import pipeline
from ray_hodge.api.decomposition import Decomposition
from ray_hodge.api.inputs.calendar import Time
from ray_hodge.api.inputs.options import check_options
from ray_hodge.api.inputs.shapes import Given
from ray_hodge.api.network import Network
from ray_hodge.api.public import public
from ray_hodge.api.result import Result
from ray_hodge.api.routing import find_routes
from ray_hodge.base.errors import InputError
from ray_hodge.domain.graphs.surfaces import triangulate_surface
from ray_hodge.formats.domains.meshes import polygons_from
from ray_hodge.formats.sources import PathLike
from ray_hodge.topology.cover import DoubleCover, make_double_cover


@public
def routes(
    tracks: Given,
    *,
    map: Given | Result | None = None,
    detail: int | Literal["all"] | None = None,
    gates: Given | None = None,
    zones: Given | None = None,
    stop: float | str | timedelta | None = None,
    add_gate: Given | None = None,
    names: Given | None = None,
    landmark: Given | None = None,
    carry: Sequence[str] | None = None,
    split: Time | Sequence[Time] | None = None,
    max_speed: float | str | None = None,
    max_gap: float | str | timedelta | None = None,
    max_error: float | None = None,
    engine: Literal["ray", "local"] | None = None,
    address: str | None = None,
    regions: int | None = None,
    track_column: str | None = None,
    time_column: str | None = None,
    interval: float | str | timedelta | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    floor_column: str | None = None,
    tracks_crs: str | None = None,
    dates: Literal["day-first", "month-first", "year-first"] | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
    area: Given | None = None,
    bbox: Sequence[float] | None = None,
    min_size: float | None = None,
    wall_width: float | None = None,
    roads: bool | None = None,
    layer: str | None = None,
    name_field: str | None = None,
    role_field: str | None = None,
    solver: Literal["condensed", "gossip"] | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
) -> Result:
    """Find the main routes that moving things take, and where those routes part, from their tracks alone.

    It finds gates where tracks start, stop and end, and holes in the traffic between each pair of gates.
    The regions then classify the trips against those gates and holes, as they would against any domain.
    `Result.save_domain` keeps what was found.

    Args:
        tracks: The tracks, in any form that `classify` takes.

    Returns:
        The trips, their classes, and a reason for each track that made no trip. If the tracks show no shared
        ends or no choice of route, the result's table says so.

    Raises:
        InputError: An input or an option cannot be used. The message says where the fault is, and what to do.
        EngineError: Ray failed, or a region that had failed could not be restarted.

    Example:
        >>> tracks = [[(0, 0), (500, side * (300 + n)), (1000, 0)] for n in range(10) for side in (1, 1, -1)]
        >>> [(each.label, each.count) for each in ray_hodge.routes(tracks, engine="local").classes]
        [('north of hole 1', 20), ('south of hole 1', 10)]
    """
    return find_routes(tracks, check_options(locals()))


@public
def classify(
    domain: Given | Result,
    tracks: Given,
    *,
    gates: Given | None = None,
    zones: Given | None = None,
    stop: float | str | timedelta | None = None,
    landmarks: Sequence[str] | None = None,
    landmark: Given | None = None,
    by: Literal["homology", "homotopy"] | None = None,
    max_speed: float | str | None = None,
    max_gap: float | str | timedelta | None = None,
    max_error: float | None = None,
    crs: str | None = None,
    area: Given | None = None,
    engine: Literal["ray", "local"] | None = None,
    address: str | None = None,
    regions: int | None = None,
    ends: Literal["gates", "nodes"] | None = None,
    mu: float | None = None,
    carry: Sequence[str] | None = None,
    split: Time | Sequence[Time] | None = None,
    track_column: str | None = None,
    time_column: str | None = None,
    interval: float | str | timedelta | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    floor_column: str | None = None,
    tracks_crs: str | None = None,
    dates: Literal["day-first", "month-first", "year-first"] | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    forms: int | Literal["all"] | None = None,
    basis: Literal["cuts", "random"] | None = None,
    bbox: Sequence[float] | None = None,
    min_size: float | None = None,
    wall_width: float | None = None,
    roads: bool | None = None,
    layer: str | None = None,
    name_field: str | None = None,
    role_field: str | None = None,
    range: float | None = None,
    edges: Given | None = None,
    hole_sides: int | None = None,
    mark: Mapping[str, Sequence[float]] | None = None,
    fill: Sequence[str | Sequence[float]] | None = None,
    nodes: int | None = None,
    solver: Literal["condensed", "gossip"] | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
) -> Result:
    """Cut tracks into trips between gates, and group the trips by the side on which they passed each obstacle.

    This starts the regions and ends them again. To classify several times on one domain, use `build`.

    Args:
        domain: The obstacles, as a file, GeoJSON, a GeoDataFrame, or shapes by name. It may also be a mesh,
            a sensor network, a stored network's folder, "ray:NAME", or an earlier `Result`.
        tracks: One file or several; a pandas, polars, GeoPandas or MovingPandas frame; or tracks by name,
            where each is a LineString, or rows of x, y and optionally seconds.

    Returns:
        The trips, their classes, and a reason for each track that made no trip.

    Raises:
        InputError: An input or an option cannot be used. The message says where the fault is, and what to do.
        EngineError: Ray failed, or a region that had failed could not be restarted.

    Example:
        >>> island = {"Isle": [(8, -2), (12, -2), (12, 4), (8, 4)]}
        >>> gates = {"West": (0, 0, 1), "East": (20, 0, 1)}
        >>> result = ray_hodge.classify(island, {"ferry": [(0, 0), (10, 8), (20, 0)]}, gates=gates, engine="local")
        >>> result.trips[0].label
        'north of Isle'
    """
    return pipeline.classify(domain, tracks, check_options(locals()))


@public
def build(
    domain: Given | Result,
    *,
    gates: Given | None = None,
    zones: Given | None = None,
    stop: float | str | timedelta | None = None,
    landmarks: Sequence[str] | None = None,
    landmark: Given | None = None,
    crs: str | None = None,
    area: Given | None = None,
    engine: Literal["ray", "local"] | None = None,
    address: str | None = None,
    regions: int | None = None,
    forms: int | Literal["all"] | None = None,
    basis: Literal["cuts", "random"] | None = None,
    bbox: Sequence[float] | None = None,
    min_size: float | None = None,
    wall_width: float | None = None,
    roads: bool | None = None,
    layer: str | None = None,
    name_field: str | None = None,
    role_field: str | None = None,
    range: float | None = None,
    edges: Given | None = None,
    hole_sides: int | None = None,
    mark: Mapping[str, Sequence[float]] | None = None,
    fill: Sequence[str | Sequence[float]] | None = None,
    nodes: int | None = None,
    solver: Literal["condensed", "gossip"] | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
) -> Network:
    """Prepare a map for classifying: mesh it, start its regions, and solve for the forms that tell routes apart.

    Args:
        domain: The domain, in any form that `classify` takes.

    Returns:
        The running network. Use it in a `with` block, so that its regions end when the block does.

    Raises:
        InputError: The domain or an option cannot be used.
        EngineError: Ray failed, or a region that had failed could not be restarted.

    Example:
        >>> island = {"Isle": [(8, -2), (12, -2), (12, 4), (8, 4)]}
        >>> with ray_hodge.build(island, gates={"West": (0, 0, 1), "East": (20, 0, 1)}, engine="local") as network:
        ...     network.classify([[(0, 0), (10, 8), (20, 0)]]).trips[0].winding
        ...     network.save("isle.network")
        {'Isle': -1}
    """
    return pipeline.build(domain, check_options(locals()))


@public
def load(
    folder: PathLike,
    *,
    gates: Given | None = None,
    zones: Given | None = None,
    stop: float | str | timedelta | None = None,
    landmarks: Sequence[str] | None = None,
    landmark: Given | None = None,
    crs: str | None = None,
    area: Given | None = None,
    engine: Literal["ray", "local"] | None = None,
    address: str | None = None,
    regions: int | None = None,
    forms: int | Literal["all"] | None = None,
    basis: Literal["cuts", "random"] | None = None,
    bbox: Sequence[float] | None = None,
    min_size: float | None = None,
    wall_width: float | None = None,
    roads: bool | None = None,
    layer: str | None = None,
    name_field: str | None = None,
    role_field: str | None = None,
    range: float | None = None,
    edges: Given | None = None,
    hole_sides: int | None = None,
    mark: Mapping[str, Sequence[float]] | None = None,
    fill: Sequence[str | Sequence[float]] | None = None,
    nodes: int | None = None,
    solver: Literal["condensed", "gossip"] | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
) -> Network:
    """Open a stored network, or attach to one that runs on a cluster.

    If the options need another mesh or other forms, the network is solved again, and the folder is left as
    it is. Options that are for reading a domain's file are refused.

    Args:
        folder: A folder that `Network.save` wrote, or "ray:NAME" with the name that was given to `start`.

    Returns:
        The network, whose regions start when they are first needed.

    Raises:
        InputError: The folder holds no valid network, or an option asks for a change that cannot be made.
        EngineError: Ray failed, or a region that had failed could not be restarted.

    Example:
        >>> ray_hodge.load("isle.network").info()["gates"]
        ['West', 'East']
    """
    return pipeline.load(folder, check_options(locals()))


@public
def start(
    domain: Given,
    name: str,
    *,
    gates: Given | None = None,
    zones: Given | None = None,
    stop: float | str | timedelta | None = None,
    landmarks: Sequence[str] | None = None,
    landmark: Given | None = None,
    crs: str | None = None,
    area: Given | None = None,
    engine: Literal["ray", "local"] | None = None,
    address: str | None = None,
    regions: int | None = None,
    forms: int | Literal["all"] | None = None,
    basis: Literal["cuts", "random"] | None = None,
    bbox: Sequence[float] | None = None,
    min_size: float | None = None,
    wall_width: float | None = None,
    roads: bool | None = None,
    layer: str | None = None,
    name_field: str | None = None,
    role_field: str | None = None,
    range: float | None = None,
    edges: Given | None = None,
    hole_sides: int | None = None,
    mark: Mapping[str, Sequence[float]] | None = None,
    fill: Sequence[str | Sequence[float]] | None = None,
    nodes: int | None = None,
    solver: Literal["condensed", "gossip"] | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
) -> Network:
    """Run a network on a Ray cluster, where it keeps running until `stop` is called.

    Args:
        domain: The domain, in any form that `classify` takes.
        name: The name to run it under. Other programs can then attach to it as "ray:NAME".

    Returns:
        The network, attached to its running regions. Closing it leaves the regions running.

    Raises:
        InputError: No cluster answers, the name is taken, or the domain or an option cannot be used.
        EngineError: Ray failed, or a region could not start.

    Example:
        >>> ray_hodge.start("isle.network", "isle", address="head:6379").close()  # doctest: +SKIP
        >>> ray_hodge.classify("ray:isle", "ferries.csv", address="head:6379")  # doctest: +SKIP
    """
    return pipeline.start(domain, name, check_options(locals()))


@public
def decompose(
    domain: Given,
    flow: Any = None,
    *,
    tracks: Given | None = None,
    gates: Given | None = None,
    zones: Given | None = None,
    stop: float | str | timedelta | None = None,
    landmarks: Sequence[str] | None = None,
    landmark: Given | None = None,
    crs: str | None = None,
    area: Given | None = None,
    engine: Literal["ray", "local"] | None = None,
    address: str | None = None,
    regions: int | None = None,
    forms: int | Literal["all"] | None = None,
    basis: Literal["cuts", "random"] | None = None,
    bbox: Sequence[float] | None = None,
    min_size: float | None = None,
    wall_width: float | None = None,
    roads: bool | None = None,
    layer: str | None = None,
    name_field: str | None = None,
    role_field: str | None = None,
    range: float | None = None,
    edges: Given | None = None,
    hole_sides: int | None = None,
    mark: Mapping[str, Sequence[float]] | None = None,
    fill: Sequence[str | Sequence[float]] | None = None,
    nodes: int | None = None,
    solver: Literal["condensed", "gossip"] | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
    track_column: str | None = None,
    time_column: str | None = None,
    interval: float | str | timedelta | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    floor_column: str | None = None,
    tracks_crs: str | None = None,
    dates: Literal["day-first", "month-first", "year-first"] | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    max_error: float | None = None,
) -> Decomposition:
    """Split a flow into gradient, curl and harmonic parts, in one call and without solving for a basis.

    Args:
        domain: The domain, in any form that `classify` takes.
        flow: A file; a value for each edge, in the order of `Network.export`; or values by pairs of node ids.
        tracks: Tracks whose net flow is split in place of `flow`, in any form that `classify` takes.

    Returns:
        The flow and its three parts, on each edge.

    Raises:
        TypeError: Both a flow and tracks are given, or neither.
        InputError: An input or an option cannot be used.
        EngineError: Ray failed, or a region that had failed could not be restarted.

    Example:
        >>> round_the_isle = [(6, -4), (14, -4), (14, 6), (6, 6), (6, -4)]
        >>> ray_hodge.decompose("isle.network", tracks=[round_the_isle], engine="local").shares["harmonic"] > 0
        True
    """
    return pipeline.decompose(domain, flow, tracks, check_options(locals()))


@public
def double_cover(faces: Any) -> DoubleCover:
    """Sew two copies of a triangle mesh together along its boundary. With k holes, the result has k handles.

    Args:
        faces: The triangles, as rows of three node numbers.

    Returns:
        The closed surface, and for each of its nodes, the given node that it is or mirrors.

    Raises:
        InputError: The faces are not the triangles of an orientable surface.

    Example:
        >>> len(ray_hodge.double_cover([(0, 1, 3), (1, 2, 3), (2, 0, 3)]).faces)
        6
    """
    polygons = polygons_from(faces, "faces")
    is_no_triangle = polygons.sizes != 3
    if is_no_triangle.any():
        raise InputError(f"faces: face {is_no_triangle.argmax()} is no triangle. Cut it into triangles.")

    node_count = int(polygons.points.max(initial=0)) + 1
    surface, used_nodes, _ = triangulate_surface(polygons, node_count, "faces")
    cover = make_double_cover(surface)

    # The cover numbers only the nodes that some face uses, and then their mirror images. The result goes back to the
    # caller's numbers, in which unused ones stay unused, and the mirror images come after all of those.
    mirrored_nodes = used_nodes[cover.origin[len(used_nodes) :]]
    new_number = np.concatenate([used_nodes, node_count + np.arange(len(mirrored_nodes))])
    origin = np.concatenate([np.arange(node_count), mirrored_nodes])
    return DoubleCover(new_number[cover.faces], new_number[cover.edges], cover.face_edges, origin)
