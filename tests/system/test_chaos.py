"""`ray-hodge chaos`, as users run it."""

import json
import sys

import pytest
from support.programs import invoke, run


def test_a_short_run_on_ray():
    done = run("chaos", "--kills", 9, "--seed", 1, "--json")
    report = json.loads(done.stdout)
    assert done.returncode == 0
    assert (report["lost"], report["repeated"], report["wrong"]) == (0, 0, 0)
    assert report["kills"] == {"solve": 3, "batch": 3, "live": 3}
    assert report["ways"].keys() == {"SIGKILL", "ray.kill", "SIGSTOP"}
    assert report["recovery_seconds"]["all"]["median"] > 0


def test_the_simulation_on_a_users_files(files):
    done = invoke("chaos", *files, "--engine", "local", "--runs", 3, "--nodes", 200, "--by", "homotopy")
    assert done.returncode == 0
    assert done.stdout.endswith("12 trips checked: 0 lost, 0 repeated, 0 wrong. Passed.\n")


def test_a_lost_trip_is_reported_with_its_seed(files):
    forgetful = (
        "from ray_hodge.journal.events import SqlEventLog; SqlEventLog.add = lambda *_: None;"
        "from ray_hodge.cli.main import main; main()"
    )
    flags = "--engine", "local", "--runs", 1, "--seed", 7, "--nodes", 200
    done = run("chaos", *files, *flags, command=[sys.executable, "-c", forgetful])
    assert done.returncode == 1
    assert "To replay it: --runs 1 --seed 7" in done.stdout
    assert "2 lost, 0 repeated, 0 wrong. FAILED" in done.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--runs", 5], "--engine ray has no use for --runs"),
        (["--engine", "local", "--kills", 5], "--engine local has no use for --kills"),
        (["domain.geojson"], "needs tracks"),
        (["--state", "nowhere"], "is no folder"),
    ],
)
def test_what_is_refused(flags, message):
    done = invoke("chaos", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
