"""Makes the workloads for fault tests (chaos trials), from the user's files or from a generated museum and bus line."""

import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.domains import open_domain
from ray_hodge.api.inputs.options import check_options, rules_of
from ray_hodge.api.inputs.prepare import layout_of, prepare_network
from ray_hodge.api.inputs.saved_cleaning import apply_saved_cleaning
from ray_hodge.api.inputs.tracks import as_tracks, read_context_for
from ray_hodge.base.notes import muted
from ray_hodge.chaos import bus_line
from ray_hodge.chaos.trial import Trial
from ray_hodge.experiments import demo, museum

# Successive seeds take these variants in turn.
# They are small, as a fault is likelier to meet a rare state in many short runs.
_SMALL_MESH = {"nodes": 150}
_SMALL_VISITORS = 8
_MUSEUM_VARIANTS: list[dict[str, Any]] = [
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
    """Make the workload for a fault test from the user's files: a domain or a network, and its tracks."""
    options = check_options(options)
    opened_domain = open_domain(domain, options)
    raw_tracks = as_tracks(tracks, read_context_for(opened_domain, options))
    layout = layout_of(prepare_network(opened_domain, True, options, raw_tracks, find_gates=True))
    clean_tracks, rules = apply_saved_cleaning(raw_tracks, rules_of(options), layout.source.cleaning, options)
    return Trial(layout, clean_tracks, rules)


def museum_trial(options: dict[str, Any], visitors: int = demo.VISITORS) -> Trial:
    """Make the workload for a fault test from the demo's museum and its generated visitors."""
    defaults = {"nodes": museum.NODES, "regions": 4}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        demo.write_inputs(folder, 0, visitors)
        return trial_of(folder / demo.DOMAIN, [folder / demo.TRACKS], defaults | options)


def bus_trial(options: dict[str, Any], seed: int, has_zones: bool) -> Trial:
    """Make the workload for a fault test from the generated bus line and a few buses."""
    with tempfile.TemporaryDirectory() as name:
        domain, tracks = bus_line.write_inputs(Path(name), seed, has_zones)
        return trial_of(domain, [tracks], options)


def small_trials(options: dict[str, Any]) -> Callable[[int], Trial]:
    """Return a function that gives each seed a small workload for a fault test, a museum or a bus line, built once.

    If the options choose a method, they take the place of the variants, leaving one museum and one bus line.
    """
    chooses_method = bool(options.keys() & {"basis", "solver", "epsilon", "by"})
    museums = [{}] if chooses_method else _MUSEUM_VARIANTS
    buses = [{"regions": 2}] if chooses_method else _BUS_VARIANTS
    variant_count = len(museums) + len(buses)

    @cache
    def build_variant(number: int) -> Trial:
        with muted():
            if number < len(museums):
                return museum_trial(_SMALL_MESH | museums[number] | options, _SMALL_VISITORS)

            bus_options = _SMALL_MESH | buses[number - len(museums)] | options
            return bus_trial(bus_options, seed=number, has_zones=number % 2 == 1)

    return lambda seed: build_variant(seed % variant_count)
