"""The allowed routes of a stream, from whatever names them."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.frames import is_frame
from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.result import Result
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import composed, counted, listed, log
from ray_hodge.domain.layout import Layout
from ray_hodge.formats.results.route_files import CLASS_ID, read_routes
from ray_hodge.trips.alerts import Route
from ray_hodge.trips.guessing import routes_behind
from ray_hodge.trips.records import RouteClass, Trip, Word, class_id


def allowed_routes(given: Any, layout: Layout, by: str, classify: Callable[[Any], Result]) -> list[Route]:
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
        for track, reason in result.no_trip.items():
            raise InputError(f"{origin}: the example {track!r} makes no trip ({reason}). Draw it from gate to gate.")
        named = result.classes
    if not named:
        raise InputError(f"{origin} names no route. Give at least one, or leave it out.")

    keys = {each if isinstance(each, str) else _fields(each)["class"] for each in named}
    routes = {_fields(each)["class"]: route for each in named if (route := _spelt_out(each, layout, by))}
    routes |= {route.class_id: route for route in routes_behind(keys - routes.keys(), layout, by)}
    if unknown := sorted(keys - routes.keys()):
        raise InputError(
            f"{origin}: no route was found behind {listed(unknown)}. An id is a hash, and only simple routes can be "
            "told from it. Give a trip's record or an example track instead, from the same gates, landmarks and --by."
        )
    pairs = sorted({f"{route.source} → {route.target}" for route in routes.values()})
    log.info(f"Expecting {counted(len(routes), 'route')}, for {listed(pairs)}")
    return list(routes.values())


def _is_route(value: Any) -> bool:
    return bool(CLASS_ID.fullmatch(value)) if isinstance(value, str) else isinstance(value, Trip | RouteClass)


def _fields(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else vars(value) | {"class": value.class_id}


def _spelt_out(value: Any, layout: Layout, by: str) -> Route | None:
    """The route in a record, if its fields give its id and belong to this network."""
    try:
        fields = _fields(value)
        source, target, winding = fields["source"], fields["target"], dict(fields["winding"])
        word = [(name, sign) for name, sign in fields["word"]] if by == "homotopy" else None
        if _route(source, target, winding, word).class_id != fields["class"]:
            return None
        gates = {composed(gate.name): gate.name for gate in layout.domain.gates}
        names = {composed(layout.domain.names[n]): layout.domain.names[n] for n in layout.landmark_numbers}
        winding = {names[composed(name)]: turns for name, turns in winding.items()}
        word = word and [(names[composed(name)], sign) for name, sign in word]
        return _route(gates[composed(source)], gates[composed(target)], winding, word)
    except (KeyError, TypeError, ValueError):
        return None


def _route(source: str, target: str, winding: dict[str, int], word: Word | None) -> Route:
    key = class_id(source, target, {"word": word} if word else sorted(winding.items()))
    return Route(key, source, target, winding, word)
