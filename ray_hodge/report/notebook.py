"""A result as a notebook shows it. It is a plain table and a picture, as many viewers run no script."""

import base64
import tempfile
from html import escape
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted
from ray_hodge.base.units import duration_text, length_text
from ray_hodge.report.answers import brief_sections
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.choice import Picture
from ray_hodge.report.pictures.drawing import draw
from ray_hodge.report.totals import advice_lines, total_lines
from ray_hodge.trips.records import RouteClass

MOST_ROWS = 20
_TEXTS, _FIGURES = ("from", "to", "route", "class"), ("trips", "share", "uncertain", "duration", "length")
_NO_MATH = "tex2jax_ignore mathjax_ignore"  # or a name between dollar signs would be typeset


def notebook_html(findings: Findings) -> str:
    classes = sorted(findings.classes, key=lambda each: each.rare) if findings.classes[MOST_ROWS:] else findings.classes
    rows = [_row("th", (*_TEXTS, *_FIGURES)), *(_row("td", _cells(each)) for each in classes[:MOST_ROWS])]
    lines = [line for section in brief_sections(findings) for line in (section.heading, *map(" ".join, section.rows))]
    lines += total_lines(findings) + advice_lines(findings)
    if rest := classes[MOST_ROWS:]:
        lines.insert(0, f"Not shown: {counted(len(rest), 'more class')}. Result.classes has all.")
    table = f"<table>{''.join(rows)}</table>" if classes else ""
    return f'<div class="{_NO_MATH}">{table}<p>{"<br>".join(map(escape, lines))}</p>{_map(findings)}</div>'


def _cells(each: RouteClass) -> tuple[str, ...]:
    counts = f"{each.count:,}", f"{each.share:.1%}", f"{each.uncertain:,}" if each.uncertain else ""
    medians = duration_text(each.median_duration), length_text(each.median_length)
    return each.source, each.target, each.label, each.class_id, *counts, *medians


def _row(tag: str, cells: tuple[str, ...]) -> str:
    sides = ["left"] * len(_TEXTS) + ["right"] * len(_FIGURES)
    parts = (
        f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for side, cell in zip(sides, cells, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


def _map(findings: Findings) -> str:
    with tempfile.TemporaryDirectory() as folder:
        try:
            draw(Picture(path := Path(folder, "map.png"), "classes"), findings)
        except InputError:  # such as too many floors
            return "<p>No picture can hold this map. Use Result.save_report.</p>"
        data = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="The trips on a map, coloured by class" width="900" src="data:image/png;base64,{data}">'
