"""Writing the server's status as metrics in Prometheus's text format."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4
_PREFIX = "ray_hodge_"


def format_metrics(status: dict[str, Any]) -> bytes:
    """Write the status that `/status` gives as the body that Prometheus scrapes."""
    return generate_latest(_StatusCollector(status))


class _StatusCollector(Collector):
    """A Prometheus collector whose metrics all come from one snapshot of the server's status."""

    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        yield from _fix_metrics(self._status)
        yield from _event_metrics(self._status)
        yield from _recipient_metrics(self._status["notify"])
        yield from _home_metrics(self._status)
        yield from _region_metrics(self._status["regions"])
        yield from _feed_metrics(self._status["feeds"])


def _fix_metrics(status: dict[str, Any]) -> Iterator[Metric]:
    outcomes = {outcome: status[outcome] for outcome in ("accepted", "repeated", "late")}
    yield _counter_by("outcome", "fixes", "Fixes that were stored, or were there already", outcomes)
    yield _counter_by("reason", "rejected", "Messages that gave no fix, at this gateway", status["rejected"])
    yield _counter_by("status", "refused_requests", "Requests that this gateway refused", status["refused"])
    yield _counter("backfilled_fixes", "Late fixes that have counted", status["backfilled"])
    yield _counter("uncounted_fixes", "Late fixes that could not count", status["not_counted"])
    yield _counter("wrong_clocks", "Leaps into the future that did not count", status["wrong_clock"])
    yield _counter("too_fast_fixes", "Stored fixes that --max-speed dropped", status["too_fast"])


def _event_metrics(status: dict[str, Any]) -> Iterator[Metric]:
    yield _counter("trips", "Trips that have ended", status["trips"])
    yield _counter("off_route", "Off-route alerts", status["off_route"])
    yield _counter("straying", "Straying alerts", status["straying"])
    yield _counter("withdrawn_straying", "Straying alerts that were disproved", status["straying_withdrawn"])
    yield _counter("corrections", "Trips that late fixes changed", status["corrections"])


def _recipient_metrics(recipients: list[dict[str, Any]]) -> Iterator[Metric]:
    sent = {recipient["name"]: recipient["sent"] for recipient in recipients}
    skipped = {recipient["name"]: recipient["skipped"] for recipient in recipients}
    failing = {recipient["name"]: bool(recipient["error"]) for recipient in recipients}
    yield _counter_by("recipient", "notices", "Alerts that this gateway has sent", sent)
    yield _counter_by("recipient", "skipped_notices", "Alerts that a recipient has refused for good", skipped)
    yield _gauge_by("recipient", "recipient_failing", "Whether alerts cannot be sent", failing)


def _home_metrics(status: dict[str, Any]) -> Iterator[Metric]:
    yield _counter("erased_targets", "Targets that were erased", status["erased"])
    yield _gauge("scrubbing_homes", "Homes whose files may still hold what was erased", status["scrubbing"])
    yield _counter("expired_targets", "Targets that fell idle", status["expired"])
    yield _counter("abandoned_legs", "Passages that could not become trips", status["abandoned"])
    yield _gauge("pending_fixes", "Fixes that are stored but not yet summed", status["pending"])
    yield _gauge("targets", "Targets that have not expired", status["targets"])
    yield _gauge("troubled_homes", "Homes that cannot take fixes", len(status["troubles"]))


def _region_metrics(regions: list[dict[str, Any]]) -> Iterator[Metric]:
    up = {str(region["id"]): region["up"] for region in regions}
    restarts = {str(region["id"]): region["restarts"] for region in regions}
    yield _gauge_by("region", "region_up", "Whether a region answers", up)
    yield _counter_by("region", "region_restarts", "How often a region was started again", restarts)


def _feed_metrics(feeds: list[dict[str, Any]]) -> Iterator[Metric]:
    connected = {feed["name"]: feed["connected"] for feed in feeds}
    standby = {feed["name"]: "standby" in feed for feed in feeds}
    yield _gauge_by("feed", "feed_connected", "Whether a feed is connected", connected)
    yield _gauge_by("feed", "feed_standby", "Whether another gateway takes a feed", standby)


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(_PREFIX + name, meaning, value=float(value))


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(_PREFIX + name, meaning, value=float(value))


def _counter_by(label: str, name: str, meaning: str, values: dict[str, Any]) -> Metric:
    return _with_samples(CounterMetricFamily(_PREFIX + name, meaning, labels=[label]), values)


def _gauge_by(label: str, name: str, meaning: str, values: dict[str, Any]) -> Metric:
    return _with_samples(GaugeMetricFamily(_PREFIX + name, meaning, labels=[label]), values)


def _with_samples(family: CounterMetricFamily | GaugeMetricFamily, values: dict[str, Any]) -> Metric:
    """Add a sample to a metric for each value of its one label, and return the metric."""
    for label_value, value in values.items():
        family.add_metric([label_value], float(value))
    return family
