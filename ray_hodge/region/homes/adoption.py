"""Adapts the stored state of live tracks when it is served with another map, or another --max-speed or --max-gap.

A map is one of the networks that a live state has been served with. Positions can be converted from one map to the
next, but sums cannot, as the forms differ. So each mover keeps only what holds on any map, and is marked for a replay,
which sums its kept fixes again. Its earliest checkpoint is cut down to a time and a position, from which that replay
starts. Its other checkpoints are deleted.

Under another --max-speed or --max-gap, all checkpoints are deleted. So no fix is ever summed again by other limits than
it was at first, and the trips that have ended stay as they are.
"""

import zlib
from collections.abc import Callable

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.identity import position_converter
from ray_hodge.region.homes.journal import Entry, Journal, Snapshot
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.backlog import ADOPTED, ADOPTED_MID_TRIP
from ray_hodge.region.homes.state.history import MAX_REPLAYED, SEGMENT_PARTS
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.segmenting.rule import NO_GATE

# Converts positions to the new map. It gives NaN for a position that the new map does not have.
Move = Callable[[Floats], Floats]

_TIMES = "time", "kept_time"

# The columns of a saved mover that do not depend on the map.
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


def adopt_map(journal: Journal, setup: HomeSetup, classifier: Classifier) -> None:
    """Convert a journal that was written on an earlier map to the latest map, within the caller's transaction."""
    maps_behind = len(setup.maps) - 1 - journal.counts.get("map", 0)
    move = position_converter(setup.maps[-1 - maps_behind], setup.maps[-1])
    if maps_behind:
        journal.move_positions(move)
        journal.segments.rewrite(range(SEGMENT_PARTS), lambda entry: _convert_fixes(entry, move))
        _convert_entries(journal, move)
        journal.count({"map": maps_behind})

    # Format 1 does not say how many forms it was made with. Sums of another number are as useless as another map's.
    if maps_behind or not journal.counts.get("forms checked"):
        for names, snapshot in journal.movers.read():
            has_other_forms = "values" in snapshot and snapshot["values"].shape[1] != classifier.solved.count
            if maps_behind or has_other_forms:
                _convert_checkpoints(journal, names, snapshot, move)
                journal.movers.put(names, _convert_movers(snapshot, move))
        journal.count({"forms checked": 1})


def adopt_limits(journal: Journal, setup: HomeSetup) -> None:
    """Delete movers' checkpoints if --max-speed or --max-gap has changed, or if --backfill is 0.

    Old fixes then cannot be summed again under other limits than at first.
    """
    digest = _digest_of(setup.spec.rules.limits)
    earlier_digest = journal.counts.get("limits", 0)
    has_changed = earlier_digest not in (0, digest)  # formats 1 and 2 did not store it
    if has_changed or not setup.spans.backfill:
        journal.checkpoints.clear()
    journal.count({"limits": digest - earlier_digest})


def _digest_of(limits: Limits) -> int:
    """Hash --max-speed and --max-gap to a number that is stored to notice when they change. It is never 0."""
    return 1 + zlib.crc32(np.array([limits.speed, limits.gap], "<f8").tobytes())


def _convert_movers(snapshot: Snapshot, move: Move) -> Snapshot:
    """Convert saved movers to a new map: drop their sums, move their positions, and mark them to be summed again."""
    count = len(snapshot["time"])
    has_leg = snapshot.get("source", np.full(count, NO_GATE)) != NO_GATE
    is_presumed_stopped = snapshot.get("is_presumed", np.zeros(count, bool))
    adoption = np.where(has_leg & ~is_presumed_stopped, ADOPTED_MID_TRIP, ADOPTED)

    # A mover may still wait for its replay on the map before.
    adoption = np.maximum(adoption, snapshot.get("adoption", 0))

    kept = {column: snapshot[column] for column in _ON_ANY_MAP if column in snapshot}
    return kept | _bare_positions(snapshot, move) | {"adoption": adoption}


def _convert_checkpoints(journal: Journal, names: list[str], movers: Snapshot, move: Move) -> None:
    """Replace each mover's checkpoints by its earliest usable one, cut down to a time and a position on the new map."""
    min_counts = (movers["summed_count"] - MAX_REPLAYED).tolist()
    min_segment = journal.segments.numbers.start
    earliest = []
    for name, min_count in zip(names, min_counts, strict=True):
        checkpoint = journal.checkpoints.earliest(name, min_count, min_segment)
        if checkpoint:
            earliest.append(checkpoint)

    groups = list(journal.checkpoints.snapshots(earliest))
    journal.checkpoints.delete(names)
    for indices, snapshot in groups:
        checkpoints = [earliest[index] for index in indices.tolist()]
        journal.checkpoints.add(checkpoints, _bare_positions(snapshot, move))


def _bare_positions(snapshot: Snapshot, move: Move) -> Snapshot:
    """Cut movers' saved state down to what holds on a new map: their times and last kept positions, with no trip."""
    bare = {column: snapshot[column] for column in _TIMES}
    if "kept_position" in snapshot:
        bare["kept_position"] = move(snapshot["kept_position"])
    return bare


def _convert_entries(journal: Journal, move: Move) -> None:
    """Rewrite the stored log of incoming fixes in the same order, with the positions converted to a new map."""
    entries = list(journal.entries())
    journal.delete_entries(journal.last_entry())
    for entry in entries:
        has_fixes = "tracks" in entry
        journal.append(_convert_fixes(entry, move) if has_fixes else entry)


def _convert_fixes(entry: Entry, move: Move) -> Entry:
    """Convert the fixes of a stored entry to the new map, leaving out any that has no position there."""
    positions = move(entry["places"])
    is_kept = ~np.isnan(positions).any(axis=1)
    columns = {column: entry[column][is_kept] for column in ("track", "times", "serials") if column in entry}
    return entry | columns | {"places": positions[is_kept]}
