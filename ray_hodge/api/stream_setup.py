"""Opening a stream: its checks, its state folder, and its gateway."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ray_hodge.api.allowed_routes import allowed_routes
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.shapes import PathLike
from ray_hodge.api.regions import Regions
from ray_hodge.api.result import Result
from ray_hodge.api.stream import Stream
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.domain.identity import identity_of
from ray_hodge.journal.states import held
from ray_hodge.live.gateway import Gateway, Settings
from ray_hodge.trips.classes import check_rules
from ray_hodge.trips.classifier import Classifier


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
    settings = Settings(**{name: options[name] for name in Settings.__annotations__ if name in options})
    routes = allowed_routes(options["expect"], layout, rules.by, classify) if "expect" in options else []
    agreed = {
        "--reorder": settings.reorder,
        "--expire": settings.expire,
        "--expect": sorted({route.class_id for route in routes}),
    }
    agreed |= {"--max-speed": rules.limits.speed, "--max-gap": rules.limits.gap, "--max-error": settings.max_error}

    resources = ExitStack()
    resources.callback(lambda _: regions.streams.discard(resources), keep_alive)
    regions.streams.add(resources)
    try:
        is_lasting = regions.is_detached and state is not None
        if state is None:
            state = resources.enter_context(tempfile.TemporaryDirectory(prefix="ray-hodge-"))
        identity = identity_of(solved, rules.by)
        own = resources.enter_context(held(os.fspath(state), identity, layout.regions, regions.owner, agreed))
        client = regions.new_client(solved)
        stream = Stream(gateway := Gateway(client, classifier, own, settings, routes, is_lasting), resources)
        stream._ask(gateway.open())
    except BaseException as error:
        resources.close()
        if isinstance(error, UnavailableError):
            raise InputError(f"{error}.") from None
        raise
    return stream
