"""The lines below a table: totals that account for every track and fix, and advice if the classes tell little."""

import math
from collections import Counter

from ray_hodge.analysis.trip_table import is_mostly_silence
from ray_hodge.base.notes import counted, listed
from ray_hodge.base.spelling import respelt
from ray_hodge.discovery.coverage import Coverage
from ray_hodge.report.findings import Findings
from ray_hodge.trips.records import Trip

_ENOUGH = 8  # trips or classes, to say "most" of them
_SILENT_SHARE = 0.1  # of the trips, that are mostly one silence


def total_lines(findings: Findings) -> list[str]:
    trips, classes, audit = findings.trips, findings.classes, findings.audit
    tracks = len({trip.track for trip in trips})
    total = counted(tracks + len(findings.no_trip), "track")
    lines = [f"{counted(len(trips), 'trip')} in {counted(len(classes), 'class')}, from {tracks:,} of {total}."]
    on_main_routes = [trip for trip in trips if not (trip.rare or is_mostly_silence(trip))]
    if findings.coverage and findings.coverage.journey_count:
        lines.append(_coverage_line(findings.coverage, trips, on_main_routes))
    elif 0 < len(on_main_routes) < len(trips):
        lines[0] += f" {_percent(len(on_main_routes) / len(trips))} of the trips are on main routes."
    if doubts := Counter(name for trip in trips for name in trip.uncertain):
        names = listed([f"{name} ({count:,})" for name, count in doubts.most_common()], 3)
        lines.append(f"Uncertain: {counted(sum(each.uncertain for each in classes), 'trip')}, about {names}.")
    if bridged := findings.bridged:
        lines.append(f"Bridged: {counted(bridged, 'gap')} in the tracks, by shortest edge paths.")
    if reasons := Counter(findings.no_trip.values()).most_common():
        lines.append(f"No trip: {'; '.join(f'{count:,} {reason}' for reason, count in reasons)}.")
    dropped = "".join(f"; {count:,} {reason}" for reason, count in audit.dropped.items())
    lines.append(f"Fixes: {audit.read:,} read: {audit.used:,} used{dropped}.")
    if audit.breaks:
        lines.append(f"Breaks: {audit.breaks:,}, at gaps and jumps. No trip goes on across one.")
    return lines


def advice_lines(findings: Findings) -> list[str]:
    trips, classes, lines = findings.trips, findings.classes, list(findings.verdict)
    fewer = "Lower --detail" if findings.level else "Name a few --landmarks, or let routes with --map choose them"
    pairs = len({(each.source, each.target) for each in classes})
    singles = sum(each.count == 1 for each in classes)
    if len(classes) >= _ENOUGH and 2 * singles > len(classes) and 4 * singles > len(trips):
        if 2 * pairs <= len(classes):
            lines.append(f"Most classes are single trips, as too many landmarks count. {fewer}.")
        elif findings.classifier.rules.ends == "gates":
            lines.append(
                "Most classes are single trips, as few share their ends. Give fewer and wider --gates or --zones."
            )
    if len(trips) >= _ENOUGH and 2 * sum(bool(trip.uncertain) for trip in trips) > len(trips):
        lines.append(f"Most trips are uncertain, as their fixes are too far apart for these obstacles. {fewer}.")
    silent = sum(map(is_mostly_silence, trips))
    if silent > _SILENT_SHARE * len(trips):
        lines.append(f"Mostly one long silence: {counted(silent, 'trip')}. Set --max-gap to end trips there.")
    return list(map(respelt, lines))


def _coverage_line(coverage: Coverage, trips: list[Trip], on_main_routes: list[Trip]) -> str:
    journeys, distance = map(_percent, coverage.shares(trips))
    main_journeys, main_distance = map(_percent, coverage.shares(on_main_routes))
    whole = ("a sample of " if coverage.is_sample else "") + counted(coverage.journey_count, "journey")
    return (
        f"Of {whole} between stops, {journeys} are in a trip and {main_journeys} on a main route. "
        f"Of their distance, {distance} and {main_distance}."
    )


def _percent(share: float) -> str:
    """A share that is rounded down, so that 100% means all."""
    return f"{math.floor(100 * share + 1e-6)}%"
