"""Networks that run on a cluster under a name, and outlive their clients."""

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
from ray_hodge.base.notes import listed
from ray_hodge.base.options import TRIP_RULES, flag
from ray_hodge.client.loading import store_shards
from ray_hodge.domain.networks.identity import digests_of
from ray_hodge.domain.networks.packing import read_packed, read_thin, thinly_packed, write_packed
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.engine.on_ray import directory
from ray_hodge.engine.on_ray.actors import Actors, count_alive, end_regions
from ray_hodge.engine.on_ray.directory import Listing, RayRecoveryStore
from ray_hodge.engine.on_ray.startup import is_ray_running, ray_running
from ray_hodge.report.scene import regions_drawn
from ray_hodge.trips.records import iso, moment

PREFIX = "ray:"
_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,62}", re.ASCII)
_WHOLE, _THIN = "whole", "thin"  # on the shelf
_CLIENTS_OWN = {"gates", "zones", "stop", "engine", "address", *TRIP_RULES}


def is_detached(domain: Any) -> bool:
    return is_path(domain) and str(domain).startswith(PREFIX)


@public
def running(*, address: str | None = None) -> list[dict[str, Any]]:
    """List the networks that `start` has left running on a cluster.

    Returns:
        A dict for each, with its `name`, `nodes`, `regions`, `started` and `version`, and how many regions are
        `alive`. One that has live state has its `pending` fixes and its `trips` too.

    Raises:
        InputError: No cluster answers.

    Example:
        >>> [network["name"] for network in ray_hodge.running(address="head:6379")]  # doctest: +SKIP
        ['isle']
    """
    with on_cluster(EngineChoice("ray", address)):
        return [
            {key: getattr(listing, key) for key in ("name", "nodes", "regions", "started", "version")}
            | {"alive": count_alive(listing.identity)}
            | Actors(listing.identity, listing.regions, listing.name).totals()
            for listing in directory.listings()
        ]


@public
def stop(name: str, *, address: str | None = None) -> None:
    """End a network that `start` has left running. Its clients get an error, and state folders stay as they are.

    Args:
        name: As given to `start`.

    Raises:
        InputError: No cluster answers, or it runs no network of that name.

    Example:
        >>> ray_hodge.stop("isle", address="head:6379")  # doctest: +SKIP
    """
    name = checked_name(name)
    with on_cluster(EngineChoice("ray", address)):
        end(_found(name))


def end(listing: Listing) -> None:
    directory.withdraw(listing)
    end_regions(listing.identity)


def attach(domain: Any, options: Options) -> tuple[SolvedNetwork, EngineChoice]:
    name, engine = checked_name(str(domain)), engine_of(options)
    if fixed := [flag(option) for option in options if option not in _CLIENTS_OWN]:
        raise InputError(f"{listed(fixed)} cannot change the running network {name}. Start another with it.")
    with on_cluster(engine):
        listing = _found(name)
        if listing.version != ray_hodge.__version__:
            raise InputError(
                f"the network {name} runs ray-hodge {listing.version}, and this is {ray_hodge.__version__}. "
                "Use that version, or stop the network and start it again."
            )
        thin = _fetched(listing, _THIN)

    def whole() -> SolvedNetwork:
        with on_cluster(engine):
            return read_packed(io.BytesIO(_fetched(listing, _WHOLE)), PREFIX + name)

    return read_thin(thin, PREFIX + name, whole), EngineChoice("ray", engine.address, listing)


def publish(solved: SolvedNetwork, name: str) -> Listing:
    """Shelve a network for its regions and its clients. The listing comes last, so nobody finds half of one."""
    listing = Listing(
        name=name,
        identity=secrets.token_hex(6),
        regions=solved.layout.regions,
        nodes=solved.layout.facts.real_nodes,
        started=iso(moment(round(time.time()))),
        version=ray_hodge.__version__,
    )
    try:
        store_shards(solved, recovery_store := RayRecoveryStore(listing.identity))
        write_packed(solved, whole := io.BytesIO())
        recovery_store.put(_WHOLE, whole.getvalue())
        recovery_store.put(_THIN, thin_form(solved))
        if not directory.publish(listing):
            raise _taken(name)
    except BaseException:
        directory.forget(listing.identity)
        raise
    return listing


def thin_form(solved: SolvedNetwork) -> bytes:
    """All that it takes to classify on running regions and to serve them."""
    layout = replace(solved.layout, drawn_regions=regions_drawn(solved.layout))
    return thinly_packed(
        replace(solved, layout=layout, digests=digests_of(solved)), with_mesh=layout.domain.follows_edges
    )


def _fetched(listing: Listing, key: str) -> bytes:
    if not (data := RayRecoveryStore(listing.identity).get(key)):
        raise InputError(f"the network {listing.name} has been stopped. Start it again.")
    return data


def check_free(name: str) -> None:
    if directory.listed(name):
        raise _taken(name)


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(name := str(name).removeprefix(PREFIX)):
        raise InputError(f"{name!r} cannot name a network. Use up to 63 letters, digits, dots, dashes and underscores.")
    return name


@contextmanager
def on_cluster(engine: EngineChoice) -> Iterator[None]:
    address = engine.address or os.environ.get("RAY_ADDRESS") or "local"
    if engine.name == "local" or (address == "local" and not is_ray_running()):
        raise InputError("a detached network runs on a Ray cluster. Give its --address, or set RAY_ADDRESS.")
    with ray_running(engine.address):
        yield


def _found(name: str) -> Listing:
    if not (listing := directory.listed(name)):
        others = listed([each.name for each in directory.listings()]) or "none"
        raise InputError(f"the cluster runs no network named {name}. It runs {others}. See ray-hodge start.")
    return listing


def _taken(name: str) -> InputError:
    return InputError(f"a network named {name} is running already. Stop it, or choose another name.")
