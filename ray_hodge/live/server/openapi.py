"""The OpenAPI 3.1 description of the server's endpoints. The schemas of its records are in `openapi_schemas`."""

from importlib.metadata import version
from typing import Any

from ray_hodge.formats.feeds.phones import FIELDS
from ray_hodge.live.log_reader import PAGE_SIZE
from ray_hodge.live.server.openapi_schemas import (
    BOOLEAN,
    INTEGER,
    KIND,
    OBJECT,
    TEXT,
    Schema,
    list_of,
    named_schemas,
    ref,
)
from ray_hodge.live.server.queries import MAX_PAGE_SIZE, TEXT_FILTERS

_JSON = "application/json"
_JSON_LINES = "application/x-ndjson"
_FORM = "application/x-www-form-urlencoded"

_PHONE_FIELD_MEANINGS = {
    "track": "The track's name",
    "time": "ISO 8601, or seconds or milliseconds since 1970. By default, the time of arrival",
    "lon": "The longitude",
    "lat": "The latitude",
    "accuracy": "In metres",
}


def openapi_document() -> dict[str, Any]:
    """Build the OpenAPI document that the server gives at /openapi.json."""
    return {
        "openapi": "3.1.0",
        "info": {"title": "ray-hodge", "version": version("ray-hodge")},
        "security": [{}, {"token": []}],  # a server may have no token
        "paths": _write_paths() | _read_paths() | _service_paths(),
        "components": {
            "schemas": named_schemas(),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _write_paths() -> dict[str, Any]:
    """Describe the endpoints that take fixes."""
    one_or_many_fixes = {"anyOf": [ref("Fix"), list_of(ref("Fix"))]}
    post_fixes = _operation("Store fixes. Sending again is always safe", _JSON, ref("Receipt"))
    post_fixes |= _request_body({_JSON: one_or_many_fixes, _JSON_LINES: ref("Fix")})

    user_and_device = [
        _parameter("u", TEXT, "The user, unless the header X-Limit-U names it"),
        _parameter("d", TEXT, "The device, unless the header X-Limit-D names it"),
    ]
    post_owntracks = _operation("Store a fix from OwnTracks", _JSON, {"type": "array"}, user_and_device)
    post_owntracks |= _request_body({_JSON: OBJECT})

    return {
        "/fixes": {"post": post_fixes},
        "/osmand": {"get": _phone_get(), "post": _phone_post()},
        "/traccar": {"post": _phone_post()},
        "/overland": {"post": _phone_post()},
        "/owntracks": {"post": post_owntracks},
    }


def _read_paths() -> dict[str, Any]:
    """Describe the endpoints for events, late fixes, classes and movers."""
    filters = _filter_parameters()
    kinds = _parameter("kinds", list_of(KIND), "The kinds of event wanted") | {"explode": False}
    after = _parameter("after", TEXT, "The last id that was seen, or 0. Last-Event-ID does the same")
    track = {"name": "track", "in": "path", "required": True, "schema": TEXT}
    any_event = {"anyOf": [ref("Alert"), ref("Straying"), ref("Correction"), ref("Trip")]}

    return {
        "/trips": {"get": _paged("Trips that have ended", ref("Trip"), filters)},
        "/alerts": {"get": _paged("Off-route alerts, or events of the kinds named", any_event, [*filters, kinds])},
        "/late": {"get": _paged("Fixes that came after the window for reordering", ref("Place"), [])},
        "/classes": {"get": _paged("The totals of the classes, by id", ref("Class"), [])},
        "/targets": {"get": _paged("The targets that have not expired, by name", ref("ListedTarget"), [])},
        "/targets/{track}": {
            "get": _operation("One target", _JSON, ref("Target"), [track]),
            "delete": _operation("Erase a target, with its fixes, trips and alerts", _JSON, ref("Erased"), [track]),
        },
        "/events": {"get": _operation("Server-sent events", "text/event-stream", TEXT, [kinds, after])},
    }


def _service_paths() -> dict[str, Any]:
    """Describe the endpoints for the server's health, for its OpenAPI document and for the live map."""
    no_token: dict[str, Any] = {"security": []}
    return {
        "/status": {"get": _operation("Counts and health", _JSON, ref("Status"))},
        "/metrics": {"get": _operation("The same for Prometheus", "text/plain", TEXT)},
        "/healthz": {"get": _operation("Whether it is serving", "text/plain", TEXT) | no_token},
        "/readyz": {"get": _operation("Whether it can store", "text/plain", TEXT) | no_token},
        "/openapi.json": {"get": _operation("This description", _JSON, OBJECT)},
        "/": {"get": _operation("The live map", "text/html", TEXT), "post": _phone_post()},
    }


def _phone_get() -> dict[str, Any]:
    """Describe the operation that takes a phone's fix from the query string."""
    parameters = [
        _parameter(name, TEXT, f"{_PHONE_FIELD_MEANINGS[role]}. Also as {', '.join(other_names)}")
        for role, (name, *other_names) in FIELDS.items()
    ]
    parameters.append(_parameter("location", TEXT, "The latitude and the longitude, with a comma between"))
    parameters.append(_parameter("valid", TEXT, "If false or 0, the position does not count"))
    return _operation("Store a fix from a phone app or a Traccar server", _JSON, ref("Receipt"), parameters)


def _phone_post() -> dict[str, Any]:
    """Describe the operation that takes a phone's fix from the query string, a form or a JSON body."""
    return _phone_get() | _request_body({_JSON: OBJECT, _FORM: OBJECT})


def _filter_parameters() -> list[dict[str, Any]]:
    """Describe the query parameters that filter trips and alerts."""
    return [
        *(_parameter(name, TEXT, f"Only those with this {name}") for name in TEXT_FILTERS),
        _parameter("since", TEXT, "Only those that ended at this time or later: ISO 8601, or seconds since 1970"),
        _parameter("until", TEXT, "Only those that ended before this time"),
        _parameter("corrected", BOOLEAN, "Each as it is now known, with late fixes counted"),
    ]


def _operation(summary: str, media_type: str, schema: Schema, parameters: list[Any] | None = None) -> dict[str, Any]:
    """Describe one method of one HTTP endpoint for OpenAPI, with the schemas of its answer and of the usual error."""
    success = {"description": "OK", "content": {media_type: {"schema": schema}}}
    refusal = {"description": "Refused. After a 503, send it again", "content": {_JSON: {"schema": ref("Error")}}}
    return {"summary": summary, "parameters": parameters or [], "responses": {"200": success, "default": refusal}}


def _paged(summary: str, schema: Schema, parameters: list[Any]) -> dict[str, Any]:
    """Describe an operation that answers with a page of JSON lines, and with a link to the next page."""
    after = _parameter("after", TEXT, "From the last Link")
    page_size = INTEGER | {"minimum": 1, "maximum": MAX_PAGE_SIZE, "default": PAGE_SIZE}
    limit = _parameter("limit", page_size, "The most lines")
    operation = _operation(summary, _JSON_LINES, schema, [*parameters, after, limit])

    link = {"description": "The next page, unless this one is empty", "schema": TEXT}
    operation["responses"]["200"] |= {"description": "One record a line", "headers": {"Link": link}}
    return operation


def _parameter(name: str, schema: Schema, meaning: str) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": meaning, "schema": schema}


def _request_body(schemas: dict[str, Schema]) -> dict[str, Any]:
    """Describe for OpenAPI the request bodies that an endpoint takes, from the schema for each media type."""
    content = {media_type: {"schema": schema} for media_type, schema in schemas.items()}
    return {"requestBody": {"content": content}}
