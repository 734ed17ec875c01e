"""From a picture that was asked for to its file."""

import threading
import warnings

import matplotlib.style
from matplotlib.figure import Figure

from ray_hodge.base.errors import InputError
from ray_hodge.formats.writing import replacing
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import Canvas
from ray_hodge.report.pictures.choice import Picture
from ray_hodge.report.pictures.of_mesh import draw_form, draw_regions
from ray_hodge.report.pictures.of_routes import draw_pair, draw_routes
from ray_hodge.report.pictures.of_traffic import draw_traffic
from ray_hodge.report.scene import scene_of

_SETTINGS = {
    "text.parse_math": False,  # "$x$" is a name
    "svg.fonttype": "none",  # text stays text, to be searched and edited
    "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
}
_drawing = threading.Lock()  # matplotlib's settings are those of the whole process


def draw(picture: Picture, findings: Findings) -> Figure:
    """Draw a picture, and write it if it has a path."""
    picture.check(findings.solved.layout)
    with _drawing, matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter; docs/results.md says to use SVG
        figure = _canvas_of(picture, findings).figure
        if picture.path:
            with replacing(picture.path) as temporary:
                figure.savefig(temporary, format=picture.path.suffix.lower()[1:], dpi=150)
    return figure


def _canvas_of(picture: Picture, findings: Findings) -> Canvas:
    layout = findings.solved.layout
    if picture.pair is not None:
        pair = next((each for each in findings.pairs if picture.is_of(each[0].source, each[0].target)), None)
        if not pair:
            raise InputError(
                f"{picture.where}: no trip joins {picture.pair!r}. The table lists the pairs that have any."
            )
        deciding = findings.summary.deciding.get((pair[0].source, pair[0].target), ())
        return draw_pair(findings, scene_of(layout, False, deciding, findings.lines_box), pair)

    scene = scene_of(layout, picture.kind == "regions", findings.deciding, findings.lines_box)
    if picture.kind == "form":
        return draw_form(findings.solved, picture.form(layout), scene)
    if picture.kind == "regions":
        return draw_regions(layout, scene)
    return draw_routes(findings, scene) if picture.kind == "classes" else draw_traffic(findings, scene)
