"""GTFS-Realtime vehicle positions."""

from collections import Counter
from typing import Any

from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import NO_GTFS, NO_ID, NO_POSITION

_MOST_LABELS = 100_000


def decode_gtfs(data: bytes, now: float | None, shared_labels: set[str] | None = None) -> Decoded:
    """`shared_labels` gathers the labels that two vehicles have had at one time, and which so name neither."""
    try:
        message = FeedMessage.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        return Decoded.nothing(NO_GTFS)
    if not message.HasField("header") and not message.entity:
        return Decoded.nothing(NO_GTFS)
    decoded, shared = Decoded(), set() if shared_labels is None else shared_labels
    labels = Counter(each.vehicle.vehicle.label for each in message.entity if not each.vehicle.vehicle.id)
    shared.update(label for label, count in labels.items() if label and count > 1 and len(shared) < _MOST_LABELS)
    for entity in message.entity:
        report, place = entity.vehicle, entity.vehicle.position
        name = _text(report.vehicle.label)
        if report.vehicle.label in shared:
            name += f"/{_text(report.vehicle.license_plate or entity.id)}"
        if entity.is_deleted or not (place.HasField("longitude") and place.HasField("latitude")):
            decoded.rejected[NO_POSITION] += 1
        elif track := report.vehicle.id or name or entity.id:
            when = report.timestamp or message.header.timestamp or now
            decoded.records.append({"track": _text(track), "time": when, "lon": place.longitude, "lat": place.latitude})
        else:
            decoded.rejected[NO_ID] += 1
    return decoded


def _text(name: Any) -> str:
    """Protobuf gives bytes for a string that is not UTF-8."""
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else name
