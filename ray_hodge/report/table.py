"""The table of classes, as text for a terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby

from ray_hodge.base.notes import clipped, counted, listed, printable
from ray_hodge.base.spelling import respelt
from ray_hodge.trips.audit import FixAudit
from ray_hodge.trips.records import RouteClass, Trip

MOST_CLASSES = 40  # for one pair of gates
MOST_PAIRS = 40
_WIDTH = 120
_LONGEST_TRACK = 24


def class_table(
    classes: Sequence[RouteClass], trips: Sequence[Trip], no_trip: Mapping[str, str], bridged: int, audit: FixAudit
) -> str:
    pairs = [list(group) for _, group in groupby(classes, lambda each: (each.source, each.target))]
    whole = respelt("-o FILE")
    lines = [line for pair in pairs[:MOST_PAIRS] for line in _pair_lines(pair, whole)]
    if rest := pairs[MOST_PAIRS:]:
        left_out = counted(sum(each.count for pair in rest for each in pair), "trip")
        lines += [f"Not shown: {left_out} between {counted(len(rest), 'more pair')} of gates. {whole} has all.", ""]
    return "\n".join(map(printable, lines + summary_lines(classes, trips, no_trip, bridged, audit)))


def summary_lines(
    classes: Sequence[RouteClass], trips: Sequence[Trip], no_trip: Mapping[str, str], bridged: int, audit: FixAudit
) -> list[str]:
    """The totals below the table, which account for every track and every fix."""
    lines = []
    tracks = len({trip.track for trip in trips})
    total = counted(tracks + len(no_trip), "track")
    lines.append(f"{counted(len(trips), 'trip')} in {counted(len(classes), 'class')}, from {tracks:,} of {total}.")
    if doubts := Counter(name for trip in trips for name in trip.uncertain):
        names = listed([f"{name} ({count:,})" for name, count in doubts.most_common()])
        count = counted(sum(each.uncertain for each in classes), "trip")
        lines.append(f"Uncertain: {count}, about {names}.")
    if bridged:
        lines.append(f"Bridged: {counted(bridged, 'gap')} in the tracks, by shortest edge paths.")
    if reasons := Counter(no_trip.values()).most_common():
        lines.append(f"No trip: {'; '.join(f'{count:,} {reason}' for reason, count in reasons)}.")
    dropped = "".join(f"; {count:,} {reason}" for reason, count in audit.dropped.items())
    lines.append(f"Fixes: {audit.read:,} read: {audit.used:,} used{dropped}.")
    if audit.breaks:
        lines.append(f"Breaks: {audit.breaks:,}, at gaps and jumps. No trip goes on across one.")
    return lines


def _pair_lines(classes: list[RouteClass], whole: str) -> list[str]:
    total = sum(each.count for each in classes)
    rows = [(f"{'trips':>8}  {'share':>6}  {'uncertain':>9}  {'class':12}  route", "duration", "length", "typical")]
    for each in classes[:MOST_CLASSES]:
        doubts = f"{each.uncertain:,}" if each.uncertain else ""
        route = f"{each.count:8,}  {each.share:6.1%}  {doubts:>9}  {each.class_id}  {printable(each.label)}"
        typical = f"{clipped(printable(each.typical.track), _LONGEST_TRACK)} #{each.typical.trip}"
        rows.append((route, duration_text(each.median_duration), length_text(each.median_length), typical))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = min(widths[0], _WIDTH - sum(widths[1:]) - 6)
    lines = [f"{classes[0].source} → {classes[0].target}: {counted(total, 'trip')}"]
    for route, duration, length, typical in rows:
        if len(route) > room:  # a label is never cut, so its figures go on the next line
            lines.append(route)
        lines.append(
            f"{route if len(route) <= room else '':{room}}  {duration:>{widths[1]}}  {length:>{widths[2]}}  {typical}"
        )
    if rest := classes[MOST_CLASSES:]:
        count = sum(each.count for each in rest)
        lines.append(f"{count:8,}  {count / total:6.1%}  {'':25}in {counted(len(rest), 'more class')}; {whole} has all")
    return [*lines, ""]


def duration_text(seconds: float | None) -> str:
    if seconds is None:
        return "no times"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def length_text(metres: float) -> str:
    """A length in m or km, to three figures."""
    rounded = float(f"{metres:.3g}")
    return f"{rounded:g} m" if rounded < 1000 else f"{rounded / 1000:,g} km"


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """Cells in columns: the first to the left, and the others to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
