"""From shapes with properties, as any format has them, to features."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import composed, counted, listed, log
from ray_hodge.domain.networks.relevance import pairs_in
from ray_hodge.domain.plans.features import Feature, Layer, Role, floor_name
from ray_hodge.formats.geojson import CLEANING_FIELDS

MAX_RECORDS = 2_000_000  # of one file, before it is cropped
NO_ROLES = "none"
_ROLES: dict[str, Any] = {each: each for each in get_args(Role)} | {"stairs": "ladder", "lift": "ladder"}
_TRUE = "true", "t", "yes", "1", "1.0"
_LIKE_A_NAME = re.compile(r"(?<!file)name|^(title|label|nom|nome|nombre|naam|navn|namn|nimi|nazwa)$")


@dataclass(frozen=True)
class LayerOptions:
    """What the user says about a file."""

    layer: str | None = None
    name_field: str | None = None
    role_field: str | None = None
    crs: str | None = None  # takes the place of the file's own, which may be unreadable
    role: Role | None = None  # of a file of gates or areas. The fields and the layer then hold only where they fit


@dataclass(frozen=True)
class Record:
    where: str
    geometry: shapely.Geometry | None
    properties: Mapping[Any, Any]


@dataclass(frozen=True)
class Records:
    origin: str
    items: Sequence[Record]
    crs: str | None = None
    unclosed: int = 0  # the shapes whose rings the reader closed
    is_sorted_by_place: bool = False  # for a spatial index, so that the order in which they were written is lost


# A file's layers by name. Only those that are chosen get read.
Layers: TypeAlias = dict[str, Callable[[], Records]]


def check_count(count: int, origin: str) -> None:
    if count > MAX_RECORDS:
        raise InputError(f"{origin} has {count:,} features, and the limit is {MAX_RECORDS:,}. Export a part of it.")


def role_named(layer: str) -> Role | None:
    name = layer.strip().lower()
    return _ROLES.get(name) or _ROLES.get(name.removesuffix("s"))


def layer_of(records: Records, choice: LayerOptions, usual_role: Role | None = None) -> Layer:
    origin = records.origin
    items = [item for item in records.items if item.geometry is not None and not item.geometry.is_empty]
    if empty := len(records.items) - len(items):
        log.warning(f"{origin}: left out {counted(empty, 'feature')} with no geometry")
    if records.unclosed:
        log.warning(f"{origin}: repaired {counted(records.unclosed, 'feature')} with a ring that was not closed")
    rows = [{_key(key): value for key, value in item.properties.items()} for item in items]
    fields = {_key(key): str(key) for item in items for key in item.properties}
    name_field = _name_field(rows, fields, choice, origin)
    role_field = _role_field(rows, fields, choice, origin)
    features = [
        _feature(item, _text(row.get(name_field)), row if role_field else {}, role_field, usual_role)
        for item, row in zip(items, rows, strict=True)
    ]
    return Layer(origin, features, records.crs)


def _name_field(rows: list[dict[str, Any]], fields: dict[str, str], choice: LayerOptions, origin: str) -> str:
    if choice.name_field and (not choice.role or _key(choice.name_field) in fields):
        return _field(choice.name_field, "--name-field", fields, origin)
    if any(_text(row.get("name")) for row in rows):
        return "name"
    likely = [key for key in fields if _LIKE_A_NAME.search(key)]
    distinct = {key: len({_text(row.get(key)) for row in rows} - {None}) for key in likely}
    if not any(distinct.values()):
        return "name"
    best = max(likely, key=distinct.__getitem__)
    log.info(f"{origin}: took the names from {fields[best]}. --name-field chooses another field")
    return best


def _role_field(rows: list[dict[str, Any]], fields: dict[str, str], choice: LayerOptions, origin: str) -> str:
    """The property that holds the roles, or "" if the file's properties mean something else."""
    if not choice.role_field:
        return "role"
    if choice.role and _key(choice.role_field) not in fields:
        return "role" if all((_text(row.get("role")) or "gate").lower() in _ROLES for row in rows) else ""
    return "" if _key(choice.role_field) == NO_ROLES else _field(choice.role_field, "--role-field", fields, origin)


def _field(name: str, flag: str, fields: dict[str, str], origin: str) -> str:
    if _key(name) not in fields:
        cure = f"Give {flag} one of {listed(list(fields.values()), 20)}." if fields else f"Leave {flag} out."
        raise InputError(f"{origin} has no field {name!r}. {cure}")
    return _key(name)


def _feature(item: Record, name: str | None, given: dict[str, Any], role_field: str, usual: Role | None) -> Feature:
    role, radius = _text(given.get(role_field)), _text(given.get("radius"))
    place = item.where + (f" ({name})" if name else "")
    way_out = f"If the file means something else by it, give --role-field {NO_ROLES}."
    if role and role.lower() not in _ROLES:
        raise InputError(
            f"{place}: the role {role!r} is unknown. Use obstacle, area, gate, stairs or ladder. {way_out}"
        )

    def number(what: str, text: str | None, unit: str) -> float | None:
        try:
            return None if text is None else float(re.sub(r",(?=\d\d?$)", ".", text))  # 1,500 could be either
        except ValueError:
            raise InputError(
                f"{place}: {what} {text!r} is no number. Give plain {unit}, such as 250. {way_out}"
            ) from None

    kind, key, pairs = (
        _ROLES[role.lower()] if role else usual,
        _text(given.get("gate_key")),
        _text(given.get("counts_for")),
    )

    def numbers(unit: str, *fields: str) -> tuple[Any, ...]:
        return tuple(number(field, _text(given.get(field)), unit) for field in fields)

    is_zone = (_text(given.get("is_zone")) or "").lower() in _TRUE
    stop_radius, min_trip_radius = numbers("metres", "stop_radius", "min_trip_radius")
    anchor = numbers("coordinates", "anchor_x", "anchor_y") if is_zone else (None,)
    cleaning = numbers("numbers", *CLEANING_FIELDS)
    return Feature(
        place,
        item.geometry,
        name,
        kind,
        radius=number("the radius", radius, "metres")
        if radius and shapely.get_dimensions(item.geometry) == 0
        else None,
        floors=_floors(given, kind),
        min_stop=number("min_stop", _text(given.get("min_stop")), "seconds"),
        key=key and key.removesuffix(".0"),  # a column of numbers with gaps may come back as decimals
        counts_for=pairs_in(pairs, place) if pairs else None,
        is_zone=is_zone,
        stop_radius=stop_radius,
        min_trip_radius=min_trip_radius,
        anchor=None if None in anchor else anchor,
        identity=_text(given.get("found_id")),
        cleaning=cleaning if any(each is not None for each in cleaning) else None,
    )


def _floors(given: dict[str, Any], role: Role | None) -> tuple[str, ...]:
    floors = given.get("floors")
    if floors is None or not (role == "ladder" or isinstance(floors, list)):  # a city block's `floors` is its height
        floors = given.get("floor")
    floors = floors if isinstance(floors, list) else (_text(floors) or "").strip("[]").split(",")
    return tuple(floor_name(text) for floor in floors if (text := _text(floor)))


def _key(field: Any) -> str:
    return str(field).strip().lower()


def _text(value: Any) -> str | None:
    # JSON can spell half a surrogate pair, which no output could hold. NaN is how some libraries write an empty cell.
    text = "" if value is None or value != value else str(value).strip().encode(errors="replace").decode()
    return composed(text) or None
