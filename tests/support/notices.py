"""A recipient of alerts that applies each notice as the manual says."""

import json

from ray_hodge.live.notices import make_notice
from ray_hodge.region.homes.events import ALERT_KINDS, KINDS, STRAYING

ADDED_BY_NOTICES = "kind", "id", "text"


def notices_of(stream):
    """All that a webhook would have been sent."""
    log = stream._log
    events = stream._run_on_gateway(log.events("0", KINDS, limit=10**6)).items
    return [notice for _, event in events if (notice := make_notice(event, log))]


def current_alerts(stream):
    """What /alerts?corrected=true&kinds=off-route,straying gives."""
    log = stream._log
    events = stream._run_on_gateway(log.events("0", [*ALERT_KINDS, STRAYING], 10**6, {"stands": 1})).items
    return in_order(json.loads(event.record) for _, event in events)


def applied(notices):
    """The alerts that are left after some notices. One that is sent again is dropped by its id."""
    alerts = {}
    for notice in {notice["id"]: notice for notice in notices}.values():
        is_straying = "straying" in (notice["kind"], notice.get("corrects"))
        key = notice["track"], notice["start"] if is_straying else notice["trip"]
        alerts[key] = notice["alert"] if notice["kind"] == "correction" else notice
    records = [alert for alert in alerts.values() if alert]
    return in_order({key: alert[key] for key in alert if key not in (*ADDED_BY_NOTICES, "map")} for alert in records)


def in_order(alerts):
    return sorted(alerts, key=lambda alert: (alert["track"], alert["start"], "trip" in alert))
