"""Runs `build`, `classify` and the other public functions: reads the inputs, starts the regions, and does the work.

All input is checked before a region starts.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, TypeAlias

from ray_hodge.api import detached
from ray_hodge.api.decomposition import Decomposition, check_flow_or_tracks, flow_of_tracks, flow_on_edges
from ray_hodge.api.inputs.batches import BatchInput, is_large, read_and_process, sample_parts_for
from ray_hodge.api.inputs.calendar import calendar_of
from ray_hodge.api.inputs.domains import OpenedDomain, open_domain, open_network
from ray_hodge.api.inputs.ends import END_OPTIONS
from ray_hodge.api.inputs.options import Options, engine_of, refuse_options, rules_of
from ray_hodge.api.inputs.prepare import layout_of, prepare_network
from ray_hodge.api.inputs.shapes import Given, is_path
from ray_hodge.api.inputs.tracks import as_tracks, place_tracks, read_context_for
from ray_hodge.api.network import Network
from ray_hodge.api.result import Result
from ray_hodge.base.notes import keeping_notes
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import Layer
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.formats.sources import PathLike
from ray_hodge.trips.classifying.classes import check_rules

_DomainReader: TypeAlias = Callable[[Any, Options], OpenedDomain]


def classify(
    domain: Given | Result, tracks: Given, options: Options, check_layout: Callable[[Layout], None] | None = None
) -> Result:
    """Classify tracks against a map in one call, on regions that are ended afterwards unless they were running already.

    `check_layout` may refuse the layout before a region starts.
    """
    with keeping_notes() as notes, warming_up(options, domain, tracks, spills_early=is_large(tracks)):
        rules = rules_of(options)
        calendar = calendar_of(options)
        if rules.ends == "nodes":
            refuse_options(options, END_OPTIONS, "--ends nodes")
        opened, engine = _open_or_attach(domain, options, open_domain)
        from_file = is_path(domain)

        def classify_batch(batch: BatchInput) -> Result:
            """Prepare the domain to suit the tracks that were read, start its regions, and classify the tracks."""
            prepared = prepare_network(
                opened,
                from_file,
                options,
                batch.tracks,
                find_gates=rules.ends == "gates",
                is_running=bool(engine.detached),
            )
            layout = layout_of(prepared)
            check_rules(rules, layout)
            if check_layout:
                check_layout(layout)
            rules_with_limits = batch.clean_and_place(layout, rules, options)

            # For a domain of shapes, `prepare_network` has looked for gates already.
            find_gates = not isinstance(opened, Layer)
            with Network(prepared, engine) as network:
                findings = network._classify(batch.tracks, rules_with_limits, find_gates, calendar, notes, batch=batch)
                return Result(findings)

        context = read_context_for(opened, options, from_file)
        sample_parts = 0 if options.get("basis") == "random" else sample_parts_for(rules, opened)
        return read_and_process(tracks, context, engine, classify_batch, sample_parts)


def build(domain: Given | Result, options: Options) -> Network:
    """Read and mesh a domain of any kind, and return its solved network."""
    with warming_up(options, domain):
        return _make_network(domain, options, open_domain)


def load(folder: PathLike, options: Options) -> Network:
    """Return the network that is stored in a folder, or that runs on a cluster as "ray:NAME"."""
    return _make_network(folder, options, open_network)


def start(domain: Given, name: str, options: Options) -> Network:
    """Solve a domain, leave its network running on a cluster under a name, and return a client's view of it."""
    name = detached.checked_name(name)
    engine = engine_of(options)
    with detached.on_cluster(engine):
        detached.check_name_is_free(name)

        # Any solving is done by regions that end with this block. The named ones then load the published result.
        with build(domain, options) as temporary:
            solved = temporary._solved
            listing = detached.publish(solved, name)

        try:
            attached = Network(solved, replace(engine, detached=listing))
            attached._regions.new_client(solved)  # waits until every region has loaded
        except BaseException:
            detached.end_network(listing)
            raise
    return attached


def decompose(domain: Given, flow: Any, tracks: Given | None, options: Options) -> Decomposition:
    """Split a flow, or tracks' net flow, into gradient, curl and harmonic parts, on regions that end with the call."""
    check_flow_or_tracks(flow, tracks)
    opened, engine = _open_or_attach(domain, options, open_domain)
    from_file = is_path(domain)
    read_tracks = None if tracks is None else as_tracks(tracks, read_context_for(opened, options, from_file))

    # Splitting a flow needs no basis, so the regions solve for no forms.
    no_forms = {**options, "forms": 0, "basis": "cuts"}
    prepared = prepare_network(
        opened, from_file, no_forms, read_tracks, find_gates=False, is_running=bool(engine.detached)
    )
    layout = layout_of(prepared)

    edge_flow = (
        flow_of_tracks(layout, place_tracks(layout, read_tracks)) if read_tracks else flow_on_edges(layout, flow)
    )
    with Network(prepared, engine) as network:
        return network._decompose(edge_flow)


def warming_up(options: Options, *inputs: Any, spills_early: bool = False) -> AbstractContextManager[None]:
    """Save time by starting Ray in the background while the inputs are read and meshed, if they are all files.

    Reading any other input may run the caller's own code.
    """
    items: list[Any] = []
    for value in inputs:
        is_several = isinstance(value, list | tuple) and len(value) > 0
        items += value if is_several else [value]

    are_files = all(map(is_path, items)) and not any(map(detached.is_detached, items))
    return engine_of(options).start_ray_early(spills_early) if are_files else nullcontext()


def _make_network(domain: Any, options: Options, read_domain: _DomainReader) -> Network:
    """Read a map with the given reader, apply the options, and return a `Network` that is ready to classify on it.

    The network keeps the notes that the user was given meanwhile.
    """
    with keeping_notes() as notes:
        opened, engine = _open_or_attach(domain, options, read_domain)
        prepared = prepare_network(
            opened, is_path(domain), options, None, find_gates=False, is_running=bool(engine.detached)
        )
    return Network(prepared, engine, notes)


def _open_or_attach(domain: Any, options: Options, read_domain: _DomainReader) -> tuple[OpenedDomain, EngineChoice]:
    """Read a domain, or attach to a running network if it is "ray:NAME". Return it with the engine to run it on."""
    if detached.is_detached(domain):
        return detached.attach(domain, options)
    engine = engine_of(options)
    return read_domain(domain, options), engine
