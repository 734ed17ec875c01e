"""From tracks alone to routes: discovery writes a domain, and the regions classify against it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ray_hodge.analysis.summary import Calendar
from ray_hodge.api.inputs.batches import BatchInput, is_large, with_tracks
from ray_hodge.api.inputs.calendar import calendar_of
from ray_hodge.api.inputs.domains import FILE_OPTIONS, open_domain
from ray_hodge.api.inputs.ends import with_stop
from ray_hodge.api.inputs.landmarks import as_named_places, placed_by_user
from ray_hodge.api.inputs.options import Options, engine_of, refuse, rules_of, seconds_of
from ray_hodge.api.inputs.prepare import meshed, shaped
from ray_hodge.api.inputs.saved_cleaning import cleaned_as_saved
from ray_hodge.api.inputs.shapes import Given, is_path
from ray_hodge.api.inputs.tracks import read_context_for
from ray_hodge.api.network import Network
from ray_hodge.api.pipeline import warming_up
from ray_hodge.api.result import Result
from ray_hodge.api.routing_cleaning import cleaned_as_needed, cleaning_of, tell_of_choice
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, keeping_notes, listed, log
from ray_hodge.discovery.cleaning import chosen_max_error
from ray_hodge.discovery.coverage import Coverage
from ray_hodge.discovery.ends import found_ends, with_min_stops
from ray_hodge.discovery.holes import LEAST_SIDE
from ray_hodge.discovery.journeys import Journeys, journeys_of
from ray_hodge.discovery.landmarks import FoundDomain
from ray_hodge.discovery.naming import Gazetteer
from ray_hodge.discovery.ranking import Detail
from ray_hodge.domain.coordinates.frame import polar_system
from ray_hodge.domain.networks.layout import DEFAULT_FORMS, Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.domain.plans.planning import furnished, make_plan
from ray_hodge.formats.tracks.quality import accuracy_of, without_inaccurate
from ray_hodge.report.findings import Findings, Level
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import placed_on
from ray_hodge.walking.shard import Method

_SAMPLE_PARTS = 4  # of a large input, which is some millions of fixes


@dataclass(frozen=True)
class _Discovery:
    """What was found in some tracks."""

    domain: FoundDomain
    rules: Rules
    coverage: Coverage
    has_given_ends: bool


def find_routes(tracks: Given, options: Options, check: Callable[[Layout], None] | None = None) -> Result:
    """Find routes on a network that ends with the call. `check` may refuse the layout before a region starts."""
    calendar = calendar_of(options)
    files = tracks, *filter(is_path, [options.get("map")])
    with keeping_notes() as notes, warming_up(options, *files, spills_early=is_large(tracks)):
        opened = _open_map(options)
        names = as_named_places(options["names"], options) if "names" in options else None
        context = read_context_for(opened, options, "map" not in options or is_path(options["map"]))
        work = partial(_routes_in, opened, names, calendar, options, check, notes)
        return with_tracks(tracks, replace(context, keeps_accuracy=True), engine_of(options), work, _SAMPLE_PARTS)


def _routes_in(
    opened: Layer,
    names: Layer | None,
    calendar: Calendar,
    options: Options,
    check: Callable[[Layout], None] | None,
    notes: list[str],
    given: BatchInput,
) -> Result:
    detail = options.get("detail")
    max_error = options.get("max_error") or opened.cleaning.max_error or chosen_max_error(accuracy_of(given.tracks))
    given.max_error = max_error and float(max_error)
    with given.quiet_if_sample():
        given.tracks = without_inaccurate(given.tracks, given.max_error)
    opened = _suited_to_pole(opened, given.tracks, options)
    source, frame = shaped(opened, is_path(options.get("map")), options, given.tracks)
    discovery = _discover(source, make_plan(source, frame), given, names, options)
    found = discovery.domain

    # The regions get the landmarks of every level, in the very frame that the saved domain will have.
    chosen = found.layer(detail)
    finest = found.layer("all")
    plan = make_plan(finest, replace(chosen.frame(True), guessed=frame.guessed) if chosen.features else frame)
    with given.quiet_if_sample():
        given.tracks = placed_on(plan, given.tracks, discovery.rules.limits)
    layout = meshed(finest, plan, options, Method())
    counted_now = np.flatnonzero(np.isin(plan.names, _landmarks(found, detail)))
    layout = replace(layout, forms=np.intersect1d(layout.possible_forms, counted_now)[:DEFAULT_FORMS])
    if check:
        check(layout)
    with Network(layout, engine_of(options)) as network:
        findings = network._classify(given.tracks, discovery.rules, False, calendar, notes, given=given)

    @cache
    def at(level: Detail) -> Findings:
        trips = list(found.ranking.coarsened(findings.unlabelled, level, findings.classifier.class_ids))
        coarser = findings.with_trips(trips, _landmarks(found, level), _verdict(discovery, level))
        classifier = findings.classifier.labelling_by(partial(found.ranking.of_pair, detail=level))
        return replace(coarser, classifier=classifier, coverage=discovery.coverage)

    levels = [Level(str(level or "default"), partial(at, level)) for level in found.ranking.levels(detail)]
    return Result(replace(at(detail), levels=levels, level=str(detail or "default")), chosen)


def _open_map(options: Options) -> Layer:
    if "map" not in options:
        refuse(options, FILE_OPTIONS[:4], "routes without --map")
        return Layer("the tracks' domain", [])
    opened = open_domain(options["map"], options)
    opened = (
        opened.layout.source if isinstance(options["map"], Result) and isinstance(opened, SolvedNetwork) else opened
    )
    if not isinstance(opened, Layer) or opened.floors[1:]:
        raise InputError("--map takes the obstacles of one floor. For a building, a mesh or a network, use classify.")
    return replace(opened, features=[replace(feature, floors=()) for feature in opened.features])


def _suited_to_pole(opened: Layer, read: Tracks, options: Options) -> Layer:
    """Work in a polar projection if the tracks come close to a pole, and nothing else is given in degrees."""
    is_free_to_choose = not options.keys() & {"map", "crs", "area", "gates", "zones", "add_gate", "landmark"}
    crs = polar_system(read.lines.points[:, 1]) if is_free_to_choose and read.axes == "lon, lat" else None
    if not crs:
        return opened
    log.warning(f"the tracks come close to a pole, so the domain and the trips' lines are in {crs}, and not in degrees")
    return replace(opened, crs=crs)


def _discover(source: Layer, plan: Plan, given: BatchInput, names: Layer | None, options: Options) -> _Discovery:
    gazetteer = Gazetteer(names, plan.frame)
    is_sample = given.parted is not None and len(given.parted.slices) > _SAMPLE_PARTS
    if is_sample:
        log.info(f"Looking for places and holes in a sample of {counted(len(given.tracks.names), 'track')}")
    with given.quiet_if_sample():
        _, rules = cleaned_as_saved(given.tracks, rules_of(options), source.cleaning, options)
        placed = placed_on(plan, given.tracks, rules.limits)
    cleaned = cleaned_as_needed(plan, placed, rules.limits)
    del placed
    cleaning = cleaning_of(cleaned.limits, given.max_error)
    tell_of_choice(cleaning, source.cleaning, options)
    tracks = cleaned.tracks

    stop_seconds = seconds_of(options, "stop") if "stop" in options else None
    journeys = journeys_of(tracks.lines, tracks.times, plan.frame.metres_per_unit, stop_seconds)
    has_given_ends = any(not gate.where.startswith("add_gate") for gate in source.having("gate"))
    if not has_given_ends:
        source = with_stop(_with_found_ends(source, plan, tracks, journeys, gazetteer, options), options)
    if any(cleaning):
        features = [replace(each, cleaning=cleaning) if each.role == "gate" else each for each in source.features]
        source = replace(source, features=features)

    found = FoundDomain(source, furnished(plan, source), tracks, placed_by_user(source), gazetteer)
    gazetteer.tell_of_use()
    log.info(f"Found {counted(len(_landmarks(found, options.get('detail'))), 'landmark')} to tell routes apart")
    coverage = Coverage(tracks, journeys, is_sample=is_sample)
    return _Discovery(found, replace(rules, limits=cleaned.limits), coverage, has_given_ends)


def _with_found_ends(
    source: Layer, plan: Plan, tracks: Tracks, journeys: Journeys, gazetteer: Gazetteer, options: Options
) -> Layer:
    """Find gates and zones, beside any gates of --add-gate."""
    added = with_min_stops(source.having("gate"), plan, tracks, journeys)
    found = found_ends(plan.with_gates(added), tracks, journeys, finds_turnarounds="stop" not in options)
    zones = sum(each.is_zone for each in found)
    counts = [counted(count, kind) for kind, count in (("gate", len(found) - zones), ("zone", zones)) if count]
    stop = "" if tracks.audit.untimed else f". A stop lasts {journeys.rule.seconds:g} s or more (--stop)"
    log.info(f"Found {listed(counts) or 'no places'} where tracks start, stop and end{stop}")
    others = [feature for feature in source.features if feature.role != "gate"]
    return replace(source, features=[*others, *added, *gazetteer.lent_to_ends(found, plan, added)])


def _landmarks(found: FoundDomain, detail: Detail) -> list[str]:
    return [*found.ranking.fixed, *found.ranking.pairs_by_landmark(detail)]


def _verdict(discovery: _Discovery, detail: Detail) -> list[str]:
    """Say plainly if the tracks show no routes, and why."""
    found = discovery.domain
    look = "--report shows the tracks"
    if not found.layer(detail).having("gate"):
        return [f"No routes: no track goes anywhere. {look}."]
    if _landmarks(found, detail):
        return []
    if found.most_trips >= 2 * LEAST_SIDE:
        more = ", and --detail all tells small differences apart" * bool(_landmarks(found, "all"))
        return [
            f"No choice of route was found: the traffic between two places parts round no clear ground. {look}{more}."
        ]
    if discovery.has_given_ends:
        return ["Too few trips join the given places, and no others were looked for. --add-gate adds to those found."]
    return [f"Too few trips to show a choice of route: it takes {2 * LEAST_SIDE} between two places. {look}."]
