"""Notices, the messages that tell a recipient of a new, changed or withdrawn alert.

Whoever applies the notices in order holds exactly the current alerts.
"""

import hashlib
import json
from typing import Any

from ray_hodge.live.log_reader import LogReader
from ray_hodge.region.homes.events import CORRECTION, OFF_ROUTE, STRAYING, STRAYING_WITHDRAWN, Event


def make_notice(event: Event, log: LogReader) -> dict[str, Any] | None:
    """Make the notice that tells recipients of an event, or return None if the event changes no alert.

    A notice is the event's record, with a sentence for people, and an id by which to know it if it comes twice.
    """
    if event.kind not in (OFF_ROUTE, STRAYING, STRAYING_WITHDRAWN, CORRECTION):
        return None

    record = json.loads(log.event_json(event, with_kind=True))
    if event.kind == CORRECTION:
        # Events that were stored in formats 1 and 2 lack "amends_alert".
        changes_alert = record["withdraws_alert"] or record.get("amends_alert")
        if not changes_alert:
            return None
        text = _describe_correction(record)
    elif event.kind == STRAYING_WITHDRAWN:
        record = _as_correction(record)
        text = f"The alert that {record['track']} has left every known route from {record['source']} is withdrawn"
    else:
        text = record["message"]

    identity = hashlib.sha256(f"{event.kind} {event.record} {event.about}".encode()).hexdigest()[:16]
    return record | {"id": identity, "text": text}


def _as_correction(straying: dict[str, Any]) -> dict[str, Any]:
    """Rewrite the withdrawal of an alert about a straying mover as a correction, which is what recipients expect.

    A recipient cannot name the kinds of event that it wants, so every withdrawal comes as that one kind.
    """
    return straying | {
        "trip": None,
        "withdrawn": False,
        "was": {"source": straying["source"], "start": straying["start"]},
        "withdraws_alert": True,
        "alert": None,
        "kind": CORRECTION,
        "corrects": STRAYING,
    }


def _describe_correction(correction: dict[str, Any]) -> str:
    """Tell an alert's recipients in words whether a trip's correction withdraws, renumbers or changes the alert."""
    subject = f"The alert for {correction['track']}'s trip"
    number = correction["trip"]
    sentences = []

    # What becomes of the alert that this number had.
    goes_to = correction.get("alert_to")
    if correction["withdraws_alert"]:
        sentences.append(f"{subject} {number} is withdrawn")
    elif goes_to not in (None, number):
        sentences.append(f"{subject} {number} still holds, and that trip is now number {goes_to}")

    # The alert that this number has from here on.
    alert = correction["alert"]
    comes_from = correction.get("alert_from")
    if alert and comes_from is None:
        sentences.append(alert["message"])
    elif alert and comes_from != number:
        sentences.append(f"Trip {number} is the one that was number {comes_from}: {alert['message']}")
    elif alert:
        sentences.append(f"{subject} {number} now reads: {alert['message']}")
    return ". ".join(sentences)
