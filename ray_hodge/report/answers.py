"""The sections of text below the table of classes: changes, unusual trips, durations, sides passed and places.

Each section's function returns a list with one section, or an empty list if there is nothing to say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ray_hodge.analysis.sides import SIDES_BY_DIRECTION, Passings
from ray_hodge.analysis.summary import Calendar, main_routes
from ray_hodge.base.notes import clip_text, count_with_noun
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.findings import Findings
from ray_hodge.report.places import coordinates_text, gates_of, landmarks_of
from ray_hodge.trips.records import RouteClass, Trip, time_from_seconds

MAX_LANDMARKS = 64  # whose sides are counted for a table or a page
MAX_TRACK_CHARS = 24  # of a track's name, where it names a trip
MAX_LABEL_CHARS = 300
_MAX_NAME_CHARS = 80

_MAX_FULL_ROWS = 20  # of unusual trips and of tracks, in the full table
_MAX_BRIEF_UNUSUAL_TRIPS = 2
_MAX_BRIEF_CHANGES = 5


@dataclass(frozen=True)
class Section:
    """A section of text below the table of classes.

    It has a heading and rows. Each row has a short lead, such as a count, and then a text that may wrap.
    """

    heading: str
    rows: list[tuple[str, str]] = field(default_factory=list)


def brief_sections(findings: Findings) -> list[Section]:
    """Build the sections below the short table of classes: a few changed routes and a few unusual trips."""
    return [
        *_changes_section(findings, _MAX_BRIEF_CHANGES),
        *_unusual_trips_section(findings, _MAX_BRIEF_UNUSUAL_TRIPS, with_details=False),
    ]


def full_sections(findings: Findings) -> list[Section]:
    """Build all the sections of text that go below the full table of classes."""
    return [
        *_durations_section(findings),
        *_places_section(findings),
        *_sides_section(findings),
        *_unusual_trips_section(findings, _MAX_FULL_ROWS, with_details=True),
        *_tracks_section(findings),
        *_changes_section(findings, max_rows=None),
    ]


def period_names(calendar: Calendar) -> list[str]:
    """Name the periods between the dates at which the user split time, such as "before 2024-05-01". It needs one."""
    times = [calendar.clock.text(time_from_seconds(split)).removesuffix(" 00:00") for split in calendar.splits]
    middle_periods = [f"{start} to {end}" for start, end in pairwise(times)]
    return [f"before {times[0]}", *middle_periods, f"from {times[-1]}"]


def changed_routes(classes: Sequence[RouteClass]) -> list[RouteClass]:
    """List the routes whose use changed between periods.

    Routes whose pair of places has trips in every period come first, as there the movers made a choice.
    """
    changed = [route for route in classes if route.changed]
    return sorted(changed, key=lambda route: not all(period["pair_count"] for period in route.periods))


def periods_text(route: RouteClass) -> str:
    """Say how many of the trips between its two places took a route in each period, as in "3 of 40, then 28 of 35"."""
    shares = [
        f"{period['count']:,} of {period['pair_count']:,}" if period["pair_count"] else "none"
        for period in route.periods
    ]
    return ", then ".join(shares)


def route_text(route: RouteClass | Trip) -> str:
    """Name a route by its source, target and label, such as "West → East, north of Isle"."""
    source = clip_text(route.source, _MAX_NAME_CHARS)
    target = clip_text(route.target, _MAX_NAME_CHARS)
    return f"{source} → {target}, {clip_text(route.label, MAX_LABEL_CHARS)}"


def sides_text(passings: Passings) -> str:
    """Say how many trips passed a landmark on each side, such as "northbound 80 west of it, 6 east; 2 uncertain"."""
    parts = []
    for way, (first_side, second_side) in SIDES_BY_DIRECTION.items():
        first_count = passings.counts[way, first_side]
        second_count = passings.counts[way, second_side]
        if first_count or second_count:
            parts.append(f"{way} {first_count:,} {first_side} of it, {second_count:,} {second_side}")

    if passings.uncertain:
        parts.append(f"{passings.uncertain:,} uncertain")
    return "; ".join(parts)


def _changes_section(findings: Findings, max_rows: int | None) -> list[Section]:
    """List the routes whose use changed beyond chance, if the user split time into periods."""
    calendar = findings.calendar
    if not calendar.splits:
        return []

    periods = f"{'; '.join(period_names(calendar))} ({calendar.clock.name})"
    changed = changed_routes(findings.classes)
    if not changed:
        return [Section(f"No route changed beyond chance between these periods: {periods}.")]

    rows = [(str(route.change), f"{route_text(route)}: {periods_text(route)}") for route in changed[:max_rows]]
    heading = f"Changed beyond chance: {_shown_count_text(len(rows), len(changed), 'route')}. Periods: {periods}"
    return [Section(heading, rows)]


def _unusual_trips_section(findings: Findings, max_rows: int, with_details: bool) -> list[Section]:
    """List the most unusual trips, each with its score and the reason. The details are its ends and start time."""
    clock = findings.calendar.clock
    rows = []
    for trip in findings.unusual[:max_rows]:
        name = f"{clip_text(trip.track, MAX_TRACK_CHARS)} #{trip.trip}"
        if with_details:
            start = "" if trip.duration is None else f" at {clock.text(trip.start)}"
            name += f", {trip.source} → {trip.target}{start}"
        rows.append((f"{trip.unusual:.1f}", f"{name}: {trip.unusual_because}"))

    time_zone = f" (times in {clock.name})" if with_details else ""
    heading = f"Unusual: {_shown_count_text(len(rows), len(findings.unusual), 'trip')}, by score{time_zone}"
    return [Section(heading, rows)] if rows else []


def _tracks_section(findings: Findings) -> list[Section]:
    """List the tracks that made several trips, of which at least one was unusual."""
    tracks = [totals for totals in findings.track_totals if totals.unusual_trips and totals.trips > 1]
    rows = []
    for totals in tracks[:_MAX_FULL_ROWS]:
        lead = f"{totals.unusual_trips:,} of {totals.trips:,}"
        rows.append((lead, f"{clip_text(totals.track, _MAX_NAME_CHARS)}, {length_text(totals.length)} in all"))

    heading = f"Unusual trips by track: {_shown_count_text(len(rows), len(tracks), 'track')} of several trips"
    return [Section(heading, rows)] if rows else []


def _durations_section(findings: Findings) -> list[Section]:
    """Build the text section on how long the main routes take, for the pairs of places that have several.

    If none has, it covers the busiest pair.
    """
    pairs_with_choice = [pair for pair in findings.pairs if len(main_routes(pair)) > 1]
    rows = []
    for pair in pairs_with_choice or findings.pairs[:1]:
        for route in main_routes(pair):
            if route.durations:
                rows += _duration_rows(route)

    heading = f"Durations: medians, and by hour and weekday in {findings.calendar.clock.name} where five trips start"
    return [Section(heading, rows)] if rows else []


def _duration_rows(route: RouteClass) -> list[tuple[str, str]]:
    """Write a row with a route's median duration and its spread, and rows with its medians by hour and weekday."""
    spread = f"10% to 90% {duration_text(route.durations['p10'])} to {duration_text(route.durations['p90'])}"
    rows = [(duration_text(route.median_duration), f"{route_text(route)}: {spread}")]

    by_hour = [f"{hour:02}h {duration_text(figures['p50'])}" for hour, figures in route.durations_by_hour.items()]
    by_day = [f"{day[:3]} {duration_text(figures['p50'])}" for day, figures in route.durations_by_weekday.items()]
    for medians in (by_hour, by_day):
        if medians:
            rows.append(("", ", ".join(medians)))
    return rows


def _places_section(findings: Findings) -> list[Section]:
    """List the coordinates of the gates, the zones, and the landmarks that any label names."""
    frame = findings.solved.layout.domain.frame
    landmarks = [landmark for number, landmark in landmarks_of(findings).items() if number in findings.deciding]
    sites = [*gates_of(findings).values(), *landmarks]
    rows = [(coordinates_text(site, frame), site.name) for site in sites]

    axes = "longitude and latitude" if frame.centre else "x and y"
    return [Section(f"Places, as {axes}", rows)] if rows else []


def _sides_section(findings: Findings) -> list[Section]:
    """List how many trips passed each landmark on each of its sides."""
    names = findings.classifier.labeller.wording.names
    by_landmark = findings.passings(MAX_LANDMARKS)
    rows = [
        (f"{passings.total:,}", f"{names[number]}: {sides_text(passings)}")
        for number, passings in by_landmark.items()
        if passings.total
    ]

    landmarks = f"the first {MAX_LANDMARKS} landmarks" if len(by_landmark) == MAX_LANDMARKS else "each landmark"
    return [Section(f"Trips past {landmarks}, over all pairs for which it counts", rows)] if rows else []


def _shown_count_text(shown: int, total: int, noun: str) -> str:
    """Say how many things a list holds, such as "7 trips", or "the first 2 of 7 trips" if it is cut short."""
    if shown < total:
        return f"the first {shown:,} of {count_with_noun(total, noun)}"
    return count_with_noun(total, noun)
