"""Works out which routes live tracks are allowed to take, from the value of --expect.

A user may name a route by its class id, by a trip or a class from an earlier result, by a trip's record in a file, or
by an example track, which is then classified.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.frames import is_frame
from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.result import Result
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log, normalise_unicode
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.formats.results.route_files import CLASS_ID, read_routes
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.records import RouteClass, Trip
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.guessing import guess_routes

# Examples that make this many trips are taken to be recorded tracks, of which some may make no trip. Fewer are taken
# to be drawn, and each must make one.
_MIN_RECORDED_TRIPS = 10


def allowed_routes(
    expect: Any, layout: Layout, by: str, classify: Callable[[Any], Result]
) -> tuple[list[Route], list[Trip]]:
    """Return the routes that --expect allows live tracks to take, and any trips that it gives as examples."""
    origin = str(expect) if is_path(expect) else "expect"
    references = _read_references(expect, origin, classify)
    if not references:
        raise InputError(f"{origin} names no route. Give at least one, or leave it out.")

    routes = _resolve_references(references, origin, layout, by)
    pairs = sorted({f"{route.source} → {route.target}" for route in routes})
    log.info(f"Expecting {count_with_noun(len(routes), 'route')}, for {join_with_and(pairs)}")

    route_by_id = {route.class_id: route for route in routes}
    known_trips = [reference for reference in references if isinstance(reference, Trip)]
    return list(route_by_id.values()), known_trips


def _read_references(expect: Any, origin: str, classify: Callable[[Any], Result]) -> Any:
    """List the class ids, trips, classes and records by which --expect names routes. Example tracks become trips."""
    if _is_reference(expect):
        return [expect]

    if is_path(expect):
        references = read_routes(Path(expect))
        if references is not None:
            return references
    elif isinstance(expect, Iterable) and not isinstance(expect, Mapping) and not is_frame(expect):
        is_array = hasattr(expect, "ndim")
        if not is_array:
            expect = list(expect)  # an iterator could be read only once
        if all(map(_is_reference, expect)):
            return list(expect)
    return _classify_examples(expect, origin, classify)


def _is_reference(value: Any) -> bool:
    """Say whether a value names one route directly: as a class id, a trip or a class."""
    if isinstance(value, str):
        return bool(CLASS_ID.fullmatch(value))
    return isinstance(value, Trip | RouteClass)


def _classify_examples(tracks: Any, origin: str, classify: Callable[[Any], Result]) -> list[Trip]:
    """Classify example tracks of the allowed routes, and return their trips. A drawn one must make a trip."""
    result = classify(tracks)
    if result.no_trip:
        if len(result.trips) < _MIN_RECORDED_TRIPS:
            track, reason = next(iter(result.no_trip.items()))
            raise InputError(f"{origin}: the example {track!r} makes no trip ({reason}). Draw it from gate to gate.")
        log.warning(f"{origin}: {count_with_noun(len(result.no_trip), 'track')} of the examples made no trip")
    return result.trips


def _resolve_references(references: Any, origin: str, layout: Layout, by: str) -> list[Route]:
    """Work out the allowed route that each class id of --expect stands for, from a record of it or else by guessing."""
    record_by_id = {_fields_of(record)["class"]: record for record in references if not isinstance(record, str)}
    bare_ids = {reference for reference in references if isinstance(reference, str)}
    class_ids = bare_ids | record_by_id.keys()

    route_by_id: dict[str, Route] = {}
    for class_id, record in record_by_id.items():
        route = _route_from_record(record, layout, by)
        if route:
            route_by_id[class_id] = route
    for route in guess_routes(class_ids - route_by_id.keys(), layout, by):
        route_by_id[route.class_id] = route

    unknown = sorted(class_ids - route_by_id.keys())
    if unknown:
        raise InputError(
            f"{origin}: no route was found behind {join_with_and(unknown)}. An id is a hash, "
            "and only simple routes can be "
            "told from it. Give a trip's record or an example track instead, from the same gates, landmarks and --by."
        )
    return list(route_by_id.values())


def _fields_of(record: Any) -> Mapping[str, Any]:
    """Return the fields of a trip, a class or a saved record that names an allowed route, with its id under "class"."""
    if isinstance(record, Mapping):
        return record
    return vars(record) | {"class": record.class_id}


def _route_from_record(record: Any, layout: Layout, by: str) -> Route | None:
    """Read an allowed route from a saved trip or class, or return None if it does not fit its id or this network."""
    domain = layout.domain
    class_ids = ClassIds(domain)
    try:
        fields = _fields_of(record)
        source = fields["source"]
        target = fields["target"]
        winding = dict(fields["winding"])
        word = [(name, sign) for name, sign in fields["word"]] if by == "homotopy" else None
        if class_ids.of(source, target, winding, word) != fields["class"]:
            return None

        # The record may have its names in another Unicode form, so each is replaced by the network's own spelling.
        gate_names = _by_composed_form(gate.name for gate in domain.gates)
        landmark_names = _by_composed_form(domain.names[number] for number in layout.landmark_numbers)
        source = gate_names[normalise_unicode(source)]
        target = gate_names[normalise_unicode(target)]
        winding = {landmark_names[normalise_unicode(name)]: turns for name, turns in winding.items()}
        if word:
            word = [(landmark_names[normalise_unicode(name)], sign) for name, sign in word]

        label = str(fields.get("label") or "")
        return Route(class_ids.of(source, target, winding, word), source, target, winding, word, label)
    except (KeyError, TypeError, ValueError):
        return None


def _by_composed_form(names: Iterable[str]) -> dict[str, str]:
    return {normalise_unicode(name): name for name in names}
