"""Shows a result in a notebook. The HTML is a plain table and a picture, as many viewers run no script."""

import base64
import tempfile
from html import escape
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.answers import brief_sections
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.drawing import draw
from ray_hodge.report.pictures.request import Picture
from ray_hodge.report.totals import advice_lines, total_lines
from ray_hodge.trips.records import RouteClass

_MAX_ROWS = 20
_TEXT_COLUMNS = ("from", "to", "route", "class")
_NUMBER_COLUMNS = ("trips", "share", "uncertain", "duration", "length")
_NO_MATH = "tex2jax_ignore mathjax_ignore"  # or a name between dollar signs would be typeset


def notebook_html(findings: Findings) -> str:
    """Write the HTML that a notebook shows for a result: a table of its classes, its totals and a map."""
    classes = findings.classes
    if len(classes) > _MAX_ROWS:
        classes = sorted(classes, key=lambda route: route.rare)  # so that the rare ones are cut off first

    rows = [_row_html("th", (*_TEXT_COLUMNS, *_NUMBER_COLUMNS))]
    rows += [_row_html("td", _class_cells(route)) for route in classes[:_MAX_ROWS]]
    table = f"<table>{''.join(rows)}</table>" if classes else ""

    lines = []
    if len(classes) > _MAX_ROWS:
        lines.append(f"Not shown: {count_with_noun(len(classes) - _MAX_ROWS, 'more class')}. Result.classes has all.")
    for section in brief_sections(findings):
        lines.append(section.heading)
        lines += [" ".join(row) for row in section.rows]
    lines += total_lines(findings) + advice_lines(findings)
    text = "<br>".join(map(escape, lines))

    return f'<div class="{_NO_MATH}">{table}<p>{text}</p>{_map_html(findings)}</div>'


def _class_cells(route: RouteClass) -> tuple[str, ...]:
    return (
        route.source,
        route.target,
        route.label,
        route.class_id,
        f"{route.count:,}",
        f"{route.share:.1%}",
        f"{route.uncertain:,}" if route.uncertain else "",
        duration_text(route.median_duration),
        length_text(route.median_length),
    )


def _row_html(tag: str, cells: tuple[str, ...]) -> str:
    """Write one row of an HTML table of classes, with texts to the left and numbers to the right."""
    alignments = ["left"] * len(_TEXT_COLUMNS) + ["right"] * len(_NUMBER_COLUMNS)
    elements = [
        f'<{tag} style="text-align:{alignment}">{escape(cell)}</{tag}>'
        for alignment, cell in zip(alignments, cells, strict=True)
    ]
    return f"<tr>{''.join(elements)}</tr>"


def _map_html(findings: Findings) -> str:
    """Draw the picture of a result's classes, as an HTML image that holds its own data."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.png")
        try:
            draw(Picture(path, "classes"), findings)
        except InputError:  # such as too many floors
            return "<p>No picture can hold this map. Use Result.save_report.</p>"
        data = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="The trips on a map, coloured by class" width="900" src="data:image/png;base64,{data}">'
