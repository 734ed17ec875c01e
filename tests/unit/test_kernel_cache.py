"""A cache of compiled kernels that cannot be used is only a miss."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from ray_hodge.base.kernels import compiled

@compiled
def doubled(number):
    return 2 * number

print(doubled(21))
"""


def emptied(path):
    path.write_bytes(b"")


def made_unwritable(path):
    """Even root cannot read or replace a folder as a file."""
    path.unlink()
    path.mkdir()


@pytest.mark.full
@pytest.mark.parametrize("spoil", [emptied, made_unwritable])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_spoilt_cache_is_a_miss(spoil, suffix, tmp_path):
    def output():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, program], env=environment, text=True, timeout=120)

    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    assert output() == "42\n"
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    spoil(cached)
    assert output() == "42\n"
