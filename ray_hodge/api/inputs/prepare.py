"""Turns a domain that has been read, and the caller's options, into the partitioned mesh that the regions are given.

Every fault of the input comes to light here, before any process is started. The steps are in three modules:

- `layers` applies the options to the shapes of a plan, and chooses their coordinate frame.
- `layouts` meshes and partitions a domain.
- `stored_networks` reuses as much of a solved network as the options allow.
"""

from dataclasses import replace

from ray_hodge.api.inputs.domains import OpenedDomain
from ray_hodge.api.inputs.layers import prepare_layer
from ray_hodge.api.inputs.layouts import lay_out_graph, lay_out_layer
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.stored_networks import adapt_stored_network, with_new_ends
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.walking.shard import Method


def prepare_network(
    opened: OpenedDomain,
    from_file: bool,
    options: Options,
    tracks: Tracks | None,
    find_gates: bool,
    is_running: bool = False,
) -> Layout | SolvedNetwork:
    """Get a domain ready for the regions: mesh and partition it, or reuse a solved network if it suits the options.

    Args:
        opened: The domain, as it was read.
        from_file: Whether it came from a file, whose coordinates are then likely to be degrees.
        options: The caller's options.
        tracks: The tracks, if they have been read. They help to tell the domain's coordinates and the shapes' roles.
        find_gates: Whether to find gates from the tracks, if a plan that is to be meshed has none.
        is_running: Whether the network is running on a cluster. Only its gates and zones can then be changed.
    """
    if isinstance(opened, Layer):
        source, frame = prepare_layer(opened, from_file, options, tracks)
        tracks_for_gates = tracks if find_gates else None
        return lay_out_layer(source, frame, options, tracks_for_gates, Method())

    if isinstance(opened, tuple):
        graph, mesh = opened
        return lay_out_graph(graph, mesh, options)

    if is_running:
        return replace(opened, layout=with_new_ends(opened.layout, options))
    return adapt_stored_network(opened, options, tracks, find_gates)


def layout_of(prepared: Layout | SolvedNetwork) -> Layout:
    """Return a network's layout, which is its map with its mesh and regions, whether or not it has been solved."""
    return prepared if isinstance(prepared, Layout) else prepared.layout
