"""Infers a map from tracks, as the first half of `routes`: where trips end, and the obstacles between them."""

from dataclasses import dataclass, replace

from ray_hodge.api.inputs.batches import BatchInput
from ray_hodge.api.inputs.ends import with_stop_option
from ray_hodge.api.inputs.landmarks import user_landmark_names
from ray_hodge.api.inputs.options import Options, rules_of, seconds_of
from ray_hodge.api.inputs.saved_cleaning import apply_saved_cleaning
from ray_hodge.api.routing_cleaning import clean_choosing_limits, cleaning_of, warn_of_chosen_limits
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.discovery.coverage import Coverage
from ray_hodge.discovery.ends import find_gates_and_zones, with_min_stops
from ray_hodge.discovery.forks import MIN_SIDE_TRIPS
from ray_hodge.discovery.journeys import Journeys, journeys_of
from ray_hodge.discovery.landmarks import FoundDomain
from ray_hodge.discovery.naming import Gazetteer
from ray_hodge.discovery.ranking import Detail
from ray_hodge.domain.plans.features import Cleaning, Feature, Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.domain.plans.planning import with_gates_and_ladders
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import convert_for_plan

# How many parts of a large input discovery looks at. They hold some millions of fixes.
SAMPLE_PARTS = 4


@dataclass(frozen=True)
class Discovery:
    """The gates and obstacles that were inferred from some tracks, with the rules by which to classify those tracks."""

    domain: FoundDomain
    rules: Rules  # with the cleaning limits that were chosen
    coverage: Coverage
    has_given_ends: bool  # whether the user gave the gates or zones, so that none were looked for


def discover(source: Layer, plan: Plan, batch: BatchInput, names: Layer | None, options: Options) -> Discovery:
    """Clean a batch's tracks, find where they start and end, and find the landmarks that tell their routes apart.

    `source` and `plan` hold what the user gave, which may be nothing. `names` lends names to what is found.
    """
    gazetteer = Gazetteer(names, plan.frame)
    is_sample = batch.parted is not None and len(batch.parted.slices) > SAMPLE_PARTS
    if is_sample:
        log.info(f"Looking for places and holes in a sample of {count_with_noun(len(batch.tracks.names), 'track')}")

    tracks, rules = _clean(source, plan, batch, options)
    cleaning = cleaning_of(rules.limits, batch.max_error)
    warn_of_chosen_limits(cleaning, source.cleaning, options)

    stop_seconds = seconds_of(options, "stop") if "stop" in options else None
    journeys = journeys_of(tracks.lines, tracks.times, plan.frame.metres_per_unit, stop_seconds)
    has_given_ends = any(not gate.where.startswith("add_gate") for gate in source.features_with_role("gate"))
    if not has_given_ends:
        source = _with_found_ends(source, plan, tracks, journeys, gazetteer, options)
        source = with_stop_option(source, options)
    if any(cleaning):
        source = _with_cleaning_on_gates(source, cleaning)

    domain = FoundDomain(source, with_gates_and_ladders(plan, source), tracks, user_landmark_names(source), gazetteer)
    gazetteer.warn_if_unused()
    landmarks = landmarks_at(domain, options.get("detail"))
    log.info(f"Found {count_with_noun(len(landmarks), 'landmark')} to tell routes apart")
    return Discovery(domain, rules, Coverage(tracks, journeys, is_sample=is_sample), has_given_ends)


def landmarks_at(domain: FoundDomain, detail: Detail) -> list[str]:
    """List the landmarks (obstacles) that tell routes apart at one level of detail, by name, the user's own first."""
    return [*domain.ranking.fixed, *domain.ranking.pairs_by_landmark(detail)]


def explain_lack_of_routes(discovery: Discovery, detail: Detail) -> list[str]:
    """Return lines that tell the user why the tracks show no routes at a level of detail, or none if they show some."""
    domain = discovery.domain
    advice = "--report shows the tracks"
    if not domain.layer(detail).features_with_role("gate"):
        return [f"No routes: no track goes anywhere. {advice}."]
    if landmarks_at(domain, detail):
        return []

    min_trips = 2 * MIN_SIDE_TRIPS  # enough for both sides of a hole
    if domain.max_pair_trips >= min_trips:
        if landmarks_at(domain, "all"):
            advice += ", and --detail all tells small differences apart"
        return [f"No choice of route was found: the traffic between two places parts round no clear ground. {advice}."]
    if discovery.has_given_ends:
        return ["Too few trips join the given places, and no others were looked for. --add-gate adds to those found."]
    return [f"Too few trips to show a choice of route: it takes {min_trips} between two places. {advice}."]


def _clean(source: Layer, plan: Plan, batch: BatchInput, options: Options) -> tuple[Tracks, Rules]:
    """Convert tracks to the map's coordinates and clean them, and return them with rules that hold the limits used.

    Each limit comes from the options, or else from the saved domain, or else is chosen from the tracks.
    """
    with batch.quiet_if_sample():
        _, rules = apply_saved_cleaning(batch.tracks, rules_of(options), source.cleaning, options)
        placed = convert_for_plan(plan, batch.tracks, rules.limits)
    cleaned = clean_choosing_limits(plan, placed, rules.limits)
    return cleaned.tracks, replace(rules, limits=cleaned.limits)


def _with_found_ends(
    source: Layer, plan: Plan, tracks: Tracks, journeys: Journeys, gazetteer: Gazetteer, options: Options
) -> Layer:
    """Find gates and zones where the tracks start, stop and end, and put them in a domain beside any of --add-gate."""
    added_gates = with_min_stops(source.features_with_role("gate"), plan, tracks, journeys)
    ends = find_gates_and_zones(plan.with_gates(added_gates), tracks, journeys, finds_turnarounds="stop" not in options)
    _log_found_ends(ends, tracks, journeys)

    named_ends = gazetteer.rename_ends(ends, plan, added_gates)
    other_features = [feature for feature in source.features if feature.role != "gate"]
    return replace(source, features=[*other_features, *added_gates, *named_ends])


def _log_found_ends(ends: list[Feature], tracks: Tracks, journeys: Journeys) -> None:
    """Tell the user how many gates and zones were found, and how long a stop had to last."""
    zone_count = sum(end.is_zone for end in ends)
    count_by_kind = {"gate": len(ends) - zone_count, "zone": zone_count}
    counts = [count_with_noun(count, kind) for kind, count in count_by_kind.items() if count]

    message = f"Found {join_with_and(counts) or 'no places'} where tracks start, stop and end"
    if not tracks.audit.untimed:
        message += f". A stop lasts {journeys.rule.seconds:g} s or more (--stop)"
    log.info(message)


def _with_cleaning_on_gates(source: Layer, cleaning: Cleaning) -> Layer:
    """Record the limits used to clean the tracks on each gate, so that a saved map cleans later tracks the same way."""
    features = [
        replace(feature, cleaning=cleaning) if feature.role == "gate" else feature for feature in source.features
    ]
    return replace(source, features=features)
