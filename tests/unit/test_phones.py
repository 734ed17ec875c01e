import json
from urllib.parse import parse_qsl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.phones import decode_osmand, decode_owntracks

NOW = 1_700_000_123.5
FORM = "application/x-www-form-urlencoded"
FIX = {"track": "007", "time": 1_700_000_000, "lon": "-74.01", "lat": "40.7"}
FIELDS = "id=007&lat=40.7&lon=-74.01&timestamp=1700000000"
LOCATION = {"_type": "location", "lat": 40.7, "lon": -74.01, "tst": 1_700_000_000, "tid": "JP"}


def osmand(query="", body="", content_type=FORM):
    return decode_osmand(dict(parse_qsl(query, keep_blank_values=True)), body.encode(), content_type, NOW)


def owntracks(message, topic=None, user=None, device=None):
    return decode_owntracks(json.dumps(message).encode(), topic, user, device)


@pytest.mark.parametrize(
    ("query", "body", "content_type"),
    [
        (FIELDS, "", ""),
        (FIELDS, "", "application/json"),
        ("token=secret", FIELDS + "\n", FORM),
        ("id=007", "lat=40.7&lon=-74.01&timestamp=1700000000&valid=true", "text/plain"),
        ("deviceid=007&location=40.7,-74.01&timestamp=1700000000", "", ""),
    ],
)
def test_a_fix_in_the_query_or_a_form(query, body, content_type):
    assert osmand(query, body, content_type) == Decoded([FIX])


@pytest.mark.parametrize("content_type", ["application/json; charset=utf-8", FORM])
def test_a_fix_as_json_keeps_every_digit_of_its_id(content_type):
    location = {"timestamp": "2023-11-14T22:13:20.000Z", "coords": {"latitude": 40.7, "longitude": -74.01}}
    body = json.dumps({"device_id": 1234567890123456789, "location": location})
    expected = FIX | {"track": "1234567890123456789", "time": "2023-11-14T22:13:20.000Z"}
    assert osmand("", body, content_type) == Decoded([expected])


def test_json_may_hold_several_locations_and_leave_the_id_to_the_query():
    body = json.dumps({"location": [{"coords": {"latitude": 0, "longitude": 9}}, {"event": "heartbeat"}]})
    assert osmand("id=a", body) == Decoded([{"track": "a", "time": NOW, "lon": "9", "lat": "0"}], {"no position": 1})


@pytest.mark.parametrize(
    ("stamp", "time"),
    [
        ("", NOW),
        ("2147483648", 2**31),
        ("1700000000250", 1_700_000_000_250),
        ("2023-11-14 22:13:20", "2023-11-14 22:13:20"),
        ("2023-11-14 22:13", "2023-11-14 22:13"),
        ("2023-11-14T22:13:20+02:00", "2023-11-14T22:13:20+02:00"),
        ("2023-11-14+22:13:20.5+0200", "2023-11-14 22:13:20.5+0200"),
        ("2023-11-14T22:13:20%2B02:00", "2023-11-14T22:13:20+02:00"),
        ("2023-11-14T22:13:20-05:00", "2023-11-14T22:13:20-05:00"),
    ],
)
def test_osmand_times(stamp, time):
    assert osmand(f"id=a&lat=1&lon=2&timestamp={stamp}").records[0]["time"] == time


@pytest.mark.parametrize(
    ("query", "body", "reason"),
    [
        ("id=a&timestamp=1700000000&batt=80", "", "no position"),
        ("id=a&lat=&lon=", "", "no position"),
        (FIELDS + "&valid=false", "", "no position"),
        ("", '{"device_id": "a", "location": {"event": "heartbeat"}}', "no position"),
        ("lat=1&lon=2", "", "no id"),
        ("", '{"device_id": ', "not a JSON object"),
        pytest.param("", "[" * 100_000, "not a JSON object", id="deep"),
        pytest.param("", "a=1&" * 2000, "too long", id="wide"),
    ],
)
def test_osmand_requests_without_a_fix_are_counted(query, body, reason):
    assert osmand(query, body) == Decoded.of_rejection(reason)


@pytest.mark.parametrize(
    ("given_as", "track"),
    [
        (("owntracks/bob/tablet", "jane", "phone"), "jane/phone"),
        (("owntracks/bob/tablet", "jane", None), "bob/tablet"),
        (("site/owntracks/bob/tablet", None, None), "bob/tablet"),
        ((None, None, None), "ann/watch"),
    ],
)
def test_owntracks_identity(given_as, track):
    decoded = owntracks(LOCATION | {"topic": "owntracks/ann/watch"}, *given_as)
    assert decoded == Decoded([FIX | {"track": track, "time": "1700000000"}])


def test_owntracks_never_takes_tid_for_an_id():
    assert owntracks(LOCATION) == Decoded.of_rejection("no id")


def test_an_empty_owntracks_body_is_nothing_at_all():
    assert decode_owntracks(b"", None, "jane", "phone") == Decoded()


def test_owntracks_array_with_other_types():
    others = [{"_type": "encrypted", "data": "AAAA"}, LOCATION | {"_type": "waypoint"}, {"_type": "location"}, 5]
    decoded = owntracks([LOCATION, *others, LOCATION | {"tst": 1_700_000_001}], "owntracks/jane/phone")
    assert [record["time"] for record in decoded.records] == ["1700000000", "1700000001"]
    assert decoded.rejected == {"encrypted": 1, "not a location message": 1, "no position": 1, "not a JSON object": 1}


KEYS = st.sampled_from(
    ["id", "device_id", "location", "coords", "timestamp", "latitude", "longitude", "lat", "lon", "_type", "topic"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=8) | st.just("location"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner),
)


@given(st.dictionaries(KEYS, st.text()), st.binary() | VALUES.map(lambda value: json.dumps(value).encode()), st.text())
def test_no_input_raises(query, body, text):
    from_osmand = decode_osmand(query, body, text, NOW)
    assert from_osmand.records or from_osmand.rejected
    for record in from_osmand.records + decode_owntracks(body, text, None, None).records:
        assert record.keys() == FIX.keys()


@pytest.mark.parametrize("query", ["id=007&lat=40.7&longitude=-74.01", "aid=007&latitude=40.7&lon=-74.01&timestamp="])
def test_gpslogger_gives_its_own_time(query):
    expected = Decoded([FIX | {"time": "2023-11-14T22:13:20.000Z"}])
    assert osmand(query + "&time=2023-11-14T22:13:20.000Z") == expected
    assert osmand("", json.dumps(dict(parse_qsl(query)) | {"time": "2023-11-14T22:13:20.000Z"})) == expected


def test_a_batch_from_overland():
    def feature(**about):
        point = {"type": "Point", "coordinates": [-74.01, 40.7]}
        return {"type": "Feature", "geometry": point, "properties": {"timestamp": "2023-11-14T22:13:20Z"} | about}

    body = json.dumps({"locations": [feature(device_id="ann", horizontal_accuracy=30), feature(device_id="")]})
    fix = FIX | {"time": "2023-11-14T22:13:20Z"}
    assert osmand("id=007", body) == Decoded([fix | {"track": "ann", "accuracy": "30"}, fix])
