"""From a caller's inputs to a network, a result or a decomposition. All input is checked before a region starts."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from ray_hodge.api import detached
from ray_hodge.api.decomposition import Decomposition, check_flow_or_tracks, flow_of_tracks, flow_on_edges
from ray_hodge.api.inputs.batches import BatchInput, is_large, sample_parts_for, with_tracks
from ray_hodge.api.inputs.calendar import calendar_of
from ray_hodge.api.inputs.domains import open_domain
from ray_hodge.api.inputs.ends import END_OPTIONS
from ray_hodge.api.inputs.options import Options, engine_of, refuse, rules_of
from ray_hodge.api.inputs.prepare import Opened, layout_of, prepare
from ray_hodge.api.inputs.shapes import Given, is_path
from ray_hodge.api.inputs.tracks import as_tracks, placed, read_context_for
from ray_hodge.api.network import Network
from ray_hodge.api.result import Result
from ray_hodge.base.notes import keeping_notes
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import Layer
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.trips.classifying.classes import check_rules


def classify(
    domain: Given | Result, tracks: Given, options: Options, check: Callable[[Layout], None] | None = None
) -> Result:
    """Classify tracks on a network that ends with the call. `check` may refuse the layout before a region starts."""
    with (
        keeping_notes() as notes,
        warming_up(options, domain, tracks, spills_early=is_large(tracks)),
    ):
        rules = rules_of(options)
        calendar = calendar_of(options)
        if rules.ends == "nodes":
            refuse(options, END_OPTIONS, "--ends nodes")
        opened, engine = _open(domain, options)

        def work(given: BatchInput) -> Result:
            finds_gates = rules.ends == "gates"
            prepared = prepare(opened, is_path(domain), options, given.tracks, finds_gates, bool(engine.detached))
            layout = layout_of(prepared)
            check_rules(rules, layout)
            if check:
                check(layout)
            own_rules = given.place(layout, rules, options)
            with Network(prepared, engine) as network:
                find_gates = not isinstance(opened, Layer)
                return Result(network._classify(given.tracks, own_rules, find_gates, calendar, notes, given=given))

        context = read_context_for(opened, options, is_path(domain))
        sample_parts = 0 if options.get("basis") == "random" else sample_parts_for(rules, opened)
        return with_tracks(tracks, context, engine, work, sample_parts)


def network(domain: Any, options: Options, read: Callable[..., Opened]) -> Network:
    """The network of a domain or a folder, which `read` opens."""
    with warming_up(options, domain) if read is open_domain else nullcontext():
        with keeping_notes() as notes:
            opened, engine = _open(domain, options, read)
            prepared = prepare(opened, is_path(domain), options, None, False, bool(engine.detached))
        return Network(prepared, engine, notes)


def start(domain: Given, name: str, options: Options) -> Network:
    name, engine = detached.checked_name(name), engine_of(options)
    with detached.on_cluster(engine):
        detached.check_free(name)
        with network(domain, options, open_domain) as private:
            listing = detached.publish(solved := private._solved, name)
        try:
            attached = Network(solved, replace(engine, detached=listing))
            attached._regions.new_client(solved)
        except BaseException:
            detached.end(listing)
            raise
    return attached


def decompose(domain: Given, flow: Any, tracks: Given | None, options: Options) -> Decomposition:
    check_flow_or_tracks(flow, tracks)
    opened, engine = _open(domain, options)
    read = None if tracks is None else as_tracks(tracks, read_context_for(opened, options, is_path(domain)))
    no_forms = {**options, "forms": 0, "basis": "cuts"}
    prepared = prepare(opened, is_path(domain), no_forms, read, False, bool(engine.detached))
    layout = layout_of(prepared)
    on_edges = flow_of_tracks(layout, placed(layout, read)) if read else flow_on_edges(layout, flow)
    with Network(prepared, engine) as network:
        return network._decompose(on_edges)


def warming_up(options: Options, *inputs: Any, spills_early: bool = False) -> AbstractContextManager[None]:
    """Start Ray beside the block, if all inputs are files. Reading anything else may run the caller's code."""
    each = [item for given in inputs for item in (given if isinstance(given, list | tuple) and given else [given])]
    are_files = all(map(is_path, each)) and not any(map(detached.is_detached, each))
    return engine_of(options).warming_up(spills_early) if are_files else nullcontext()


def _open(domain: Any, options: Options, read: Callable[..., Opened] = open_domain) -> tuple[Opened, EngineChoice]:
    if detached.is_detached(domain):
        return detached.attach(domain, options)
    engine = engine_of(options)
    return read(domain, options), engine
