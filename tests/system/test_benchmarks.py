"""The benchmarks check their own answers. At a tiny size, that is all that they show."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import needs
from support.programs import run

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", re.findall(r"<!-- /(?!machine)(\S+) -->", (ROOT / "docs/performance.md").read_text()))
def test_each_table_of_the_performance_page_comes_from_right_answers(name):
    done = run(name, "--tiny", command=[sys.executable, "-m", "benchmarks"], cwd=ROOT, timeout=590)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\n| ") >= 2
    if name == "basis":
        needs.require(find_spec("sksparse"), "scikit-sparse, for CHOLMOD: scripts/setup benchmarks")
        assert "| CHOLMOD |" in done.stdout
