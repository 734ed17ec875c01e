"""Formatting a notice as the JSON body that each chat service's webhook takes.

Senders choose the names of tracks, so a name must stay plain text in the chat, and must mention nobody.
"""

import html
import re
from collections.abc import Callable
from typing import Any, TypeAlias

Notice: TypeAlias = dict[str, Any]
BodyFormatter: TypeAlias = Callable[[Notice], dict[str, Any]]

_MAX_DISCORD_TEXT = 950  # so that it stays within Discord's 2,000 characters, even if each is escaped
_ZERO_WIDTH = "\N{ZERO WIDTH SPACE}"
_FORMATS_BY_HOST = {
    r"hooks\.slack(-gov)?\.com": "slack",
    r"(\w+\.)?discord(app)?\.com": "discord",
    r".+\.(webhook\.office\.com|api\.powerplatform\.com)": "teams",
    r"chat\.googleapis\.com": "google-chat",
}


def format_for(host: str) -> str:
    """Name the format of body that suits a webhook's host, which is "json" unless it is a known chat service."""
    for pattern, name in _FORMATS_BY_HOST.items():
        if re.fullmatch(pattern, host):
            return name
    return "json"


def _json_body(notice: Notice) -> dict[str, Any]:
    """Format a notice for a general webhook, as its whole record.

    Services that follow Slack show the record's `text`, so that must hold none of Slack's commands.
    """
    text = _without_mentions(notice["text"]).replace("<", "&lt;").replace(">", "&gt;")
    return notice | {"text": text}


def _slack_body(notice: Notice) -> dict[str, Any]:
    """Format a notice for Slack, as escaped text with Slack's markup turned off."""
    text = html.escape(_without_mentions(notice["text"]), quote=False)
    return {"text": text, "mrkdwn": False}


def _discord_body(notice: Notice) -> dict[str, Any]:
    """Format a notice for Discord, with a backslash before each character of Markdown, and no mentions allowed."""
    text = re.sub(r"[\\*_~`|<>#\[\]]", r"\\\g<0>", notice["text"][:_MAX_DISCORD_TEXT])
    return {"content": text, "allowed_mentions": {"parse": []}}


def _teams_body(notice: Notice) -> dict[str, Any]:
    """Format a notice for Microsoft Teams, as an Adaptive Card. A TextRun, unlike a TextBlock, takes no Markdown."""
    block = {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": notice["text"]}]}
    card = {"type": "AdaptiveCard", "version": "1.2", "body": [block]}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


def _google_chat_body(notice: Notice) -> dict[str, Any]:
    """Format a notice for Google Chat, as text alone, since that service refuses any field that it does not know.

    It has no escape for the < of a mention or a link, so an invisible space breaks those up.
    """
    return {"text": notice["text"].replace("<", f"<{_ZERO_WIDTH}")}


def _without_mentions(text: str) -> str:
    """Put an invisible space into @channel, @here and the like in a text, so that they notify nobody."""
    return re.sub(r"(?i)(?<!\w)@(?=(channel|here|all|everyone)\b)", f"@{_ZERO_WIDTH}", text)


BODY_FORMATTERS: dict[str, BodyFormatter] = {
    "json": _json_body,
    "slack": _slack_body,
    "discord": _discord_body,
    "teams": _teams_body,
    "google-chat": _google_chat_body,
}
