"""The live map and the report, each as one page that asks for no other file, put together from the sources in web/."""

import base64
import hashlib
import html
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from ray_hodge.formats.writing import check_file_writable, replacing
from ray_hodge.report.contents import contents_of
from ray_hodge.report.findings import Findings
from ray_hodge.report.tiles import tiles_for

REPORT_SUFFIXES = ".html", ".htm"

# These draw what they are given, and know of no server.
_DRAWING_SCRIPTS = (
    "dom.js",
    "colours.js",
    "view.js",
    "gestures.js",
    "scene.js",
    "lines.js",
    "targets.js",
    "map.js",
    "table.js",
)
_REPORT_SCRIPTS = ("tiles.js", "level.js", "choices.js", "charts.js", "cards.js", "report.js")
_OWN_IMAGES = "img-src data:"
_LIVE_SCRIPTS = ("connection.js", "lists.js", "live.js")


@cache
def live_page() -> tuple[str, str]:
    """The HTML, and the Content-Security-Policy header to send with it."""
    return _page("live", _LIVE_SCRIPTS, (_OWN_IMAGES, "connect-src 'self'", "frame-ancestors 'none'"))


def write_report(path: Path, findings: Findings, title: str, tiles: str | None = None) -> None:
    check_file_writable(path, *REPORT_SUFFIXES)
    contents, frame = contents_of(findings), findings.solved.layout.domain.frame
    shown = frame.to_plane(np.reshape(contents["scene"]["bounds"], (2, 2)))
    contents["tiles"] = tiles_for(tiles, frame, shown) if tiles else None
    images = f"img-src data: {contents['tiles']['origin']}" if tiles else _OWN_IMAGES
    # With no "<" in it, no name can end the element that holds the data.
    data = json.dumps(contents, separators=(",", ":")).replace("<", "\\u003c")
    page, _ = _page("report", _REPORT_SCRIPTS, (images,), title=html.escape(title), data=data)
    with replacing(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def _page(name: str, scripts: tuple[str, ...], rules: tuple[str, ...], **fields: str) -> tuple[str, str]:
    style = _sources("map.css", "page.css", f"{name}.css")
    script = f'"use strict";\n{_sources(*_DRAWING_SCRIPTS, *scripts)}'
    common = (
        "default-src 'none'",
        f"script-src {_hash(script)}",
        f"style-src {_hash(style)}",
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",  # the browser then refuses to parse any string as HTML
    )
    policy = "; ".join(common + rules)
    return Template(_sources(f"{name}.html")).substitute(fields, style=style, script=script, policy=policy), policy


def _sources(*names: str) -> str:
    return "\n".join((files("ray_hodge.report") / "web" / name).read_text(encoding="utf-8") for name in names)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
