"""Where a target is heading, and when it has left the known routes."""

import numpy as np
import pytest
import shapely
from shapely import box
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.notices import applied, current_alerts, notices_of
from support.server import fixes, island_network
from test_buildings import LADDERS, building
from test_sensors import field
from test_state import opened
from test_stream import LOCAL, as_fixes, assert_same, summed, wanderers

import ray_hodge
from benchmarks import straying


def dense(line):
    return shapely.get_coordinates(shapely.LineString(line).segmentize(0.5)).tolist()


def strayings(stream):
    return [event["data"] for event in stream.events(kinds="straying")]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


def test_the_likely_routes_are_the_shares_of_the_known_trips_that_match(network):
    north, south = ([(0, 0), (3, 0), *line[1:]] for line in (NORTH, SOUTH))
    with opened(network, None, expect=[north, north, north, south, south]) as stream:
        summed(stream, fixes("ferry", [(0, 0), (2, 0)]))
        likely = stream.target("ferry")["likely"]
        assert [(each["target"], each["label"], each["share"]) for each in likely] == [
            ("East", "north of Isle", 0.6),
            ("East", "south of Isle", 0.4),
        ]
        summed(stream, fixes("ferry", [(3, 0), (10, -8)], 2))
        assert stream.target("ferry")["likely"] == [likely[1] | {"share": 1}]
        assert list(stream.events(kinds="straying")) == []


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_one_alert_comes_at_the_second_fix_off_every_route_however_they_are_sent(network, tmp_path, chunk):
    records = fixes("ferry", [(0, 0), (5, 4), (5, 14), (10, 8), (5, 15), (6, 20), (7, 25), (8, 30), (9, 35)])
    for first in range(0, len(records), chunk):
        with opened(network, tmp_path, expect=[NORTH]) as stream:
            summed(stream, records[first : first + chunk])
            found, target, usual = strayings(stream), stream.target("ferry"), list(stream.events())
    place = {"track": "ferry", "source": "West", "time": "2023-11-14T22:18:20Z", "x": 6, "y": 20}
    assert [alert.items() >= place.items() for alert in found] == [True]
    assert (target["straying"], target["likely"], usual) == (True, [], [])


def test_the_sums_catch_what_a_corridor_cannot():
    """Both ways round each of two islands are known, but not south of the first and then north of the second."""

    def way(first, second):
        return dense([(0, 0), (5, 0), (10, 8 * first), (15, 0), (20, 8 * second), (25, 0), (30, 0)])

    islands = {"A": box(8, -3, 12, 3), "B": box(18, -3, 22, 3)}
    with ray_hodge.build(islands, gates={"West": (0, 0, 1), "East": (30, 0, 1)}, nodes=600, **LOCAL) as network:
        stream = network.stream(expect=[way(1, 1), way(1, -1), way(-1, -1)] * 2)
        summed(stream, fixes("usual", way(1, -1)) + fixes("odd", way(-1, 1)))
        (alert,) = strayings(stream)
    assert (alert["track"], 15 < alert["x"] < 18, alert["y"] > 0) == ("odd", True, True)


def test_a_backlog_takes_back_the_straying_that_its_gap_suggested(network):
    records = fixes("ferry", dense([(0, 0), (10, 8), (19, 0.8)]))
    with opened(network, None, expect=[NORTH] * 2) as stream:
        summed(stream, [*records[:2], *records[-3:]])
        assert "silence" in strayings(stream)[0]
        summed(stream, records)
        assert "straying" not in stream.target("ferry")
        raised, withdrawn = notices = notices_of(stream)
        assert applied(notices) == current_alerts(stream) == []
        assert (raised["kind"], withdrawn["kind"], withdrawn["withdraws_alert"]) == ("straying", "correction", True)
        assert list(stream.events(kinds="correction")) == []
        assert [event["data"] for event in stream.events(kinds="straying-withdrawn")] == strayings(stream)


def test_class_ids_alone_watch_no_straying(network):
    with opened(network, None, expect=ray_hodge.classify(network, [NORTH], engine="local").classes) as stream:
        summed(stream, fixes("ferry", dense(SOUTH)))
        assert [event["event"] for event in stream.events(kinds=["straying", "off-route"])] == ["off-route"]


@pytest.mark.parametrize("kind", ["plan", "building", "sensors"])
def test_watching_changes_no_trip_and_a_known_trip_never_strays(kind):
    dice = np.random.default_rng(3)
    if kind == "plan":
        domain, options, keys = ISLAND, {"gates": GATES, "nodes": 300}, ("x", "y")
        tracks = wanderers(dice, [(0, 0), (20, 0), (10, 1)], -9, 25)
    elif kind == "building":
        domain, options, keys = (
            building(*LADDERS),
            {"gates": {"In": (1, 5, 1, 1), "Out": (19, 5, 2, 1)}, "nodes": 600},
            ("x", "y", "floor"),
        )
        lines = wanderers(dice, [(1, 5), (19, 5)], (-1, -1), (21, 11))
        tracks = {name: [(*place, int(dice.integers(1, 3))) for place in line] for name, line in lines.items()}
    else:
        domain = {f"{x}/{y}": (x, y) for x, y in field()}
        options, keys = {"range": 1.1, "gates": {"West": ["0/3"], "East": ["8/3"]}}, ("sensor",)
        tracks = {str(number): ["0/3", *dice.choice(list(domain), 5).tolist(), "8/3"] for number in range(40)}
    with ray_hodge.build(domain, **options, **LOCAL) as network:
        batch = network.classify(tracks, by="homotopy").trips
        stream = network.stream(by="homotopy", expect=batch[::2])
        for step in zip(*(as_fixes(*each, keys) for each in tracks.items()), strict=True):
            summed(stream, step)
        assert_same(stream.trips(), batch)
        strayed = {(alert["track"], alert["start"]) for alert in strayings(stream)}
    assert not strayed & {(trip.track, trip.record()["start"]) for trip in batch[::2]}
    assert len(batch) > 10


@pytest.mark.full
@pytest.mark.parametrize(("place", "least_caught"), [(straying.museum, 0.95), (straying.street_grid, 0.8)])
def test_named_routes_are_right_and_hidden_ones_are_caught(tmp_path, place, least_caught):
    found = place(tmp_path)
    assert np.mean([is_right for is_right, _ in found.named]) >= 0.95
    assert len(found.named) >= 0.9 * found.held
    assert len(found.caught) >= least_caught * found.hidden > 0
