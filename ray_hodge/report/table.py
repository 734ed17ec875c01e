"""The table of classes, as text that fits a terminal."""

import math
import re
import shutil
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.base.notes import clipped, counted, printable
from ray_hodge.base.spelling import respelt
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.answers import Section, brief_sections, full_sections
from ray_hodge.report.findings import Findings
from ray_hodge.report.places import coordinates_text, gates_of
from ray_hodge.report.totals import advice_lines, total_lines
from ray_hodge.trips.records import RouteClass

MOST_CLASSES = 40  # of one pair of gates
_FEW = 3  # classes are listed, though all are rare
_MOST_VALUES = 4  # of a carried column
_NARROWEST, _WIDE, _SHORTEST = 60, 120, 24
_LEAST_ROOM = 10  # lines for the classes, however long the other answers are
_LONGEST_TRACK = 24
_QUICKEST = "*"
_HEADER = {"trips": "trips", "share": "share", "route": "route", "uncertain": "uncertain", "duration": "duration"}
_HEADER |= {"length": "length", "class": "class", "typical": "typical"}
_GLUE = "\ue000"  # in place of the space in a name such as "hole 3", where no line is to break
_LEFT = "route", "class", "typical"
Row = dict[str, str]  # cells by column. One with only "heading" spans them all


def class_table(findings: Findings, full: bool = False) -> str:
    """The pairs with a real choice first, and then the other answers. Unless it is `full`, it fills one screen."""
    columns, height = shutil.get_terminal_size()
    height = max(height, _SHORTEST)
    layout = _Layout(max(columns, _NARROWEST))
    sections = full_sections(findings) if full else brief_sections(findings)
    foot = [line for section in sections for line in [*layout.section(section), ""]]
    foot += [line for text in total_lines(findings) + advice_lines(findings) for line in layout.wrapped(text)]
    if not findings.pairs:
        return "\n".join(foot)
    room = math.inf if full else max(height - len(foot) - 3, _LEAST_ROOM)
    return "\n".join([*_class_lines(findings, layout, room), "", *foot])


def _class_lines(findings: Findings, layout: "_Layout", room: float) -> list[str]:
    """The pairs that fit in so many lines. Those with a choice leave some room for the busiest of the others."""
    full = room == math.inf
    pairs = findings.pairs
    names = _names_with_coordinates(findings)
    choices = [pair for pair in pairs if main_routes(pair)[1:]]
    others = [pair for pair in pairs if not main_routes(pair)[1:]]
    ordered = choices + others
    detailed_count = len(pairs) if full or len(pairs) <= _FEW else max(len(choices), 1)
    detailed = ordered[:detailed_count]
    brief = ordered[detailed_count:]
    most = len(pairs) if full else int(room)
    blocks = [_pair_rows(pair, names, full) for pair in detailed[:most]]
    brief_rows = [_pair_row(pair) for pair in brief[:most]]
    layout.fit([*(row for block in blocks for row in block), *brief_rows])

    lines = layout.lines([_HEADER])
    shown: list[list[RouteClass]] = []
    reserved = min(len(brief), _FEW) + bool(brief)
    for pair, block in zip(detailed, blocks, strict=False):
        own = layout.lines(block)
        if shown and len(lines) + len(own) > room - reserved:
            break
        lines += own
        shown.append(pair)
    for number, (pair, row) in enumerate(zip(brief, brief_rows, strict=False)):
        own = layout.lines([row] if number else [{"heading": "The busiest pairs with one main route or none:"}, row])
        if len(lines) + len(own) > room:
            break
        lines += own
        shown.append(pair)

    notes = [f"{_QUICKEST} is quickest by median."] if any(map(quickest, shown)) else []
    if len(shown) < len(pairs):
        trips = counted(len(findings.trips) - sum(each.count for pair in shown for each in pair), "trip")
        notes.append(respelt(f"{trips} between {counted(len(pairs) - len(shown), 'more pair')}: see --full-table"))
    return lines + (layout.wrapped(" ".join(notes)) if notes else [])


def _names_with_coordinates(findings: Findings) -> dict[str, str]:
    """The found places whose names say nothing, each with its coordinates."""
    frame = findings.solved.layout.domain.frame
    made_up = (place for name, place in gates_of(findings).items() if re.fullmatch(r"(gate|zone) \d+", name))
    return {place.name: f"{place.name} ({coordinates_text(place, frame)})" for place in made_up}


def _pair_rows(pair: Sequence[RouteClass], names: dict[str, str], full: bool) -> list[Row]:
    total = sum(each.count for each in pair)
    listed = len(pair) if full else min(len(main_routes(pair)) or _FEW, MOST_CLASSES)
    listed += len(pair) == listed + 1  # it takes no more room than a line that counts it
    source, target = (names.get(name, name) for name in (pair[0].source, pair[0].target))
    rows = [{"heading": f"{source} → {target}: {counted(total, 'trip')}"}]
    best = quickest(pair)
    for each in pair[:listed]:
        row = _class_row(each)
        rows.append(row | {"duration": _QUICKEST + row["duration"]} if each is best else row)
        for column, shares in each.shares_by.items() if pair[1:] else ():
            values = [f"{share:.0%} of {clipped(value or '(empty)', 20)}" for value, share in shares.items()]
            rows.append({"note": f"{column}: {', '.join(values[: None if full else _MOST_VALUES])}"})
    rest = pair[listed:]
    if rest:
        count = sum(each.count for each in rest)
        kind = "rare" if rest[0].rare else "more"
        rows.append(
            {"trips": f"{count:,}", "share": f"{count / total:.1%}", "note": f"in {len(rest):,} {kind} classes"}
        )
    return rows


def _pair_row(pair: Sequence[RouteClass]) -> Row:
    """One line for a pair with no real choice: its largest class."""
    rest = sum(each.count for each in pair[1:])
    others = f" (+{rest:,} rare)" if rest else ""
    return _class_row(pair[0]) | {"route": f"{pair[0].source} → {pair[0].target}{others}"}


def _class_row(each: RouteClass) -> Row:
    return {
        "trips": f"{each.count:,}",
        "share": f"{each.share:.1%}",
        "route": each.label,
        "uncertain": f"{each.uncertain:,}" if each.uncertain else "",
        "duration": duration_text(each.median_duration),
        "length": length_text(each.median_length),
        "class": each.class_id,
        "typical": f"{clipped(printable(each.typical.track), _LONGEST_TRACK)} #{each.typical.trip}",
    }


class _Layout:
    """Columns within a width. The route takes what the others leave, and wraps."""

    def __init__(self, width: int) -> None:
        self._width, self._console = width, Console(width=width)
        self._widths: dict[str, int] = {}

    def fit(self, rows: Sequence[Row]) -> None:
        used = [name for name in _HEADER if any(row.get(name) for row in rows)]
        self._widths = {name: max(cell_len(printable(row.get(name, ""))) for row in [_HEADER, *rows]) for name in used}
        if self._width < _WIDE:
            self._widths.pop("typical", 0)
        for spare in "length", "duration":  # which give way if the route would be left too little
            if self._room() < min(self._widths.get("route", 0), 28):
                self._widths.pop(spare, 0)
        self._widths["route"] = min(self._widths.get("route", 0), self._room())

    def lines(self, rows: Sequence[Row]) -> list[str]:
        lines = []
        for row in rows:
            if "heading" in row:
                lines += self.wrapped(row["heading"])
                continue
            indent = sum(self._widths.get(name, 0) + 2 for name in ("trips", "share")) + 1
            text, width = (
                (row["note"], self._width - indent) if "note" in row else (row["route"], self._widths["route"])
            )
            first, *others = self.wrapped(text, width)
            cells = [
                first
                if name == "route" and "note" in row
                else self._padded(first if name == "route" else row.get(name, ""), name)
                for name in self._widths
            ]
            lines += [f" {'  '.join(cells)}".rstrip(), *(" " * indent + line for line in others)]
        return lines

    def section(self, section: Section) -> list[str]:
        lines = self.wrapped(section.heading)
        lead_width = max((len(lead) for lead, _ in section.rows), default=0)
        for lead, text in section.rows:
            first, *others = self.wrapped(text, self._width - lead_width - 3)
            lines.append(f" {printable(lead).rjust(lead_width)}  {first}")
            lines += [" " * (lead_width + 3) + line for line in others]
        return lines

    def wrapped(self, text: str, width: int | None = None) -> list[str]:
        glued = Text(re.sub(r"(?<=[a-z]) (?=\d+\b(?! [a-z]{4}))", _GLUE, printable(text)))
        return [
            line.plain.replace(_GLUE, " ").rstrip() for line in glued.wrap(self._console, max(width or self._width, 8))
        ]

    def _padded(self, cell: str, column: str) -> str:
        return set_cell_size(cell, self._widths[column]) if column in _LEFT else cell.rjust(self._widths[column])

    def _room(self) -> int:
        return self._width - 1 - sum(width + 2 for name, width in self._widths.items() if name != "route")


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """Cells in columns: the first to the left, and the others to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
