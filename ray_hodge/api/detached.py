"""Publishes, lists, joins and stops detached networks: those whose regions stay on a cluster after their client exits.

A detached network has a listing under its name in the cluster's directory. Its recovery store holds its shards, for
the regions, and two packed copies of it, for clients. The *thin* copy is enough to classify and to serve. A client
fetches the *whole* copy, with the mesh and the weights, only if it turns out to need those.
"""

import io
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import ray_hodge
from ray_hodge.api.inputs.options import Options, engine_of
from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.public import public
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.base.options import TRIP_RULES, flag
from ray_hodge.client.loading import store_shards
from ray_hodge.domain.networks.identity import digests_of
from ray_hodge.domain.networks.packing import pack_thin, read_packed, read_thin, write_packed
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.engine.on_ray import directory
from ray_hodge.engine.on_ray.actors import Actors, count_alive, end_regions
from ray_hodge.engine.on_ray.directory import Listing, RayRecoveryStore
from ray_hodge.engine.on_ray.startup import is_ray_running, ray_running
from ray_hodge.report.scene import describe_regions
from ray_hodge.trips.records import iso, time_from_seconds

PREFIX = "ray:"
_VALID_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,62}", re.ASCII)

# The keys of the two packed copies in the recovery store.
_WHOLE_KEY = "whole"
_THIN_KEY = "thin"

# The options that each client of a running network may choose for itself. Any other would change the network.
_CLIENT_OPTIONS = {"gates", "zones", "stop", "engine", "address", *TRIP_RULES}


def is_detached(domain: Any) -> bool:
    """Say whether a domain is given as "ray:NAME", which means a network that is running on a cluster."""
    return is_path(domain) and str(domain).startswith(PREFIX)


@public
def running(*, address: str | None = None) -> list[dict[str, Any]]:
    """List the networks that `start` has left running on a cluster.

    Returns:
        A dict for each network, with its `name`, `nodes`, `regions`, `started` and `version`, and how many of its
        regions are `alive`. A network that has live state also has the counts of its `pending` fixes and `trips`.

    Raises:
        InputError: No cluster answers.

    Example:
        >>> [network["name"] for network in ray_hodge.running(address="head:6379")]  # doctest: +SKIP
        ['isle']
    """
    with on_cluster(EngineChoice("ray", address)):
        return [_describe(listing) for listing in directory.listings()]


@public
def stop(name: str, *, address: str | None = None) -> None:
    """End a network that `start` has left running. Its clients get an error, and state folders stay as they are.

    Args:
        name: The name that was given to `start`.

    Raises:
        InputError: No cluster answers, or it runs no network of that name.

    Example:
        >>> ray_hodge.stop("isle", address="head:6379")  # doctest: +SKIP
    """
    name = checked_name(name)
    with on_cluster(EngineChoice("ray", address)):
        end_network(_find_listing(name))


def end_network(listing: Listing) -> None:
    """Stop a network that was left running on a cluster: drop it from the cluster's directory, and end its regions."""
    directory.withdraw(listing)
    end_regions(listing.identity)


def attach(domain: Any, options: Options) -> tuple[SolvedNetwork, EngineChoice]:
    """Join the network that runs on a cluster as "ray:NAME", to classify on its regions without starting any.

    Return the thin copy of it that a client needs, with the engine that reaches its regions.
    """
    name = checked_name(str(domain))
    engine = engine_of(options)
    refused = [flag(option) for option in options if option not in _CLIENT_OPTIONS]
    if refused:
        raise InputError(f"{join_with_and(refused)} cannot change the running network {name}. Start another with it.")

    with on_cluster(engine):
        listing = _find_listing(name)
        if listing.version != ray_hodge.__version__:
            raise InputError(
                f"the network {name} runs ray-hodge {listing.version}, and this is {ray_hodge.__version__}. "
                "Use that version, or stop the network and start it again."
            )
        thin_copy = _fetch(listing, _THIN_KEY)

    origin = PREFIX + name

    def fetch_whole() -> SolvedNetwork:
        with on_cluster(engine):
            return read_packed(io.BytesIO(_fetch(listing, _WHOLE_KEY)), origin)

    return read_thin(thin_copy, origin, fetch_whole), EngineChoice("ray", engine.address, listing)


def publish(solved: SolvedNetwork, name: str) -> Listing:
    """List a network on the cluster by name, and store its data where its regions and later clients can fetch it.

    The data goes in a new recovery store.
    """
    listing = Listing(
        name=name,
        identity=secrets.token_hex(6),
        regions=solved.layout.regions,
        nodes=solved.layout.facts.real_nodes,
        started=iso(time_from_seconds(round(time.time()))),
        version=ray_hodge.__version__,
    )
    try:
        recovery_store = RayRecoveryStore(listing.identity)
        store_shards(solved, recovery_store)

        whole_copy = io.BytesIO()
        write_packed(solved, whole_copy)
        recovery_store.put(_WHOLE_KEY, whole_copy.getvalue())
        recovery_store.put(_THIN_KEY, pack_thin_copy(solved))

        # The listing comes last, so that nobody finds half of a network.
        if not directory.publish(listing):
            raise _name_taken_error(name)
    except BaseException:
        directory.forget(listing.identity)
        raise
    return listing


def pack_thin_copy(solved: SolvedNetwork) -> bytes:
    """Pack only as much of a network as a client needs to classify on its running regions and to serve them."""
    # The drawing and the digests are worked out first, as they need the mesh and the weights.
    layout = replace(solved.layout, drawn_regions=describe_regions(solved.layout))
    solved = replace(solved, layout=layout, digests=digests_of(solved))
    return pack_thin(solved, with_mesh=layout.domain.follows_edges)


def check_name_is_free(name: str) -> None:
    """Raise InputError if the cluster already runs a network under a name."""
    if directory.find_listing(name):
        raise _name_taken_error(name)


def checked_name(name: str) -> str:
    """Return the name of a network on a cluster without any "ray:" before it, or raise InputError if it is invalid."""
    name = str(name).removeprefix(PREFIX)
    if not _VALID_NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a network. Use up to 63 letters, digits, dots, dashes and underscores.")
    return name


@contextmanager
def on_cluster(engine: EngineChoice) -> Iterator[None]:
    """Stay connected to a Ray cluster inside a `with` block, or raise InputError if there is none to join."""
    address = engine.address or os.environ.get("RAY_ADDRESS") or "local"
    if engine.name == "local" or (address == "local" and not is_ray_running()):
        raise InputError("a detached network runs on a Ray cluster. Give its --address, or set RAY_ADDRESS.")
    with ray_running(engine.address):
        yield


def _describe(listing: Listing) -> dict[str, Any]:
    """Return the size and health of one network that runs on a cluster, for `running`, with its regions' totals."""
    facts = {key: getattr(listing, key) for key in ("name", "nodes", "regions", "started", "version")}
    facts["alive"] = count_alive(listing.identity)
    actors = Actors(listing.identity, listing.regions, listing.name)
    return facts | actors.totals()


def _fetch(listing: Listing, key: str) -> bytes:
    """Download a packed copy of a network that runs on a cluster, or raise InputError if it has been stopped."""
    data = RayRecoveryStore(listing.identity).get(key)
    if not data:
        raise InputError(f"the network {listing.name} has been stopped. Start it again.")
    return data


def _find_listing(name: str) -> Listing:
    """Look a network up in the cluster's directory, or raise InputError with the names of those that do run."""
    listing = directory.find_listing(name)
    if not listing:
        others = join_with_and([other.name for other in directory.listings()]) or "none"
        raise InputError(f"the cluster runs no network named {name}. It runs {others}. See ray-hodge start.")
    return listing


def _name_taken_error(name: str) -> InputError:
    return InputError(f"a network named {name} is running already. Stop it, or choose another name.")
