"""A result's report, opened from its file."""

from contextlib import contextmanager

from playwright.sync_api import expect

from support.browser import DESKTOP, SHOWS_COLOUR, browser_tab

expect.set_options(timeout=20_000)


@contextmanager
def opened(result, folder, device=DESKTOP, **options):
    """The page must ask for nothing, raise no error, and fit the screen."""
    result.save_report(path := folder / "report.html", **options)
    assert path.stat().st_size < 5_000_000
    with browser_tab(device) as tab:
        tab.page.goto(path.as_uri())
        expect(tab.page.locator(".map-scale")).not_to_be_empty()
        yield tab.page
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]
        assert (tab.errors, tab.dialogs, tab.requests) == ([], [], [path.as_uri()])


def is_drawn(page, row):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(SHOWS_COLOUR, row.locator(".swatch").evaluate("(node) => node.style.background"))


def find(page, text):
    page.locator("#find").fill(text)
    page.locator("#find").press("Enter")
