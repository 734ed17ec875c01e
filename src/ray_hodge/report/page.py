"""The live map as one page that asks for no other file, put together from the sources in web/."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from string import Template

# These draw what they are given, and know of no server.
_DRAWING_SCRIPTS = ("dom.js", "colours.js", "view.js", "gestures.js", "scene.js", "targets.js", "map.js", "table.js")
_LIVE_SCRIPTS = ("connection.js", "lists.js", "live.js")


@cache
def live_page() -> tuple[str, str]:
    """The HTML, and the Content-Security-Policy header to send with it."""
    style = _sources("map.css", "live.css")
    script = f'"use strict";\n{_sources(*_DRAWING_SCRIPTS, *_LIVE_SCRIPTS)}'
    policy = (
        "default-src 'none'",
        f"script-src {_hash(script)}",
        f"style-src {_hash(style)}",
        "img-src data:",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        "require-trusted-types-for 'script'",  # the browser then refuses to parse any string as HTML
    )
    return Template(_sources("live.html")).substitute(style=style, script=script), "; ".join(policy)


def _sources(*names: str) -> str:
    return "\n".join((files("ray_hodge.report") / "web" / name).read_text(encoding="utf-8") for name in names)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
