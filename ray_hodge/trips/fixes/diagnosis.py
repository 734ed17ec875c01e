"""Telling the user the likely cause when most fixes were dropped, or when no track gave a trip."""

from collections import Counter
from collections.abc import Mapping

from ray_hodge.base.notes import log
from ray_hodge.trips.fixes.audit import FixAudit

# Advice, by the reason for which rows were left out.
_WHY_DROPPED = {
    "repeated time": "Several movers may share a name (--track-column), or the times may lack their seconds or "
    "be something else (--time-column)",
    "no position": "Check --x-column and --y-column",
    "no id": "Check --track-column",
    "no time": "Check --time-column; with none, the order of the rows counts",
    "too fast": "Check --max-speed, and the unit of the times. Several movers may share a name (--track-column)",
    "too inaccurate": "Check --max-error, and that the accuracy is in metres",
    "marked invalid": "If the column that marks them means something else, rename it",
}

# Advice, by the reason for which a track had no trip.
_WHY_NO_TRIP = {
    "a single fix": "The column of ids may name fixes and not tracks (--track-column), or the times may all be one",
    "never at a gate": "The gates may be too small or misplaced, or the tracks in other coordinates (--tracks-crs)",
    "at one gate only": "A gate may be missing, or so wide that it holds whole tracks: its radius is in metres, and "
    "x and y count as metres too unless you give --crs. Or journeys may be split among several ids (--track-column)",
    "never stopped in a zone": "The zones may be misplaced, or the stops briefer than --stop",
    "at one place only": "The stops may be briefer than --stop, or lie outside every zone",
    "broken by a gap or a jump": "Check --max-gap and --max-speed",
    "between anchors that no free space joins": "Obstacles part the gates. If the domain shows roads, give --roads",
}


def note_likely_causes(origin: str, audit: FixAudit, has_trips: bool, no_trip: Mapping[str, str]) -> None:
    """Log a warning with advice if most rows of the input were left out, and another if no track gave a trip.

    `no_trip` has the reason for each track that gave none.
    """
    dropped = Counter({reason: count for reason, count in audit.dropped.items() if reason in _WHY_DROPPED})
    if 2 * dropped.total() > audit.read:
        reason = _commonest(dropped)
        log.warning(f"{origin}: most rows were left out ({reason}). {_WHY_DROPPED[reason]}")

    if no_trip and not has_trips:
        reason = _commonest(Counter(no_trip.values()))
        cause = _WHY_NO_TRIP.get(reason, "--report shows the tracks beside the gates")
        log.warning(f"{origin}: no track gave a trip ({reason}). {cause}")


def _commonest(reasons: Counter[str]) -> str:
    reason, _ = reasons.most_common(1)[0]
    return reason
