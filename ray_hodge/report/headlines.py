"""What a first view shows: the busiest flows, and then the real choices, each in a colour of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from ray_hodge.analysis.summary import main_routes
from ray_hodge.trips.records import RouteClass

# As in web/colours.js. Neighbours are far apart, so the routes of one pair take colours that follow each other.
COLOURS = (
    "#1f6fd6", "#f07f13", "#12a071", "#c93c9b", "#d9ab00", "#7250d4",
    "#8fae12", "#173f86", "#f2708a", "#0b6660", "#9a5b24", "#14aecb",
)  # fmt: skip
_MOST_FLOWS = 6  # if there are choices enough to take the other colours
_MOST_OF_A_CHOICE = 3  # routes, likewise


@dataclass(frozen=True)
class Headlines:
    """The routes that are named in a first view. There is a colour for each."""

    flows: list[RouteClass]  # the busiest routes of pairs that have no choice
    choices: list[list[RouteClass]]  # the main routes of the pairs that have one

    @property
    def routes(self) -> list[RouteClass]:
        return [*self.flows, *(each for pair in self.choices for each in pair)]

    @property
    def colours(self) -> dict[str, str]:
        return {each.class_id: colour for each, colour in zip(self.routes, COLOURS, strict=False)}


def headlines_of(pairs: Sequence[Sequence[RouteClass]]) -> Headlines:
    """Choose among some pairs, which come busiest first. Round trips wait for the others, as they lead nowhere."""
    if sum(map(len, pairs)) <= len(COLOURS) or len(pairs) == 1:
        return _all_of(pairs)
    ordered = sorted(pairs, key=lambda pair: pair[0].source == pair[0].target)
    mains = [own for own in map(main_routes, ordered) if own] or [[pair[0]] for pair in ordered]
    flows = [own[0] for own in mains if len(own) == 1]
    choices = [own for own in mains if len(own) > 1]

    room = len(COLOURS) - min(len(flows), _MOST_FLOWS)
    chosen = []
    for own in choices:
        share = max(_MOST_OF_A_CHOICE, len(COLOURS) // len(choices))
        if room >= 2:
            chosen.append(own[: min(share, room)])
            room -= len(chosen[-1])
    return Headlines(flows[: len(COLOURS) - sum(map(len, chosen))], chosen)


def _all_of(pairs: Sequence[Sequence[RouteClass]]) -> Headlines:
    flows = [pair[0] for pair in pairs if len(pair) == 1]
    return Headlines(flows, [list(pair[: len(COLOURS)]) for pair in pairs if pair[1:]])
