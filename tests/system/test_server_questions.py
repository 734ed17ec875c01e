"""Asking a real server, and being told by it: filters, lists, erasure, notices, and its OpenAPI description."""

import gzip
import json
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import jsonschema
import openapi_spec_validator
import psutil
import pytest
from support.domains import NORTH, SOUTH
from support.feeds import gtfs_message, http_server, mosquitto
from support.programs import environment, wait_until
from support.server import EPOCH, Server, fixes, island_network

import ray_hodge
from ray_hodge.formats.feeds.decoded import MAX_BODY

ASTRAY = [(0, 0), (3, -9), (10, -12), (20, 0)]
WITH_A_GAP = fixes("van", [(0, 0), (10, 8), (20, 0)])


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    path = island_network(folder := tmp_path_factory.mktemp("island"))
    rows = "".join(f"known,{60 * n},{x},{y}\n" for n, (x, y) in enumerate(NORTH))
    (folder / "known.csv").write_text("track,time,x,y\n" + rows)
    return path


def watching(network, state, *flags, **options):
    return Server(network, state, "--expect", network.parent / "known.csv", *flags, **options)


def send_every_kind(server):
    """A usual trip and its way back, a stray, a trip that is corrected, and one that is under way."""
    server.post(fixes("ferry", [*NORTH, (10, -8), (0, 0)]) + fixes("a/b c", ASTRAY, 10) + WITH_A_GAP[::2])
    server.trips()
    server.post([WITH_A_GAP[1], *fixes("tug", [(0, 0), (5, 4)])])
    server.trips()


@pytest.fixture(scope="module")
def busy(network, tmp_path_factory):
    with watching(network, tmp_path_factory.mktemp("state")) as server:
        send_every_kind(server)
        yield server


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/trips?track=ferry&limit=1", [("ferry", 1), ("ferry", 2)]),
        ("/trips?source=East", [("ferry", 2)]),
        ("/trips?target=East&track=a/b%20c", [("a/b c", 1)]),
        ("/trips?track=nobody'--", []),
        (f"/trips?since={EPOCH + 130}&until={EPOCH + 300}", [("ferry", 2)]),
        ("/trips?since=2023-11-14T23:20:00+01:00", [("a/b c", 1)]),
        ("/trips?class=NORTH", [("ferry", 1)]),
        ("/trips?class=NORTH&corrected=true&_=123", [("ferry", 1), ("van", 1)]),
        ("/alerts", [("a/b c", 1), ("van", 1)]),
        ("/alerts?corrected=true", [("a/b c", 1)]),
        ("/alerts?kinds=straying,correction", [("a/b c", 0), ("van", 1)]),
        (f"/alerts?kinds=straying&until={EPOCH}", []),
    ],
)
def test_filters(busy, network, path, expected):
    north = ray_hodge.classify(network, [NORTH], engine="local").trips[0].class_id
    assert sorted((each["track"], each.get("trip", 0)) for each in busy.lines(path.replace("NORTH", north))) == expected


@pytest.mark.parametrize(
    "path",
    [
        "/trips?trak=ferry",
        "/trips?since=soon",
        "/trips?corrected=maybe",
        "/alerts?kinds=all",
        "/events?kinds=",
        "/targets?source=West",
    ],
)
def test_a_filter_that_would_do_nothing_is_refused(busy, path):
    assert busy.request(path).status == 400


def test_targets_and_classes_are_listed_a_page_at_a_time(busy):
    targets = busy.lines("/targets?limit=1")
    assert [(each["track"], each["source"], each["trips"]) for each in targets] == [
        ("a/b c", None, 1), ("ferry", None, 2), ("tug", "West", 0), ("van", None, 1),
    ]  # fmt: skip
    totals = {
        (each["source"], each["label"]): (each["count"], each["off_route"]) for each in busy.lines("/classes?limit=1")
    }
    assert totals == {
        ("West", "north of Isle"): (2, 0),
        ("West", "south of Isle"): (1, 1),
        ("East", "south of Isle"): (1, 0),
    }


def test_new_kinds_of_event_come_only_when_named(busy):
    def kinds(query, count):
        with closing(busy.connection()) as connection:
            connection.request("GET", f"/events?after=0{query}")
            found = (line.split()[1].decode() for line in connection.getresponse() if line.startswith(b"event:"))
            return sorted(next(found) for _ in range(count))

    assert kinds("", 6) == ["off-route"] * 2 + ["trip"] * 4
    assert kinds("&kinds=correction,straying", 2) == ["correction", "straying"]


def test_the_server_keeps_to_its_description(network, tmp_path):
    with watching(network, tmp_path) as server:
        send_every_kind(server)
        openapi_spec_validator.validate(described := server.request("/openapi.json").json())
        for schema in described["components"]["schemas"].values():
            schema["additionalProperties"] = False
        bodies, asked = {"/fixes": json.dumps(fixes("new", NORTH)).encode()}, 0
        variants = {
            "/alerts": ["", "?kinds=trip,off-route,correction,straying"],
            "/trips": ["", "?corrected=true", "?limit=0"],
        }
        for path, operations in described["paths"].items():
            for method, operation in operations.items() if path != "/events" else ():
                for query in variants.get(path, [""]) * (1 + (method == "delete")):
                    body = bodies.get(path, b"{}") if method == "post" else None
                    response = server.request(path.format(track="tug") + query, body, method=method.upper())
                    content = operation["responses"].get(str(response.status), operation["responses"]["default"])[
                        "content"
                    ]
                    schema = content[media := response.headers.get_content_type()]["schema"] | {
                        "components": described["components"]
                    }
                    assert response.text, path
                    for value in map(json.loads, response.text.splitlines()) if "json" in media else [response.text]:
                        jsonschema.validate(value, schema)
                    asked += 1
    source = (Path(ray_hodge.__file__).parent / "live/server/serving.py").read_text()
    routes = {
        (method, path.replace(":.+", "")) for method, path in re.findall(r'web\.(\w+)\("(/(?!map)[^"]*)"', source)
    }
    assert routes == {(method, path) for path, operations in described["paths"].items() for method in operations}
    assert asked > 20


def test_an_erased_target_is_gone_from_every_route(network, tmp_path):
    with watching(network, tmp_path) as server:
        send_every_kind(server)
        assert server.request(f"/targets/{quote('a/b c')}", method="DELETE").json() == {"erased": "a/b c", "events": 3}
        assert server.request(f"/targets/{quote('a/b c')}", method="DELETE").status == 404
        for path in ("/trips", "/alerts?kinds=straying,off-route", "/targets", "/map/now", "/map/now?after=0"):
            assert "a/b c" not in server.request(path).text
        server.post(fixes("last", NORTH))
        with server.events("0") as events:
            assert sorted(next(events)["data"]["track"] for _ in range(5)) == ["ferry", "ferry", "last", "van", "van"]
        assert not any(b"a/b c" in path.read_bytes() for path in tmp_path.iterdir())


def test_a_webhook_gets_every_alert_through_its_outage_and_a_kill(network, tmp_path):
    with (
        http_server() as hook,
        watching(
            network, tmp_path, "--notify", f"{hook.url}/secret#header=X-Key:$KEY", env=environment() | {"KEY": "k"}
        ) as server,
    ):
        hook.status = 500
        send_every_kind(server)  # which is not held up
        wait_until(
            lambda: (
                server.status()["notify"]
                == [{"name": hook.url, "sent": 0, "skipped": 0, "error": "the server answered with status 500"}]
            )
        )
        server.kill()
        hook.status, hook.posts = 200, []
        server.start()
        wait_until(lambda: server.status()["notify"][0]["sent"] == 4)
        assert sorted((each["track"], each["kind"]) for each in hook.posts) == [
            ("a/b c", "off-route"), ("a/b c", "straying"), ("van", "correction"), ("van", "off-route"),
        ]  # fmt: skip
        assert server.stop() == 0
        server.start()
        server.post(fixes("barge", SOUTH))
        wait_until(lambda: len(hook.posts) > 4)
        assert (hook.posts[4]["track"], len({each["id"] for each in hook.posts})) == ("barge", len(hook.posts))
        assert (hook.requests[-1][0], hook.requests[-1][1]["X-Key"]) == ("/secret", "k")
        assert "secret" not in server.errors + server.request("/metrics").text


def test_an_mqtt_topic_gets_the_alerts_that_come_after_it_is_named(network, tmp_path):
    with watching(network, tmp_path) as server:
        server.post(fixes("earlier", SOUTH))
        server.trips()
    with mosquitto() as broker, watching(network, tmp_path, "--notify", f"{broker.url}/fleet/alerts") as server:
        with broker.subscribed("fleet/#") as messages:
            server.post(fixes("barge", SOUTH))
            wait_until(lambda: messages)
        assert (messages[0].topic, json.loads(messages[0].payload)["track"]) == ("fleet/alerts", "barge")


def test_an_alert_that_a_webhook_rejects_is_skipped_and_counted(network, tmp_path):
    with http_server() as hook, watching(network, tmp_path, "--notify", f"{hook.url}#format=slack") as server:
        hook.status = 400
        server.post(fixes("rejected", SOUTH))
        wait_until(
            lambda: server.status()["notify"][0]["skipped"] == len(server.lines("/alerts?kinds=straying,off-route")) > 0
        )
        hook.status = 200
        server.post(fixes("<!channel>", SOUTH))
        wait_until(lambda: server.status()["notify"][0]["sent"])
        assert hook.posts[-1]["text"].startswith("&lt;!channel&gt; ")
        assert "refused an alert" in server.errors


def test_an_alert_that_a_broker_denies_is_not_counted_as_sent(network, tmp_path):
    rights = tmp_path / "rights"
    rights.write_text("topic read #\n")
    with (
        mosquitto(f"acl_file {rights}") as broker,
        watching(network, tmp_path / "state", "--notify", f"{broker.url}/alerts") as server,
    ):
        server.post(fixes("barge", SOUTH))
        wait_until(lambda: server.status()["notify"][0]["error"] == "the broker refused the message: not authorized")
        assert server.status()["notify"][0]["sent"] == 0
        broker.stop()
        rights.write_text("topic readwrite #\n")
        broker.start()
        wait_until(lambda: server.status()["notify"][0]["sent"])


def test_a_request_that_stores_nothing_says_why(network, tmp_path):
    with Server(network, tmp_path) as server:
        assert server.request("/osmand?lat=1&longitude=2").json()["problem"].startswith("no id. Add id=")
        assert server.request("/fixes", b"[]").json()["problem"] == "it holds no fix."
        assert server.request("/owntracks", b'{"_type": "encrypted"}').headers["X-Problem"].startswith("encrypted")
        answer = server.request("/overland?id=ann", b'{"locations": [{}]}').json()
        assert (answer["result"], answer["rejected"]) == ("ok", {"no position": 1})


def test_small_packed_and_chunked_requests_are_all_taken(network, tmp_path):
    def send(number):
        body = json.dumps(fixes(number, NORTH)).encode()
        if number % 2:
            return server.request("/fixes", gzip.compress(body), {"Content-Encoding": "gzip"}).status
        return server.request("/fixes", iter([body[:9], body[9:]])).status

    with Server(network, tmp_path) as server, ThreadPoolExecutor(16) as pool:
        assert set(pool.map(send, range(320))) == {200}
        for filler in (b"{},", b"[],", b"}\n", b"0\n"):
            assert server.request("/fixes", b"[" * (b"," in filler) + filler * (MAX_BODY // 3 - 1)).status == 413
        assert 'ray_hodge_refused_requests_total{status="413"} 4.0' in server.request("/metrics").text


def test_feeds_that_differ_in_their_query_are_two_series(tmp_path):
    with ray_hodge.build(
        {}, gates={"A": (1, 2, 50), "B": (1.1, 2, 50)}, crs="EPSG:4326", nodes=300, engine="local"
    ) as built:
        built.save(tmp_path / "network")
    with http_server(gtfs_message([], 1)) as source:
        flags = [each for key in "ab" for each in ("--feed", f"{source.url}/buses?key={key}")]
        with Server(tmp_path / "network", tmp_path / "state", *flags) as server:
            assert server.request("/metrics").text.count("ray_hodge_feed_connected{") == 2
            position = {"fixTime": "2026-01-01T10:00:00.000+00:00", "latitude": 2, "longitude": 1, "valid": True}
            for number, path in enumerate(("/traccar", "/fixes")):
                body = json.dumps({"position": position, "device": {"uniqueId": f"86{number}", "name": "Van"}}).encode()
                assert server.request(path, body).json()["accepted"] == 1
            assert server.request("/osmand?id=late&lat=2&lon=1&timestamp=2200000000").json()["accepted"] == 1
            assert server.request("/osmand?id=ms&lat=2&lon=1&timestamp=2200000000250").json()["accepted"] == 1
            server.trips()
            times = [each["time"] for each in server.lines("/targets")]
            assert times == ["2026-01-01T10:00:00Z"] * 2 + ["2039-09-18T23:06:40Z", "2039-09-18T23:06:40.250Z"]


def test_a_region_recovers_after_the_temporary_folder_is_emptied(network, tmp_path):
    temporary = Path(tempfile.mkdtemp(dir="/tmp"))  # short enough for sockets
    with Server(network, tmp_path, "--engine", "ray", env=environment() | {"TMPDIR": str(temporary)}) as server:
        shutil.rmtree(temporary)
        psutil.Process(server.status()["regions"][0]["pid"]).kill()
        wait_until(lambda: (region := server.status()["regions"][0])["restarts"] and region["up"])
        server.post(fixes("ferry", NORTH))
        assert len(server.trips()) == 1
