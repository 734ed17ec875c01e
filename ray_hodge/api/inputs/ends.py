"""The gates and zones that a caller gives, and --stop, put into a domain."""

from dataclasses import replace

import shapely

from ray_hodge.api.inputs.options import Options, seconds_of
from ray_hodge.api.inputs.shapes import as_layers, layer_options_of
from ray_hodge.domain.plans.features import Feature, Layer

END_OPTIONS = "gates", "zones", "stop"


def given_ends(options: Options) -> list[Layer]:
    """The layers of --gates and of --zones, in which every feature has its role."""
    gates = _layers(options, "gates")
    zones = [replace(layer, features=list(map(_as_zone, layer.features))) for layer in _layers(options, "zones")]
    return gates + zones


def with_ends(source: Layer, given: list[Layer], options: Options) -> Layer:
    """Put given ends into a domain. Gates replace all of its own, and zones alone replace only its zones."""
    if given:
        gates_stay = "gates" not in options
        source = source.replacing("gate", given, stays=lambda feature: gates_stay and not feature.is_zone)
    for layer in _layers(options, "add_gate"):
        source = source.adding("gate", layer)
    return with_stop(source, options)


def with_stop(source: Layer, options: Options) -> Layer:
    """Give each gate and zone the `min_stop` of --stop. Nothing can stay on a gate that is a line."""
    if "stop" not in options:
        return source
    seconds = seconds_of(options, "stop")
    features = [
        replace(each, min_stop=seconds) if each.role == "gate" and shapely.get_dimensions(each.geometry) != 1 else each
        for each in source.features
    ]
    return replace(source, features=features)


def _layers(options: Options, name: str) -> list[Layer]:
    if name not in options:
        return []
    return [layer.only("gate") for layer in as_layers(options[name], name, layer_options_of(options, "gate"))]


def _as_zone(feature: Feature) -> Feature:
    return replace(feature, is_zone=True)
