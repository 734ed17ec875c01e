"""Named places that users give, as landmarks or to lend their names: by name, in a table, or in a file of shapes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from ray_hodge.api.inputs.frames import as_polars, has_geometry, is_frame
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.shapes import array_of, as_layer, is_path
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.formats.domains.reading import is_table_of_shapes
from ray_hodge.formats.domains.records import LayerOptions
from ray_hodge.formats.graph_csv import places_in, read_places
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.tables.table import Table

_ORIGIN = "--landmark"
_TABLES = ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods"


def as_landmarks(given: Any) -> list[Layer]:
    """A layer of point obstacles for each file, frame or mapping."""
    layers = [
        _layer(item, "landmark", LayerOptions(role="obstacle"))
        for item in (given if isinstance(given, list | tuple) else [given])
    ]
    for feature in (feature for layer in layers for feature in layer.features):
        if feature.geometry.geom_type != "Point" or not feature.name:
            raise InputError(f"{feature.where}: a landmark is a point with a name. Put other shapes in the domain.")
    return [replace(layer, features=[_marked(feature) for feature in layer.features]) for layer in layers]


def as_named_places(given: Any, options: Options) -> Layer:
    """The places of --names. --name-field may choose the property that names them."""
    layer = _layer(given, "names", LayerOptions(name_field=options.get("name_field"), role="obstacle"))
    named = [feature for feature in layer.features if feature.name and not feature.geometry.is_empty]
    if not named:
        raise InputError(f"{layer.origin}: no place has a name. Choose the property that holds them with --name-field.")
    return replace(layer, features=named)


def placed_by_user(source: Layer) -> list[str]:
    """The names of a layer's features that came as landmarks."""
    return [str(feature.name) for feature in source.features if feature.where.startswith(_ORIGIN)]


def _marked(feature: Feature) -> Feature:
    return Feature(f"{_ORIGIN} {feature.name!r}", feature.geometry, feature.name, "obstacle", floors=feature.floors)


def _layer(given: Any, origin: str, choice: LayerOptions) -> Layer:
    if is_path(given) and read_source(Path(given)).suffix in _TABLES and not is_table_of_shapes(Path(given)):
        return _of_places(str(given), *read_places(Path(given), choice.name_field))
    if is_frame(given) and not has_geometry(given):
        return _of_places(origin, *places_in(Table.of_frame(origin, as_polars(given)), choice.name_field))
    if isinstance(given, Mapping) and not isinstance(given.get("type"), str):
        given = {
            name: shapely.Point(at) if (at := array_of(value)).shape == (2,) else value for name, value in given.items()
        }
    return as_layer(given, origin, choice)


def _of_places(origin: str, names: Any, points: Any, in_degrees: bool) -> Layer:
    features = [Feature(origin, shapely.Point(point), str(name)) for name, point in zip(names, points, strict=True)]
    return Layer(origin, features, DEGREES if in_degrees else None)
