"""Sets the rows of the table of classes in columns, and wraps text, within a terminal's width."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from ray_hodge.base.notes import escape_controls
from ray_hodge.report.answers import Section

# A row's cells, by column. Two keys are no columns: a "heading" spans the whole row, and a "note" starts in the route's
# column and runs to the right edge.
Row: TypeAlias = dict[str, str]

_COLUMNS = ("trips", "share", "route", "uncertain", "duration", "length", "class", "typical")
_LEFT_ALIGNED = ("route", "class", "typical")
HEADER: Row = {column: column for column in _COLUMNS}

# Widths, in characters.
_MARGIN = 1  # before the first column
_GAP = 2  # between columns
_MIN_WIDTH_FOR_TYPICAL = 120
_MIN_ROUTE_WIDTH = 28  # other columns are dropped to leave the route this much
_MIN_WRAP_WIDTH = 8

# No line is to break at the space in a name such as "hole 3". While text is wrapped, another character stands for it.
_SPACE_IN_NAME = re.compile(r"(?<=[a-z]) (?=\d+\b(?! [a-z]{4}))")
_GLUE = "\ue000"


class TableLayout:
    """The column widths of a table of classes in a terminal. The route takes what the other columns leave, and wraps.

    Call `fit_columns` with all the rows before `format_rows`.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._console = Console(width=width)
        self._column_widths: dict[str, int] = {}  # only of the columns that are shown, in their order

    def fit_columns(self, rows: Sequence[Row]) -> None:
        """Choose a table's columns and their widths. Empty columns are left out, and so are minor ones that crowd."""
        self._column_widths = {}
        for column in _COLUMNS:
            if any(row.get(column) for row in rows):
                self._column_widths[column] = max(
                    cell_len(escape_controls(row.get(column, ""))) for row in [HEADER, *rows]
                )

        if self._width < _MIN_WIDTH_FOR_TYPICAL:
            self._column_widths.pop("typical", None)

        longest_route = self._column_widths.get("route", 0)
        for column in ("length", "duration"):
            if self._room_for_route() < min(longest_route, _MIN_ROUTE_WIDTH):
                self._column_widths.pop(column, None)
        self._column_widths["route"] = min(longest_route, self._room_for_route())

    def format_rows(self, rows: Sequence[Row]) -> list[str]:
        """Format a table's rows as lines of text. A row takes several lines if its text wraps."""
        lines = []
        for row in rows:
            if "heading" in row:
                lines += self.wrap(row["heading"])
            else:
                lines += self._format_cells(row)
        return lines

    def format_section(self, section: Section) -> list[str]:
        """Format a section below the table of classes for a terminal, with each row's text wrapped to fit."""
        lines = self.wrap(section.heading)
        lead_width = max((len(lead) for lead, _ in section.rows), default=0)
        indent = _MARGIN + lead_width + _GAP

        for lead, text in section.rows:
            first_line, *more_lines = self.wrap(text, self._width - indent)
            lines.append(_join_cells([escape_controls(lead).rjust(lead_width), first_line]))
            lines += [" " * indent + line for line in more_lines]
        return lines

    def wrap(self, text: str, width: int | None = None) -> list[str]:
        """Wrap a text to a width, by default the terminal's, without breaking a name such as "hole 3"."""
        glued = Text(_SPACE_IN_NAME.sub(_GLUE, escape_controls(text)))
        lines = glued.wrap(self._console, max(width or self._width, _MIN_WRAP_WIDTH))
        return [line.plain.replace(_GLUE, " ").rstrip() for line in lines]

    def _format_cells(self, row: Row) -> list[str]:
        """Set one row's cells in their columns, and continue its route or note on further lines if that is long."""
        route_indent = _MARGIN + sum(self._column_widths.get(column, 0) + _GAP for column in ("trips", "share"))
        is_note = "note" in row
        if is_note:
            first_line, *more_lines = self.wrap(row["note"], self._width - route_indent)
        else:
            first_line, *more_lines = self.wrap(row["route"], self._column_widths["route"])

        cells = []
        for column in self._column_widths:
            if column != "route":
                cells.append(self._pad(row.get(column, ""), column))
            elif is_note:
                cells.append(first_line)
            else:
                cells.append(self._pad(first_line, column))
        return [_join_cells(cells).rstrip(), *(" " * route_indent + line for line in more_lines)]

    def _pad(self, cell: str, column: str) -> str:
        width = self._column_widths[column]
        return set_cell_size(cell, width) if column in _LEFT_ALIGNED else cell.rjust(width)

    def _room_for_route(self) -> int:
        other_columns = sum(width + _GAP for column, width in self._column_widths.items() if column != "route")
        return self._width - _MARGIN - other_columns


def _join_cells(cells: Sequence[str]) -> str:
    return " " * _MARGIN + (" " * _GAP).join(cells)
