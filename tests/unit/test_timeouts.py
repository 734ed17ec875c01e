"""The time-outs keep the order that their comments state."""

import re
from pathlib import Path

import pytest

from ray_hodge.base import timeouts

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_a_frozen_region_is_noticed_before_a_client_gives_up():
    by_its_watcher = timeouts.WATCHER_SILENT_PULSES * timeouts.PULSE_SECONDS
    by_others = timeouts.OTHERS_SILENT_PULSES * timeouts.PULSE_SECONDS
    assert by_its_watcher < by_others < timeouts.REGION_START_SECONDS


def test_a_client_gives_up_before_regions_forget_its_job():
    assert timeouts.REGION_START_SECONDS < timeouts.NO_PROGRESS_SECONDS < timeouts.ABANDONED_JOB_SECONDS


def test_storage_gives_up_before_the_gateway_does():
    on_postgres = timeouts.DATABASE_SILENCE_SECONDS + timeouts.DATABASE_CONNECT_SECONDS
    longest_on_storage = max(on_postgres, timeouts.SQLITE_LOCK_SECONDS)
    assert longest_on_storage < timeouts.HOME_REQUEST_SECONDS < timeouts.DRAIN_SECONDS


def test_a_gateway_that_polls_is_never_taken_to_be_absent():
    longest_poll = timeouts.EVENT_POLL_SECONDS + timeouts.TICK_SECONDS
    assert 2 * longest_poll < timeouts.GATEWAY_ABSENT_SECONDS < timeouts.HOME_IDLE_SECONDS


@pytest.mark.parametrize(
    ("file", "setting"),
    [("compose.yaml", "stop_grace_period"), ("kuberay/gateway.yaml", "terminationGracePeriodSeconds")],
)
def test_deployments_let_a_gateway_drain(file, setting):
    grace = re.search(rf"{setting}: (\d+)", (DEPLOY / file).read_text())
    assert int(grace[1]) > 2 * timeouts.DRAIN_SECONDS
