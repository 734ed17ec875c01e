"""Reads the named positions that a user gives: the points of --landmark, and the shapes of --names.

Either may come as a mapping by name, as a table, or as a file of shapes.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from ray_hodge.api.inputs.frames import as_polars, has_geometry, is_frame
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.shapes import array_of, as_layer, is_geojson, is_path
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.formats.domains.reading import is_table_of_shapes
from ray_hodge.formats.domains.records import LayerOptions
from ray_hodge.formats.graph_csv import places_in, read_places
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.tables.table import Table

# The `where` of a feature starts with this if the user gave it as a landmark.
_LANDMARK_ORIGIN = "--landmark"
_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods"


def read_landmarks(landmarks: Any) -> list[Layer]:
    """Read the value of --landmark, giving a layer of point obstacles for each file, frame or mapping in it."""
    sources = landmarks if isinstance(landmarks, list | tuple) else [landmarks]
    layers = [_read_named_layer(source, "landmark", LayerOptions(role="obstacle")) for source in sources]
    return [replace(layer, features=[_as_landmark(feature) for feature in layer.features]) for layer in layers]


def read_names(names: Any, options: Options) -> Layer:
    """Read the named shapes of --names, which lend their names to the gates and obstacles that `routes` finds.

    --name-field may choose the property that holds the names.
    """
    layer_options = LayerOptions(name_field=options.get("name_field"), role="obstacle")
    layer = _read_named_layer(names, "names", layer_options)
    named = [feature for feature in layer.features if feature.name and not feature.geometry.is_empty]
    if not named:
        raise InputError(f"{layer.origin}: no place has a name. Choose the property that holds them with --name-field.")
    return replace(layer, features=named)


def user_landmark_names(source: Layer) -> list[str]:
    """List the names of the features of a domain that the user gave with --landmark."""
    return [str(feature.name) for feature in source.features if feature.where.startswith(_LANDMARK_ORIGIN)]


def _as_landmark(feature: Feature) -> Feature:
    """Check that a feature is a named point, and make it an obstacle that is marked as the user's own landmark."""
    if feature.geometry.geom_type != "Point" or not feature.name:
        raise InputError(f"{feature.where}: a landmark is a point with a name. Put other shapes in the domain.")
    where = f"{_LANDMARK_ORIGIN} {feature.name!r}"
    return Feature(where, feature.geometry, feature.name, "obstacle", floors=feature.floors)


def _read_named_layer(source: Any, origin: str, layer_options: LayerOptions) -> Layer:
    """Read a layer from a table or frame of named points, from a mapping by name, or from any source of shapes."""
    if _is_table_of_points(source):
        names, points, in_degrees = read_places(Path(source), layer_options.name_field)
        return _layer_of_points(str(source), names, points, in_degrees)

    if is_frame(source) and not has_geometry(source):
        table = Table.of_frame(origin, as_polars(source))
        names, points, in_degrees = places_in(table, layer_options.name_field)
        return _layer_of_points(origin, names, points, in_degrees)

    if isinstance(source, Mapping) and not is_geojson(source):
        source = {name: _pair_as_point(value) for name, value in source.items()}
    return as_layer(source, origin, layer_options)


def _is_table_of_points(source: Any) -> bool:
    """Say whether a source is a table's file that has coordinates in its columns, and not whole shapes."""
    if not is_path(source):
        return False
    path = Path(source)
    return read_source(path).suffix in _TABLE_SUFFIXES and not is_table_of_shapes(path)


def _pair_as_point(value: Any) -> Any:
    """Convert a pair of numbers to a shapely point, and leave any other value as it is."""
    position = array_of(value)
    return shapely.Point(position) if position.shape == (2,) else value


def _layer_of_points(origin: str, names: Any, points: Any, in_degrees: bool) -> Layer:
    features = [Feature(origin, shapely.Point(point), str(name)) for name, point in zip(names, points, strict=True)]
    return Layer(origin, features, DEGREES if in_degrees else None)
