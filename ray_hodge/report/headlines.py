"""Chooses the headlines: the few routes that a map's first view names, each in a colour of its own.

A *pair* is the classes between one source and one target. A pair with one main route is a *flow*, and a pair with
several is a *choice*. The busiest flows and the busiest choices share the colours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ray_hodge.analysis.summary import main_routes
from ray_hodge.trips.records import RouteClass

# As in web/colours.js. Neighbours are far apart, so the routes of one pair take colours that follow each other.
COLOURS = (
    "#1f6fd6", "#f07f13", "#12a071", "#c93c9b", "#d9ab00", "#7250d4",
    "#8fae12", "#173f86", "#f2708a", "#0b6660", "#9a5b24", "#14aecb",
)  # fmt: skip

# These two limits hold only if there are choices enough to take the other colours.
_MAX_FLOWS = 6
_MAX_ROUTES_OF_A_CHOICE = 3


@dataclass(frozen=True)
class Headlines:
    """The routes that a map's first view names and colours. There are no more of them than there are colours."""

    flows: list[RouteClass]  # the busiest routes of pairs that have no choice
    choices: list[list[RouteClass]]  # the main routes of the pairs that have one

    @property
    def routes(self) -> list[RouteClass]:
        return [*self.flows, *(route for pair in self.choices for route in pair)]

    @property
    def colours(self) -> dict[str, str]:
        """The colour of each route that a map highlights, by its class id."""
        return {route.class_id: colour for route, colour in zip(self.routes, COLOURS, strict=False)}


def choose_headlines(pairs: Sequence[Sequence[RouteClass]]) -> Headlines:
    """Choose the few routes that a map names and colours when it opens.

    `pairs` has the classes of each pair of source and target, the busiest pair first.
    """
    if sum(map(len, pairs)) <= len(COLOURS) or len(pairs) == 1:
        return _headlines_of_all_classes(pairs)

    # Round trips come last, as they lead nowhere.
    ordered = sorted(pairs, key=lambda pair: pair[0].source == pair[0].target)
    candidates = [routes for routes in map(main_routes, ordered) if routes]
    if not candidates:
        candidates = [[pair[0]] for pair in ordered]
    flows = [routes[0] for routes in candidates if len(routes) == 1]
    choices = [routes for routes in candidates if len(routes) > 1]

    free_colours = len(COLOURS) - min(len(flows), _MAX_FLOWS)
    shown_choices = []
    for routes in choices:
        if free_colours < 2:  # too few to show a choice
            break
        max_routes = max(_MAX_ROUTES_OF_A_CHOICE, len(COLOURS) // len(choices))
        shown_routes = routes[: min(max_routes, free_colours)]
        shown_choices.append(shown_routes)
        free_colours -= len(shown_routes)

    flow_colours = len(COLOURS) - sum(map(len, shown_choices))
    return Headlines(flows[:flow_colours], shown_choices)


def _headlines_of_all_classes(pairs: Sequence[Sequence[RouteClass]]) -> Headlines:
    """Choose every class of trips to be named and coloured on a map, also the rare ones, as far as the colours go."""
    flows = [pair[0] for pair in pairs if len(pair) == 1]
    choices = [list(pair[: len(COLOURS)]) for pair in pairs if len(pair) > 1]
    return Headlines(flows, choices)
