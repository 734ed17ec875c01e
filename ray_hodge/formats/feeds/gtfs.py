"""GTFS-Realtime vehicle positions."""

from typing import Any

from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import NO_GTFS, NO_ID, NO_POSITION


def decode_gtfs(data: bytes, now: float | None) -> Decoded:
    try:
        message = FeedMessage.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        return Decoded.nothing(NO_GTFS)
    if not message.HasField("header") and not message.entity:
        return Decoded.nothing(NO_GTFS)
    decoded = Decoded()
    for entity in message.entity:
        report, place = entity.vehicle, entity.vehicle.position
        if entity.is_deleted or not (place.HasField("longitude") and place.HasField("latitude")):
            decoded.rejected[NO_POSITION] += 1
        elif track := report.vehicle.id or report.vehicle.label or entity.id:
            when = report.timestamp or message.header.timestamp or now
            decoded.records.append({"track": _text(track), "time": when, "lon": place.longitude, "lat": place.latitude})
        else:
            decoded.rejected[NO_ID] += 1
    return decoded


def _text(name: Any) -> str:
    """Protobuf gives bytes for a string that is not UTF-8."""
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else name
