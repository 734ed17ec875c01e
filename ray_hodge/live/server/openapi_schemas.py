"""The JSON schemas of the records that the server takes and gives, for its OpenAPI description."""

from typing import Any, TypeAlias

from ray_hodge.region.homes.events import KINDS

Schema: TypeAlias = dict[str, Any]

TEXT: Schema = {"type": "string"}
NUMBER: Schema = {"type": "number"}
INTEGER: Schema = {"type": "integer"}
BOOLEAN: Schema = {"type": "boolean"}
OBJECT: Schema = {"type": "object"}
KIND: Schema = {"enum": list(KINDS)}
_TIME: Schema = TEXT | {"format": "date-time"}
_TEXT_OR_NUMBER: Schema = {"type": ["string", "number"]}

# Groups of fields that several records share.
_POSITION_FIELDS = {"lon": NUMBER, "lat": NUMBER, "x": NUMBER, "y": NUMBER, "z": NUMBER, "floor": TEXT, "node": TEXT}
_CLASS_FIELDS = {"source": TEXT, "target": TEXT, "class": TEXT, "label": TEXT}
_EVENT_FIELDS = {"kind": KIND, "map": INTEGER}

_STATUS_COUNTS = (
    *("pending", "targets", "accepted", "repeated", "late", "backfilled", "not_counted", "too_fast", "wrong_clock"),
    *("expired", "erased", "abandoned", "straying", "straying_withdrawn", "trips", "off_route", "corrections"),
    *("scrubbing", "map"),
)


def named_schemas() -> dict[str, Schema]:
    """Build the schemas of all the server's records, by the names under which `ref` points to them."""
    return {
        "Fix": _fix(),
        "Receipt": _record(_receipt_fields()),
        "Trip": _record(_trip_fields(), optional=_optional_trip_fields()),
        "Correction": _correction(),
        "Alert": _alert(),
        "Straying": _straying(),
        "Place": _record({"track": TEXT, "time": _TIME}, optional=_POSITION_FIELDS),
        "Class": _record(_CLASS_FIELDS | {"count": INTEGER, "uncertain": INTEGER, "off_route": INTEGER}),
        "ListedTarget": _mover(more_fields={}),
        "Target": _mover(more_fields=_mover_details()),
        "Erased": _record({"erased": TEXT, "events": INTEGER}),
        "Status": _status(),
        "Error": _record({"error": TEXT}, optional=_receipt_fields()),
    }


def ref(name: str) -> Schema:
    """Make a schema that points to one of the named schemas."""
    return {"$ref": f"#/components/schemas/{name}"}


def list_of(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _dict_of(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _record(required: dict[str, Schema], optional: dict[str, Schema] | None = None) -> Schema:
    """Make the schema of a JSON object from the schemas of its required and its optional fields."""
    return {"type": "object", "required": list(required), "properties": required | (optional or {})}


def _fix() -> Schema:
    required = {"track": _TEXT_OR_NUMBER, "time": _TEXT_OR_NUMBER}
    optional = _POSITION_FIELDS | {"floor": _TEXT_OR_NUMBER, "node": _TEXT_OR_NUMBER, "accuracy": NUMBER}
    return _record(required, optional)


def _receipt_fields() -> dict[str, Schema]:
    return {
        "accepted": INTEGER,
        "repeated": INTEGER,
        "late": INTEGER,
        "rejected": _dict_of(INTEGER),
        "problem": _or_null(TEXT),
    }


def _common_trip_fields() -> dict[str, Schema]:
    """Describe the fields that both a trip and its off-route alert have."""
    return {"track": TEXT, "trip": INTEGER, "start": _TIME, "end": _TIME, "uncertain": list_of(TEXT)} | _CLASS_FIELDS


def _trip_fields() -> dict[str, Schema]:
    return _common_trip_fields() | {"winding": _dict_of(INTEGER), "h": _dict_of(NUMBER)}


def _optional_trip_fields() -> dict[str, Schema]:
    letter = {"type": "array", "prefixItems": [TEXT, INTEGER]}
    return {
        "duration": _or_null(NUMBER),
        "length": _or_null(NUMBER),
        "longest_gap": _or_null(NUMBER),
        **_EVENT_FIELDS,
        "word": _or_null(list_of(letter)),
    }


def _correction() -> Schema:
    required = _trip_fields() | {
        "withdrawn": BOOLEAN,
        "was": _or_null(_dict_of(TEXT)),
        "alert": _or_null(ref("Alert")),
        "withdraws_alert": BOOLEAN,
    }
    optional = _optional_trip_fields() | {
        "amends_alert": BOOLEAN,
        "alert_from": _or_null(INTEGER),
        "alert_to": _or_null(INTEGER),
    }
    return _record(required, optional)


def _alert() -> Schema:
    required = _common_trip_fields() | {"expected": TEXT, "obstacles": list_of(TEXT), "message": TEXT}
    optional = _EVENT_FIELDS | {"silence": NUMBER}
    return _record(required, optional)


def _straying() -> Schema:
    required = {"track": TEXT, "source": TEXT, "start": _TIME, "time": _TIME, "message": TEXT}
    optional = _POSITION_FIELDS | _EVENT_FIELDS | {"silence": NUMBER}
    return _record(required, optional)


def _mover(more_fields: dict[str, Schema]) -> Schema:
    required = {
        "track": TEXT,
        "time": _or_null(_TIME),
        "source": _or_null(TEXT),
        "start": _or_null(_TIME),
        "trips": INTEGER,
    }
    return _record(required | more_fields, optional=_POSITION_FIELDS | {"straying": BOOLEAN})


def _mover_details() -> dict[str, Schema]:
    """Give the JSON schemas of the extra fields that the server returns for a single mover, and omits in a list."""
    likely_route = _record({"class": TEXT, "target": TEXT, "share": NUMBER, "label": TEXT})
    return {"h": _or_null(_dict_of(NUMBER)), "likely": list_of(likely_route), "pending": INTEGER, "expired": BOOLEAN}


def _status() -> Schema:
    counts = dict.fromkeys(_STATUS_COUNTS, INTEGER)
    details = {
        "rejected": _dict_of(INTEGER),
        "refused": _dict_of(INTEGER),
        "troubles": list_of(TEXT),
        "regions": list_of(OBJECT),
        "feeds": list_of(OBJECT),
        "notify": list_of(OBJECT),
    }
    return _record(counts | details)
