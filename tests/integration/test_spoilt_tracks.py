"""However a file spoils its tracks, they keep their direction and side, and a note names what had to be guessed."""

import json

import numpy as np
import pytest
from support.effort import examples
from support.spoiling import CLEAN, DOMAIN, INACCURATE, SPOILT, journeys

import ray_hodge


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    (path := tmp_path_factory.mktemp("spoilt") / "domain.geojson").write_text(json.dumps(DOMAIN))
    with ray_hodge.build(path, nodes=300, regions=1, engine="local") as network:
        yield network


def readings(network, folder, spoil, **options):
    """Yield the result for each of some spoilt sets of journeys, what it found, and what is true."""
    for seed in range(examples(10).max_examples):
        dice = np.random.default_rng(seed)
        fixes, truth = journeys(dice)
        files, place = spoil(fixes, dice), folder / str(seed)
        place.mkdir()
        for name, text in ({"fixes": files} if isinstance(files, str) else files).items():
            (place / name).write_text(text)
        result = network.classify(place if isinstance(files, dict) else place / "fixes", **options)
        # The direct way passes south of the isle.
        yield result, sorted((trip.source, bool(trip.winding)) for trip in result.trips), truth


@pytest.mark.parametrize("way", CLEAN)
def test_sound_files_get_no_warning(way, network, tmp_path):
    for result, found, truth in readings(network, tmp_path, CLEAN[way]):
        assert (found, result.notes) == (truth, [])


@pytest.mark.parametrize("way", SPOILT)
def test_spoilt_files_keep_their_classes(way, network, tmp_path):
    spoil, cause = SPOILT[way]
    for result, found, truth in readings(network, tmp_path, spoil):
        assert found == truth, result.notes
        assert cause is None or cause in " ".join(result.notes)


def test_movers_that_nothing_tells_apart_are_warned_of(network, tmp_path):
    def spoil(fixes, _):
        return fixes.drop("track").sort("time").write_csv()

    for result, _, _ in readings(network, tmp_path, spoil):
        assert "several movers" in " ".join(result.notes).lower()


def test_max_error_drops_inaccurate_fixes(network, tmp_path_factory):
    for result, _, _ in readings(network, tmp_path_factory.mktemp("all"), INACCURATE):
        assert not next(trip for trip in result.trips if trip.track == "boat 0").winding  # though it went north
    for result, found, truth in readings(network, tmp_path_factory.mktemp("some"), INACCURATE, max_error=50):
        assert found == truth
        assert "too inaccurate" in " ".join(result.notes)


def test_a_flag_keeps_the_files_own_reading_with_a_warning(network, tmp_path):
    for result, found, truth in readings(network, tmp_path, SPOILT["numbers that are no times"][0], time_column="time"):
        assert found != truth
        assert "tear apart" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda fixes, _: fixes.with_row_index("n").drop("track").rename({"n": "track"}).write_csv(), "a single fix"),
        (lambda fixes, _: fixes.group_by("track").head(20).write_csv(), "no track gave a trip (at one gate only)"),
    ],
)
def test_no_trip_has_a_likely_cause(spoil, cause, network, tmp_path):
    for result, found, _ in readings(network, tmp_path, spoil):
        assert not found
        assert any(cause in note and "track_column" in note for note in result.notes)
