"""Decodes the fixes that phone apps send: OsmAnd, Traccar, GPSLogger, Overland and OwnTracks.

No input makes a decoder raise an error. A message that gives no fix is counted as rejected.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any
from urllib.parse import parse_qsl

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import Decoded, decode_json, parse_json_or_none
from ray_hodge.formats.feeds.reasons import ENCRYPTED, NO_ID, NO_JSON, NO_LOCATION, NO_POSITION, TOO_LONG
from ray_hodge.formats.iso_times import restore_offset_plus

_MAX_FORM_FIELDS = 1000
_DEFAULT_USER = "user/"

# The names that each part of a fix may have in a query, a form or a flat object. The first that is filled counts.
FIELDS = {
    "track": ("id", "deviceid", "device_id", "aid", "ser"),
    "time": ("timestamp", "time", "tst"),
    "lon": ("lon", "longitude", "lng", "long"),
    "lat": ("lat", "latitude"),
    "accuracy": ("accuracy", "acc"),
}


def decode_osmand(query: Mapping[str, str], body: bytes, content_type: str, now: float) -> Decoded:
    """Decode an HTTP request in the OsmAnd protocol, whose fixes are in the query, in a form, or in JSON.

    The body's fields win over the query's.
    """
    body = body.strip()
    if body.startswith((b"{", b"[")) or (body and "json" in content_type.lower()):
        return _decode_osmand_json(parse_json_or_none(body), query, now)
    try:
        form = parse_qsl(body.decode(errors="replace"), max_num_fields=_MAX_FORM_FIELDS)
    except ValueError:
        return Decoded.of_rejection(TOO_LONG)
    return _decode_flat_fix({**query, **dict(form)}, now)


def is_overland(body: bytes) -> bool:
    """Tell whether a request body is a batch from the Overland app, which resends it until the answer says "ok"."""
    return b'"locations"' in body and isinstance(_member(parse_json_or_none(body), "locations"), list)


def decode_owntracks(data: bytes, topic: str | None, user: str | None, device: str | None) -> Decoded:
    """Decode one message from the OwnTracks app, or an array of them, into fixes.

    The body may be empty, as the app posts such a body when a friend is deleted.
    """
    messages = decode_json(data)
    decoded = Decoded([], messages.rejected)
    for message in messages.records:
        decoded.extend(owntracks_fix(message, topic, user, device))
    return decoded


def owntracks_fix(
    message: Mapping[str, Any], topic: str | None, user: str | None = None, device: str | None = None
) -> Decoded:
    """Decode one parsed OwnTracks message into a fix, whose track id is "user/device"."""
    kind = message.get("_type")
    if kind != "location":
        return Decoded.of_rejection(ENCRYPTED if kind == "encrypted" else NO_LOCATION)

    # The id is never `tid`: that is two letters, which different phones share.
    track: str | None
    if user and device:
        track = f"{user}/{device}"
    else:
        track = _track_from_topic(topic) or _track_from_topic(message.get("topic"))
    if track and track.startswith(_DEFAULT_USER):
        _warn_of_default_names()
    return _make_fix(track, message.get("tst"), message.get("lon"), message.get("lat"), message.get("acc"))


def forwarded_fix(message: Mapping[str, Any]) -> Decoded | None:
    """Decode the fix in a JSON message that a Traccar server forwards. Return None for any other message."""
    position = message.get("position")
    device = message.get("device")
    if not (isinstance(position, dict) and isinstance(device, dict)):
        return None
    if position.get("valid") is False or position.get("outdated") is True:
        return Decoded.of_rejection(NO_POSITION)

    return _make_fix(
        track=device.get("uniqueId") or position.get("deviceId"),
        time=position.get("fixTime"),
        lon=position.get("longitude"),
        lat=position.get("latitude"),
        accuracy=position.get("accuracy"),
    )


@cache
def _warn_of_default_names() -> None:
    """Warn, once in a process, that OwnTracks phones with the default names would be merged into one track."""
    log.warning(
        "an OwnTracks phone has the default user name. Its default device name is its model's, so two such phones "
        "would be one track. Give each its own under Identification"
    )


def _make_fix(track: Any, time: Any, lon: Any, lat: Any, accuracy: Any) -> Decoded:
    """Build the decoded record of one fix, or a rejection if it lacks a position or a track id."""
    if lon in (None, "") or lat in (None, ""):
        return Decoded.of_rejection(NO_POSITION)
    if not track:
        return Decoded.of_rejection(NO_ID)

    record = {"track": track, "time": time, "lon": lon, "lat": lat}
    if accuracy:
        record["accuracy"] = accuracy
    return Decoded([record])


def _decode_osmand_json(message: Any, query: Mapping[str, str], now: float) -> Decoded:
    """Decode the JSON body of a request in the OsmAnd protocol, in any of the layouts that phone apps use.

    It may be forwarded by Traccar, be a batch from Overland, hold its fixes under `location`, or be one flat fix.
    """
    if not isinstance(message, dict):
        return Decoded.of_rejection(NO_JSON)
    forwarded = forwarded_fix(message)
    if forwarded:
        return forwarded

    track = message.get("device_id") or _field_value(query, "track")
    if isinstance(message.get("locations"), list):
        return _decode_overland(message["locations"], track)

    reports = message.get("location")
    if not isinstance(reports, dict | list):
        return _decode_flat_fix({**query, **message}, now)
    if isinstance(reports, dict) or not reports:  # an empty list counts as one report with no position
        reports = [reports]

    decoded = Decoded()
    for report in reports:
        coords = _member(report, "coords")
        fix = _make_fix(
            track,
            time=_osmand_time(_member(report, "timestamp"), now),
            lon=_member(coords, "longitude"),
            lat=_member(coords, "latitude"),
            accuracy=_member(coords, "accuracy"),
        )
        decoded.extend(fix)
    return decoded


def _decode_flat_fix(fields: Mapping[str, Any], now: float) -> Decoded:
    """Decode one fix from the fields of a URL's query, a form, or a JSON object with no nesting."""
    if str(fields.get("valid")).lower() in ("false", "0"):
        return Decoded.of_rejection(NO_POSITION)

    paired_lat, _, paired_lon = str(fields.get("location", "")).partition(",")
    return _make_fix(
        track=_field_value(fields, "track"),
        time=_osmand_time(_field_value(fields, "time"), now),
        lon=_field_value(fields, "lon") or paired_lon,
        lat=_field_value(fields, "lat") or paired_lat,
        accuracy=_field_value(fields, "accuracy"),
    )


def _field_value(fields: Mapping[str, Any], role: str) -> Any:
    """Look up one part of a fix, such as its time, under each name that apps give it. Return None if none is filled."""
    for name in FIELDS[role]:
        if fields.get(name) not in (None, ""):
            return fields[name]
    return None


def _decode_overland(features: list[Any], default_track: Any) -> Decoded:
    """Decode the fixes in a batch of GeoJSON points from the Overland app.

    A batch may be hours old, so the time of arrival never stands in for a missing time.
    """
    decoded = Decoded()
    for feature in features:
        properties = _member(feature, "properties")
        coordinates = _member(_member(feature, "geometry"), "coordinates")
        has_position = isinstance(coordinates, list) and len(coordinates) >= 2
        fix = _make_fix(
            track=_member(properties, "device_id") or default_track,
            time=_member(properties, "timestamp"),
            lon=coordinates[0] if has_position else None,
            lat=coordinates[1] if has_position else None,
            accuracy=_member(properties, "horizontal_accuracy"),
        )
        decoded.extend(fix)
    return decoded


def _osmand_time(stamp: Any, now: float) -> Any:
    """Return a phone's timestamp as a number or as text to be parsed later, or the time of arrival if it sent none."""
    if stamp in (None, ""):
        return now
    if not isinstance(stamp, str):
        return stamp
    try:
        return float(stamp)  # in seconds or milliseconds, as for any fix
    except ValueError:
        return restore_offset_plus(stamp)


def _member(value: Any, name: str) -> Any:
    """Return a member of a JSON object, or None if the member is missing or the value is not an object."""
    return value.get(name) if isinstance(value, dict) else None


def _track_from_topic(topic: Any) -> str | None:
    """Take the track id "user/device" from an OwnTracks MQTT topic, or return None if the topic has none.

    The id is the last two levels, as the app lets its user change what comes before them.
    """
    if not isinstance(topic, str):
        return None
    levels = topic.rsplit("/", 2)[-2:]
    return "/".join(levels) if len(levels) == 2 and all(levels) else None
