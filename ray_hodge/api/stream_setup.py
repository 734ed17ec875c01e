"""Opening a stream: its checks, its state folder, and its gateway."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.api.allowed_routes import allowed_routes
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.shapes import PathLike
from ray_hodge.api.regions import Regions
from ray_hodge.api.result import Result
from ray_hodge.api.stream import Stream
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.domain.identity import identity_of
from ray_hodge.journal.folder import held
from ray_hodge.live.gateway import Gateway, Settings
from ray_hodge.trips.alerts import RouteWatch
from ray_hodge.trips.classes import check_rules
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.locating import Locator


def open_stream(
    regions: Regions,
    classifier: Classifier,
    locator: Locator,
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
    watch = RouteWatch(allowed_routes(options["expect"], layout, rules.by, classify) if "expect" in options else [])
    agreed = {"--reorder": settings.reorder, "--expire": settings.expire, "--expect": watch.class_ids}
    agreed |= {"--max-speed": rules.limits.speed, "--max-gap": rules.limits.gap, "--max-error": settings.max_error}

    resources = ExitStack()
    resources.callback(lambda _: regions.streams.discard(resources), keep_alive)
    regions.streams.add(resources)
    try:
        if state is None:
            state = resources.enter_context(tempfile.TemporaryDirectory(prefix="ray-hodge-"))
        identity = identity_of(solved, rules.by)
        folder = resources.enter_context(held(Path(state), identity, layout.regions, regions.owner, agreed))
        client = regions.new_client(solved.weights)
        # On a new installation, the first walk is compiled. Better now than while a sender waits.
        client.sum_along(classifier.segmenter.direct(np.zeros((1, 2), np.int64)), classifier.letters)
        stream = Stream(gateway := Gateway(client, classifier, locator, folder, settings, watch), resources)
        stream._ask(gateway.open())
    except BaseException as error:
        resources.close()
        if isinstance(error, UnavailableError):
            raise InputError(f"{error}.") from None
        raise
    return stream
