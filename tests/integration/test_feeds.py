import asyncio
import email.utils
import functools
import gzip
import json
import logging
import os
import pty
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import needs
from support.feeds import (
    RecordingSink,
    TcpServer,
    ais_payload,
    ais_sentence,
    checksummed,
    free_port,
    gtfs_message,
    http_server,
    mosquitto,
    nmea_line,
    running,
    send_datagrams,
    until,
)

from ray_hodge.base.errors import InputError
from ray_hodge.formats.feeds import nmea, phones
from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded
from ray_hodge.live.feeds import ais, backlog, base, gtfs, mqtt
from ray_hodge.live.feeds.from_url import make_feed
from ray_hodge.live.feeds.line_splitter import LineSplitter
from ray_hodge.live.feeds.stdin import StdinFeed

NOW = 1_700_000_000
SHIP = 366_000_001
PAYLOAD = ais_payload(SHIP, -74, 40.5)
BUS = {"track": "bus", "time": NOW, "lon": -87.5, "lat": 41.75}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(base, "FIRST_PAUSE", 0.02)
    monkeypatch.setattr(base, "LONGEST_PAUSE", 0.1)


def in_a_loop(test):
    """Runs an async test, which must leave no task and no socket behind."""

    def sockets():
        return set(psutil.Process().net_connections())

    async def checked(arguments):
        before = sockets()
        await asyncio.wait_for(test(**arguments), 60)
        await until(lambda: len(asyncio.all_tasks()) == 1 and sockets() <= before, 5)

    return functools.wraps(test)(lambda **arguments: asyncio.run(checked(arguments)))


def sample(name):
    return (needs.shared_folder() / "data/formats" / name).read_bytes()


def decode_ais(*lines):
    return nmea.AisDecoder().decode(lines, NOW)


def ours(track):
    return json.dumps(BUS | {"track": str(track)}).encode()


def numbers(count):
    return [str(number) for number in range(count)]


# URLs


@pytest.mark.parametrize(
    ("url", "kind", "name", "degrees"),
    [
        ("-", StdinFeed, "stdin:", False),
        ("stdin:", StdinFeed, "stdin:", False),
        ("mqtts://me:secret@localhost/fleet/#", mqtt.MqttFeed, "mqtts://localhost/fleet/#", False),
        ("tcp://[::1]:5631", ais.AisTcpFeed, "tcp://[::1]:5631", True),
        ("ais+udp://:10110", ais.AisUdpFeed, "ais+udp://:10110", True),
        ("https://me:secret@localhost/buses?key=secret#every=5", gtfs.GtfsFeed, "https://localhost/buses", True),
    ],
)
def test_a_url_gives_its_feed_a_name_without_secrets(url, kind, name, degrees):
    feed = make_feed(url, "state")
    assert (type(feed), feed.name, feed.needs_degrees, feed.connected, feed.error) == (kind, name, degrees, False, None)


@pytest.mark.parametrize(
    ("path", "topic"),
    [("", "owntracks/+/+"), ("/", "owntracks/+/+"), ("/#", "#"), ("/a/+/#", "a/+/#"), ("//a/%23", "/a/#")],
)
def test_mqtt_topics(path, topic):
    to = make_feed(f"mqtt://me:p%2Fw@localhost{path}", "state").subscription
    assert (to.host, to.port, to.user, to.password, to.topic) == ("localhost", 1883, "me", "p/w", topic)


def test_the_client_id_is_stable_and_differs_by_folder_and_topic():
    ids = [
        make_feed(f"mqtt://localhost/{topic}", state).subscription.client_id
        for topic, state in ("ax", "ax", "bx", "ay")
    ]
    assert ids[0] == ids[1]
    assert len(set(ids)) == 3


@pytest.mark.parametrize(
    ("url", "cure"),
    [
        ("buses.pb", "mqtt://HOST/TOPIC"),
        ("ftp://me:secret@localhost", "mqtt://HOST/TOPIC"),
        ("mqtt://me:secret#secret@localhost", "%23"),
        ("mqtt://me:secret?secret@localhost", "%3F"),
        ("mqtt://localhost:99999", "65535"),
        ("mqtt://localhost/a/#/b", "one whole level"),
        ("mqtt://localhost/a?password=secret", "no query"),
        ("mqtt:///a", "Give a host"),
        ("ais+tcp://localhost", "HOST:PORT"),
        ("ais+tcp://a..b:1", "Give a host"),
        ("http://localhost/?key=a@secret#every=0", "every=SECONDS"),
    ],
)
def test_a_bad_url_names_the_cure_and_no_secret(url, cure):
    with pytest.raises(InputError, match=cure) as caught:
        make_feed(url, "state")
    assert "secret" not in str(caught.value)


def test_a_missing_extra_says_what_to_install_and_stops_no_other_feed():
    script = """if True:
        import sys
        sys.modules.update(paho=None, pyais=None, google=None)
        from ray_hodge.base.errors import InputError
        from ray_hodge.live.feeds.from_url import make_feed
        for url in "-", "mqtt://localhost", "udp://:1", "http://localhost":
            try:
                print(make_feed(url, "state").name)
            except InputError as error:
                print(error)
    """
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60).stdout
    for line, expected in zip(said.splitlines(), ["stdin:", '".[mqtt]"', '".[ais]"', '".[gtfs]"'], strict=True):
        assert expected in line


def test_pauses_double_up_to_a_cap_with_jitter():
    for failures, most in [(1, 0.02), (2, 0.04), (3, 0.08), (4, 0.1), (10_000, 0.1)]:
        pauses = {base.pause_after(failures) for _ in range(20)}
        assert most / 2 <= min(pauses) < max(pauses) <= most


@given(st.lists(st.text("ab\n", min_size=1, max_size=9).map(str.encode)))
def test_lines_do_not_depend_on_the_pieces(pieces):
    lines = LineSplitter(4)
    found = [line for piece in [*pieces, b""] for line in lines.split(piece)]
    assert found == [line[:5] for line in b"".join(pieces).split(b"\n")]


# AIS


def unpacked(payload):
    """The ship, longitude and latitude, without pyais."""
    bits = "".join(f"{code - (48 if code < 88 else 56):06b}" for code in payload)
    start = {1: 61, 2: 61, 3: 61, 18: 57}.get(int(bits[:6] or "0", 2))
    if start is None:
        return None
    fields = bits[start : start + 28], bits[start + 28 : start + 55]
    return f"{int(bits[8:38], 2):09}", *((int(each, 2) - int(each[0]) * 2 ** len(each)) / 600_000 for each in fields)


def test_real_ais_agrees_with_unpacking_the_bits():
    lines = sample("nmea/nmea_data_sample.txt").splitlines()
    expected = [fix for line in lines if line.startswith(b"!AIVDM,1") and (fix := unpacked(line.split(b",")[5]))]
    decoded = decode_ais(*lines)
    placed = [fix for fix in expected if fix[1:] != (181, 91)]
    assert (len(placed), decoded.rejected["no position"]) == (758, len(expected) - 758)
    for record, fix in zip(decoded.records, placed, strict=True):
        assert (record["track"], record["lon"], record["lat"]) == pytest.approx(fix, abs=1e-6)
    assert decoded.rejected["empty payload"] == 100


@pytest.mark.parametrize("name", ["gatehouse.nmea", "timestamped.ais"])
def test_a_gatehouse_line_times_only_the_next_sentence(name):
    decoded = decode_ais(*sample(f"nmea/{name}").splitlines())
    # 9 May 2008. The samples' line for 2009 fails its checksum.
    assert [record["time"] for record in decoded.records] == pytest.approx([1_210_291_200.01, NOW, NOW, NOW], abs=1e-4)
    assert decoded.rejected == {"bad checksum": 1, "not an AIS sentence": 1}


@pytest.mark.parametrize("kind", [1, 2, 3, 18, 19, 27])
@pytest.mark.parametrize("stamp", [NOW - 60, (NOW - 60) * 1000])
def test_each_kind_of_report_with_a_tag_block(kind, stamp):
    decoded = decode_ais(ais_sentence(2_000_001, -74.25, -40.5, stamp, kind), ais_sentence(SHIP, 181, 91, kind=kind))
    assert decoded == Decoded(
        [{"track": "002000001", "time": NOW - 60, "lon": -74.25, "lat": -40.5}], {"no position": 1}
    )


def test_reports_that_arrive_together_keep_their_order_in_time():
    first, second = decode_ais(nmea_line(PAYLOAD, count=0), nmea_line(PAYLOAD).strip() + b",r003669945").records
    assert NOW == first["time"] < second["time"] < NOW + 0.001


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (nmea_line(PAYLOAD).replace(b",A,", b",B,"), "bad checksum"),
        (nmea_line(PAYLOAD, time=NOW).replace(b"c:1", b"c:2"), "bad checksum"),
        (nmea_line(PAYLOAD, time="soon"), "bad time"),
        (f"${checksummed('PGHP,1,2008,13,9,0,0,0,10')}".encode(), "bad time"),
        (nmea_line(""), "empty payload"),
        (nmea_line("", count=0), "empty payload"),
        (nmea_line(PAYLOAD[:18]), "incomplete message"),
        (nmea_line(PAYLOAD, 2, 2, 7), "incomplete message"),
        (nmea_line("5" + PAYLOAD), "not a location message"),
        (nmea_line("1~"), "not an AIS sentence"),
        (f"${checksummed('GPZDA,120000,01,01,2024,,')}".encode(), "not an AIS sentence"),
        (ais_sentence(0, 1, 2), "no id"),
        pytest.param(nmea_line(PAYLOAD * 50), "too long", id="long"),
    ],
)
def test_a_bad_line_is_counted_and_the_next_is_read(line, reason):
    decoded = decode_ais(line, b"\r", nmea_line(PAYLOAD))
    assert (len(decoded.records), decoded.rejected) == (1, {reason: 1})


def test_interleaved_fragments_are_joined():
    one, two = ais_payload(1, 1, 1, 19), ais_payload(2, 2, 2, 19)
    decoded = decode_ais(
        nmea_line(one[:12], 3, 1, 4, time=5000),
        nmea_line(two[:12], 2, 1, 5, time=6000),
        nmea_line(one[12:30], 3, 2, 4),
        nmea_line(two[12:], 2, 2, 5),
        nmea_line(one[30:], 3, 3, 4),
    )
    assert [(record["time"], record["lat"]) for record in decoded.records] == [(6000, 2), (5000, 1)]
    assert not decoded.rejected


def test_fragments_are_bounded_and_never_meet_old_ones_or_another_sender_s():
    decoder = nmea.AisDecoder()
    starts = [nmea_line(PAYLOAD[:9], 2, 1, sequence) for sequence in range(nmea.MAX_UNFINISHED + 10)]
    assert decoder.decode(starts, NOW).rejected == {"incomplete message": 10}
    for sequence, now, sender, fixes in [(0, NOW, "", 0), (20, NOW + 60, "", 0), (21, NOW, "b", 0), (21, NOW, "", 1)]:
        assert len(decoder.decode([nmea_line(PAYLOAD[9:], 2, 2, sequence)], now, sender).records) == fixes


SIXBIT = "".join(map(chr, [*range(48, 88), *range(96, 120)]))
PAYLOADS = st.builds(str.__add__, st.sampled_from("123BCK5"), st.text(SIXBIT, min_size=15, max_size=70))
SENTENCES = st.builds(nmea_line, PAYLOADS, st.integers(0, 3), st.integers(0, 3), time=st.none() | st.floats())


@given(
    st.lists(st.binary() | SENTENCES | st.text("0123456789,-").map(lambda x: f"${checksummed('PGHP,1,' + x)}".encode()))
)
def test_no_lines_make_the_ais_decoder_raise(lines):
    decoded = decode_ais(*lines)
    assert len(decoded.records) + decoded.rejected.total() <= len(lines)


@in_a_loop
async def test_ais_over_tcp_survives_bad_lines_and_a_broken_connection(caplog):
    caplog.set_level(logging.INFO, "ray_hodge")
    port = free_port()
    feed = make_feed(f"ais+tcp://127.0.0.1:{port}", "state")
    async with running(feed) as sink:
        await until(lambda: feed.error == "connection refused")
        for ship in 1, 2:
            await asyncio.sleep(0.3)  # several attempts fail
            with TcpServer(port) as server:
                peer = await asyncio.to_thread(server.accept)
                line = ais_sentence(ship, 1, 2)
                peer.sendall(b"x" * 5000 + b"\n" + line[:20])
                await until(lambda ship=ship: sink.rejected["too long"] == ship)
                peer.sendall(line[20:] + line[:9])
                await until(lambda ship=ship: len(sink.records) == ship)
                assert feed.connected
            await until(lambda: not feed.connected)
        await until(lambda: sink.rejected["not an AIS sentence"] == 2)
    assert sink.tracks == ["000000001", "000000002"]
    assert [message.split()[3] for message in caplog.messages] == ["down", "back", "down", "back", "down"]


@in_a_loop
async def test_a_silent_tcp_peer_is_left_for_a_new_connection(monkeypatch):
    monkeypatch.setattr(ais, "SILENT_SECONDS", 0.3)
    with TcpServer() as server:
        feed = make_feed(f"tcp://127.0.0.1:{server.port}", "state")
        async with running(feed) as sink:
            first = await asyncio.to_thread(server.accept)
            assert await asyncio.to_thread(first.recv, 1) == b""
            await asyncio.to_thread(lambda: server.accept().sendall(nmea_line(PAYLOAD)))
            await until(lambda: sink.records)
            assert feed.error == "silent for 0.3 s"


@in_a_loop
async def test_udp_waits_for_its_port_and_counts_what_overflows(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 640)
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        feed = make_feed(f"udp://:{port}", "state")
        async with running(feed) as sink:
            await until(lambda: feed.error == "address already in use")
            holder.close()
            await until(lambda: feed.connected)
            sink.open.clear()
            send_datagrams(port, b"\xff\n" + ais_sentence(1, 1, 2) + ais_sentence(2, 1, 2).strip())
            await until(lambda: sink.waiting)
            send_datagrams(port, *(ais_sentence(ship, 1, 2) for ship in range(3, 53)))
            await asyncio.sleep(0.3)
            sink.open.set()
            await until(lambda: sink.calls == 2)
    assert list(map(int, sink.tracks)) == list(range(1, 13))
    assert sink.rejected == {"not an AIS sentence": 1, "queue full": 40}


# GTFS-Realtime


def test_real_gtfs_agrees_with_a_search_of_the_bytes():
    data = sample("gtfs-rt/bullrunner-vehicle-positions")
    decoded = gtfs.decode_gtfs(data, NOW)
    assert (len(decoded.records), decoded.rejected) == (10, {})
    for record in decoded.records:
        # A position's fields 1 and 2, then a descriptor's field 1, in the order of the file.
        data = data[data.index(struct.pack("<BfBf", 0x0D, record["lat"], 0x15, record["lon"])) + 10 :]
        assert data.partition(b"\x42\x06\x0a\x04")[2][:4].decode() == record["track"]
        assert record["time"] == 1_505_314_375


@pytest.mark.parametrize(("header", "fallback"), [(5000, 5000), (None, NOW)])
def test_each_gtfs_field_is_optional(header, fallback):
    place = {"lon": 0, "lat": 2}
    fixes = [BUS | {"label": "x"}, place | {"label": "label"}, place, place | {"entity": None}, {"lat": 1}, {}]
    decoded = gtfs.decode_gtfs(gtfs_message(fixes, header), NOW)
    assert decoded.records == [BUS, *(place | {"track": track, "time": fallback} for track in ("label", "entity 2"))]
    assert decoded.rejected == {"no id": 1, "no position": 2}


@given(st.binary(max_size=3), st.integers(0, 60), st.binary())
def test_no_bytes_make_the_gtfs_decoder_raise(patch, start, noise):
    good = gtfs_message([BUS, BUS])
    for data in noise, good[:start] + patch + good[start + len(patch) :], good.replace(b"bus", b"b\xffs"):
        assert all(isinstance(record["track"], str) for record in gtfs.decode_gtfs(data, NOW).records)


@pytest.mark.parametrize(
    ("fault", "error", "reasons"),
    [
        ({"status": 503}, "status 503", set()),
        ({"body": b"<html>Sign in</html>"}, "not GTFS-Realtime", {"not GTFS-Realtime"}),
        ({"headers": {"Content-Encoding": "gzip"}, "body": gzip.compress(bytes(MAX_BODY + 1))}, "over", {"too long"}),
        ({"delay": 2}, "no answer in time", set()),
        ({"status": 302, "headers": {"Location": "/?key=secret"}}, "redirects in a circle", set()),
    ],
)
@in_a_loop
async def test_polling_goes_on_after_a_fault(fault, error, reasons, monkeypatch, caplog):
    monkeypatch.setattr(gtfs, "POLL_SECONDS", 1)
    with http_server(gtfs_message([BUS])) as server:
        feed = make_feed(f"gtfs+{server.url.replace('//', '//me:secret@')}/buses?key=secret#every=0.05", "state")
        async with running(feed) as sink:
            await until(lambda: sink.records)
            vars(server).update(fault)
            await until(lambda: error in (feed.error or ""))
            assert not feed.connected
            vars(server).update(status=200, headers={}, delay=0, body=gtfs_message([BUS | {"track": "next"}]))
            await until(lambda: "next" in sink.tracks)
            assert feed.connected
    path, headers = server.requests[0]
    assert (path, headers["Authorization"]) == ("/buses?key=secret", "Basic bWU6c2VjcmV0")
    assert (sink.records[0], set(sink.rejected)) == (BUS, reasons)
    assert "secret" not in caplog.text


def test_buses_that_share_a_label_stay_apart():
    buses, shared = [{"label": "7", "entity": name, "lon": 1, "lat": 2} for name in "ab"], set()
    polls = [gtfs.decode_gtfs(gtfs_message(some, 5000), NOW, shared).records for some in (buses, buses[:1])]
    assert [[record["track"] for record in poll] for poll in polls] == [["7/a", "7/b"], ["7/a"]]


@in_a_loop
async def test_a_feeds_headers_are_sent_to_its_own_origin_alone(monkeypatch):
    monkeypatch.setenv("KEY", "secret")
    with http_server(gtfs_message([BUS])) as other, http_server() as server:
        server.status, server.headers = 302, {"Location": other.url}
        async with running(
            make_feed(f"{server.url}#every=9&header=x-api-key:$KEY&header=Accept:a%20b", "state")
        ) as sink:
            await until(lambda: sink.records)
    assert [[each.requests[0][1][name] for name in ("x-api-key", "Accept")] for each in (server, other)] == [
        ["secret", "a b"],
        [None, "*/*"],
    ]


@pytest.mark.parametrize("as_date", [False, True])
@in_a_loop
async def test_a_feed_waits_for_as_long_as_it_is_told(as_date, monkeypatch):
    pauses, pause_after = [], base.pause_after
    monkeypatch.setattr(base, "pause_after", lambda *arguments: pauses.append(pause_after(*arguments)) or pauses[-1])
    with http_server() as server:
        server.status = 429
        server.headers = {"Retry-After": email.utils.formatdate(time.time() + 600, usegmt=True) if as_date else 600}
        async with running(make_feed(f"{server.url}#every=0.01", "state")):
            await until(lambda: pauses)
    assert (pauses, len(server.requests)) == ([pytest.approx(600, abs=30)], 1)


def test_a_default_owntracks_name_is_warned_of(caplog):
    phones._warn_of_default_names.cache_clear()
    location = json.dumps({"_type": "location", "lon": 1, "lat": 2, "tst": NOW}).encode()
    for topic in ("owntracks/jane/pixel", "owntracks/user/pixel", "owntracks/user/pixel"):
        mqtt.decode_mqtt(location, topic)
    assert caplog.text.count("two such phones would be one track") == 1


# MQTT


@given(st.binary(), st.none() | st.text())
def test_no_bytes_make_the_mqtt_decoder_raise(payload, topic):
    assert all(isinstance(record, dict) for record in mqtt.decode_mqtt(payload, topic).records)


@in_a_loop
async def test_mqtt_tells_payloads_apart_and_carries_on_after_the_broker_restarts():
    location = json.dumps({"_type": "location", "lon": 1, "lat": 2, "tst": NOW})
    with mosquitto() as broker:
        feed = make_feed(f"{broker.url}/#", "state")
        async with running(feed) as sink:
            await until(lambda: feed.connected)
            payloads = location, b"\xff{", b"", '{"_type": "lwt"}', bytes(MAX_BODY + 1), ours("ours")
            await asyncio.to_thread(broker.publish, "owntracks/jane/phone", *payloads)
            await until(lambda: len(sink.records) == 2)
            assert sink.rejected == {"not a JSON object": 1, "not a location message": 1, "too long": 1}
            await asyncio.sleep(0.2)
            broker.stop()
            await until(lambda: feed.error == "connection refused" and not feed.connected)
            broker.start()
            broker.publish("fleet", ours("meanwhile"))  # this blocks the loop, so the feed is still away
            await until(lambda: feed.connected and "meanwhile" in sink.tracks)
    assert sink.tracks == ["jane/phone", "ours", "meanwhile"]


async def check_redelivery(broker, url):
    feed = make_feed(url, "state")
    async with running(feed) as sink:
        await until(lambda: feed.connected)
        broker.publish("fleet", ours("stored"))
        await until(lambda: sink.records)
        sink.open.clear()
        broker.publish("fleet", ours("unstored"))
        await until(lambda: sink.waiting)
        await asyncio.sleep(0.2)  # time for an acknowledgement to go out, if there wrongly were one
    broker.publish("fleet", ours("meanwhile"))
    async with running(make_feed(url, "state")) as sink:
        await until(lambda: "meanwhile" in sink.tracks)
    return sink.tracks


@in_a_loop
async def test_mqtt_redelivers_just_what_was_not_stored():
    with mosquitto() as broker:
        assert await check_redelivery(broker, f"{broker.url}/fleet") == ["unstored", "meanwhile"]


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
@in_a_loop
async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(refusal):
    versions = []

    async def copy(reader, writer):
        with suppress(ConnectionResetError):  # as when the feed hangs up with a message unread
            while data := await reader.read(4096):
                writer.write(data)
        writer.close()

    async def old_broker(reader, writer):
        hello = await reader.read(4096)
        versions.append(hello[8])
        if hello[8] == 5:
            writer.write(refusal)
            writer.close()
            return
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
        to_broker.write(hello)
        await asyncio.gather(copy(reader, to_broker), copy(from_broker, writer))

    with mosquitto() as broker:
        async with await asyncio.start_server(old_broker, "127.0.0.1", 0) as server:
            url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/fleet"
            assert await check_redelivery(broker, url) == ["unstored", "meanwhile"]
    assert versions == [5, 4, 5, 4]


@pytest.mark.parametrize(("qos", "room", "calls"), [(1, 2**20, range(2, 10)), (0, 6400, range(10, 2001))])
@in_a_loop
async def test_mqtt_gathers_bounded_batches_in_order_while_the_store_waits(qos, room, calls, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", room)
    with mosquitto() as broker:
        feed = make_feed(f"{broker.url}/fleet", "state")
        async with running(feed) as sink:
            await until(lambda: feed.connected)
            sink.open.clear()
            await asyncio.to_thread(broker.publish, "fleet", *map(ours, range(2000)), qos=qos)
            await asyncio.sleep(0.3)
            sink.open.set()
            await until(lambda: len(sink.records) >= 2000)
    assert sink.tracks == numbers(2000)
    assert sink.calls in calls


@in_a_loop
async def test_mqtts_checks_the_certificate_and_sends_the_password(tmp_path, monkeypatch):
    needs.programs("openssl", "mosquitto_passwd")
    key, certificate, users = tmp_path / "key", tmp_path / "certificate", tmp_path / "users"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "me", "se/cret"], check=True)
    port = free_port()
    tls = f"listener {port} 127.0.0.1", f"certfile {certificate}", f"keyfile {key}", f"password_file {users}"
    with mosquitto(*tls) as broker:
        wrong = make_feed(f"mqtts://me:wrong@127.0.0.1:{port}/fleet", "state")
        async with running(wrong):
            await until(lambda: "not trusted" in (wrong.error or ""))
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            await until(lambda: wrong.error == "the broker refused the connection: not authorized")
        feed = make_feed(f"mqtts://me:se%2Fcret@127.0.0.1:{port}/fleet", "state")
        async with running(feed) as sink:
            await until(lambda: feed.connected)
            broker.publish("fleet", *map(ours, range(50)))
            await until(lambda: len(sink.records) == 50)
    assert sink.tracks == numbers(50)


@in_a_loop
async def test_a_broker_that_never_answers_is_given_up_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(mqtt, "CONNECT_SECONDS", 0.2)
    threads = set(threading.enumerate())
    with TcpServer() as server:
        feed = make_feed(f"mqtt://127.0.0.1:{server.port}", "state")
        async with running(feed):
            await until(lambda: feed.error)
    assert feed.error == "no answer in time"
    await until(lambda: set(threading.enumerate()) <= threads)


# Standard input


@in_a_loop
async def test_a_file_is_stored_to_its_last_line_in_bounded_batches(tmp_path):
    lines = [*map(ours, range(30_000)), b"{oops", b"", b"x" * (MAX_BODY + 9), b"[%b]\r" % ours(30_000), ours(30_001)]
    (tmp_path / "fixes").write_bytes(b"\n".join(lines))
    with (tmp_path / "fixes").open("rb") as file:
        feed, sink = StdinFeed(file.fileno()), RecordingSink()
        sink.open.clear()
        task = asyncio.create_task(feed.run(sink))
        await asyncio.sleep(0.5)
        assert os.lseek(file.fileno(), 0, os.SEEK_CUR) < 1.5 * backlog.MAX_BYTES
        sink.open.set()
        await task
    assert sink.tracks == numbers(30_002)
    assert (sink.rejected, feed.connected) == (Counter({"not a JSON object": 1, "too long": 1}), False)


@pytest.mark.parametrize("ends", [os.pipe, lambda: pty.openpty()[::-1]], ids=["pipe", "terminal"])
@in_a_loop
async def test_an_open_pipe_or_terminal_is_read_at_once_and_does_not_hold_up_the_end(ends):
    reading, writing = ends()
    with os.fdopen(reading, "rb"), os.fdopen(writing, "wb", buffering=0) as writer:
        async with running(StdinFeed(reading)) as sink:
            writer.write(ours("a") + b"\n" + ours("unfinished")[:9])
            await until(lambda: sink.records)
        assert (sink.tracks, os.get_blocking(reading)) == (["a"], True)


@in_a_loop
async def test_a_feed_that_is_told_to_finish_stores_what_it_has_queued():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"), os.fdopen(writing, "wb", buffering=0) as writer:
        feed, sink = StdinFeed(reading), RecordingSink()
        sink.open.clear()
        task = asyncio.create_task(feed.run(sink))
        writer.write(ours("being stored") + b"\n")
        await until(lambda: sink.waiting)
        writer.write(ours("queued") + b"\n")
        await until(lambda: not select.select([reading], [], [], 0)[0])
        feed.finish()
        sink.open.set()
        await asyncio.wait_for(task, 20)
    assert sink.tracks == ["being stored", "queued"]


@in_a_loop
async def test_what_the_sink_raises_ends_the_feed():
    class BrokenSink:
        async def store(self, decoded):
            raise OSError("disk full")

    with http_server(gtfs_message([BUS])) as server, pytest.raises(OSError, match="disk full"):
        await make_feed(server.url, "state").run(BrokenSink())
