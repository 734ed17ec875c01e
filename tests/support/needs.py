"""Tests that need more than Python skip with a reason, except in CI, where they fail."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("RAY_HODGE_NO_SKIPS") else pytest.skip)(f"needs {reason}")


def programs(*names):
    for name in names:
        require(shutil.which(name), f"the program {name}")


def network_namespaces():
    programs("unshare", "ip")
    made = subprocess.run(["unshare", "--net", "true"], capture_output=True, timeout=30)
    require(made.returncode == 0, "root, to make a network namespace")


def shared_folder():
    folder = os.environ.get("RAY_HODGE_SHARED")
    require(folder and Path(folder, "data").is_dir(), "RAY_HODGE_SHARED, the folder with the public data")
    return Path(folder).resolve()
