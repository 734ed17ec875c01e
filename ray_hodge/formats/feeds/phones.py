"""What phone apps send: OsmAnd, Traccar, GPSLogger, Overland and OwnTracks. No input makes these raise."""

from collections.abc import Mapping
from functools import cache
from typing import Any
from urllib.parse import parse_qsl

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import Decoded, decode_json, json_of
from ray_hodge.formats.feeds.reasons import ENCRYPTED, NO_ID, NO_JSON, NO_LOCATION, NO_POSITION, TOO_LONG
from ray_hodge.formats.iso_times import with_plus

_MAX_FORM_FIELDS = 1000
_DEFAULT_USER = "user/"

# The names of each field of a query, a form or a flat object. The first that is filled counts.
FIELDS = {
    "track": ("id", "deviceid", "device_id", "aid", "ser"),
    "time": ("timestamp", "time", "tst"),
    "lon": ("lon", "longitude", "lng", "long"),
    "lat": ("lat", "latitude"),
    "accuracy": ("accuracy", "acc"),
}


def decode_osmand(query: Mapping[str, str], body: bytes, content_type: str, now: float) -> Decoded:
    """A fix in the query, in a form, or as JSON. The body's fields win over the query's."""
    body = body.strip()
    if body.startswith((b"{", b"[")) or (body and "json" in content_type.lower()):
        return _osmand_json(json_of(body), query, now)
    try:
        form = parse_qsl(body.decode(errors="replace"), max_num_fields=_MAX_FORM_FIELDS)
    except ValueError:
        return Decoded.nothing(TOO_LONG)
    return _flat_fix({**query, **dict(form)}, now)


def is_overland(body: bytes) -> bool:
    """Whether a body is a batch from Overland, which keeps sending it until the answer says "ok"."""
    return b'"locations"' in body and isinstance(_member(json_of(body), "locations"), list)


def decode_owntracks(data: bytes, topic: str | None, user: str | None, device: str | None) -> Decoded:
    """One message or an array. The app posts an empty body when a friend is deleted."""
    messages = decode_json(data)
    decoded = Decoded([], messages.rejected)
    for message in messages.records:
        decoded.extend(owntracks_fix(message, topic, user, device))
    return decoded


def owntracks_fix(
    message: Mapping[str, Any], topic: str | None, user: str | None = None, device: str | None = None
) -> Decoded:
    if message.get("_type") != "location":
        return Decoded.nothing(ENCRYPTED if message.get("_type") == "encrypted" else NO_LOCATION)
    # Never `tid`: it is two letters, which different phones share.
    track = f"{user}/{device}" if user and device else _track_in(topic) or _track_in(message.get("topic"))
    if track and track.startswith(_DEFAULT_USER):
        _warn_of_default_names()
    return _fix(track, message.get("tst"), message.get("lon"), message.get("lat"), message.get("acc"))


def forwarded_fix(message: Mapping[str, Any]) -> Decoded | None:
    """The fix in what a Traccar server forwards as JSON; or None if the message is something else."""
    position, device = message.get("position"), message.get("device")
    if not (isinstance(position, dict) and isinstance(device, dict)):
        return None
    if position.get("valid") is False or position.get("outdated") is True:
        return Decoded.nothing(NO_POSITION)
    track = device.get("uniqueId") or position.get("deviceId")
    return _fix(track, *map(position.get, ("fixTime", "longitude", "latitude", "accuracy")))


@cache
def _warn_of_default_names() -> None:
    log.warning(
        "an OwnTracks phone has the default user name. Its default device name is its model's, so two such phones "
        "would be one track. Give each its own under Identification"
    )


def _fix(track: Any, time: Any, lon: Any, lat: Any, accuracy: Any) -> Decoded:
    if lon in (None, "") or lat in (None, ""):
        return Decoded.nothing(NO_POSITION)
    if not track:
        return Decoded.nothing(NO_ID)
    return Decoded(
        [{"track": track, "time": time, "lon": lon, "lat": lat} | ({"accuracy": accuracy} if accuracy else {})]
    )


def _osmand_json(message: Any, query: Mapping[str, str], now: float) -> Decoded:
    if not isinstance(message, dict):
        return Decoded.nothing(NO_JSON)
    if forwarded := forwarded_fix(message):
        return forwarded
    track = message.get("device_id") or _field(query, "track")
    if isinstance(message.get("locations"), list):
        return _overland_fixes(message["locations"], track)
    locations = message.get("location")
    if not isinstance(locations, dict | list):
        return _flat_fix({**query, **message}, now)
    decoded = Decoded()
    for location in locations if locations and isinstance(locations, list) else [locations]:
        coords = _member(location, "coords")
        time = _osmand_time(_member(location, "timestamp"), now)
        decoded.extend(_fix(track, time, *(_member(coords, name) for name in ("longitude", "latitude", "accuracy"))))
    return decoded


def _flat_fix(fields: Mapping[str, Any], now: float) -> Decoded:
    if str(fields.get("valid")).lower() in ("false", "0"):
        return Decoded.nothing(NO_POSITION)
    lat, _, lon = str(fields.get("location", "")).partition(",")
    time = _osmand_time(_field(fields, "time"), now)
    place = _field(fields, "lon") or lon, _field(fields, "lat") or lat
    return _fix(_field(fields, "track"), time, *place, _field(fields, "accuracy"))


def _field(fields: Mapping[str, Any], role: str) -> Any:
    return next((fields[name] for name in FIELDS[role] if fields.get(name) not in (None, "")), None)


def _overland_fixes(features: list[Any], track: Any) -> Decoded:
    """The fixes in a batch of GeoJSON points. It may be hours old, so the time of arrival never stands in."""
    decoded = Decoded()
    for feature in features:
        about = _member(feature, "properties")
        coordinates = _member(_member(feature, "geometry"), "coordinates")
        lon, lat = coordinates[:2] if isinstance(coordinates, list) and coordinates[1:] else (None, None)
        own_track = _member(about, "device_id") or track
        decoded.extend(_fix(own_track, _member(about, "timestamp"), lon, lat, _member(about, "horizontal_accuracy")))
    return decoded


def _osmand_time(stamp: Any, now: float) -> Any:
    if stamp in (None, ""):
        return now
    if not isinstance(stamp, str):
        return stamp
    try:
        return float(stamp)  # in seconds or milliseconds, as for any fix
    except ValueError:
        return with_plus(stamp)


def _member(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else None


def _track_in(topic: Any) -> str | None:
    """The last two levels, as the app lets its user change what comes before them."""
    levels = topic.rsplit("/", 2)[-2:] if isinstance(topic, str) else []
    return "/".join(levels) if len(levels) == 2 and all(levels) else None
