"""Puts the gates and zones that a caller gives into a domain, and applies --stop to them.

Gates and zones are together called ends, as trips start and end there. In a layer, both have the role "gate".
"""

from dataclasses import replace

import shapely

from ray_hodge.api.inputs.options import Options, seconds_of
from ray_hodge.api.inputs.shapes import as_layers, layer_options_of
from ray_hodge.domain.plans.features import Feature, Layer

END_OPTIONS = "gates", "zones", "stop"


def read_ends(options: Options) -> list[Layer]:
    """Read --gates and --zones as layers, in which every feature is marked as a gate or as a zone."""
    gate_layers = _read_gate_layers(options, "gates")
    zone_layers = [_as_zones(layer) for layer in _read_gate_layers(options, "zones")]
    return gate_layers + zone_layers


def with_ends(source: Layer, ends: list[Layer], options: Options) -> Layer:
    """Put the caller's gates and zones into a domain, and apply --add-gate and --stop.

    Given gates replace all of the domain's own gates and zones. Zones that are given alone replace only its zones.
    """
    if ends:
        gates_stay = "gates" not in options
        source = source.replace_role("gate", ends, stays=lambda feature: gates_stay and not feature.is_zone)
    for layer in _read_gate_layers(options, "add_gate"):
        source = source.add_role_from("gate", layer)
    return with_stop_option(source, options)


def with_stop_option(source: Layer, options: Options) -> Layer:
    """Apply --stop, if given, as `min_stop`: how long a mover must stay in a gate or zone for its trip to end there."""
    if "stop" not in options:
        return source
    seconds = seconds_of(options, "stop")
    features = [replace(feature, min_stop=seconds) if _can_stop_in(feature) else feature for feature in source.features]
    return replace(source, features=features)


def _can_stop_in(feature: Feature) -> bool:
    """Say whether a feature is a gate or zone in which a mover can stay. Nothing can stay on a gate that is a line."""
    return feature.role == "gate" and shapely.get_dimensions(feature.geometry) != 1


def _read_gate_layers(options: Options, name: str) -> list[Layer]:
    """Read the value of one option as layers of gates. An option that was not given has none."""
    if name not in options:
        return []
    layers = as_layers(options[name], name, layer_options_of(options, "gate"))
    return [layer.narrow_to_role("gate") for layer in layers]


def _as_zones(layer: Layer) -> Layer:
    return replace(layer, features=[replace(feature, is_zone=True) for feature in layer.features])
