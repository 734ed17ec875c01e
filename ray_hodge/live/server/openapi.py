"""The server's routes, as OpenAPI 3.1 describes them."""

from importlib.metadata import version
from typing import Any

from ray_hodge.formats.feeds.phones import FIELDS
from ray_hodge.live.log_reader import PAGE
from ray_hodge.live.server.queries import LARGEST_PAGE, NAMES
from ray_hodge.region.homes.events import KINDS

_JSON, _LINES = "application/json", "application/x-ndjson"
_TEXT, _NUMBER, _WHOLE, _FLAG = (dict[str, Any](type=kind) for kind in ("string", "number", "integer", "boolean"))
_FORM = "application/x-www-form-urlencoded"
_PHONE_FIELDS = {
    "track": "The track's name",
    "time": "ISO 8601, or seconds or milliseconds since 1970. By default, the time of arrival",
    "lon": "The longitude",
    "lat": "The latitude",
    "accuracy": "In metres",
}
_TIME = _TEXT | {"format": "date-time"}


def description() -> dict[str, Any]:
    sent = {"anyOf": [_ref("Fix"), _list(_ref("Fix"))]}
    body = {"requestBody": {"content": {_JSON: {"schema": sent}, _LINES: {"schema": _ref("Fix")}}}}
    fields = [
        _parameter(name, _TEXT, f"{_PHONE_FIELDS[role]}. Also as {', '.join(others)}")
        for role, (name, *others) in FIELDS.items()
    ]
    fields.append(_parameter("location", _TEXT, "The latitude and the longitude, with a comma between"))
    fields.append(_parameter("valid", _TEXT, "If false or 0, the position does not count"))
    phone = _operation("Store a fix from a phone app or a Traccar server", _JSON, _ref("Receipt"), fields)
    any_object = {"schema": {"type": "object"}}
    posted = phone | {"requestBody": {"content": {_JSON: any_object, _FORM: any_object}}}
    identity = [
        _parameter("u", _TEXT, "The user, unless the header X-Limit-U names it"),
        _parameter("d", _TEXT, "The device, unless the header X-Limit-D names it"),
    ]
    owntracks = _operation("Store a fix from OwnTracks", _JSON, {"type": "array"}, identity)
    filters = [_parameter(name, _TEXT, f"Only those with this {name}") for name in NAMES] + [
        _parameter("since", _TEXT, "Only those that ended at this time or later: ISO 8601, or seconds since 1970"),
        _parameter("until", _TEXT, "Only those that ended before this time"),
        _parameter("corrected", _FLAG, "Each as it is now known, with late fixes counted"),
    ]
    kinds = _parameter("kinds", _list({"enum": list(KINDS)}), "The kinds of event wanted") | {"explode": False}
    any_event = {"anyOf": list(map(_ref, ("Alert", "Straying", "Correction", "Trip")))}
    track = {"name": "track", "in": "path", "required": True, "schema": _TEXT}
    resumed = [kinds, _parameter("after", _TEXT, "The last id that was seen, or 0. Last-Event-ID does the same")]
    paths = {
        "/fixes": {"post": _operation("Store fixes. Sending again is always safe", _JSON, _ref("Receipt")) | body},
        "/osmand": {"get": phone, "post": posted},
        "/traccar": {"post": posted},
        "/overland": {"post": posted},
        "/owntracks": {"post": owntracks | {"requestBody": {"content": {_JSON: any_object}}}},
        "/trips": {"get": _paged("Trips that have ended", _ref("Trip"), filters)},
        "/alerts": {"get": _paged("Off-route alerts, or events of the kinds named", any_event, [*filters, kinds])},
        "/late": {"get": _paged("Fixes that came after the window for reordering", _ref("Place"), [])},
        "/classes": {"get": _paged("The totals of the classes, by id", _ref("Class"), [])},
        "/targets": {"get": _paged("The targets that have not expired, by name", _ref("ListedTarget"), [])},
        "/targets/{track}": {
            "get": _operation("One target", _JSON, _ref("Target"), [track]),
            "delete": _operation("Erase a target, with its fixes, trips and alerts", _JSON, _ref("Erased"), [track]),
        },
        "/events": {"get": _operation("Server-sent events", "text/event-stream", _TEXT, resumed)},
        "/status": {"get": _operation("Counts and health", _JSON, _ref("Status"))},
        "/metrics": {"get": _operation("The same for Prometheus", "text/plain", _TEXT)},
        "/healthz": {"get": _operation("Whether it is serving", "text/plain", _TEXT) | {"security": []}},
        "/readyz": {"get": _operation("Whether it can store", "text/plain", _TEXT) | {"security": []}},
        "/openapi.json": {"get": _operation("This description", _JSON, {"type": "object"})},
        "/": {"get": _operation("The live map", "text/html", _TEXT), "post": posted},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "ray-hodge", "version": version("ray-hodge")},
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {"schemas": _schemas(), "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def _schemas() -> dict[str, Any]:
    where = dict.fromkeys(("lon", "lat", "x", "y", "z"), _NUMBER) | {"floor": _TEXT, "node": _TEXT}
    ends = {"source": _TEXT, "target": _TEXT, "class": _TEXT, "label": _TEXT}
    passage = {"track": _TEXT, "trip": _WHOLE, "start": _TIME, "end": _TIME, "uncertain": _list(_TEXT)} | ends
    marks = {"kind": {"enum": list(KINDS)}, "map": _WHOLE}
    trip = passage | {"winding": _by_name(_WHOLE), "h": _by_name(_NUMBER)}
    figures = dict.fromkeys(("duration", "length", "longest_gap"), _or_null(_NUMBER)) | marks
    figures |= {"word": _or_null(_list({"type": "array", "prefixItems": [_TEXT, _WHOLE]}))}
    changes = {"withdrawn": _FLAG, "was": _or_null(_by_name(_TEXT)), "alert": _or_null(_ref("Alert"))}
    alert_changes = {"amends_alert": _FLAG, "alert_from": _or_null(_WHOLE), "alert_to": _or_null(_WHOLE)}
    listed = {
        "track": _TEXT,
        "time": _or_null(_TIME),
        "source": _or_null(_TEXT),
        "start": _or_null(_TIME),
        "trips": _WHOLE,
    }
    likely = _list(_record({"class": _TEXT, "target": _TEXT, "share": _NUMBER, "label": _TEXT}))
    receipt = dict.fromkeys(("accepted", "repeated", "late"), _WHOLE) | {
        "rejected": _by_name(_WHOLE),
        "problem": _or_null(_TEXT),
    }
    counts = (
        "pending targets accepted repeated late backfilled not_counted too_fast wrong_clock expired erased abandoned "
    )
    counts += "straying straying_withdrawn trips off_route corrections scrubbing map"
    status = dict.fromkeys(counts.split(), _WHOLE) | dict.fromkeys(("rejected", "refused"), _by_name(_WHOLE))
    either = {"type": ["string", "number"]}
    return {
        "Fix": _record(
            {"track": either, "time": either}, where | {"floor": either, "node": either, "accuracy": _NUMBER}
        ),
        "Receipt": _record(receipt),
        "Trip": _record(trip, figures),
        "Correction": _record(trip | changes | {"withdraws_alert": _FLAG}, figures | alert_changes),
        "Alert": _record(
            passage | {"expected": _TEXT, "obstacles": _list(_TEXT), "message": _TEXT}, marks | {"silence": _NUMBER}
        ),
        "Straying": _record(
            {"track": _TEXT, "source": _TEXT, "start": _TIME, "time": _TIME, "message": _TEXT},
            where | marks | {"silence": _NUMBER},
        ),
        "Place": _record({"track": _TEXT, "time": _TIME}, where),
        "Class": _record(ends | dict.fromkeys(("count", "uncertain", "off_route"), _WHOLE)),
        "ListedTarget": _record(listed, where | {"straying": _FLAG}),
        "Target": _record(
            listed | {"h": _or_null(_by_name(_NUMBER)), "likely": likely, "pending": _WHOLE, "expired": _FLAG},
            where | {"straying": _FLAG},
        ),
        "Erased": _record({"erased": _TEXT, "events": _WHOLE}),
        "Status": _record(
            status
            | {"troubles": _list(_TEXT)}
            | dict.fromkeys(("regions", "feeds", "notify"), _list({"type": "object"}))
        ),
        "Error": _record({"error": _TEXT}, receipt),
    }


def _operation(summary: str, media: str, schema: Any, parameters: list[Any] | None = None) -> dict[str, Any]:
    refusal = {"description": "Refused. After a 503, send it again", "content": {_JSON: {"schema": _ref("Error")}}}
    responses = {"200": {"description": "OK", "content": {media: {"schema": schema}}}, "default": refusal}
    return {"summary": summary, "parameters": parameters or [], "responses": responses}


def _paged(summary: str, schema: Any, parameters: list[Any]) -> dict[str, Any]:
    limit = _parameter("limit", _WHOLE | {"minimum": 1, "maximum": LARGEST_PAGE, "default": PAGE}, "The most lines")
    operation = _operation(
        summary, _LINES, schema, [*parameters, _parameter("after", _TEXT, "From the last Link"), limit]
    )
    link = {"description": "The next page, unless this one is empty", "schema": _TEXT}
    operation["responses"]["200"] |= {"description": "One record a line", "headers": {"Link": link}}
    return operation


def _parameter(name: str, schema: Any, meaning: str) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": meaning, "schema": schema}


def _record(required: dict[str, Any], optional: dict[str, Any] | None = None) -> dict[str, Any]:
    return {"type": "object", "required": list(required), "properties": required | (optional or {})}


def _ref(name: str) -> dict[str, Any]:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(items: Any) -> dict[str, Any]:
    return {"type": "array", "items": items}


def _by_name(values: Any) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": values}


def _or_null(schema: Any) -> dict[str, Any]:
    return {"anyOf": [schema, {"type": "null"}]}
