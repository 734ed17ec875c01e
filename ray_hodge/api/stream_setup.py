"""Sets up live classification from Python: checks the network, claims its state, and starts a gateway for fixes."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ray_hodge.api.allowed_routes import allowed_routes
from ray_hodge.api.inputs.options import Options, spans_of
from ray_hodge.api.regions import Regions
from ray_hodge.api.result import Result
from ray_hodge.api.stream import Stream
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.base.options import flag
from ray_hodge.client.learning import learn_known_trips
from ray_hodge.domain.networks.identity import describe_map, digests_of
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.formats.sources import PathLike
from ray_hodge.journal.manifest import StateRequirements
from ray_hodge.journal.states import held
from ray_hodge.live.gateway import Gateway, LiveSettings
from ray_hodge.trips.classifying.classes import Rules, check_rules
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.records import Trip


def open_stream(
    regions: Regions,
    classifier: Classifier,
    state: PathLike | None,
    options: Options,
    classify: Callable[[Any], Result],
    keep_alive: object,
) -> Stream:
    """Open a stream that classifies live fixes on a network's regions, checking what it can before they start.

    `classify` is used for example tracks of allowed routes. `keep_alive` is held until the stream closes.
    """
    solved = classifier.solved
    rules = classifier.rules
    _check_can_stream(solved, rules)
    settings, known_trips = _read_settings(options, solved.layout, rules, classify)
    shared_settings = _settings_to_agree_on(settings, rules)
    wanted = StateRequirements(
        map=describe_map(solved, rules.by),
        homes=solved.layout.regions,
        adopts=bool(options.get("adopt")),
        forms_of_format_1=digests_of(solved)["forms"],
    )

    # The callback takes `keep_alive` only so that the stack holds a reference to it until the stream closes.
    resources = ExitStack()
    resources.callback(lambda _: regions.streams.discard(resources), keep_alive)
    regions.streams.add(resources)
    try:
        is_detached = regions.is_detached and state is not None  # a temporary state cannot outlive its stream
        if state is None:
            state = resources.enter_context(tempfile.TemporaryDirectory(prefix="ray-hodge-"))
        held_state = resources.enter_context(held(os.fspath(state), wanted, regions.owner, shared_settings))

        client = regions.new_client(solved)
        map_count = len(held_state.maps)
        if wanted.adopts and map_count > 1:
            log.info(f"The state is on its map {map_count}. Trips under way carry on where their fixes are kept")
        settings = replace(settings, known=learn_known_trips(client, classifier, settings.routes, known_trips))

        gateway = Gateway(client, classifier, held_state, settings, is_detached)
        stream = Stream(gateway, resources)
        stream._run_on_gateway(gateway.open())
        held_state.scrubber.start()
    except BaseException as error:
        resources.close()
        if isinstance(error, UnavailableError):
            raise InputError(f"{error}.") from None
        raise
    return stream


def _check_can_stream(solved: SolvedNetwork, rules: Rules) -> None:
    """Raise InputError unless a network can classify live fixes: it needs gates, and whole-number classes."""
    check_rules(rules, solved.layout)
    if not solved.layout.domain.gates:
        raise InputError("the network has no gates, and live feeds cannot find them. Give --gates or --gate.")
    if solved.columns is None:
        raise InputError("live feeds need whole-number classes, which these random forms lack. Use --basis cuts.")


def _read_settings(
    options: Options, layout: Layout, rules: Rules, classify: Callable[[Any], Result]
) -> tuple[LiveSettings, list[Trip]]:
    """Convert a caller's options to the settings for live tracking, and list any example trips of --expect."""
    spans = spans_of(options)
    limits = {name: options[name] for name in ("max_targets", "max_error") if name in options}
    if "expect" not in options:
        return LiveSettings(spans, **limits), []
    routes, known_trips = allowed_routes(options["expect"], layout, rules.by, classify)
    return LiveSettings(spans, routes=routes, **limits), known_trips


def _settings_to_agree_on(settings: LiveSettings, rules: Rules) -> dict[str, Any]:
    """Return the settings, by flag, on which all servers must agree if they store live tracks in the same state."""
    spans = {flag(name): seconds for name, seconds in vars(settings.spans).items()}
    return {
        **spans,
        "--expect": sorted(route.class_id for route in settings.routes),
        "--max-speed": rules.limits.speed,
        "--max-gap": rules.limits.gap,
        "--max-error": settings.max_error,
    }
