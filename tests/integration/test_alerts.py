"""Allowed routes, the files that name them, and the alerts for trips that leave them."""

import json

import numpy as np
import pytest
import shapely
from support.domains import GATES
from support.server import Server, fixes

import ray_hodge
from ray_hodge.base.errors import InputError

ISLANDS = {"Ash": shapely.box(5, -1, 7, 3), "Birch": shapely.box(13, -1, 15, 3)}


def way(sides):
    """From West to East, north or south of each island."""
    first, second = (6 if side == "N" else -6 for side in sides)
    return [(0, 0), (3, first), (9, first), (11, second), (17, second), (20, 0)]


WAYS = {sides: way(sides) for sides in ("NN", "NS", "SN", "SS")}
EXAMPLE = "track,time,x,y\n" + "".join(f"example,{time},{x},{y}\n" for time, (x, y) in enumerate(WAYS["NS"]))
BESIDE_NS = {"NN": ["Birch"], "SS": ["Ash"], "SN": ["Ash", "Birch"]}


@pytest.fixture(scope="module")
def network():
    with ray_hodge.build(ISLANDS, gates=GATES, nodes=300, regions=2, engine="local") as network:
        yield network


@pytest.fixture(scope="module")
def trips(network):
    return {trip.track: trip for trip in network.classify(WAYS).trips}


def alerts(network, ways, **options):
    with network.stream(reorder=0, **options) as stream:
        stream.send(fix for track, line in ways.items() for fix in fixes(track, line))
        stream.flush()
        assert len(stream.trips()) == len(ways)
        return {event["data"]["track"]: event["data"] for event in stream.events() if event["event"] == "off-route"}


def obstacles(alerts):
    return {track: alert["obstacles"] for track, alert in alerts.items()}


def test_the_server_tells_of_a_trip_off_its_route_once(network, trips, tmp_path):
    network.save(tmp_path / "network")
    (tmp_path / "routes.csv").write_text(EXAMPLE)
    sent = fixes("good", WAYS["NS"]) + fixes("back", WAYS["SS"][::-1]) + fixes("bus 7", WAYS["NN"])
    with Server(tmp_path / "network", tmp_path / "state", "--expect", tmp_path / "routes.csv") as server:
        with server.events() as events:
            server.post(sent)
            (alert,) = (event["data"] for event in [next(events) for _ in range(4)] if event["event"] == "off-route")
        assert alert["message"] == "bus 7 passed Birch on the wrong side, from West to East"
        assert (alert["class"], alert["expected"]) == (trips["NN"].class_id, trips["NS"].class_id)
        server.kill()
        server.start()
        server.post(sent)
        assert len(server.trips()) == 3
        assert server.lines("/alerts") == server.request("/map/now").json()["alerts"] == [alert]
        assert server.status()["off_route"] == 1


FILES = {
    "example": lambda trip: EXAMPLE,
    "example with a class column": lambda trip: EXAMPLE.replace("\n", ",A\n").replace("y,A", "y,class"),
    "id": lambda trip: f"\ufeff# allowed\r\n\r\n{trip['class'].upper()}  the usual way\r\n",
    "array": lambda trip: "// allowed\n" + json.dumps([trip["class"]], indent=2),
    "record": lambda trip: json.dumps(trip, indent=2),
    "records": lambda trip: f"{json.dumps(trip)}\n" * 2,
    "table": lambda trip: f'sep=;\nRoutes, by class\n;\nNote;"Class"\n"two\nlines";{trip["class"]}\n;\n',
}


@pytest.mark.parametrize("form", FILES)
def test_each_form_of_file_names_the_obstacles_on_the_wrong_side(network, trips, form, tmp_path):
    (path := tmp_path / "routes.csv").write_bytes(FILES[form](trips["NS"].record()).encode())
    assert obstacles(alerts(network, WAYS, expect=path)) == BESIDE_NS


@pytest.mark.parametrize("name", ["trips.csv", "trips.jsonl"])
def test_a_route_too_winding_to_guess_needs_its_trip(network, name, tmp_path):
    twice = [(0, 0), *[(3, 6), (9, 6), (9, -6), (3, -6)] * 2, (17, -6), (20, 0)]
    result = network.classify({"twice": twice})
    with pytest.raises(InputError, match="Give a trip's record or an example"):
        network.stream(expect=result.trips[0].class_id)
    result.save(tmp_path / name)
    assert obstacles(alerts(network, {"twice": twice, "once": WAYS["NS"]}, expect=tmp_path / name)) == {"once": ["Ash"]}


def test_a_trip_is_held_against_the_allowed_route_most_like_it(network, trips):
    found = alerts(network, WAYS, expect=[trips["NN"].class_id, trips["NS"].class_id])
    assert obstacles(found) == {"SN": ["Ash"], "SS": ["Ash"]}
    assert [found[track]["expected"] for track in ("SN", "SS")] == [trips["NN"].class_id, trips["NS"].class_id]


def test_class_ids_may_come_in_an_array(network, trips):
    class_ids = np.array([trips["NN"].class_id, trips["NS"].class_id])
    assert alerts(network, WAYS, expect=class_ids).keys() == {"SN", "SS"}


def test_by_homotopy_the_order_of_turns_counts(network):
    birch_first = [(0, 0), (3, -6), (11, -6), (11, 6), (17, 6), (17, -6), (3, -6), (3, 6), (9, 6), (9, -6), (17, -6)]
    ways = {"in order": WAYS["NN"], "birch first": [*birch_first, (20, 0)]}
    assert not alerts(network, ways, expect={"example": WAYS["NN"]})
    allowed = network.classify({"example": WAYS["NN"]}, by="homotopy").trips[0].class_id
    (alert,) = alerts(network, ways, expect=allowed, by="homotopy").values()
    assert alert["message"].startswith("birch first passed Ash and Birch in the wrong order")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# none yet\n", "names no route"),
        ("class\n", "names no route"),
        ("0123456789ab\n\n0123456789a\n", "line 3: '0123456789a' is no class id"),
        ("Routes\nclass,note\n\n1.23E+11,as a spreadsheet saves it\n", r"line 4: '1.23e\+11' is no class id"),
        ('\n[\n"0123456789ab",,\n]', "line 3: this is not valid JSON"),
        ('{"class": "0123456789ab"}\n{"class"\n', "line 2: .* is not valid JSON"),
        ("track,time,x,y\nshort,0,0,0\nshort,1,3,6\n", "the example 'short' makes no trip"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(network, text, message, tmp_path):
    (path := tmp_path / "routes.csv").write_text(text)
    with pytest.raises(InputError, match=f"routes.csv.*{message}"):
        network.stream(tmp_path / "state", expect=path)
    assert not (tmp_path / "state").exists()
