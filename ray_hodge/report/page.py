"""Builds the live map and the report from the sources in web/, each as one HTML page that asks for no other file."""

import base64
import hashlib
import html
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from ray_hodge.formats.writing import atomic_write, check_file_writable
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
_LIVE_SCRIPTS = ("connection.js", "lists.js", "live.js")

_EMBEDDED_IMAGES_RULE = "img-src data:"


@cache
def live_page() -> tuple[str, str]:
    """Build the live map's HTML page, and the Content-Security-Policy header to send with it."""
    rules = (_EMBEDDED_IMAGES_RULE, "connect-src 'self'", "frame-ancestors 'none'")
    return _build_page("live", _LIVE_SCRIPTS, rules)


def write_report(path: Path, findings: Findings, title: str, tiles: str | None = None) -> None:
    """Write a result as one HTML file. `tiles` is "osm" or a URL template, if its map is to have a background."""
    check_file_writable(path, *REPORT_SUFFIXES)
    contents = contents_of(findings)

    frame = findings.solved.layout.domain.frame
    corners = frame.to_plane(np.reshape(contents["scene"]["bounds"], (2, 2)))
    contents["tiles"] = tiles_for(tiles, frame, corners) if tiles else None
    images_rule = _EMBEDDED_IMAGES_RULE
    if tiles:
        images_rule += f" {contents['tiles']['origin']}"

    # With no "<" in it, no name can end the element that holds the data.
    data = json.dumps(contents, separators=(",", ":")).replace("<", "\\u003c")
    page, _ = _build_page("report", _REPORT_SCRIPTS, (images_rule,), title=html.escape(title), data=data)
    with atomic_write(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def _build_page(name: str, scripts: tuple[str, ...], rules: tuple[str, ...], **fields: str) -> tuple[str, str]:
    """Fill an HTML template with its styles, scripts and fields, and give the page and its Content-Security-Policy.

    The policy lets only the page's own script and style run, and allows nothing else that `rules` do not.
    """
    style = _read_sources("map.css", "page.css", f"{name}.css")
    script = f'"use strict";\n{_read_sources(*_DRAWING_SCRIPTS, *scripts)}'

    common_rules = (
        "default-src 'none'",
        f"script-src {_policy_hash(script)}",
        f"style-src {_policy_hash(style)}",
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",  # the browser then refuses to parse any string as HTML
    )
    policy = "; ".join(common_rules + rules)

    template = Template(_read_sources(f"{name}.html"))
    page = template.substitute(fields, style=style, script=script, policy=policy)
    return page, policy


def _read_sources(*names: str) -> str:
    """Read some files of the package's folder web/, and join their texts."""
    folder = files("ray_hodge.report") / "web"
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in names)


def _policy_hash(text: str) -> str:
    """Hash an inline script or style, in the form by which a Content-Security-Policy allows it."""
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
