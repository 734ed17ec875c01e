"""The benchmarks check their own answers. At a tiny size, that is all that they show."""

import sys
from pathlib import Path

from support.programs import run


def test_the_benchmarks_run_and_get_the_right_answers():
    done = run("--tiny", command=[sys.executable, "-m", "benchmarks"], cwd=Path(__file__).parents[1], timeout=590)
    assert done.returncode == 0, done.stderr
    assert "fixes a second, stored and classified" in done.stdout
    assert "ms from fix to event" in done.stdout
