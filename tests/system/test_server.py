"""A real server, asked as its users ask it. Tests that share one each have their own tracks."""

import base64
import gzip
import json
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

import pytest
import shapely
from prometheus_client.parser import text_string_to_metric_families
from support import needs
from support.domains import GATES, ISLAND, NORTH, SOUTH
from support.feeds import TcpServer, ais_sentence, free_port, gtfs_message, http_server, mosquitto, send_datagrams
from support.programs import COMMAND, SEALED, environment, run, wait_until
from support.server import EPOCH, Server, fixes, island_network

import ray_hodge

TOKEN = "s3cret+/="
CLOCKWISE = {"Isle": -1}  # going east, north of it and back by the direct way
MIB = 2**20


def in_degrees(line):
    return [(round(4 + x / 1000, 6), round(52 + y / 1000, 6)) for x, y in line]


VOYAGE = [(EPOCH + 60 * i, lon, lat) for i, (lon, lat) in enumerate(in_degrees(NORTH))]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@pytest.fixture(scope="module")
def server(network):
    with Server(network, network.parent / "state") as server:
        yield server


@pytest.fixture(scope="module")
def harbour(tmp_path_factory):
    """The island, in degrees."""
    folder = tmp_path_factory.mktemp("harbour")
    isle = {"Isle": shapely.Polygon(in_degrees(ISLAND["Isle"].exterior.coords))}
    gates = {name: (*in_degrees([gate[:2]])[0], 50) for name, gate in GATES.items()}
    with ray_hodge.build(isle, gates=gates, crs="EPSG:4326", nodes=300, regions=2, engine="local") as network:
        network.save(folder / "network")
    return folder / "network"


@pytest.fixture(scope="module")
def guarded(harbour):
    with Server(harbour, harbour.parent / "state", "--token", TOKEN) as server:
        yield server


def windings(server, track):
    return [trip["winding"] for trip in server.trips() if trip["track"] == track]


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}


def iso(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def patched(module, **constants):
    """The command, with smaller limits."""
    code = f"import ray_hodge.live.{module} as m; vars(m).update({constants}); import ray_hodge.cli.main as c; c.main()"
    return [sys.executable, "-c", code]


# Fixes in, trips out


def test_a_target_is_seen_mid_trip_and_its_trip_ends_at_the_gate(server):
    track = "line 7/bus ü?"
    path = f"/targets/{quote(track, safe='')}"
    assert server.request(path).status == 404
    server.post(fixes(track, [(0, 0), (2, 0), (10, 8)]))
    assert windings(server, track) == []
    target = server.request(path).json()
    assert target.items() >= {"x": 10, "y": 8, "source": "West", "trips": 0, "time": iso(EPOCH + 120)}.items()
    assert target["start"] == iso(EPOCH + 30)  # the gate's rim is half way to the second fix
    assert -0.5 < target["h"]["Isle"] < 0
    server.post(fixes(track, [(18, 0), (20, 0)], 3))
    (trip,) = (trip for trip in server.trips() if trip["track"] == track)
    assert (trip["winding"], trip["start"], trip["end"]) == (CLOCKWISE, iso(EPOCH + 30), iso(EPOCH + 210))
    assert server.request(path).json()["trips"] == 1


BODIES = {
    "lines": lambda rows: "\r\n\r\n".join(map(json.dumps, rows)).encode(),
    "marked lines": lambda rows: "\n".join(map(json.dumps, rows)).encode("utf-8-sig"),
    "UTF-16 lines": lambda rows: "\r\n".join(map(json.dumps, rows)).encode("utf-16"),
    "indented objects": lambda rows: "\n".join(json.dumps(row, indent=2) for row in rows).encode(),
    "newest first": lambda rows: json.dumps(rows[::-1], indent=2).encode(),
    "ISO and text": lambda rows: json.dumps([r | {"time": iso(r["time"]), "x": str(r["x"])} for r in rows]).encode(),
    "milliseconds": lambda rows: json.dumps([row | {"time": row["time"] * 1000} for row in rows]).encode(),
    "gzip": lambda rows: gzip.compress(json.dumps(rows).encode()),
}


@pytest.mark.parametrize("form", BODIES)
def test_forms_of_a_body(server, form):
    headers = {"Content-Encoding": "gzip"} if form == "gzip" else {}
    assert server.request("/fixes", BODIES[form](fixes(form, NORTH)), headers).json()["accepted"] == 3
    assert windings(server, form) == [CLOCKWISE]
    assert server.request(f"/targets/{quote(form)}").json()["time"] == iso(EPOCH + 120)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"track": None}, "no id"),
        ({"track": "x" * 129}, "bad id"),
        ({"track": "a\nb"}, "bad id"),
        ({"time": "soon"}, "bad time"),
        ({"time": "2999-01-01T00:00:00Z"}, "bad time"),
        ({"x": None}, "no position"),
        ({"x": float("nan")}, "bad position"),
        ({"x": [1]}, "bad position"),
        ({"x": None, "y": None, "lon": 4, "lat": 52}, "wrong kind of coordinates"),
    ],
)
def test_a_bad_fix_is_counted_and_its_neighbours_are_stored(server, change, reason):
    good = fixes(f"beside {change}"[:128], NORTH)
    bad = good[0] | change
    alone = server.request("/fixes", json.dumps(bad).encode())
    assert (alone.status, alone.json()["rejected"]) == (400, {reason: 1})
    receipt = server.post([good[0], bad, *good[1:]])
    assert (receipt["accepted"], receipt["rejected"]) == (3, {reason: 1})
    assert receipt["problem"].startswith(f"fix 2: {reason}. ")


def test_a_broken_array_stores_nothing_and_a_broken_line_spoils_no_other(server):
    rows = list(map(json.dumps, fixes("cut short", NORTH)))
    response = server.request("/fixes", ("[\n" + ",\n".join(rows)).encode())
    assert (response.status, response.json()["accepted"]) == (400, 0)
    receipt = server.request("/fixes", "\n".join([rows[0][:9], *rows]).encode()).json()
    assert (receipt["accepted"], receipt["rejected"]) == (3, {"not a JSON object": 1})
    assert receipt["problem"] == response.json()["error"]


def test_a_late_fix_is_kept_and_shown_but_changes_no_trip(server):
    server.post(fixes("tardy", NORTH))
    late = {"track": "tardy", "time": EPOCH + 61, "x": 10, "y": -8}
    assert [server.post([late])[outcome] for outcome in ("late", "repeated")] == [1, 1]
    assert [fix for fix in server.lines("/late") if fix["track"] == "tardy"] == [late | {"time": iso(EPOCH + 61)}]
    assert windings(server, "tardy") == [CLOCKWISE]


def test_pages_hold_every_trip_once_and_the_last_link_gives_the_next(server):
    server.post([fix for number in range(25) for fix in fixes(f"paged {number}", SOUTH)])
    everything, path, seen = server.trips(), "/trips?limit=7", []
    for _ in everything:
        if not (page := server.request(path)).text:
            break
        assert page.headers["Link"].endswith('>; rel="next"')
        assert len(page.text.splitlines()) <= 7
        seen, path = seen + page.text.splitlines(), page.headers["Link"].partition(">")[0][1:]
    assert sorted(map(json.loads, seen), key=lambda trip: (trip["track"], trip["trip"])) == everything
    assert sum(trip["track"].startswith("paged") for trip in everything) == 25
    server.post(fixes("after the pages", NORTH))
    server.trips()
    assert [trip["track"] for trip in server.lines(path)] == ["after the pages"]


@pytest.mark.parametrize("path", ["/trips?after=7", "/late?after=a-1-1", "/alerts?limit=0", "/events?after=x"])
def test_a_bad_cursor_or_limit_is_refused(server, path):
    response = server.request(path)
    assert response.status == 400
    assert "Give" in response.json()["error"]


def test_events_resume_after_any_id_even_across_a_restart(server):
    names = [f"heard {number}" for number in range(6)]
    server.trips()
    with server.events() as events:
        server.post([fix for name in names for fix in fixes(name, NORTH)])
        heard = [next(events) for _ in names]
    assert sorted((event["event"], event["data"]["track"]) for event in heard) == [("trip", name) for name in names]
    server.kill()
    server.start()
    for number, event in enumerate(heard):
        with server.events(event["id"]) as events:
            missed = [next(events)["data"]["track"] for _ in heard[number + 1 :]]
            assert sorted(missed) == sorted(each["data"]["track"] for each in heard[number + 1 :])
            if event is heard[-1]:
                server.post(fixes("heard last", SOUTH))
                assert next(events)["data"]["track"] == "heard last"


def test_metrics_count_what_was_sent(server):
    def metrics():
        server.trips()
        families = text_string_to_metric_families(server.request("/metrics").text)
        return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

    before = metrics()
    server.post([*fixes("counted", NORTH), *fixes("counted", NORTH[:2]), 7])
    after = metrics()
    assert {key: value - before.get(key, 0) for key, value in after.items() if value != before.get(key)} == {
        ("ray_hodge_fixes_total", "accepted"): 3,
        ("ray_hodge_fixes_total", "repeated"): 2,
        ("ray_hodge_rejected_total", "not a JSON object"): 1,
        ("ray_hodge_trips_total",): 1,
        ("ray_hodge_targets",): 1,
    }
    assert after["ray_hodge_region_up", "1"] == 1
    assert [(region["id"], region["restarts"]) for region in server.status()["regions"]] == [(0, 0), (1, 0)]


# Phones


def phone_request(app, time, lon, lat):
    """Path, body and headers."""
    fields, token = {"id": app, "timestamp": time, "lat": lat, "lon": lon}, urlencode({"token": TOKEN})
    location = {"timestamp": iso(time), "coords": {"latitude": lat, "longitude": lon}}
    owntracks = json.dumps({"_type": "location", "tst": time, "lat": lat, "lon": lon, "tid": "xy"}).encode()
    return {
        "osmand": (f"/osmand?{urlencode(fields | {'timestamp': time * 1000})}&token={TOKEN}", None, {}),
        "traccar 7": (f"/?{urlencode(fields)}&{token}", b"", {}),
        "traccar 9": (f"/?{token}", json.dumps({"device_id": app, "location": location}).encode(), {}),
        "traccar 10": (f"/osmand?{token}", urlencode(fields).encode(), {}),
        "ann/phone": ("/owntracks", owntracks, basic(TOKEN) | {"X-Limit-U": "ann", "X-Limit-D": "phone"}),
    }[app]


@pytest.mark.parametrize("app", ["osmand", "traccar 7", "traccar 9", "traccar 10", "ann/phone"])
def test_a_phone_makes_a_trip_and_a_bad_fix_does_not_jam_it(guarded, app):
    before = guarded.status()["rejected"].get("bad position", 0)
    for fix in [VOYAGE[0], (EPOCH + 1, 4, 95), *VOYAGE[1:], VOYAGE[-1]]:
        response = guarded.request(*phone_request(app, *fix))
        assert response.status == 200
    assert app != "ann/phone" or response.json() == []
    assert windings(guarded, app) == [CLOCKWISE]
    assert guarded.status()["rejected"]["bad position"] == before + 1
    target = guarded.request(f"/targets/{quote(app)}").json()
    assert (target["time"], target["lon"], target["lat"]) == (iso(VOYAGE[-1][0]), *VOYAGE[-1][1:])


# Who may ask

READS = ["/", "/trips", "/alerts", "/late", "/status", "/metrics", "/map/scene", "/map/now", "/map/trips", "/osmand"]
POSTS = ["/", "/fixes", "/osmand", "/owntracks"]


def test_the_token_guards_every_route_but_healthz(guarded):
    for path, body in [(path, None) for path in [*READS, "/events", "/targets/a"]] + [(path, b"") for path in POSTS]:
        for query, headers in ("", {}), ("?token=", {}), ("", basic("s3cret")), ("", {"Authorization": "Bearer é"}):
            assert guarded.request(path + query, body, headers).status == 401, path
    for path, body in [(path, None) for path in READS] + [(path, b"") for path in POSTS]:
        for query, headers in (f"?token={TOKEN}", {}), ("", basic(TOKEN)), ("", {"Authorization": f"bearer {TOKEN}"}):
            assert guarded.request(path + query, body, headers).status == 200, path
    assert guarded.request("/healthz", headers={}).status == 200
    assert TOKEN not in guarded.errors


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},  # another port of this host
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Referer": "http://127.0.0.1:1/page"},
        {"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"},
    ],
    ids=str,
)
def test_another_site_can_neither_post_nor_read(server, headers):
    assert server.request("/fixes", json.dumps(fixes("forged", NORTH)).encode(), headers).status == 403
    for path in [*READS[1:], "/events", "/?id=forged&lat=1&lon=1"]:
        response = server.request(path, headers=headers)
        assert (response.status, response.headers["Access-Control-Allow-Origin"]) == (403, None)
    assert server.request("/targets/forged").status == 404
    assert server.request("/trips", headers={"Origin": server.url.rstrip("/")}).status == 200


def test_what_cannot_be_served_is_refused_at_once(server, network, harbour, tmp_path):
    with Server(harbour, tmp_path / "other"):
        pass
    cases = {
        "Give a --token": ["--state", tmp_path / "new", "--host", "0.0.0.0"],
        "cannot listen": ["--state", tmp_path / "new", "--port", server.port],
        "in use": ["--state", network.parent / "state"],
        "another network": ["--state", tmp_path / "other"],
        "Build it with --crs": ["--state", tmp_path / "new", "--feed", f"ais+udp://:{free_port()}"],
    }
    with ThreadPoolExecutor(2) as pool:
        common = "serve", network, "--engine", "local", "--port", 0
        results = list(pool.map(lambda flags: run(*common, *flags, timeout=60), cases.values()))
    for message, result in zip(cases, results, strict=True):
        assert (result.returncode, result.stdout) == (2, "")
        assert message in result.stderr.splitlines()[-1]
    assert not (tmp_path / "new").exists()


def test_a_udp_feed_that_others_can_reach_is_warned_of(harbour, tmp_path):
    needs.network_namespaces()
    feeds = "--feed", "ais+udp://0.0.0.0:10110", "--feed", "ais+udp://:10111"
    options = {"command": [*SEALED, *COMMAND], "env": environment(RAY_HODGE_TOKEN=TOKEN)}
    with Server(harbour, tmp_path, "--host", "0.0.0.0", *feeds, **options) as server:
        wait_until(lambda: server.errors.count("is open") == 2)
        (warning,) = (line for line in server.errors.splitlines() if "token" in line)
        assert "10110" in warning


# Limits and the end


def begin_post(server, length):
    """A request that the server has let in, and whose body is still to come."""
    connection = server.connection()
    connection.putrequest("POST", "/fixes")
    connection.putheader("Content-Length", length)
    connection.endheaders()
    return closing(connection)


def test_a_body_over_the_limit_is_refused_packed_or_not(server):
    assert server.request("/fixes", b" " * (16 * MIB)).status == 200
    with begin_post(server, 16 * MIB + 1) as connection:
        assert connection.getresponse().status == 413
    packed = {"Content-Encoding": "gzip"}
    assert server.request("/fixes", gzip.compress(b" " * (16 * MIB + 1)), packed).status == 413
    assert server.request("/fixes", b"not packed at all", packed).status == 400
    assert "Traceback" not in server.errors
    assert "Unhandled exception" not in server.errors


def test_overload_gets_503_until_it_is_over(server):
    body = json.dumps(fixes("patient", NORTH)).encode()
    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(begin_post(server, 16 * MIB))
        wait_until(lambda: server.request("/fixes", b"[]").status == 503, 20)
        response = server.request("/fixes", body)
        assert (response.status, response.headers["Retry-After"]) == (503, "1")
        assert server.request("/targets/patient").status == 404
    wait_until(lambda: server.request("/fixes", body).status == 200, 20)
    assert windings(server, "patient") == [CLOCKWISE]


def test_targets_over_the_limit_wait_until_others_expire(network, tmp_path):
    with Server(network, tmp_path, "--max-targets", 100, "--expire", 3) as server:
        crowd = [fix for number in range(200) for fix in fixes(f"one of {number}", NORTH)]
        response = server.request("/fixes", json.dumps(crowd).encode())
        admitted = response.json()["accepted"] // 3
        assert (response.status, response.json()["rejected"]) == (503, {"too many targets": 3 * (200 - admitted)})
        assert 100 <= admitted <= 110 + 2 * 11  # each of the two regions has the stated room to spare
        wait_until(lambda: server.status()["expired"] == admitted)
        assert server.post(fixes("newcomer", NORTH))["accepted"] == 3


def test_a_reader_that_takes_nothing_is_dropped_and_holds_nobody_up(network, tmp_path):
    command = patched("server.events", WRITE_SECONDS=0.5, MAX_READERS=1)
    with Server(network, tmp_path, command=command) as server, socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.settimeout(30)
        slow.connect(("127.0.0.1", server.port))
        slow.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b"200 OK" in slow.recv(100)
        assert server.request("/events").status == 503
        server.post(fixes("x" * 128, [(0, 0), (20, 0)] * 8000))
        wait_until(lambda: server.request("/events?after=x").status == 400)  # no longer 503
        received = b""
        with suppress(ConnectionResetError):
            while piece := slow.recv(MIB):
                received += piece
        assert received.count(b"event: trip") < len(server.trips()) == 15_999


def test_sigterm_answers_open_requests_and_tells_readers_their_trips(network, tmp_path):
    body = json.dumps(fixes("last", NORTH)).encode()
    with Server(network, tmp_path) as server:
        server.post(fixes("under way", NORTH[:2]))
        with server.events() as events, begin_post(server, len(body)) as connection:
            server.status()  # by its answer, the request before it has been let in
            server.process.send_signal(signal.SIGTERM)
            wait_until(lambda: "Stopping" in server.errors)
            assert server.request("/healthz").status == 503
            connection.send(body)
            assert json.load(connection.getresponse())["accepted"] == 3
            assert [event["data"]["track"] for event in events] == ["last"]
        assert server.process.wait(60) == 0
        assert "Traceback" not in server.errors
        server.start()
        server.post(fixes("under way", NORTH[2:], 2))
        assert windings(server, "under way") == windings(server, "last") == [CLOCKWISE]


# Feeds


def test_ais_gtfs_and_standard_input_at_once(harbour, tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    with TcpServer() as ais, http_server(gtfs_message([])) as buses:
        urls = f"ais+tcp://127.0.0.1:{ais.port}", f"ais+udp://:{port}", f"gtfs+{buses.url}/?key=hidden#every=0.1", "-"
        with Server(harbour, tmp_path, *(f"--feed={url}" for url in urls), stdin=subprocess.PIPE) as server:
            wait_until(lambda: all(feed["connected"] for feed in server.status()["feeds"]))
            peer = ais.accept()
            peer.sendall(b"noise\r\n")
            print("noise", file=server.process.stdin)
            for number, (time, lon, lat) in enumerate(VOYAGE, 1):
                fix = {"time": time, "lon": lon, "lat": lat}
                peer.sendall(ais_sentence(1, lon, lat, time))
                send_datagrams(port, ais_sentence(2, lon, lat, time))
                buses.body = gtfs_message([fix | {"track": "bus"}])
                print(json.dumps(fix | {"track": "piped"}), file=server.process.stdin, flush=True)
                wait_until(lambda count=4 * number: server.status()["accepted"] == count)
            server.process.stdin.close()
            found = {trip["track"]: trip["winding"] for trip in server.trips()}
            assert found == dict.fromkeys(["000000001", "000000002", "bus", "piped"], CLOCKWISE)
            assert server.status()["rejected"] == {"not an AIS sentence": 1, "not a JSON object": 1}
            assert "hidden" not in server.errors + server.request("/status").text + server.request("/metrics").text
            assert server.stop() == 0


def test_mqtt_loses_nothing_that_is_published_while_the_server_is_dead(harbour, tmp_path):
    messages = [json.dumps({"_type": "location", "tst": time, "lon": lon, "lat": lat}) for time, lon, lat in VOYAGE]
    with mosquitto() as broker, Server(harbour, tmp_path, "--feed", broker.url) as server:
        wait_until(lambda: server.status()["feeds"][0]["connected"])
        broker.publish("owntracks/ann/phone", messages[0])
        wait_until(lambda: server.status()["accepted"] == 1)
        server.kill()
        broker.publish("owntracks/ann/phone", "noise", *messages[1:])
        server.start()
        wait_until(lambda: server.status()["accepted"] == 3)
        assert windings(server, "ann/phone") == [CLOCKWISE]
        assert server.stop() == 0
