"""Gates at the busy places, each with a rule that lets trips which only pass it go on."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.notes import counted, log
from ray_hodge.discovery.journeys import Journeys, journeys_of
from ray_hodge.discovery.places import Place, busy_places, place_of
from ray_hodge.domain.features import Feature
from ray_hodge.domain.frame import FLOORS_APART, Frame
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.crossings import crossings_of, outlines_of, stays_in, with_floors
from ray_hodge.trips.tracks import Tracks

_BESIDE = 1.5  # times a gate's radius. A journey that ends within this does not just pass it
_MOST_FLAGS = 6


def gates_on_plan(plan: Plan, tracks: Tracks, at_least: int = 0) -> list[Feature]:
    """Find discs where tracks start, stop and end. With `at_least`, so many are found even on thin evidence."""
    lines = with_floors(tracks)
    journeys = journeys_of(Lines(lines.points[:, :2], lines.offsets), tracks.times)
    floors = FLOORS_APART * lines.points[journeys.fixes, 2:]
    journeys = replace(journeys, places=np.concatenate([journeys.places, floors], axis=2))

    def is_free(place: Place) -> bool:
        storey = plan.storeys[round(place.centre[2] / FLOORS_APART)]
        return storey.allows(shapely.Point(place.centre[:2]).buffer(0.9 * place.radius))

    places = busy_places(journeys, is_free, at_least)
    gates = [
        replace(_disc(place.centre[:2], place.radius, number, plan.frame), floors=tuple(plan.floors[floor : floor + 1]))
        for number, place in enumerate(places, 1)
        for floor in [round(place.centre[2] / FLOORS_APART)]
    ]
    stops = _least_stops(plan.with_gates(gates), lines, tracks.times, journeys, places)
    return [replace(gate, min_stop=seconds) for gate, seconds in zip(gates, stops, strict=True)]


def gates_on_nodes(frame: Frame, tracks: Lines, times: Floats) -> list[Feature]:
    """Find two gates or more among tracks that go from node to node. Each is centred on a node."""
    journeys = journeys_of(tracks, times)
    nodes = tracks.points[journeys.fixes.ravel()]
    return [
        _disc(nodes[np.linalg.norm(nodes - place.centre, axis=1).argmin()], place.radius, number, frame)
        for number, place in enumerate(busy_places(journeys, lambda _: True, at_least=2), 1)
    ]


def tell_of(gates: list[Feature]) -> None:
    """Note the gates that `classify` found, as flags to copy if those can say it all."""
    if not gates:
        log.warning("no moving track starts or ends in free space, so no gates were found. Give --gate or --ends nodes")
        return
    found = counted(len(gates), "gate")
    log.warning(f"with no gates given, found {found} where tracks start, stop and end (--save-gates keeps them)")
    for gate in gates if len(gates) <= _MOST_FLAGS and not any(gate.min_stop for gate in gates) else ():
        centre = (f"{value:.10g}" for value in gate.geometry.coords[0])
        log.warning(f"  --gate '{gate.name}={','.join([*centre, *gate.floors, f'{gate.radius:g}'])}'")


def rounded_point(point: Floats, radius: float, frame: Frame) -> shapely.Point:
    """A point of the plane in the user's coordinates, to a hundredth of a radius."""
    decimals = 2 - int(np.floor(np.log10(radius))) + (5 if frame.centre else 0)
    return shapely.Point(frame.from_plane(point).round(decimals))


def _disc(centre: Floats, radius: float, number: int, frame: Frame) -> Feature:
    metres = float(f"{radius * frame.metres_per_unit:.2g}")
    return Feature("a gate that was found", rounded_point(centre, radius, frame), f"gate {number}", "gate", metres)


def _least_stops(
    plan: Plan, tracks: Lines, times: Floats, journeys: Journeys, places: list[Place]
) -> list[float | None]:
    """The `min_stop` of each gate: None if no journey only passes it."""
    found = crossings_of(outlines_of(plan), tracks)
    entries, stays = stays_in(found, times)
    entered, ended = found.take(entries), np.isfinite(stays)
    left = found.segment[np.minimum(entries + 1, len(found.segment) - 1)]
    journey: Ints = np.maximum(np.searchsorted(journeys.fixes[:, 0], entered.segment, "right") - 1, 0)
    is_under_way = ended & (journeys.fixes[journey, 0] <= entered.segment) & (left < journeys.fixes[journey, 1])
    near = np.column_stack([place_of(journeys.places[:, end], places, _BESIDE) for end in (0, 1)]) if places else None
    is_pass = is_under_way & (near is not None and (near[journey] != entered.gate[:, None]).all(axis=1))
    return [
        _threshold(stays[here & is_pass], stays[here & ended & ~is_under_way], journeys.stop_seconds)
        for here in (entered.gate == gate for gate in range(len(places)))
    ]


def _threshold(passes: Floats, stops: Floats, stop_seconds: float) -> float | None:
    """The shortest stay that tells passes from stops about as well as any does."""
    if not len(passes):
        return None
    trials = np.clip(2 * np.quantile(passes, 0.9), stop_seconds / 8, stop_seconds) * 1.2 ** np.arange(40)
    errors = (passes[:, None] >= trials).sum(axis=0) + (stops[:, None] < trials).sum(axis=0)
    return float(f"{1.05 * trials[(errors <= errors.min() + 0.01 * len(passes)).argmax()]:.2g}")
