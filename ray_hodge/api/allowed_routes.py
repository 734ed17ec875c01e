"""The allowed routes of a stream, from whatever names them."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.frames import is_frame
from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.result import Result
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import composed, counted, listed, log
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.formats.results.route_files import CLASS_ID, read_routes
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.records import RouteClass, Trip
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.guessing import routes_behind

_MANY_TRIPS = (
    10  # from which examples are taken for recorded tracks, of which some may make no trip, and not for drawn ones
)


def allowed_routes(
    given: Any, layout: Layout, by: str, classify: Callable[[Any], Result]
) -> tuple[list[Route], list[Trip]]:
    """The routes, and the known trips, which are those among the given that have lines."""
    origin, named = str(given) if is_path(given) else "expect", None
    if _is_route(given):
        named = [given]
    elif is_path(given):
        named = read_routes(Path(given))
    elif isinstance(given, Iterable) and not (isinstance(given, Mapping) or is_frame(given)):
        given = given if hasattr(given, "ndim") else list(given)
        named = given if all(map(_is_route, given)) else None
    if named is None:
        result = classify(given)
        for track, reason in result.no_trip.items() if len(result.trips) < _MANY_TRIPS else ():
            raise InputError(f"{origin}: the example {track!r} makes no trip ({reason}). Draw it from gate to gate.")
        if result.no_trip:
            log.warning(f"{origin}: {counted(len(result.no_trip), 'track')} of the examples made no trip")
        named = result.trips
    if not named:
        raise InputError(f"{origin} names no route. Give at least one, or leave it out.")

    keys = {each if isinstance(each, str) else _fields(each)["class"] for each in named}
    examples = {_fields(each)["class"]: each for each in named if not isinstance(each, str)}
    routes = {key: route for key, each in examples.items() if (route := _spelt_out(each, layout, by))}
    routes |= {route.class_id: route for route in routes_behind(keys - routes.keys(), layout, by)}
    if unknown := sorted(keys - routes.keys()):
        raise InputError(
            f"{origin}: no route was found behind {listed(unknown)}. An id is a hash, and only simple routes can be "
            "told from it. Give a trip's record or an example track instead, from the same gates, landmarks and --by."
        )
    pairs = sorted({f"{route.source} → {route.target}" for route in routes.values()})
    log.info(f"Expecting {counted(len(routes), 'route')}, for {listed(pairs)}")
    trips = [each for each in named if isinstance(each, Trip)]
    return list({route.class_id: route for route in routes.values()}.values()), trips


def _is_route(value: Any) -> bool:
    return bool(CLASS_ID.fullmatch(value)) if isinstance(value, str) else isinstance(value, Trip | RouteClass)


def _fields(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else vars(value) | {"class": value.class_id}


def _spelt_out(value: Any, layout: Layout, by: str) -> Route | None:
    """The route in a record, if its fields give its id and belong to this network."""
    ids = ClassIds(layout.domain)
    try:
        fields = _fields(value)
        source, target, winding = fields["source"], fields["target"], dict(fields["winding"])
        word = [(name, sign) for name, sign in fields["word"]] if by == "homotopy" else None
        if ids.of(source, target, winding, word) != fields["class"]:
            return None
        gates = {composed(gate.name): gate.name for gate in layout.domain.gates}
        names = {composed(layout.domain.names[n]): layout.domain.names[n] for n in layout.landmark_numbers}
        winding = {names[composed(name)]: turns for name, turns in winding.items()}
        word = word and [(names[composed(name)], sign) for name, sign in word]
        source, target = gates[composed(source)], gates[composed(target)]
        label = str(fields.get("label") or "")
        return Route(ids.of(source, target, winding, word), source, target, winding, word, label)
    except (KeyError, TypeError, ValueError):
        return None
