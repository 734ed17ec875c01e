"""The Python interface."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify
from support.programs import run

import ray_hodge
from ray_hodge import EngineError, InputError

ISLE = ISLAND["Isle"]


@pytest.mark.parametrize(
    "domain", [ISLE, [ISLE], np.array([ISLE]), np.array(ISLE.exterior.coords), ISLE.__geo_interface__]
)
@pytest.mark.parametrize("tracks", [NORTH, [NORTH], np.array([NORTH]), shapely.LineString(NORTH)])
def test_geometries_and_arrays(domain, tracks):
    assert [(trip.track, trip.winding) for trip in classify(domain, tracks).trips] == [("0", {"obstacle 1": -1})]


def test_paths_and_objects_agree(files):
    assert [trip.class_id for trip in ray_hodge.classify(*files, engine="local").trips] == [
        trip.class_id for trip in classify().trips
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tracks": []}, "at least one track"),
        ({"tracks": {"t": [1, 2]}}, r"tracks\['t'\] is no track"),
        ({"tracks": {"t": [(0, 0), (1, np.nan)]}}, r"tracks\['t'\], row 1"),
        ({"tracks": 5}, "tracks is no track"),
        ({"domain": [ISLE, None]}, r"domain\[1\] is no shape"),
    ],
)
def test_bad_objects_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        classify(**arguments)


def test_a_mistyped_option_is_not_ignored():
    with pytest.raises(TypeError, match="unexpected keyword argument 'landmrks'"):
        classify(landmrks=["Isle"])


def test_a_network_answers_many_times_until_it_is_closed():
    with ray_hodge.build(ISLAND, gates=GATES, engine="local") as network:
        assert network.classify([NORTH]).trips[0].label == "north of Isle"
        with pytest.raises(InputError):
            network.classify([])
        shares = [(each.count, each.share) for each in network.classify([SOUTH, NORTH, SOUTH, SOUTH]).classes]
        assert shares == [(3, 0.75), (1, 0.25)]
    assert network.info()["betti"] == 1
    with pytest.raises(EngineError, match="closed"):
        network.classify([NORTH])


def test_importing_changes_no_environment_and_loads_no_ray():
    script = """
import os, sys
before = dict(os.environ)
import ray_hodge
print(before == os.environ)
from ray_hodge import *
print([name for name in os.environ if name.startswith("RAY")], "ray" in sys.modules)
"""
    assert run(command=[sys.executable, "-c", script]).stdout == "True\n[] False\n"


@pytest.mark.full
def test_the_examples_in_the_guide_print_what_it_says(tmp_path):
    guide = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")
    script = "\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL))
    done = run(command=[sys.executable, "-c", script], cwd=tmp_path)
    assert (done.stderr, done.stdout) == ("", "".join(re.findall(r"```text\n(.*?)```", guide, re.DOTALL)))
