import pytest
from hypothesis import HealthCheck, settings
from support.domains import island_files

from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.trips.tracks import ReadContext

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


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
