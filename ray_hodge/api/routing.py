"""From tracks alone to routes: discovery writes a domain, and the regions classify against it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ray_hodge.api.inputs.domains import FILE_OPTIONS, open_domain
from ray_hodge.api.inputs.landmarks import placed_by_user
from ray_hodge.api.inputs.options import Options, engine_of, refuse, rules_of
from ray_hodge.api.inputs.prepare import meshed, shaped
from ray_hodge.api.inputs.shapes import Given, is_path
from ray_hodge.api.inputs.tracks import as_tracks, read_context_for
from ray_hodge.api.network import Network
from ray_hodge.api.pipeline import warming_up
from ray_hodge.api.result import Result
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, keeping_notes, log
from ray_hodge.discovery.gates import gates_on_plan
from ray_hodge.discovery.holes import LEAST_SIDE
from ray_hodge.discovery.landmarks import FoundDomain
from ray_hodge.discovery.ranking import Detail
from ray_hodge.domain.features import Layer
from ray_hodge.domain.layout import DEFAULT_FORMS, Layout
from ray_hodge.domain.planning import furnished, make_plan
from ray_hodge.report.findings import Findings, Level
from ray_hodge.trips.floors import placed_on, stretches_on
from ray_hodge.walking.shard import Method


def find_routes(tracks: Given, options: Options, check: Callable[[Layout], None] | None = None) -> Result:
    """Find routes on a network that ends with the call. `check` may refuse the layout before a region starts."""
    with keeping_notes() as notes, warming_up(options, tracks, *filter(is_path, [options.get("map")])):
        rules, detail, opened = rules_of(options), options.get("detail"), _open_map(options)
        read = as_tracks(tracks, read_context_for(opened, options, "map" not in options or is_path(options["map"])))
        log.info(f"Read {counted(len(read.names), 'track')} with {counted(len(read.times), 'fix')}")
        source, frame = shaped(opened, is_path(options.get("map")), options, read)
        plan = make_plan(source, frame)
        placed = placed_on(plan, read, rules.limits)
        cleaned = stretches_on(plan, placed, rules.limits)[0]
        if not plan.gates:
            source = replace(source, features=[*source.features, *gates_on_plan(plan, cleaned)])
            plan = furnished(plan, source)
            log.info(f"Found {counted(len(plan.gates), 'gate')} where tracks start, stop and end")
        found = FoundDomain(source, plan, cleaned, placed_by_user(source))
        log.info(f"Found {counted(len(_landmarks(found, detail)), 'landmark')} to tell routes apart")

        # The regions get the landmarks of every level, in the very frame that the saved domain will have.
        chosen, finest = found.layer(detail), found.layer("all")
        own_frame = replace(chosen.frame(True), guessed=frame.guessed) if chosen.features else frame
        plan = make_plan(finest, own_frame)
        if own_frame != frame:
            placed = placed_on(plan, read, rules.limits)
        del read, cleaned
        layout = meshed(finest, plan, options, Method())
        counted_now = np.flatnonzero(np.isin(plan.names, _landmarks(found, detail)))
        layout = replace(layout, forms=np.intersect1d(layout.possible_forms, counted_now)[:DEFAULT_FORMS])
        if check:
            check(layout)
        with Network(layout, engine_of(options)) as network:
            findings = network._classify(placed, rules, find_gates=False, notes=notes)

    @cache
    def at(level: Detail) -> Findings:
        trips = list(found.ranking.coarsened(findings.trips, level))
        return findings.with_trips(trips, _landmarks(found, level), _verdict(found, level))

    levels = [Level(str(level or "default"), lambda level=level: at(level)) for level in found.ranking.levels(detail)]  # type: ignore[misc]
    return Result(replace(at(detail), levels=levels, level=str(detail or "default")), chosen)


def _open_map(options: Options) -> Layer:
    if "map" not in options:
        refuse(options, FILE_OPTIONS[:4], "routes without --map")
        return Layer("the tracks' domain", [])
    opened = open_domain(options["map"], options)
    if not isinstance(opened, Layer) or opened.floors[1:]:
        raise InputError("--map takes the obstacles of one floor. For a building, a mesh or a network, use classify.")
    return replace(opened, features=[replace(feature, floors=()) for feature in opened.features])


def _landmarks(found: FoundDomain, detail: Detail) -> list[str]:
    return [*found.ranking.fixed, *found.ranking.pairs_by_landmark(detail)]


def _verdict(found: FoundDomain, detail: Detail) -> list[str]:
    """Say plainly if the tracks show no routes."""
    look = "--report shows the tracks"
    if not found.layer(detail).having("gate"):
        return [f"No routes: too few tracks start, stop or end at the same places. {look}, and --gate sets the ends."]
    if _landmarks(found, detail):
        return []
    if found.most_trips < 2 * LEAST_SIDE:
        return [f"Too few trips to show a choice of route: it takes {2 * LEAST_SIDE} between two gates. {look}."]
    more = ", and --detail all tells small differences apart" * bool(_landmarks(found, "all"))
    return [f"No choice of route: the traffic between two gates does not part round anything. {look}{more}."]
