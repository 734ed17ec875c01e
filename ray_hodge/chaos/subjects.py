"""What chaos works on: the user's network and tracks, or the demo's museum and a bus line."""

import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.domains import open_domain
from ray_hodge.api.inputs.options import checked, rules_of
from ray_hodge.api.inputs.prepare import layout_of, prepare
from ray_hodge.api.inputs.saved_cleaning import cleaned_as_saved
from ray_hodge.api.inputs.tracks import as_tracks, read_context_for
from ray_hodge.base.notes import muted
from ray_hodge.chaos import bus_line
from ray_hodge.chaos.trial import Trial
from ray_hodge.experiments import demo, museum

# Seeds go round these. They are small, as a fault is likelier to meet a rare state in many short runs.
_SMALL = {"nodes": 150}
_SMALL_VISITORS = 8
_VARIANTS: list[dict[str, Any]] = [
    {"regions": 2},
    {"regions": 3, "by": "homotopy"},
    {"regions": 5},
    {"regions": 3, "basis": "random"},
    {"regions": 3, "solver": "gossip", "epsilon": 1e-4},
    {"regions": 4, "max_speed": 0.95},
    {"regions": 2, "basis": "random", "solver": "gossip", "epsilon": 1e-5},
    {"regions": 1},
]
_BUS_VARIANTS: list[dict[str, Any]] = [
    {"regions": 2},
    {"regions": 3, "max_speed": bus_line.MAX_SPEED, "max_gap": bus_line.MAX_GAP},
    {"regions": 2, "by": "homotopy"},
    {"regions": 1, "max_speed": bus_line.MAX_SPEED},
]


def trial_of(domain: Path, tracks: Sequence[Path], options: dict[str, Any]) -> Trial:
    given = checked(options)
    opened = open_domain(domain, given)
    read = as_tracks(tracks, read_context_for(opened, given))
    layout = layout_of(prepare(opened, True, given, read, find_gates=True))
    return Trial(layout, *cleaned_as_saved(read, rules_of(given), layout.source.cleaning, given))


def museum_trial(options: dict[str, Any], visitors: int = demo.VISITORS) -> Trial:
    with tempfile.TemporaryDirectory() as name:
        demo.write_inputs(folder := Path(name), 0, visitors)
        return trial_of(folder / demo.DOMAIN, [folder / demo.TRACKS], {"nodes": museum.NODES, "regions": 4} | options)


def bus_trial(options: dict[str, Any], seed: int, has_zones: bool) -> Trial:
    with tempfile.TemporaryDirectory() as name:
        domain, tracks = bus_line.write_inputs(Path(name), seed, has_zones)
        return trial_of(domain, [tracks], options)


def small_trials(options: dict[str, Any]) -> Callable[[int], Trial]:
    """A function from a seed to its trial. Flags that choose a method take the place of the variants."""
    has_method = bool(options.keys() & {"basis", "solver", "epsilon", "by"})
    museums = [{}] if has_method else _VARIANTS
    buses = [{"regions": 2}] if has_method else _BUS_VARIANTS

    @cache
    def variant(number: int) -> Trial:
        with muted():
            if number < len(museums):
                return museum_trial(_SMALL | museums[number] | options, _SMALL_VISITORS)
            return bus_trial(_SMALL | buses[number - len(museums)] | options, number, has_zones=number % 2 == 1)

    return lambda seed: variant(seed % (len(museums) + len(buses)))
