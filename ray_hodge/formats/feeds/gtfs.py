"""Decodes the vehicle positions in a GTFS-Realtime feed into fixes."""

from collections import Counter
from typing import Any

from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import NO_GTFS, NO_ID, NO_POSITION

_MAX_SHARED_LABELS = 100_000


def decode_gtfs(data: bytes, now: float | None, shared_labels: set[str] | None = None) -> Decoded:
    """Decode one GTFS-Realtime message into a fix for each vehicle that has a position.

    `shared_labels` gathers, from call to call, the labels that two vehicles have had at one time. Such a label is
    not enough to name either of them.
    """
    try:
        message = FeedMessage.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        return Decoded.of_rejection(NO_GTFS)
    if not message.HasField("header") and not message.entity:
        return Decoded.of_rejection(NO_GTFS)

    if shared_labels is None:
        shared_labels = set()
    _add_shared_labels(message, shared_labels)

    decoded = Decoded()
    for entity in message.entity:
        report = entity.vehicle
        position = report.position
        if entity.is_deleted or not (position.HasField("longitude") and position.HasField("latitude")):
            decoded.rejected[NO_POSITION] += 1
            continue
        track = _track_id(entity, shared_labels)
        if not track:
            decoded.rejected[NO_ID] += 1
            continue
        time = report.timestamp or message.header.timestamp or now
        decoded.records.append({"track": track, "time": time, "lon": position.longitude, "lat": position.latitude})
    return decoded


def _add_shared_labels(message: Any, shared_labels: set[str]) -> None:
    """Note each label that several GTFS-Realtime vehicles without ids share, as it cannot name a track."""
    vehicles = (entity.vehicle.vehicle for entity in message.entity)
    label_counts = Counter(vehicle.label for vehicle in vehicles if not vehicle.id)
    for label, count in label_counts.items():
        if label and count > 1 and len(shared_labels) < _MAX_SHARED_LABELS:
            shared_labels.add(label)


def _track_id(entity: Any, shared_labels: set[str]) -> str:
    """Choose the track id for a GTFS-Realtime entity: its vehicle's id, or else its label, or else the entity's id."""
    vehicle = entity.vehicle.vehicle
    label = _as_text(vehicle.label)
    if vehicle.label in shared_labels:
        label += f"/{_as_text(vehicle.license_plate or entity.id)}"
    return _as_text(vehicle.id or label or entity.id)


def _as_text(value: Any) -> str:
    """Return a protobuf string field as text. Protobuf gives bytes for a string that is not UTF-8."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
