"""Turns shapes with properties, as read from a vector file of any format, into the features of a domain.

Each format's reader gives `Records`, and does not interpret the properties. This module finds the names, roles, radii
and floors among them, so that a property means the same in every format.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log, normalise_unicode
from ray_hodge.domain.networks.relevance import parse_gate_pairs
from ray_hodge.domain.plans.features import Feature, Layer, Role, floor_name
from ray_hodge.formats.geojson import CLEANING_FIELDS

MAX_RECORDS = 2_000_000  # of one file, before it is cropped
NO_ROLES = "none"  # as --role-field, it says that the file's properties mean something else

# From each word for a role in a file to the role.
_ROLES: dict[str, Any] = {role: role for role in get_args(Role)} | {"stairs": "ladder", "lift": "ladder"}
_TRUE_WORDS = ("true", "t", "yes", "1", "1.0")
_LIKE_A_NAME = re.compile(r"(?<!file)name|^(title|label|nom|nome|nombre|naam|navn|namn|nimi|nazwa)$")
_NO_ROLES_ADVICE = f"If the file means something else by it, give --role-field {NO_ROLES}."


@dataclass(frozen=True)
class LayerOptions:
    """The user's options for reading a file of shapes: which layer, which fields, and which coordinate system."""

    layer: str | None = None
    name_field: str | None = None
    role_field: str | None = None
    crs: str | None = None  # takes the place of the file's own, which may be unreadable
    role: Role | None = None  # of a file of gates or areas. The fields and the layer then hold only where they fit


@dataclass(frozen=True)
class Record:
    """One shape from a vector file, with its properties as the file has them."""

    where: str  # the file and the feature or line, for messages
    geometry: shapely.Geometry | None
    properties: Mapping[Any, Any]


@dataclass(frozen=True)
class Records:
    """All the shapes of one layer of a vector file, before their properties are interpreted."""

    origin: str  # the file and perhaps the layer, for messages
    items: Sequence[Record]
    crs: str | None = None
    unclosed: int = 0  # the shapes whose rings the reader closed
    is_sorted_by_position: bool = False  # for a spatial index, so that the order in which they were written is lost


# A file's layers by name, each as a function that reads it. Only those that are chosen get read.
Layers: TypeAlias = dict[str, Callable[[], Records]]


def check_count(count: int, origin: str) -> None:
    """Raise an error if a vector file has more features than the limit."""
    if count > MAX_RECORDS:
        raise InputError(f"{origin} has {count:,} features, and the limit is {MAX_RECORDS:,}. Export a part of it.")


def role_named(layer: str) -> Role | None:
    """Return the role that the name of a layer or folder stands for, as "Gates" does for gate, or else None."""
    name = layer.strip().lower()
    return _ROLES.get(name) or _ROLES.get(name.removesuffix("s"))


def layer_from_records(records: Records, options: LayerOptions, default_role: Role | None = None) -> Layer:
    """Convert the shapes from a file to map features, such as obstacles and gates, by their properties."""
    origin = records.origin
    items = [item for item in records.items if item.geometry is not None and not item.geometry.is_empty]
    empty_count = len(records.items) - len(items)
    if empty_count:
        log.warning(f"{origin}: left out {count_with_noun(empty_count, 'feature')} with no geometry")
    if records.unclosed:
        log.warning(
            f"{origin}: repaired {count_with_noun(records.unclosed, 'feature')} with a ring that was not closed"
        )

    # Fields are matched by key, whatever their case. `fields` keeps the file's own spelling, for messages.
    rows = [{_field_key(field): value for field, value in item.properties.items()} for item in items]
    fields = {_field_key(field): str(field) for item in items for field in item.properties}
    name_field = _choose_name_field(rows, fields, options, origin)
    role_field = _choose_role_field(rows, fields, options, origin)

    features = []
    for item, row in zip(items, rows, strict=True):
        name = _text(row.get(name_field))
        properties = row if role_field else {}
        features.append(_make_feature(item, name, properties, role_field, default_role))
    return Layer(origin, features, records.crs)


def _choose_name_field(rows: list[dict[str, Any]], fields: dict[str, str], options: LayerOptions, origin: str) -> str:
    """Choose the property that holds the names of a layer's features.

    It is the user's choice, or `name`, or else the field like a name that has the most different values.
    """
    if options.name_field and (not options.role or _field_key(options.name_field) in fields):
        return _require_field(options.name_field, "--name-field", fields, origin)
    if any(_text(row.get("name")) for row in rows):
        return "name"

    candidates = [key for key in fields if _LIKE_A_NAME.search(key)]
    distinct_counts = {key: len({_text(row.get(key)) for row in rows} - {None}) for key in candidates}
    if not any(distinct_counts.values()):
        return "name"
    best = max(candidates, key=lambda key: distinct_counts[key])
    log.info(f"{origin}: took the names from {fields[best]}. --name-field chooses another field")
    return best


def _choose_role_field(rows: list[dict[str, Any]], fields: dict[str, str], options: LayerOptions, origin: str) -> str:
    """Choose the property that gives each shape of a layer its role, such as gate or obstacle.

    Returns "" if the layer's properties mean something else.
    """
    if not options.role_field:
        return "role"

    key = _field_key(options.role_field)
    if options.role and key not in fields:
        roles = (_text(row.get("role")) for row in rows)
        are_all_known = all(role is None or role.lower() in _ROLES for role in roles)
        return "role" if are_all_known else ""
    if key == NO_ROLES:
        return ""
    return _require_field(options.role_field, "--role-field", fields, origin)


def _require_field(name: str, flag: str, fields: dict[str, str], origin: str) -> str:
    """Check that a layer of shapes has the property that a command-line flag names, and return its key.

    If it does not, the error lists the layer's properties.
    """
    key = _field_key(name)
    if key not in fields:
        advice = f"Give {flag} one of {join_with_and(list(fields.values()), 20)}." if fields else f"Leave {flag} out."
        raise InputError(f"{origin} has no field {name!r}. {advice}")
    return key


def _make_feature(
    item: Record, name: str | None, properties: dict[str, Any], role_field: str, default_role: Role | None
) -> Feature:
    """Build one feature of a domain from a shape, by parsing its role, radius, floors and other properties."""
    where = f"{item.where} ({name})" if name else item.where

    def text(field: str) -> str | None:
        return _text(properties.get(field))

    def number(field: str, unit: str) -> Any:
        return _parse_number(text(field), field, unit, where)

    role = _parse_role(text(role_field), where) or default_role
    is_zone = (text("is_zone") or "").lower() in _TRUE_WORDS
    stop_radius = number("stop_radius", "metres")
    min_trip_radius = number("min_trip_radius", "metres")

    anchor = None
    if is_zone:
        anchor_x = number("anchor_x", "coordinates")
        anchor_y = number("anchor_y", "coordinates")
        if anchor_x is not None and anchor_y is not None:
            anchor = (anchor_x, anchor_y)

    cleaning = tuple(number(field, "numbers") for field in CLEANING_FIELDS)
    has_cleaning = any(limit is not None for limit in cleaning)

    radius = None
    radius_text = text("radius")
    if radius_text and shapely.get_dimensions(item.geometry) == 0:  # only points have one
        radius = _parse_number(radius_text, "the radius", "metres", where)

    gate_key = text("gate_key")
    if gate_key:
        gate_key = gate_key.removesuffix(".0")  # a column of numbers with gaps may come back as decimals
    pairs = text("counts_for")

    return Feature(
        where,
        item.geometry,
        name,
        role,
        radius=radius,
        floors=_parse_floors(properties, role),
        min_stop=number("min_stop", "seconds"),
        key=gate_key,
        counts_for=parse_gate_pairs(pairs, where) if pairs else None,
        is_zone=is_zone,
        stop_radius=stop_radius,
        min_trip_radius=min_trip_radius,
        anchor=anchor,
        identity=text("found_id"),
        cleaning=cleaning if has_cleaning else None,
    )


def _parse_role(text: str | None, where: str) -> Role | None:
    if text is None:
        return None
    if text.lower() not in _ROLES:
        raise InputError(
            f"{where}: the role {text!r} is unknown. Use obstacle, area, gate, stairs or ladder. {_NO_ROLES_ADVICE}"
        )
    return _ROLES[text.lower()]


def _parse_number(text: str | None, label: str, unit: str, where: str) -> float | None:
    """Parse a feature's property as a number, which may have a decimal comma before one or two digits."""
    if text is None:
        return None
    try:
        return float(re.sub(r",(?=\d\d?$)", ".", text))  # the comma in 1,500 could also part thousands
    except ValueError:
        raise InputError(
            f"{where}: {label} {text!r} is no number. Give plain {unit}, such as 250. {_NO_ROLES_ADVICE}"
        ) from None


def _parse_floors(properties: dict[str, Any], role: Role | None) -> tuple[str, ...]:
    """Return the floors of a building that a map feature is on, or that a ladder joins, from `floors` or `floor`."""
    floors = properties.get("floors")
    if floors is None or not (role == "ladder" or isinstance(floors, list)):  # a city block's `floors` is its height
        floors = properties.get("floor")
    if not isinstance(floors, list):
        floors = (_text(floors) or "").strip("[]").split(",")
    return tuple(floor_name(text) for text in map(_text, floors) if text)


def _field_key(field: Any) -> str:
    return str(field).strip().lower()


def _text(value: Any) -> str | None:
    """Convert the value of a property to stripped and normalised text, or to None if it is empty."""
    if value is None or value != value:  # NaN is how some libraries write an empty cell
        return None
    # JSON can spell half a surrogate pair, which no output could hold.
    text = str(value).strip().encode(errors="replace").decode()
    return normalise_unicode(text) or None
