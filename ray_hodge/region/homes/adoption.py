"""Bringing what a home has stored into line with the map and the cleaning that it is now served with.

On another map, positions move and sums do not. Each mover keeps what holds on any map, and is marked for a replay. Its
earliest checkpoint becomes a bare position from which that replay starts, and its other checkpoints go.

Under another --max-speed or --max-gap, all checkpoints go. So no fix is ever summed again by other limits than it was
at first, and the trips that have ended stay as they are.
"""

import zlib
from collections.abc import Callable

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.identity import move_between
from ray_hodge.region.homes.journal import Entry, Journal, Snapshot
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.state.backlog import ADOPTED, ADOPTED_MID_TRIP
from ray_hodge.region.homes.state.history import MOST_REPLAYED, SEGMENT_PARTS
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.segmenting.rule import NO_GATE

Move = Callable[[Floats], Floats]  # gives NaN for a position that the new map does not have
_TIMES = "time", "kept_time"
_ON_ANY_MAP = (
    *_TIMES,
    "newest",
    "watermark",
    "leapt_from",
    "leapt_to",
    "settled_serial",
    "summed_count",
    "trips",
    "presumed_end",
)


def adopt_map(journal: Journal, setup: Setup, classifier: Classifier) -> None:
    """Move a journal that was written on an earlier map to the last, within the caller's transaction."""
    steps = len(setup.maps) - 1 - journal.counts.get("map", 0)
    move = move_between(setup.maps[-1 - steps], setup.maps[-1])
    if steps:
        journal.move_positions(move)
        journal.segments.rewrite(range(SEGMENT_PARTS), lambda entry: _moved_fixes(entry, move))
        _move_entries(journal, move)
        journal.count({"map": steps})

    # Format 1 does not say how many forms it was made with. Sums of another number are as useless as another map's.
    if steps or not journal.counts.get("forms checked"):
        for names, snapshot in journal.movers.read():
            has_other_forms = "values" in snapshot and snapshot["values"].shape[1] != classifier.solved.count
            if steps or has_other_forms:
                _move_checkpoints(journal, names, snapshot, move)
                journal.movers.put(names, _moved_movers(snapshot, move))
        journal.count({"forms checked": 1})


def adopt_limits(journal: Journal, setup: Setup) -> None:
    """Delete the checkpoints if the limits of cleaning have changed, or if no fixes are kept from now on."""
    digest = _digest_of(setup.spec.rules.limits)
    earlier_digest = journal.counts.get("limits", 0)
    has_changed = earlier_digest not in (0, digest)  # formats 1 and 2 did not store it
    if has_changed or not setup.spans.backfill:
        journal.checkpoints.clear()
    journal.count({"limits": digest - earlier_digest})


def _digest_of(limits: Limits) -> int:
    return 1 + zlib.crc32(np.array([limits.speed, limits.gap], "<f8").tobytes())


def _moved_movers(snapshot: Snapshot, move: Move) -> Snapshot:
    count = len(snapshot["time"])
    is_under_way = snapshot.get("source", np.full(count, NO_GATE)) != NO_GATE
    is_under_way &= ~snapshot.get("is_presumed", np.zeros(count, bool))
    adoption = np.maximum(np.where(is_under_way, ADOPTED_MID_TRIP, ADOPTED), snapshot.get("adoption", 0))
    kept = {column: snapshot[column] for column in _ON_ANY_MAP if column in snapshot}
    return kept | _bare_positions(snapshot, move) | {"adoption": adoption}


def _move_checkpoints(journal: Journal, names: list[str], movers: Snapshot, move: Move) -> None:
    least_counts = (movers["summed_count"] - MOST_REPLAYED).tolist()
    least_segment = journal.segments.numbers.start
    found = [journal.checkpoints.earliest(*each, least_segment) for each in zip(names, least_counts, strict=True)]
    earliest = [checkpoint for checkpoint in found if checkpoint]
    groups = list(journal.checkpoints.snapshots(earliest))
    journal.checkpoints.delete(names)
    for indices, snapshot in groups:
        journal.checkpoints.add([earliest[at] for at in indices.tolist()], _bare_positions(snapshot, move))


def _bare_positions(snapshot: Snapshot, move: Move) -> Snapshot:
    """Movers at their last kept fixes, with no trip under way."""
    bare = {column: snapshot[column] for column in _TIMES}
    if "kept_position" in snapshot:
        bare["kept_position"] = move(snapshot["kept_position"])
    return bare


def _move_entries(journal: Journal, move: Move) -> None:
    entries = list(journal.entries())
    journal.delete_entries(journal.last_entry())
    for entry in entries:
        moved = _moved_fixes(entry, move) if "tracks" in entry else entry
        journal.append(moved)


def _moved_fixes(entry: Entry, move: Move) -> Entry:
    """An entry's fixes on the new map, without those that have no position there."""
    positions = move(entry["places"])
    is_kept = ~np.isnan(positions).any(axis=1)
    columns = {column: entry[column][is_kept] for column in ("track", "times", "serials") if column in entry}
    return entry | columns | {"places": positions[is_kept]}
