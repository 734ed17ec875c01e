"""Opening a stream on a network."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ray_hodge.api.expected import allowed_routes
from ray_hodge.api.inputs.options import rules_of
from ray_hodge.api.inputs.shapes import PathLike
from ray_hodge.api.stream import Stream
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.journal.folder import held
from ray_hodge.live.alerts import RouteWatch
from ray_hodge.live.gateway import Gateway, Settings
from ray_hodge.live.identity import identity_of
from ray_hodge.trips.classes import check_rules

if TYPE_CHECKING:
    from ray_hodge.api.network import Network


def open_stream(network: "Network", state: PathLike | None, options: dict[str, Any]) -> Stream:
    """What can be refused without the regions is refused before they start."""
    solved, rules = network._solved, rules_of(options)
    layout = solved.layout
    check_rules(rules, layout)
    if not layout.domain.gates:
        raise InputError("the network has no gates, and live feeds cannot find them. Give --gates or --gate.")
    if solved.columns is None:
        raise InputError("live feeds need whole-number classes, which these random forms lack. Use --basis cuts.")
    settings = Settings(**{name: options[name] for name in Settings.__annotations__ if name in options})
    routes = []
    if "expect" in options:
        routes = allowed_routes(
            options["expect"], layout, rules.by, lambda tracks: network.classify(tracks, by=options.get("by"))
        )
    watch = RouteWatch(routes)

    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ray-hodge-")) if state is None else state)
        agreed = {"--reorder": settings.reorder, "--expire": settings.expire, "--expect": watch.class_ids}
        agreed |= {"--max-speed": rules.limits.speed, "--max-gap": rules.limits.gap}
        folder = stack.enter_context(held(path, identity_of(solved, rules.by), layout.regions, network._owner, agreed))
        client = network._another_client()
        classifier = network._classifier(layout.domain, layout.source.having("gate"), rules)
        # On a new installation, the first walk is compiled. Better now than while a sender waits.
        client.sum_along(classifier.segmenter.direct(np.zeros((1, 2), np.int64)), classifier.letters)
        stream = Stream(
            gateway := Gateway(client, classifier, network._locator, folder, settings, watch), stack.pop_all()
        )
    try:
        stream._ask(gateway.open())
    except BaseException as error:
        stream.close()
        raise InputError(f"{error}.") if isinstance(error, UnavailableError) else error from None
    return stream
