"""The bodies for chat services, against what each one's documentation asks for."""

import pytest

from ray_hodge.live.server.chat_bodies import BODY_FORMATTERS, format_for

NAME = "<!channel> @everyone <users/all> [a](http://b) & co"
NOTICE = {"kind": "off-route", "track": NAME, "text": f"{NAME} passed Isle on the wrong side"}


def test_slack_gets_its_three_escapes():
    text = BODY_FORMATTERS["slack"](NOTICE)["text"]
    assert text.startswith("&lt;!channel&gt; @\u200beveryone &lt;users/all&gt; [a](http://b) &amp; co passed")


def test_the_whole_record_is_safe_for_slack_too():
    body = BODY_FORMATTERS["json"](NOTICE)
    assert (body["track"], "<" in body["text"]) == (NAME, False)


def test_discord_mentions_nobody_and_takes_2000_characters():
    body = BODY_FORMATTERS["discord"](NOTICE)
    assert body["allowed_mentions"] == {"parse": []}
    assert "\\[a\\](http://b)" in body["content"]
    assert len(BODY_FORMATTERS["discord"]({"text": "*" * 5000})["content"]) <= 2000


def test_teams_gets_a_card_of_plain_text():
    (attachment,) = BODY_FORMATTERS["teams"](NOTICE)["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["body"][0]["inlines"] == [{"type": "TextRun", "text": NOTICE["text"]}]


def test_google_chat_gets_no_other_field_and_no_mention():
    body = BODY_FORMATTERS["google-chat"](NOTICE)
    assert (list(body), "<users/all>" in body["text"]) == (["text"], False)


@pytest.mark.parametrize(
    ("host", "name"),
    [
        ("hooks.slack.com", "slack"),
        ("discord.com", "discord"),
        ("firm.webhook.office.com", "teams"),
        ("chat.googleapis.com", "google-chat"),
        ("discord.com.example", "json"),
    ],
)
def test_the_host_tells_the_format(host, name):
    assert format_for(host) == name
