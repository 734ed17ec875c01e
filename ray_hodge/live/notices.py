"""Notices: what a recipient of alerts is told. Whoever applies them in order holds exactly the current alerts."""

import hashlib
import json
from typing import Any

from ray_hodge.live.log_reader import LogReader
from ray_hodge.region.homes.events import CORRECTION, OFF_ROUTE, STRAYING, STRAYING_WITHDRAWN, Event


def notice_of(event: Event, log: LogReader) -> dict[str, Any] | None:
    """The notice of an event, or None if it changes no alert."""
    if event.kind not in (OFF_ROUTE, STRAYING, STRAYING_WITHDRAWN, CORRECTION):
        return None
    record = json.loads(log.text_of(event, names_kind=True))
    if event.kind == CORRECTION:
        if not (record["withdraws_alert"] or record.get("amends_alert")):  # formats 1 and 2 lack the second
            return None
        text = _correction_in_words(record)
    elif event.kind == STRAYING_WITHDRAWN:
        record = _as_correction(record)
        text = f"The alert that {record['track']} has left every known route from {record['source']} is withdrawn"
    else:
        text = record["message"]
    identity = hashlib.sha256(f"{event.kind} {event.record} {event.about}".encode()).hexdigest()[:16]
    return record | {"id": identity, "text": text}


def _as_correction(straying: dict[str, Any]) -> dict[str, Any]:
    """A recipient cannot name the kinds that it wants, so every withdrawal comes as a correction."""
    was = {"source": straying["source"], "start": straying["start"]}
    about = {"trip": None, "withdrawn": False, "was": was, "withdraws_alert": True, "alert": None}
    return straying | about | {"kind": CORRECTION, "corrects": STRAYING}


def _correction_in_words(correction: dict[str, Any]) -> str:
    subject = f"The alert for {correction['track']}'s trip"
    number = correction["trip"]
    alert = correction["alert"]
    comes_from = correction.get("alert_from")
    goes_to = correction.get("alert_to")
    sentences = []
    if correction["withdraws_alert"]:
        sentences.append(f"{subject} {number} is withdrawn")
    elif goes_to not in (None, number):
        sentences.append(f"{subject} {number} still holds, and that trip is now number {goes_to}")

    if alert and comes_from is None:
        sentences.append(alert["message"])
    elif alert and comes_from != number:
        sentences.append(f"Trip {number} is the one that was number {comes_from}: {alert['message']}")
    elif alert:
        sentences.append(f"{subject} {number} now reads: {alert['message']}")
    return ". ".join(sentences)
