"""Opening a stream: its checks, its state folder, and its gateway."""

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
from ray_hodge.client.learning import learn
from ray_hodge.domain.networks.identity import digests_of, map_of
from ray_hodge.formats.sources import PathLike
from ray_hodge.journal.manifest import Wanted
from ray_hodge.journal.states import held
from ray_hodge.live.gateway import Gateway, Settings
from ray_hodge.trips.classifying.classes import check_rules
from ray_hodge.trips.classifying.classifier import Classifier


def open_stream(
    regions: Regions,
    classifier: Classifier,
    state: PathLike | None,
    options: Options,
    classify: Callable[[Any], Result],
    keep_alive: object,
) -> Stream:
    """Open a stream, refusing what it can before the regions start.

    `classify` is for example tracks of allowed routes. `keep_alive` is held until the stream closes.
    """
    solved, rules = classifier.solved, classifier.rules
    layout = solved.layout
    check_rules(rules, layout)
    if not layout.domain.gates:
        raise InputError("the network has no gates, and live feeds cannot find them. Give --gates or --gate.")
    if solved.columns is None:
        raise InputError("live feeds need whole-number classes, which these random forms lack. Use --basis cuts.")
    spans = spans_of(options)
    routes, examples = (
        allowed_routes(options["expect"], layout, rules.by, classify) if "expect" in options else ([], [])
    )
    settings = Settings(
        spans, routes=routes, **{name: options[name] for name in ("max_targets", "max_error") if name in options}
    )
    agreed = {flag(name): value for name, value in vars(spans).items()} | {
        "--expect": sorted(route.class_id for route in routes)
    }
    agreed |= {"--max-speed": rules.limits.speed, "--max-gap": rules.limits.gap, "--max-error": settings.max_error}
    wanted = Wanted(map_of(solved, rules.by), layout.regions, bool(options.get("adopt")), digests_of(solved)["forms"])

    resources = ExitStack()
    resources.callback(lambda _: regions.streams.discard(resources), keep_alive)
    regions.streams.add(resources)
    try:
        is_detached = regions.is_detached and state is not None
        if state is None:
            state = resources.enter_context(tempfile.TemporaryDirectory(prefix="ray-hodge-"))
        own = resources.enter_context(held(os.fspath(state), wanted, regions.owner, agreed))
        client = regions.new_client(solved)
        if wanted.adopts and own.maps[1:]:
            log.info(f"The state is on its map {len(own.maps)}. Trips under way carry on where their fixes are kept")
        settings = replace(settings, known=learn(client, classifier, routes, examples))
        stream = Stream(gateway := Gateway(client, classifier, own, settings, is_detached), resources)
        stream._ask(gateway.open())
        own.scrubber.start()
    except BaseException as error:
        resources.close()
        if isinstance(error, UnavailableError):
            raise InputError(f"{error}.") from None
        raise
    return stream
