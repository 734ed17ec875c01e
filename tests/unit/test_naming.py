"""Which of the user's names the found gates and zones take."""

import pytest
from shapely import Point, box

from ray_hodge.discovery.naming import Gazetteer
from ray_hodge.domain.coordinates.frame import LOCAL, Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.planning import make_plan

GATE = Feature("found", Point(0, 0), "gate 1", "gate", radius=50)
ZONE = Feature("found", box(-500, -500, 4000, 500), "zone 1", "gate", is_zone=True)


@pytest.mark.parametrize(
    ("places", "expected"),
    [
        ({"Station": Point(10, 0)}, ["Station", "zone 1"]),
        ({"Station": Point(10, 0), "Mill": Point(3900, 0)}, ["Station", "Mill"]),
        ({"Old Town": box(-100, -600, 1000, 600)}, ["Old Town", "Old Town (2)"]),
    ],
)
def test_a_point_that_names_a_gate_does_not_name_the_zone_round_it(places, expected):
    frame = Frame(LOCAL, guessed=False)
    names = Layer("names", [Feature("names", shape, name) for name, shape in places.items()], LOCAL)
    plan = make_plan(Layer("found", [GATE, ZONE], LOCAL), frame)

    renamed = Gazetteer(names, frame).rename_ends([GATE, ZONE], plan, others=[])
    assert [end.name for end in renamed] == expected
