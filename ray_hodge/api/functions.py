"""The ways in."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ray_hodge.api import detached
from ray_hodge.api.decomposition import Decomposition, flow_on_edges
from ray_hodge.api.inputs.domains import open_domain, open_network
from ray_hodge.api.inputs.options import ClassifyOptions, FlowOptions, Options, checked, engine_of, refuse, rules_of
from ray_hodge.api.inputs.prepare import Opened, layout_of, prepare
from ray_hodge.api.inputs.shapes import Given, PathLike, is_path
from ray_hodge.api.inputs.tracks import as_tracks, read_context_for
from ray_hodge.api.network import Network, flow_of, placed
from ray_hodge.api.result import Result
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, keeping_notes, log
from ray_hodge.domain.features import Layer
from ray_hodge.domain.surfaces import triangulated
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.formats.domains.meshes import polygons_from
from ray_hodge.report.pictures.choice import Picture
from ray_hodge.topology.cover import DoubleCover, cover_of
from ray_hodge.trips.classes import check_rules


def classify(domain: Given, tracks: Given, **options: Unpack[ClassifyOptions]) -> Result:
    """Group the trips in `tracks` by the side on which they passed each obstacle of a domain or stored network."""
    return classify_for(domain, tracks, checked(options, ClassifyOptions), [])


def classify_for(domain: Given, tracks: Given, given: ClassifyOptions, pictures: Sequence[Picture]) -> Result:
    """Pictures that cannot be drawn are refused before any region starts."""
    with (
        keeping_notes() as notes,
        _warming_up(given, domain, *(tracks if isinstance(tracks, list | tuple) else [tracks])),
    ):
        rules = rules_of(given)
        if rules.ends == "nodes":
            refuse(given, ["gates"], "--ends nodes")
        opened, engine = _open(domain, given)
        read = as_tracks(tracks, read_context_for(opened, given))
        log.info(f"Read {counted(len(read.names), 'track')} with {counted(len(read.times), 'fix')}")
        prepared = prepare(opened, is_path(domain), given, read, rules.ends == "gates", bool(engine.detached))
        layout = layout_of(prepared)
        check_rules(rules, layout)
        for picture in pictures:
            picture.check(layout)
        on_domain = placed(layout, read, rules.limits)
        del read
        with Network(prepared, engine) as network:
            return network._classify(on_domain, rules, find_gates=not isinstance(opened, Layer), notes=notes)


def build(domain: Given, **options: Unpack[Options]) -> Network:
    """Mesh a domain, start its regions, and have them solve for the forms. Use the result in a `with` block."""
    with _warming_up(given := checked(options, Options), domain):
        return _network(domain, given, open_domain)


def load(folder: PathLike, **options: Unpack[Options]) -> Network:
    """Open a stored network, whose regions start when they are first needed; or attach to "ray:NAME"."""
    return _network(folder, checked(options, Options), open_network)


def start(domain: Given, name: str, **options: Unpack[Options]) -> Network:
    """Run a domain or a stored network on a cluster as "ray:NAME", until `stop`. Returns it attached."""
    name, engine = detached.checked_name(name), engine_of(checked(options, Options))
    with detached.on_cluster(engine):
        detached.check_free(name)
        with build(domain, **options) as private:
            listing = detached.publish(private._solved, name)
        try:
            network = Network(private._solved, replace(engine, detached=listing))
            network._another_client()
        except BaseException:
            detached.end(listing)
            raise
    return network


def double_cover(faces: Any) -> DoubleCover:
    """Two copies of a triangle mesh, sewn together along its boundary. With k holes, it has k handles."""
    polygons = polygons_from(faces, "faces")
    if (polygons.sizes != 3).any():
        raise InputError(f"faces: face {(polygons.sizes != 3).argmax()} is no triangle. Cut it into triangles.")
    count = int(polygons.points.max(initial=0)) + 1
    surface, kept, _ = triangulated(polygons, count, "faces")
    cover = cover_of(surface)
    node = np.concatenate([kept, count + np.arange(len(cover.origin) - len(kept))])  # unused numbers stay unused
    origin = np.concatenate([np.arange(count), kept[cover.origin[len(kept) :]]])
    return DoubleCover(node[cover.faces], node[cover.edges], cover.face_edges, origin)


def decompose(
    domain: Given, flow: Any = None, *, tracks: Given | None = None, **options: Unpack[FlowOptions]
) -> Decomposition:
    """`Network.decompose` in one call, without solving for a basis."""
    if (flow is None) == (tracks is None):
        raise TypeError("give either a flow or tracks")
    given = checked(options, FlowOptions)
    opened, engine = _open(domain, given)
    read = None if tracks is None else as_tracks(tracks, read_context_for(opened, given))
    prepared = prepare(
        opened, is_path(domain), given | {"forms": 0, "basis": "cuts"}, read, False, bool(engine.detached)
    )
    layout = layout_of(prepared)
    on_edges = flow_of(layout, placed(layout, read)) if read else flow_on_edges(layout, flow)
    with Network(prepared, engine) as network:
        return network._decompose(on_edges)


def _warming_up(options: Options, domain: Any, *tracks: Any) -> AbstractContextManager[None]:
    """Only for files: reading anything else may run the caller's code."""
    are_files = all(map(is_path, (domain, *tracks))) and not detached.is_detached(domain)
    return engine_of(options).warming_up() if are_files else nullcontext()


def _open(domain: Any, options: Options, read: Callable[..., Opened] = open_domain) -> tuple[Opened, EngineChoice]:
    if detached.is_detached(domain):
        return detached.attach(domain, options)
    engine = engine_of(options)
    return read(domain, options), engine


def _network(domain: Any, options: Options, read: Callable[..., Opened]) -> Network:
    with keeping_notes() as notes:
        opened, engine = _open(domain, options, read)
        prepared = prepare(opened, is_path(domain), options, None, False, bool(engine.detached))
    return Network(prepared, engine, notes)
