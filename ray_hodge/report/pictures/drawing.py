"""Draws whichever picture of a result the user asked for, and writes it to its file."""

import threading
import warnings

import matplotlib.style
from matplotlib.figure import Figure

from ray_hodge.base.errors import InputError
from ray_hodge.formats.writing import atomic_write
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.canvas import Canvas
from ray_hodge.report.pictures.of_mesh import draw_form, draw_regions
from ray_hodge.report.pictures.of_routes import draw_pair, draw_routes
from ray_hodge.report.pictures.of_traffic import draw_traffic
from ray_hodge.report.pictures.request import Picture
from ray_hodge.report.scene import scene_of
from ray_hodge.trips.records import RouteClass

_SETTINGS = {
    "text.parse_math": False,  # "$x$" is a name
    "svg.fonttype": "none",  # text stays text, to be searched and edited
    "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
}
_DOTS_PER_INCH = 150
_settings_lock = threading.Lock()  # matplotlib's settings are those of the whole process


def draw(picture: Picture, findings: Findings) -> Figure:
    """Draw a requested picture of a result as a matplotlib figure, and write it to its file if it has one."""
    picture.check(findings.solved.layout)
    with _settings_lock, matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter; docs/results.md says to use SVG
        figure = _draw_canvas(picture, findings).figure
        if picture.path:
            file_format = picture.path.suffix.lower().removeprefix(".")
            with atomic_write(picture.path) as temporary:
                figure.savefig(temporary, format=file_format, dpi=_DOTS_PER_INCH)
    return figure


def _draw_canvas(picture: Picture, findings: Findings) -> Canvas:
    """Build the background map (scene) of a requested picture, and hand it to the function that draws that kind."""
    layout = findings.solved.layout
    if picture.pair is not None:
        pair = _requested_pair(picture, findings)
        deciding = findings.summary.deciding.get((pair[0].source, pair[0].target), ())
        scene = scene_of(layout, with_regions=False, deciding=deciding, traffic=findings.lines_box)
        return draw_pair(findings, scene, pair)

    with_regions = picture.kind == "regions"
    scene = scene_of(layout, with_regions, deciding=findings.deciding, traffic=findings.lines_box)
    if picture.kind == "form":
        return draw_form(findings.solved, picture.form_index(layout), scene)
    if picture.kind == "regions":
        return draw_regions(layout, scene)
    if picture.kind == "classes":
        return draw_routes(findings, scene)
    return draw_traffic(findings, scene)


def _requested_pair(picture: Picture, findings: Findings) -> list[RouteClass]:
    """Find the classes between the source and the target that a picture is to show."""
    for pair in findings.pairs:
        if picture.is_of_pair(pair[0].source, pair[0].target):
            return pair
    raise InputError(f"{picture.where}: no trip joins {picture.pair!r}. The table lists the pairs that have any.")
