"""From a picture that was asked for to its file."""

import threading
import warnings

import matplotlib.style

from ray_hodge.formats.writing import replacing
from ray_hodge.report.findings import Findings
from ray_hodge.report.pictures.choice import Picture
from ray_hodge.report.pictures.of_mesh import draw_form, draw_regions
from ray_hodge.report.pictures.of_trips import draw_classes, draw_traffic
from ray_hodge.report.scene import scene_of

_SETTINGS = {
    "text.parse_math": False,  # "$x$" is a name
    "svg.fonttype": "none",  # text stays text, to be searched and edited
    "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
}
_drawing = threading.Lock()  # matplotlib's settings are those of the whole process


def draw(picture: Picture, findings: Findings) -> None:
    layout = findings.solved.layout
    picture.check(layout)
    scene = scene_of(layout, picture.kind == "regions", findings.summary.deciding, findings.lines_box)
    with _drawing, matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter; docs/results.md says to use SVG
        if picture.kind == "form":
            canvas = draw_form(findings.solved, picture.form(layout), scene)
        elif picture.kind == "regions":
            canvas = draw_regions(layout, scene)
        else:
            canvas = (draw_classes if picture.kind == "classes" else draw_traffic)(findings, scene)
        with replacing(picture.path) as temporary:
            canvas.figure.savefig(temporary, format=picture.path.suffix.lower()[1:], dpi=150)
