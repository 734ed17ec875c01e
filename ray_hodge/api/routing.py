"""Finds routes from tracks alone, for `routes`: it infers gates and obstacles, and classifies the tracks by them.

Discovery ranks its landmarks in levels of detail. The regions classify once, against the landmarks of the finest level.
The classes of any coarser level then follow from those trips, with no further walk.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ray_hodge.analysis.summary import Calendar
from ray_hodge.api.inputs.batches import BatchInput, is_large, read_and_process
from ray_hodge.api.inputs.calendar import calendar_of
from ray_hodge.api.inputs.domains import MAP_EDIT_OPTIONS, open_domain
from ray_hodge.api.inputs.landmarks import read_names
from ray_hodge.api.inputs.layers import prepare_layer
from ray_hodge.api.inputs.layouts import lay_out_plan
from ray_hodge.api.inputs.options import Options, engine_of, refuse_options
from ray_hodge.api.inputs.shapes import Given, is_path
from ray_hodge.api.inputs.tracks import read_context_for
from ray_hodge.api.network import Network
from ray_hodge.api.pipeline import warming_up
from ray_hodge.api.result import Result
from ray_hodge.api.routing_discovery import SAMPLE_PARTS, Discovery, discover, explain_lack_of_routes, landmarks_at
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import keeping_notes, log
from ray_hodge.discovery.cleaning import choose_max_error
from ray_hodge.discovery.ranking import Detail
from ray_hodge.domain.coordinates.frame import polar_system
from ray_hodge.domain.networks.layout import DEFAULT_FORMS, Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.planning import make_plan
from ray_hodge.formats.tracks.quality import accuracy_of, without_inaccurate
from ray_hodge.report.findings import Findings, Level
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import convert_for_plan
from ray_hodge.walking.shard import Method

# With any of these options, the user's own coordinates decide the domain's coordinate system.
_OPTIONS_WITH_COORDINATES = "map", "crs", "area", "gates", "zones", "add_gate", "landmark"


@dataclass(frozen=True)
class _RoutesCall:
    """Everything that one call of `routes` was given, apart from its tracks."""

    base_map: Layer  # the obstacles of --map, or an empty layer
    names: Layer | None  # the shapes of --names
    calendar: Calendar
    options: Options
    check_layout: Callable[[Layout], None] | None
    notes: list[str]  # the notes of the call so far, which grow as it goes on


def find_routes(tracks: Given, options: Options, check_layout: Callable[[Layout], None] | None = None) -> Result:
    """Infer gates and obstacles from tracks and classify the tracks by them, on regions that end with the call.

    `check_layout` may refuse the layout before a region starts.
    """
    calendar = calendar_of(options)
    map_is_file = is_path(options.get("map"))
    inputs = [tracks, options["map"]] if map_is_file else [tracks]

    with keeping_notes() as notes, warming_up(options, *inputs, spills_early=is_large(tracks)):
        base_map = _open_map(options)
        names = read_names(options["names"], options) if "names" in options else None
        call = _RoutesCall(base_map, names, calendar, options, check_layout, notes)

        context = read_context_for(base_map, options, from_file=map_is_file or "map" not in options)
        context = replace(context, keeps_accuracy=True)  # from which a limit on the error may be chosen
        return read_and_process(tracks, context, engine_of(options), partial(_find_routes_in, call), SAMPLE_PARTS)


def _find_routes_in(call: _RoutesCall, batch: BatchInput) -> Result:
    """Infer gates and obstacles from tracks that have been read, and have the regions classify the tracks by them."""
    options = call.options
    detail = options.get("detail")
    _drop_inaccurate_fixes(batch, call.base_map, options)

    base_map = _with_polar_crs_if_needed(call.base_map, batch.tracks, options)
    source, frame = prepare_layer(base_map, is_path(options.get("map")), options, batch.tracks)
    discovery = discover(source, make_plan(source, frame), batch, call.names, options)

    # The regions get the landmarks of every level, in the very frame that the saved domain will have.
    domain_to_save = discovery.domain.layer(detail)
    finest_domain = discovery.domain.layer("all")
    if domain_to_save.features:
        frame = replace(domain_to_save.frame(True), guessed=frame.guessed)
    plan = make_plan(finest_domain, frame)
    with batch.quiet_if_sample():
        batch.tracks = convert_for_plan(plan, batch.tracks, discovery.rules.limits)

    layout = lay_out_plan(finest_domain, plan, options, Method())
    layout = _with_forms_for(layout, landmarks_at(discovery.domain, detail))
    if call.check_layout:
        call.check_layout(layout)

    with Network(layout, engine_of(options)) as network:
        findings = network._classify(
            batch.tracks, discovery.rules, find_gates=False, calendar=call.calendar, notes=call.notes, batch=batch
        )
    return Result(_with_levels(findings, discovery, detail), domain_to_save)


def _open_map(options: Options) -> Layer:
    """Read the obstacles of --map, which must be on one floor. Without a map, return an empty layer."""
    if "map" not in options:
        refuse_options(options, MAP_EDIT_OPTIONS, "routes without --map")
        return Layer("the tracks' domain", [])

    opened = open_domain(options["map"], options)
    if isinstance(options["map"], Result) and isinstance(opened, SolvedNetwork):
        opened = opened.layout.source
    if not isinstance(opened, Layer) or len(opened.floors) > 1:
        raise InputError("--map takes the obstacles of one floor. For a building, a mesh or a network, use classify.")
    return replace(opened, features=[replace(feature, floors=()) for feature in opened.features])


def _drop_inaccurate_fixes(batch: BatchInput, base_map: Layer, options: Options) -> None:
    """Drop the fixes whose reported error is above the limit of --max-error, of the map, or chosen from the tracks."""
    max_error = options.get("max_error") or base_map.cleaning.max_error or choose_max_error(accuracy_of(batch.tracks))
    batch.max_error = None if max_error is None else float(max_error)
    with batch.quiet_if_sample():
        batch.tracks = without_inaccurate(batch.tracks, batch.max_error)


def _with_polar_crs_if_needed(base_map: Layer, tracks: Tracks, options: Options) -> Layer:
    """Give the domain a polar projection if the tracks come close to a pole, and nothing else is given in degrees."""
    if options.keys() & _OPTIONS_WITH_COORDINATES or tracks.axes != "lon, lat":
        return base_map
    latitudes = tracks.lines.points[:, 1]
    crs = polar_system(latitudes)
    if not crs:
        return base_map
    log.warning(f"the tracks come close to a pole, so the domain and the trips' lines are in {crs}, and not in degrees")
    return replace(base_map, crs=crs)


def _with_forms_for(layout: Layout, landmarks: list[str]) -> Layout:
    """Limit the solve to the edge weights (forms) of the named obstacles, up to the default number of them."""
    landmark_numbers = np.flatnonzero(np.isin(layout.domain.names, landmarks))
    forms = np.intersect1d(layout.possible_forms, landmark_numbers)
    return replace(layout, forms=forms[:DEFAULT_FORMS])


def _with_levels(finest: Findings, discovery: Discovery, detail: Detail) -> Findings:
    """Merge the finest route classes to the level of detail asked for, and attach the other levels for the report."""
    ranking = discovery.domain.ranking

    @cache
    def findings_at(level: Detail) -> Findings:
        trips = list(ranking.at_coarser_level(finest.unlabelled, level, finest.classifier.class_ids))
        landmarks = landmarks_at(discovery.domain, level)
        coarser = finest.at_coarser_level(trips, landmarks, explain_lack_of_routes(discovery, level))
        classifier = finest.classifier.labelling_by(partial(ranking.of_pair, detail=level))
        return replace(coarser, classifier=classifier, coverage=discovery.coverage)

    levels = [Level(_level_name(level), partial(findings_at, level)) for level in ranking.levels(detail)]
    return replace(findings_at(detail), levels=levels, level=_level_name(detail))


def _level_name(detail: Detail) -> str:
    return str(detail or "default")
