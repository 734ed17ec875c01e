"""The answers below the table of classes: what changed, what was unusual, durations, sides and places."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ray_hodge.analysis.durations import Percentiles
from ray_hodge.analysis.sides import WAYS, Passings
from ray_hodge.analysis.summary import Calendar, main_routes
from ray_hodge.base.notes import clipped, counted
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.findings import Findings
from ray_hodge.report.places import coordinates_text, gates_of, landmarks_of
from ray_hodge.trips.records import RouteClass, Trip, moment

MOST_LANDMARKS = 64  # whose sides are counted for a table or a page
_MOST_ROWS = 20  # of unusual trips and of tracks, in the full table
_FEW_UNUSUAL = 2  # in the short table
_FEW_CHANGES = 5
_LONGEST_TRACK = 24


@dataclass(frozen=True)
class Section:
    """A heading, and rows that each have a short lead, such as a count, and a text that may wrap."""

    heading: str
    rows: list[tuple[str, str]] = field(default_factory=list)


def brief_sections(findings: Findings) -> list[Section]:
    return [*_changes(findings, _FEW_CHANGES), *_unusual_trips(findings, _FEW_UNUSUAL, with_details=False)]


def full_sections(findings: Findings) -> list[Section]:
    return [
        *_durations(findings),
        *_places(findings),
        *_sides(findings),
        *_unusual_trips(findings, _MOST_ROWS, with_details=True),
        *_tracks(findings),
        *_changes(findings, None),
    ]


def period_names(calendar: Calendar) -> list[str]:
    times = [calendar.clock.text(moment(split)).removesuffix(" 00:00") for split in calendar.splits]
    return [f"before {times[0]}", *(f"{first} to {last}" for first, last in pairwise(times)), f"from {times[-1]}"]


def changed_routes(classes: Sequence[RouteClass]) -> list[RouteClass]:
    """The routes that have changed: first those whose pair has trips throughout, and so made a choice."""
    changed = [each for each in classes if each.changed]
    return sorted(changed, key=lambda each: not all(period["pair_count"] for period in each.periods))


def periods_text(route: RouteClass) -> str:
    shares = [
        f"{each['count']:,} of {each['pair_count']:,}" if each["pair_count"] else "none" for each in route.periods
    ]
    return ", then ".join(shares)


def route_text(route: RouteClass | Trip) -> str:
    return f"{clipped(route.source, 80)} → {clipped(route.target, 80)}, {clipped(route.label, 300)}"


def sides_text(passings: Passings) -> str:
    """Such as "northbound 80 west of it and 6 east; southbound 78 west and 5 east"."""
    parts = [
        f"{way} {passings.counts[way, first]:,} {first} of it, {passings.counts[way, second]:,} {second}"
        for way, (first, second) in WAYS.items()
        if passings.counts[way, first] or passings.counts[way, second]
    ]
    parts += [f"{passings.uncertain:,} uncertain"] if passings.uncertain else []
    return "; ".join(parts)


def _changes(findings: Findings, most: int | None) -> list[Section]:
    calendar = findings.calendar
    if not calendar.splits:
        return []
    periods = f"{'; '.join(period_names(calendar))} ({calendar.clock.name})"
    changed = changed_routes(findings.classes)
    if not changed:
        return [Section(f"No route changed beyond chance between these periods: {periods}.")]
    rows = [(str(each.change), f"{route_text(each)}: {periods_text(each)}") for each in changed[:most]]
    return [Section(f"Changed beyond chance: {_some_of(len(rows), len(changed), 'route')}. Periods: {periods}", rows)]


def _unusual_trips(findings: Findings, most: int, with_details: bool) -> list[Section]:
    clock = findings.calendar.clock
    rows = []
    for trip in findings.unusual[:most]:
        name = f"{clipped(trip.track, _LONGEST_TRACK)} #{trip.trip}"
        if with_details:
            start = "" if trip.duration is None else f" at {clock.text(trip.start)}"
            name += f", {trip.source} → {trip.target}{start}"
        rows.append((f"{trip.unusual:.1f}", f"{name}: {trip.unusual_because}"))
    zone = f" (times in {clock.name})" if with_details else ""
    heading = f"Unusual: {_some_of(len(rows), len(findings.unusual), 'trip')}, by score{zone}"
    return [Section(heading, rows)] if rows else []


def _tracks(findings: Findings) -> list[Section]:
    totals = [each for each in findings.track_totals if each.unusual_trips and each.trips > 1]
    rows = [
        (f"{each.unusual_trips:,} of {each.trips:,}", f"{clipped(each.track, 80)}, {length_text(each.length)} in all")
        for each in totals[:_MOST_ROWS]
    ]
    heading = f"Unusual trips by track: {_some_of(len(rows), len(totals), 'track')} of several trips"
    return [Section(heading, rows)] if rows else []


def _durations(findings: Findings) -> list[Section]:
    """The durations of the main routes, where there is a choice. If no pair has one, those of the busiest pair."""
    choices = [pair for pair in findings.pairs if main_routes(pair)[1:]] or findings.pairs[:1]
    rows = []
    for route in (each for pair in choices for each in main_routes(pair) if each.durations):
        rows.append((duration_text(route.median_duration), f"{route_text(route)}: {_spread_text(route.durations)}"))
        hours = [f"{hour:02}h {duration_text(each['p50'])}" for hour, each in route.durations_by_hour.items()]
        days = [f"{day[:3]} {duration_text(each['p50'])}" for day, each in route.durations_by_weekday.items()]
        rows += [("", ", ".join(medians)) for medians in (hours, days) if medians]
    heading = f"Durations: medians, and by hour and weekday in {findings.calendar.clock.name} where five trips start"
    return [Section(heading, rows)] if rows else []


def _spread_text(figures: Percentiles) -> str:
    return f"10% to 90% {duration_text(figures['p10'])} to {duration_text(figures['p90'])}"


def _places(findings: Findings) -> list[Section]:
    frame = findings.solved.layout.domain.frame
    landmarks = [place for number, place in landmarks_of(findings).items() if number in findings.deciding]
    rows = [(coordinates_text(place, frame), place.name) for place in [*gates_of(findings).values(), *landmarks]]
    return [Section(f"Places, as {'longitude and latitude' if frame.centre else 'x and y'}", rows)] if rows else []


def _sides(findings: Findings) -> list[Section]:
    names = findings.classifier.labeller.wording.names
    passings = findings.passings(MOST_LANDMARKS)
    rows = [(f"{own.total:,}", f"{names[number]}: {sides_text(own)}") for number, own in passings.items() if own.total]
    some = f"the first {MOST_LANDMARKS} landmarks" if len(passings) == MOST_LANDMARKS else "each landmark"
    return [Section(f"Trips past {some}, over all pairs for which it counts", rows)] if rows else []


def _some_of(shown: int, count: int, noun: str) -> str:
    return f"the first {shown:,} of {counted(count, noun)}" if shown < count else counted(count, noun)
