"""Adapts a network that is already solved to a caller's options, and reuses as much of it as they allow.

There are three outcomes, from the cheapest to the dearest:

- New gates, another number of regions or fewer forms leave the solution valid.
- Another method, or a form that was not stored, keeps the mesh but has it solved again.
- Options that change the mesh have the network built anew from the shapes that are stored with it.
"""

from dataclasses import replace

import numpy as np

from ray_hodge.api.inputs.ends import END_OPTIONS, read_ends, with_ends
from ray_hodge.api.inputs.layers import apply_layer_options, frame_around_tracks, tracks_are_in_degrees
from ray_hodge.api.inputs.layouts import (
    chosen_landmarks,
    graph_with_given_gates,
    lay_out_layer,
    refuse_stop_without_ends,
)
from ray_hodge.api.inputs.options import Options, engine_of, method_of
from ray_hodge.base.notes import log
from ray_hodge.base.options import flag
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.meshes.partition import partition
from ray_hodge.domain.networks.layout import DEFAULT_FORMS, Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.walking.shard import Method, Weights

_OPTIONS_THAT_CHANGE_THE_MESH = "area", "crs", "nodes", "landmark"


def adapt_stored_network(
    solved: SolvedNetwork, options: Options, tracks: Tracks | None, find_gates: bool
) -> Layout | SolvedNetwork:
    """Apply a caller's options to a saved network, reusing its mesh and its solution where they still serve.

    Return it solved if its forms can be kept, and else a layout to be solved.
    """
    layout = solved.layout
    form_limit = _default_form_limit(layout)
    degrees_likely = tracks_are_in_degrees(tracks, default=layout.domain.frame.centre is not None)

    causes = _causes_to_rebuild(layout, options, degrees_likely)
    if causes:
        log.warning(f"{layout.source.origin} is built anew for this run, because of {' and '.join(causes)}")
        source, frame = apply_layer_options(layout.source, degrees_likely, options, tracks)
        rebuild_options = _stored_options(layout, form_limit) | options
        tracks_for_gates = tracks if find_gates else None
        return lay_out_layer(source, frame, rebuild_options, tracks_for_gates, layout.method)

    if tracks:
        solved = replace(solved, layout=centre_if_empty(layout, tracks))
    return _reuse_mesh(solved, options, form_limit)


def with_new_ends(layout: Layout, options: Options) -> Layout:
    """Apply --gates, --zones and --stop to a domain that is already meshed, without changing its mesh."""
    if isinstance(layout.domain, Graph):
        return replace(layout, domain=graph_with_given_gates(layout.domain, layout.mesh, options))
    if not options.keys() & END_OPTIONS:
        return layout

    source = with_ends(layout.source, read_ends(options), options)
    refuse_stop_without_ends(source, options)
    return replace(layout, source=source, domain=layout.domain.with_gates(source.features_with_role("gate")))


def centre_if_empty(layout: Layout, tracks: Tracks) -> Layout:
    """Centre the projection of a map that has no shapes on the tracks. Any other map stays as it is."""
    if not isinstance(layout.domain, Plan) or layout.source.features:
        return layout
    frame = frame_around_tracks(layout.domain.frame, tracks)
    return replace(layout, domain=replace(layout.domain, frame=frame))


def _default_form_limit(layout: Layout) -> int:
    """Return the default for --forms, the most obstacles to solve weights for, when a saved network is changed."""
    stored_count = len(layout.forms)
    was_limited = stored_count < len(layout.possible_forms)
    return stored_count if was_limited else max(stored_count, DEFAULT_FORMS)


def _causes_to_rebuild(layout: Layout, options: Options, degrees_likely: bool) -> list[str]:
    """List the reasons why a stored network's mesh cannot be used, in words for the user."""
    causes = [flag(name) for name in _OPTIONS_THAT_CHANGE_THE_MESH if name in options]
    frame = layout.domain.frame
    crs_was_guessed = isinstance(layout.domain, Plan) and frame.guessed
    if crs_was_guessed and layout.source.frame(degrees_likely).crs != frame.crs:
        causes.append("the tracks' kind of coordinates (build it with --crs to settle that)")
    return causes


def _stored_options(layout: Layout, form_limit: int) -> Options:
    """Return the options that would build a network like the stored one, as defaults for building it anew."""
    options: Options = {"regions": layout.regions, "forms": form_limit, "nodes": layout.facts.real_nodes}
    if layout.landmarks is not None:
        options["landmarks"] = [layout.domain.names[number] for number in layout.landmarks]
    return options


def _reuse_mesh(solved: SolvedNetwork, options: Options, form_limit: int) -> Layout | SolvedNetwork:
    """Apply options that leave a solved network's mesh as it is, and keep its solution too if that still serves."""
    layout = with_new_ends(solved.layout, options)
    method = method_of(options, layout.method)

    region_count = engine_of(options).region_count(options.get("regions") or layout.regions)
    if region_count != layout.regions:
        layout = layout.with_partition(partition(layout.mesh, region_count, method.seed))
    if "landmarks" in options:
        layout = replace(layout, landmarks=chosen_landmarks(layout.domain, options))
    if options.keys() & {"landmarks", "forms", "basis"}:
        layout = replace(layout, method=method).with_forms(options.get("forms", form_limit))

    if not _differ_at_most_in_seed(method, solved.layout.method):
        return replace(layout, method=method)
    return _reuse_forms(solved, replace(layout, method=solved.layout.method))


def _differ_at_most_in_seed(method: Method, other: Method) -> bool:
    return replace(method, seed=0) == replace(other, seed=0)


def _reuse_forms(solved: SolvedNetwork, layout: Layout) -> Layout | SolvedNetwork:
    """Reuse a saved network's edge weights (forms) after its options change, to avoid solving again.

    Return the changed layout unsolved if it needs a form that was not stored.
    """
    if not solved.has_cuts:  # a random basis always has all the forms
        return replace(solved, layout=layout)

    stored_forms = solved.layout.forms
    if not np.isin(layout.forms, stored_forms).all():
        return layout
    columns = np.searchsorted(stored_forms, layout.forms)
    weights = Weights(solved.weights.potentials[:, columns], None)
    return SolvedNetwork.of(layout, weights, layout.forms, solved.error, solved.cost)
