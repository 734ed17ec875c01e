"""The three ways in."""

from typing import Unpack

from ray_hodge.api.inputs import Given, PathLike, as_tracks
from ray_hodge.api.network import Network
from ray_hodge.api.options import Options, checked_engine
from ray_hodge.api.prepare import from_domain, from_network, is_network
from ray_hodge.api.result import Result
from ray_hodge.domain.layout import Layout
from ray_hodge.notes import counted, log


def classify(domain: Given, tracks: Given, **options: Unpack[Options]) -> Result:
    """Group the trips in `tracks` by the side on which they passed each obstacle of a domain or stored network."""
    engine = checked_engine(options)
    read = as_tracks(tracks)
    log.info(f"Read {counted(len(read.names), 'track')} with {counted(len(read.times), 'fix')}")
    prepared = (from_network if is_network(domain) else from_domain)(domain, options, engine, read)
    placed = read.in_plane((prepared if isinstance(prepared, Layout) else prepared.layout).plan)
    with Network(prepared, engine, options.get("seed") or 0) as network:
        return network._classify(placed)


def build(domain: Given, **options: Unpack[Options]) -> Network:
    """Mesh a domain, start its regions, and have them solve for the forms. Use the result in a `with` block."""
    engine = checked_engine(options)
    prepared = (from_network if is_network(domain) else from_domain)(domain, options, engine, None)
    return Network(prepared, engine, options.get("seed") or 0)


def load(folder: PathLike, **options: Unpack[Options]) -> Network:
    """Open a stored network. Its regions start when they are first needed."""
    engine = checked_engine(options)
    return Network(from_network(folder, options, engine, None), engine, options.get("seed") or 0)
