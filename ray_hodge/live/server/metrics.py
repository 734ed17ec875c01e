"""The status, as Prometheus reads it."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4


def metrics_of(status: dict[str, Any]) -> bytes:
    return generate_latest(_Snapshot(status))


class _Snapshot(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, counter, gauge = self._status, CounterMetricFamily, GaugeMetricFamily
        outcomes = {outcome: status[outcome] for outcome in ("accepted", "repeated", "late")}
        up, restarts = ({str(each["id"]): each[key] for each in status["regions"]} for key in ("up", "restarts"))
        feeds = {each["name"]: each["connected"] for each in status["feeds"]}
        standby = {each["name"]: "standby" in each for each in status["feeds"]}
        sent = {each["name"]: each["sent"] for each in status["notify"]}
        skipped = {each["name"]: each["skipped"] for each in status["notify"]}
        failing = {each["name"]: bool(each["error"]) for each in status["notify"]}
        table: list[Any] = [
            (counter, "fixes", "Fixes that were stored, or were there already", "outcome", outcomes),
            (counter, "rejected", "Messages that gave no fix, at this gateway", "reason", status["rejected"]),
            (counter, "refused_requests", "Requests that this gateway refused", "status", status["refused"]),
            (counter, "backfilled_fixes", "Late fixes that have counted", None, status["backfilled"]),
            (counter, "uncounted_fixes", "Late fixes that could not count", None, status["not_counted"]),
            (counter, "wrong_clocks", "Leaps into the future that did not count", None, status["wrong_clock"]),
            (counter, "too_fast_fixes", "Stored fixes that --max-speed dropped", None, status["too_fast"]),
            (counter, "trips", "Trips that have ended", None, status["trips"]),
            (counter, "off_route", "Off-route alerts", None, status["off_route"]),
            (counter, "straying", "Straying alerts", None, status["straying"]),
            (counter, "withdrawn_straying", "Straying alerts that were disproved", None, status["straying_withdrawn"]),
            (counter, "corrections", "Trips that late fixes changed", None, status["corrections"]),
            (counter, "notices", "Alerts that this gateway has sent", "recipient", sent),
            (counter, "skipped_notices", "Alerts that a recipient has refused for good", "recipient", skipped),
            (gauge, "recipient_failing", "Whether alerts cannot be sent", "recipient", failing),
            (counter, "erased_targets", "Targets that were erased", None, status["erased"]),
            (gauge, "scrubbing_homes", "Homes whose files may still hold what was erased", None, status["scrubbing"]),
            (counter, "expired_targets", "Targets that fell idle", None, status["expired"]),
            (counter, "abandoned_legs", "Passages that could not become trips", None, status["abandoned"]),
            (gauge, "pending_fixes", "Fixes that are stored but not yet summed", None, status["pending"]),
            (gauge, "targets", "Targets that have not expired", None, status["targets"]),
            (gauge, "troubled_homes", "Homes that cannot take fixes", None, len(status["troubles"])),
            (gauge, "region_up", "Whether a region answers", "region", up),
            (counter, "region_restarts", "How often a region was started again", "region", restarts),
            (gauge, "feed_connected", "Whether a feed is connected", "feed", feeds),
            (gauge, "feed_standby", "Whether another gateway takes a feed", "feed", standby),
        ]
        for kind, name, meaning, label, values in table:
            family = kind(f"ray_hodge_{name}", meaning, labels=[label] if label else [])
            for key, value in values.items() if label else [(None, values)]:
                family.add_metric([key] if label else [], float(value))
            yield family
