"""A notice as the body that each chat service takes. A track's name stays text there, and mentions nobody."""

import html
import re
from collections.abc import Callable
from typing import Any, TypeAlias

Notice: TypeAlias = dict[str, Any]
Body: TypeAlias = Callable[[Notice], dict[str, Any]]

_LONGEST_TEXT = 950  # so that it stays within Discord's 2,000 characters, even if each is escaped
_ZERO_WIDTH = "\N{ZERO WIDTH SPACE}"
_FORMATS_BY_HOST = {
    r"hooks\.slack(-gov)?\.com": "slack",
    r"(\w+\.)?discord(app)?\.com": "discord",
    r".+\.(webhook\.office\.com|api\.powerplatform\.com)": "teams",
    r"chat\.googleapis\.com": "google-chat",
}


def format_for(host: str) -> str:
    return next((name for pattern, name in _FORMATS_BY_HOST.items() if re.fullmatch(pattern, host)), "json")


def _whole(notice: Notice) -> dict[str, Any]:
    """The whole record. Services that follow Slack show its `text`, so that must hold none of Slack's commands."""
    return notice | {"text": _without_mentions(notice["text"]).replace("<", "&lt;").replace(">", "&gt;")}


def _slack(notice: Notice) -> dict[str, Any]:
    return {"text": html.escape(_without_mentions(notice["text"]), quote=False), "mrkdwn": False}


def _discord(notice: Notice) -> dict[str, Any]:
    text = re.sub(r"[\\*_~`|<>#\[\]]", r"\\\g<0>", notice["text"][:_LONGEST_TEXT])
    return {"content": text, "allowed_mentions": {"parse": []}}


def _teams(notice: Notice) -> dict[str, Any]:
    """An Adaptive Card. A TextRun, unlike a TextBlock, takes no Markdown."""
    block = {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": notice["text"]}]}
    card = {"type": "AdaptiveCard", "version": "1.2", "body": [block]}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


def _google_chat(notice: Notice) -> dict[str, Any]:
    """It refuses any field that it does not know, and has no escape for the < of a mention or a link."""
    return {"text": notice["text"].replace("<", f"<{_ZERO_WIDTH}")}


def _without_mentions(text: str) -> str:
    return re.sub(r"(?i)(?<!\w)@(?=(channel|here|all|everyone)\b)", f"@{_ZERO_WIDTH}", text)


BODIES: dict[str, Body] = {
    "json": _whole,
    "slack": _slack,
    "discord": _discord,
    "teams": _teams,
    "google-chat": _google_chat,
}
