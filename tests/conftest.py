import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import reference
from support.domains import island_files
from support.postgres import Postgres

from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.trips.fixes.tracks import ReadContext

SYSTEM = Path(__file__).parent / "system"
QUICK_SYSTEM_TESTS = {"test_museum.py"}  # the one real run on Ray
LONGEST = {f"test_{name}.py" for name in ("benchmarks", "cluster", "public_data", "replay", "simulation", "stream")}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also the system tests, and those marked full")


def pytest_configure(config):
    seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
    settings.register_profile("seeded", seeded, max_examples=100 if config.getoption("all") else 20)
    settings.load_profile("seeded")
    if config.getoption("numprocesses"):  # for the workers, which keep the cores busy themselves
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_ignore_collect(collection_path, config):
    is_full = collection_path.parent == SYSTEM and collection_path.name not in QUICK_SYSTEM_TESTS
    return True if is_full and not config.getoption("all") else None


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: item.path.name not in LONGEST)  # so that no process is left alone with one at the end
    if not config.getoption("all"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture(autouse=True)
def usual_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")


@pytest.fixture(scope="session")
def verdict(tmp_path_factory, worker_id):
    base = tmp_path_factory.getbasetemp()
    return partial(reference.verdict, folder=base if worker_id == "master" else base.parent)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["folder", pytest.param("database", marks=pytest.mark.full)])
def state_place(request, tmp_path):
    """Somewhere for new live state, of each kind."""
    return tmp_path / "state" if request.param == "folder" else request.getfixturevalue("postgres").new_database()


@pytest.fixture
def files(tmp_path):
    return island_files(tmp_path)


@pytest.fixture
def read(tmp_path):
    """Tracks, from a file with this content."""

    def read(content, name="tracks", **reading):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tracks([path], ReadContext(**reading))

    return read
