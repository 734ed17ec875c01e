"""The table of classes, as text that fits a terminal."""

import re
import shutil
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from ray_hodge.base.notes import clipped, counted, printable
from ray_hodge.base.spelling import respelt
from ray_hodge.report.findings import Findings
from ray_hodge.report.totals import advice_lines, total_lines
from ray_hodge.report.units import duration_text, length_text
from ray_hodge.trips.records import RouteClass
from ray_hodge.trips.summary import pairs_of

MOST_CLASSES = 40  # of one pair of gates
_FEW = 3  # classes are listed, though all are rare
_MOST_VALUES = 4  # of a carried column
_NARROWEST, _WIDE, _SHORTEST = 60, 120, 24
_LONGEST_TRACK = 24
_HEADER = {"trips": "trips", "share": "share", "route": "route", "uncertain": "uncertain", "duration": "duration"}
_HEADER |= {"length": "length", "class": "class", "typical": "typical"}
_GLUE = "\ue000"  # in place of the space in a name such as "hole 3", where no line is to break
_LEFT = "route", "class", "typical"
Row = dict[str, str]  # cells by column. One with only "heading" spans them all


def class_table(findings: Findings, full: bool = False) -> str:
    """The pairs with a real choice first. Unless it is `full`, rare classes take one line, and it fills one screen."""
    columns, height = shutil.get_terminal_size()
    layout = _Layout(max(columns, _NARROWEST))
    pairs = sorted(pairs_of(findings.classes), key=lambda pair: -min(_mains(pair), 2))
    foot = [line for text in total_lines(findings) + advice_lines(findings) for line in layout.wrapped(text)]
    blocks = [
        _pair_rows(pair, full) if full or not number or _mains(pair) > 1 or len(pairs) <= _FEW else [_pair_row(pair)]
        for number, pair in enumerate(pairs if full else pairs[: max(height, _SHORTEST)])
    ]
    layout.fit([row for block in blocks for row in block])
    lines, room = layout.lines([_HEADER]), max(height, _SHORTEST) - len(foot) - 3
    shown, was_brief = 0, False
    for block in blocks:
        is_brief = "heading" not in block[0]
        own = layout.lines([{"heading": "Other pairs of places:"}] * (is_brief and not was_brief) + block)
        if shown and not full and len(lines) + len(own) > room:
            break
        lines, shown, was_brief = lines + own, shown + 1, is_brief
    if rest := pairs[shown:]:
        trips = counted(sum(each.count for pair in rest for each in pair), "trip")
        lines += layout.wrapped(
            respelt(f"{trips} between {counted(len(rest), 'more pair')} of places: see --full-table")
        )
    return "\n".join([*lines, "", *foot] if pairs else foot)


def _mains(pair: Sequence[RouteClass]) -> int:
    return sum(not each.rare for each in pair)


def _pair_rows(pair: Sequence[RouteClass], full: bool) -> list[Row]:
    total = sum(each.count for each in pair)
    listed = len(pair) if full else min(_mains(pair) or _FEW, MOST_CLASSES)
    listed += len(pair) == listed + 1  # it takes no more room than a line that counts it
    rows = [{"heading": f"{pair[0].source} → {pair[0].target}: {counted(total, 'trip')}"}]
    for each in pair[:listed]:
        rows.append(_class_row(each))
        for column, shares in each.shares_by.items() if pair[1:] else ():
            values = [f"{share:.0%} of {clipped(value or '(empty)', 20)}" for value, share in shares.items()]
            rows.append({"note": f"{column}: {', '.join(values[: None if full else _MOST_VALUES])}"})
    if rest := pair[listed:]:
        count, kind = sum(each.count for each in rest), "rare" if rest[0].rare else "more"
        rows.append(
            {"trips": f"{count:,}", "share": f"{count / total:.1%}", "note": f"in {len(rest):,} {kind} classes"}
        )
    return rows


def _pair_row(pair: Sequence[RouteClass]) -> Row:
    """One line for a pair with no real choice: its largest class."""
    others = f" (+{rest:,} rare)" if (rest := sum(each.count for each in pair[1:])) else ""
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
