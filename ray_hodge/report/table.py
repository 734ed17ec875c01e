"""Writes the table of a result's classes, as text that fits a terminal.

A *pair* is the classes between one source and one target. A pair is shown either in detail, with a heading and a row
for each class, or briefly, in one row. This module chooses the rows, and `table_layout.py` sets them in columns.
"""

import math
import re
import shutil
from collections.abc import Sequence

from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.base.notes import clip_text, count_with_noun, escape_controls
from ray_hodge.base.spelling import respell_options
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.answers import MAX_TRACK_CHARS, brief_sections, full_sections
from ray_hodge.report.findings import Findings
from ray_hodge.report.places import coordinates_text, gates_of
from ray_hodge.report.table_layout import HEADER, Row, TableLayout
from ray_hodge.report.totals import advice_lines, total_lines
from ray_hodge.trips.records import RouteClass

_MIN_TERMINAL_WIDTH = 60
_MIN_TERMINAL_HEIGHT = 24
_SPARE_LINES = 3  # of a screen, that neither the classes nor the text below them take

# The limits of the short table.
_MIN_CLASS_LINES = 10  # however long the text below the classes is
_MAX_CLASSES_PER_PAIR = 40
_MAX_RARE_CLASSES = 3  # that are listed for a pair with no main route
_FEW_PAIRS = 3  # so few are all shown in detail
_RESERVED_BRIEF_PAIRS = 3  # for which the detailed pairs leave room
_MAX_COLUMN_VALUES = 4  # of a carried column

_MAX_VALUE_CHARS = 20
_QUICKEST_MARK = "*"
_BRIEF_HEADING = {"heading": "The busiest pairs with one main route or none:"}


def class_table(findings: Findings, full: bool = False) -> str:
    """Write a result as text for a terminal: the table of its classes, and below it other answers and the totals.

    Pairs of places with a choice of main routes come first. Unless the table is `full`, it is cut to one screen.
    """
    width, height = shutil.get_terminal_size()
    height = max(height, _MIN_TERMINAL_HEIGHT)
    layout = TableLayout(max(width, _MIN_TERMINAL_WIDTH))

    footer = []
    sections = full_sections(findings) if full else brief_sections(findings)
    for section in sections:
        footer += [*layout.format_section(section), ""]
    for text in total_lines(findings) + advice_lines(findings):
        footer += layout.wrap(text)
    if not findings.pairs:
        return "\n".join(footer)

    max_lines = math.inf if full else max(height - len(footer) - _SPARE_LINES, _MIN_CLASS_LINES)
    return "\n".join([*_class_lines(findings, layout, max_lines), "", *footer])


def _class_lines(findings: Findings, layout: TableLayout, max_lines: float) -> list[str]:
    """Write the table's lines for as many pairs of places as fit. Infinite `max_lines` gives the full table."""
    full = max_lines == math.inf
    detailed_pairs, brief_pairs = _split_by_detail(findings.pairs, full)
    names = _names_with_coordinates(findings)

    # Each pair takes at least a line, so rows are made for no more pairs than there are lines.
    max_pairs = len(findings.pairs) if full else int(max_lines)
    blocks = [_detailed_rows(pair, names, full) for pair in detailed_pairs[:max_pairs]]
    brief_rows = [_brief_row(pair) for pair in brief_pairs[:max_pairs]]
    layout.fit_columns([*(row for block in blocks for row in block), *brief_rows])

    reserved_lines = 0
    if brief_pairs:
        reserved_lines = 1 + min(len(brief_pairs), _RESERVED_BRIEF_PAIRS)  # with their heading

    lines = layout.format_rows([HEADER])
    shown_pairs: list[list[RouteClass]] = []
    for pair, block in zip(detailed_pairs, blocks, strict=False):
        pair_lines = layout.format_rows(block)
        if shown_pairs and len(lines) + len(pair_lines) > max_lines - reserved_lines:
            break
        lines += pair_lines
        shown_pairs.append(pair)

    for index, (pair, row) in enumerate(zip(brief_pairs, brief_rows, strict=False)):
        pair_lines = layout.format_rows([_BRIEF_HEADING, row] if index == 0 else [row])
        if len(lines) + len(pair_lines) > max_lines:
            break
        lines += pair_lines
        shown_pairs.append(pair)

    footnote = _footnote(findings, shown_pairs)
    if footnote:
        lines += layout.wrap(footnote)
    return lines


def _split_by_detail(
    pairs: list[list[RouteClass]], full: bool
) -> tuple[list[list[RouteClass]], list[list[RouteClass]]]:
    """Divide the pairs of places into those that the table shows in detail, and those that get one row each."""
    with_choice = [pair for pair in pairs if len(main_routes(pair)) > 1]
    without_choice = [pair for pair in pairs if len(main_routes(pair)) <= 1]
    ordered = with_choice + without_choice
    if full or len(pairs) <= _FEW_PAIRS:
        return ordered, []

    detailed_count = max(len(with_choice), 1)
    return ordered[:detailed_count], ordered[detailed_count:]


def _footnote(findings: Findings, shown_pairs: list[list[RouteClass]]) -> str:
    """Explain the table's mark for the quickest route, if it is used, and count the trips that had no room."""
    notes = []
    if any(quickest(pair) for pair in shown_pairs):
        notes.append(f"{_QUICKEST_MARK} is quickest by median.")

    if len(shown_pairs) < len(findings.pairs):
        shown_trip_count = sum(route.count for pair in shown_pairs for route in pair)
        trips = count_with_noun(len(findings.trips) - shown_trip_count, "trip")
        pairs = count_with_noun(len(findings.pairs) - len(shown_pairs), "more pair")
        notes.append(respell_options(f"{trips} between {pairs}: see --full-table"))
    return " ".join(notes)


def _names_with_coordinates(findings: Findings) -> dict[str, str]:
    """Map each made-up name of a place, such as "gate 3", to that name with the place's coordinates after it."""
    frame = findings.solved.layout.domain.frame
    return {
        name: f"{name} ({coordinates_text(gate, frame)})"
        for name, gate in gates_of(findings).items()
        if re.fullmatch(r"(gate|zone) \d+", name)
    }


def _detailed_rows(pair: Sequence[RouteClass], names: dict[str, str], full: bool) -> list[Row]:
    """Make the table's rows for one source and target: a heading, a row for each listed class, and one for the rest."""
    total = sum(route.count for route in pair)
    source = names.get(pair[0].source, pair[0].source)
    target = names.get(pair[0].target, pair[0].target)
    rows = [{"heading": f"{source} → {target}: {count_with_noun(total, 'trip')}"}]

    listed_count = len(pair) if full else _short_class_count(pair)
    quickest_route = quickest(pair)
    for route in pair[:listed_count]:
        row = _class_row(route)
        if route is quickest_route:
            row["duration"] = _QUICKEST_MARK + row["duration"]
        rows.append(row)
        if len(pair) > 1:
            rows += _carried_column_rows(route, full)

    rest = pair[listed_count:]
    if rest:
        count = sum(route.count for route in rest)
        kind = "rare" if rest[0].rare else "more"
        note = f"in {len(rest):,} {kind} classes"
        rows.append({"trips": f"{count:,}", "share": f"{count / total:.1%}", "note": note})
    return rows


def _short_class_count(pair: Sequence[RouteClass]) -> int:
    """Decide how many of the classes between two places the short table lists."""
    count = min(len(main_routes(pair)) or _MAX_RARE_CLASSES, _MAX_CLASSES_PER_PAIR)
    if len(pair) == count + 1:  # the last class takes no more room than a line that counts it
        return len(pair)
    return count


def _carried_column_rows(route: RouteClass, full: bool) -> list[Row]:
    """Make table rows that break a route's use down by each extra column of the input, such as vessel type.

    A row says what share of the trips with each value took the route.
    """
    rows = []
    for column, shares in route.shares_by.items():
        texts = [f"{share:.0%} of {clip_text(value or '(empty)', _MAX_VALUE_CHARS)}" for value, share in shares.items()]
        if not full:
            texts = texts[:_MAX_COLUMN_VALUES]
        rows.append({"note": f"{column}: {', '.join(texts)}"})
    return rows


def _brief_row(pair: Sequence[RouteClass]) -> Row:
    """Make the one-row summary of the trips between two places that have at most one main route.

    Its figures are those of their largest class.
    """
    largest = pair[0]
    text = f"{largest.source} → {largest.target}"
    rare_count = sum(route.count for route in pair[1:])
    if rare_count:
        text += f" (+{rare_count:,} rare)"
    return _class_row(largest) | {"route": text}


def _class_row(route: RouteClass) -> Row:
    return {
        "trips": f"{route.count:,}",
        "share": f"{route.share:.1%}",
        "route": route.label,
        "uncertain": f"{route.uncertain:,}" if route.uncertain else "",
        "duration": duration_text(route.median_duration),
        "length": length_text(route.median_length),
        "class": route.class_id,
        "typical": f"{clip_text(escape_controls(route.typical.track), MAX_TRACK_CHARS)} #{route.typical.trip}",
    }


def format_columns(rows: Sequence[Sequence[object]]) -> str:
    """Format rows of cells as a text table, with the first column aligned to the left and the others to the right."""
    texts = [[escape_controls(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]

    lines = []
    for row in texts:
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        lines.append("  " + "  ".join(cells))
    return "\n".join(lines)
