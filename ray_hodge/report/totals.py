"""Writes the last lines below a table of classes: totals for every track and fix, and advice on poor results."""

import math
from collections import Counter

from ray_hodge.analysis.trip_table import is_mostly_silence
from ray_hodge.base.notes import count_with_noun, join_with_and
from ray_hodge.base.spelling import respell_options
from ray_hodge.discovery.coverage import Coverage
from ray_hodge.report.findings import Findings
from ray_hodge.trips.records import Trip

_MIN_COUNT_FOR_MOST = 8  # the trips or classes that it takes to say "most" of them
_MAX_SILENT_SHARE = 0.1  # if a greater share of the trips are mostly one silence, the user is told


def total_lines(findings: Findings) -> list[str]:
    """Write the totals of a result, in lines of text that account for every track and every fix."""
    lines = _trip_total_lines(findings)

    uncertain_counts = Counter(landmark for trip in findings.trips for landmark in trip.uncertain)
    if uncertain_counts:
        landmarks = join_with_and([f"{name} ({count:,})" for name, count in uncertain_counts.most_common()], 3)
        trip_count = sum(route.uncertain for route in findings.classes)
        lines.append(f"Uncertain: {count_with_noun(trip_count, 'trip')}, about {landmarks}.")

    if findings.bridged:
        lines.append(f"Bridged: {count_with_noun(findings.bridged, 'gap')} in the tracks, by shortest edge paths.")

    if findings.no_trip:
        reason_counts = Counter(findings.no_trip.values())
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in reason_counts.most_common())
        lines.append(f"No trip: {reasons}.")

    audit = findings.audit
    dropped = "".join(f"; {count:,} {reason}" for reason, count in audit.dropped.items())
    lines.append(f"Fixes: {audit.read:,} read: {audit.used:,} used{dropped}.")
    if audit.breaks:
        lines.append(f"Breaks: {audit.breaks:,}, at gaps and jumps. No trip goes on across one.")
    return lines


def advice_lines(findings: Findings) -> list[str]:
    """Tell the user which options to change, if a result's classes say little about the traffic."""
    trips = findings.trips
    classes = findings.classes
    lines = list(findings.verdict)
    if findings.level:
        use_fewer_landmarks = "Lower --detail"
    else:
        use_fewer_landmarks = "Name a few --landmarks, or let routes with --map choose them"

    single_count = sum(1 for route in classes if route.count == 1)
    are_mostly_single = single_count > len(classes) / 2 and single_count > len(trips) / 4
    if len(classes) >= _MIN_COUNT_FOR_MOST and are_mostly_single:
        pair_count = len({(route.source, route.target) for route in classes})
        if len(classes) >= 2 * pair_count:
            lines.append(f"Most classes are single trips, as too many landmarks count. {use_fewer_landmarks}.")
        elif findings.classifier.rules.ends == "gates":
            lines.append(
                "Most classes are single trips, as few share their ends. Give fewer and wider --gates or --zones."
            )

    uncertain_count = sum(1 for trip in trips if trip.uncertain)
    if len(trips) >= _MIN_COUNT_FOR_MOST and uncertain_count > len(trips) / 2:
        lines.append(
            f"Most trips are uncertain, as their fixes are too far apart for these obstacles. {use_fewer_landmarks}."
        )

    silent_count = sum(1 for trip in trips if is_mostly_silence(trip))
    if silent_count > _MAX_SILENT_SHARE * len(trips):
        lines.append(
            f"Mostly one long silence: {count_with_noun(silent_count, 'trip')}. Set --max-gap to end trips there."
        )
    return [respell_options(line) for line in lines]


def _trip_total_lines(findings: Findings) -> list[str]:
    """Say how many trips, classes and tracks a result has, and how much of the traffic is on main routes."""
    trips = findings.trips
    tracks_with_trips = len({trip.track for trip in trips})
    all_tracks = count_with_noun(tracks_with_trips + len(findings.no_trip), "track")
    classes = count_with_noun(len(findings.classes), "class")
    counts = f"{count_with_noun(len(trips), 'trip')} in {classes}, from {tracks_with_trips:,} of {all_tracks}."

    on_main_routes = [trip for trip in trips if not (trip.rare or is_mostly_silence(trip))]
    if findings.coverage and findings.coverage.journey_count:
        return [counts, _coverage_line(findings.coverage, trips, on_main_routes)]
    if 0 < len(on_main_routes) < len(trips):
        return [f"{counts} {_percent_text(len(on_main_routes) / len(trips))} of the trips are on main routes."]
    return [counts]


def _coverage_line(coverage: Coverage, trips: list[Trip], on_main_routes: list[Trip]) -> str:
    """Say what share of the journeys between stops, and of their distance, is in trips and on main routes."""
    journeys, distance = map(_percent_text, coverage.shares(trips))
    main_journeys, main_distance = map(_percent_text, coverage.shares(on_main_routes))

    all_journeys = count_with_noun(coverage.journey_count, "journey")
    if coverage.is_sample:
        all_journeys = f"a sample of {all_journeys}"
    return (
        f"Of {all_journeys} between stops, {journeys} are in a trip and {main_journeys} on a main route. "
        f"Of their distance, {distance} and {main_distance}."
    )


def _percent_text(share: float) -> str:
    """Write a share as a whole percentage, rounded down so that 100% means all."""
    return f"{math.floor(100 * share + 1e-6)}%"
