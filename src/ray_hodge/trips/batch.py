"""Whole tracks to trips, and a reason for each track that has none."""

from dataclasses import replace

import numpy as np

from ray_hodge.arrays import Bools, Ints, Lines
from ray_hodge.client.client import Client
from ray_hodge.domain.graph import Graph
from ray_hodge.notes import counted, listed, log
from ray_hodge.topology.words import MAX_LETTERS
from ray_hodge.trips.legs import Legs
from ray_hodge.trips.records import LONG_WORD, Trip
from ray_hodge.trips.rules import Judge
from ray_hodge.trips.tracks import Tracks


def find_trips(client: Client, judge: Judge, tracks: Tracks) -> tuple[list[Trip], dict[str, str]]:
    ways, domain = judge.ways, judge.built.layout.domain
    if tracks.ledger.suspicion:
        log.warning(tracks.ledger.suspicion)
    owner = np.arange(len(tracks.names)) if tracks.owner is None else tracks.owner
    all_legs, visitors = _legs(judge, tracks)
    all_legs = replace(all_legs, track=owner[all_legs.track])
    if ways.bridged:
        what = "missed detection" if isinstance(domain, Graph) and domain.radio else "gap"
        log.warning(f"bridged {counted(ways.bridged, what)} by shortest edge paths")
    passable = ways.passable(all_legs)
    if not passable.all():
        log.warning(f"left out {counted((~passable).sum(), 'passage')} between anchors that no free space joins")
    legs, trips = all_legs.take(np.flatnonzero(passable)), []

    if len(legs.track):
        sums = client.sum_along(judge.query(legs), judge.letters)
        lines = Lines(ways.drawn(legs.lines.points), legs.lines.offsets)
        trips = [
            trip for _, trip in judge.trips(legs, sums, lines, tracks.names, np.zeros(len(tracks.names), np.int64))
        ]
    if long := sum(LONG_WORD in trip.uncertain for trip in trips):
        log.warning(f"the words of {counted(long, 'trip')} pass {MAX_LETTERS:,} letters, so only their windings count")
    reason = _reasons(tracks, owner, all_legs, passable, owner[visitors])
    travelled = {trip.track for trip in trips}
    no_trip = {name: why for name, why in zip(tracks.names, reason, strict=True) if name not in travelled}
    return trips, no_trip | dict.fromkeys(tracks.ledger.emptied, "no usable fix")


def _legs(judge: Judge, tracks: Tracks) -> tuple[Legs, Ints]:
    """The legs, and the tracks that come to a gate."""
    ways = judge.ways
    if judge.rules.ends == "nodes":
        legs = ways.between_nodes(tracks)
        legs = legs.take(np.flatnonzero(tracks.lines.sizes[legs.track] > 1))
        return legs, legs.track
    legs, visits = ways.between_gates(tracks)
    if len(idle := np.setdiff1d(np.arange(len(ways.end_names)), visits[:, 1])):
        log.warning(f"no track comes to {listed([ways.end_names[gate] for gate in idle])}. Check the place and size")
    return legs, visits[:, 0]


def _reasons(tracks: Tracks, owner: Ints, legs: Legs, passable: Bools, visitors: Ints) -> list[str]:
    """Why each track would have no trip."""
    number, sizes = np.arange(len(tracks.names)), np.bincount(owner, tracks.lines.sizes)
    reasons = {
        "only at nodes with no links": sizes == 0,
        "a single fix": sizes == 1,
        "never at a gate": ~np.isin(number, visitors),
        "broken by a gap or a jump": np.bincount(owner) > 1,
        "between anchors that no free space joins": np.isin(number, legs.track[~passable]),
        "back to the same gate, round no landmark": np.isin(number, legs.track),
    }
    return np.select(list(reasons.values()), list(reasons), "at one gate only").tolist()
