"""Whole tracks to trips, and a reason for each track that has none."""

from dataclasses import dataclass, field, replace
from itertools import chain, pairwise

import numpy as np
import polars as pl

from ray_hodge.base.arrays import BLOCK, Bools, Ints, Lines
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.base.progress import progress
from ray_hodge.client.client import Client
from ray_hodge.domain.graph import Graph
from ray_hodge.topology.words import MAX_LETTERS
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.diagnosis import note_likely_causes
from ray_hodge.trips.legs import Legs
from ray_hodge.trips.records import LONG_WORD, Trip
from ray_hodge.trips.tracks import Tracks

NOT_ROUND = "back to the same gate, round no landmark"


@dataclass
class _Seen:
    """What may explain why each track has no trip; and the gates that some track comes to."""

    at_gate: Bools
    left_gate: Bools
    parted: Ints  # its legs between anchors that no free space joins
    gates: set[int] = field(default_factory=set)


def find_trips(client: Client, classifier: Classifier, tracks: Tracks) -> tuple[list[Trip], dict[str, str]]:
    segmenter, domain, count = classifier.segmenter, classifier.solved.layout.domain, len(tracks.names)
    if tracks.audit.suspicion:
        log.warning(tracks.audit.suspicion)
    seen, made = _Seen(np.zeros(count, bool), np.zeros(count, bool), np.zeros(count, np.int64)), np.zeros(count, int)
    # A threshold compares each trip with all before it, and end nodes are numbered anew in each block.
    is_divisible = classifier.rules.mu is None and classifier.rules.ends == "gates"
    blocks = tracks.in_blocks(BLOCK if is_divisible else len(tracks.times) + 1)
    all_legs = (legs for block in blocks if len((legs := _legs(classifier, block, seen)).track))
    walking = ((legs, client.start_summing(classifier.query(legs), classifier.letters)) for legs in all_legs)
    trips = []
    with progress("Classifying", count) as reach:
        for each, _ in pairwise(chain(walking, [None])):  # the regions walk the next block while this one is named
            assert each
            legs, sums = each
            lines = Lines(segmenter.drawn(legs.lines.points), legs.lines.offsets)
            found = classifier.trips(legs, sums(), lines, legs.lengths(lines, domain), tracks.names, made, label=False)
            trips += [trip for _, trip in found]
            reach(legs.track[-1])
    trips = _with_columns(trips, tracks)
    if untimed := set(tracks.audit.untimed):
        trips = [replace(trip, duration=None, longest_gap=None) if trip.track in untimed else trip for trip in trips]

    idle = [name for gate, name in enumerate(segmenter.end_names) if gate not in seen.gates]
    if idle and classifier.rules.ends == "gates":
        log.warning(f"no track comes to {listed(idle)}. Check the place and size")
    if segmenter.bridged:
        what = "missed detection" if isinstance(domain, Graph) and domain.radio else "gap"
        log.warning(f"bridged {counted(segmenter.bridged, what)} by shortest edge paths")
    if parted := int(seen.parted.sum()):
        log.warning(f"left out {counted(parted, 'passage')} between anchors that no free space joins")
    if long := sum(LONG_WORD in trip.uncertain for trip in trips):
        log.warning(f"the words of {counted(long, 'trip')} pass {MAX_LETTERS:,} letters, so only their windings count")
    travelled = {trip.track for trip in trips}
    no_trip = {
        name: why for name, why in zip(tracks.names, _reasons(tracks, seen), strict=True) if name not in travelled
    }
    if classifier.segmenter.end_names:
        note_likely_causes(tracks.origin, tracks.audit, bool(trips), no_trip)
    return trips, no_trip | dict.fromkeys(tracks.audit.emptied, "no usable fix")


def _with_columns(trips: list[Trip], tracks: Tracks) -> list[Trip]:
    """Give each trip the value that each carried column had at its start, or else its track's first."""
    if not tracks.columns or not trips:
        return trips
    starts = pl.DataFrame({"track": [trip.track for trip in trips], "time": [trip.start.timestamp() for trip in trips]})
    values = []
    for changes in tracks.columns.values():
        earlier, later = (
            starts.join_asof(changes, on="time", by="track", strategy=way, check_sortedness=False)["value"]
            for way in ("backward", "forward")
        )
        values.append(earlier.fill_null(later).to_list())
    rows = zip(trips, *values, strict=True)
    return [replace(trip, columns=dict(zip(tracks.columns, row, strict=True))) for trip, *row in rows]


def _legs(classifier: Classifier, tracks: Tracks, seen: _Seen) -> Legs:
    """Cut tracks into the legs that can be trips, and note in `seen` what became of the rest."""
    segmenter, owner = classifier.segmenter, tracks.owner
    assert owner is not None
    if classifier.rules.ends == "nodes":
        legs = segmenter.between_nodes(tracks)
        legs = legs.take(np.flatnonzero(tracks.lines.sizes[legs.track] > 1))
        seen.at_gate[owner[legs.track]] = True
    else:
        legs, visits = segmenter.between_gates(tracks)
        seen.at_gate[owner[visits[:, 0]]] = True
        seen.gates.update(np.unique(visits[:, 1]).tolist())
    legs = replace(legs, track=owner[legs.track])
    passable = segmenter.passable(legs)
    seen.left_gate[legs.track] = True
    np.add.at(seen.parted, legs.track[~passable], 1)
    return legs.take(np.flatnonzero(passable))


def _reasons(tracks: Tracks, seen: _Seen) -> list[str]:
    """Why each track would have no trip."""
    owner = np.arange(len(tracks.names)) if tracks.owner is None else tracks.owner
    sizes = np.bincount(owner, tracks.lines.sizes)
    reasons = {
        "only at nodes with no links": sizes == 0,
        "a single fix": sizes == 1,
        "never at a gate": ~seen.at_gate,
        "broken by a gap or a jump": np.bincount(owner) > 1,
        "between anchors that no free space joins": seen.parted > 0,
        NOT_ROUND: seen.left_gate,
    }
    return np.select(list(reasons.values()), list(reasons), "at one gate only").tolist()
