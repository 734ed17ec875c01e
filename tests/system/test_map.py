"""The live map in headless Chromium, against a real server."""

import pytest
from playwright.sync_api import expect
from support.browser import PHONE, SHOWS_COLOUR, browser_tab
from support.domains import NORTH, SOUTH
from support.programs import wait_until
from support.server import Server, fixes, island_network

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@pytest.fixture
def server(network, tmp_path):
    with Server(network, tmp_path / "state") as server:
        yield server


@pytest.fixture
def tab():
    with browser_tab() as tab:
        yield tab


def opened(tab, url):
    tab.page.goto(url)
    expect(tab.page.locator("#connection")).to_have_text("Live")
    return tab.page


def class_row(page, label):
    return page.locator("#classes").get_by_role("button", name=label)


def next_frame(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def place_at(page, left, top):
    """The coordinates that the map gives for the pointer."""
    page.mouse.move(left, top)
    next_frame(page)
    return [float(value) for value in page.locator(".map-position").inner_text().split(",")]


def pixels_per_metre(page):
    next_frame(page)
    scale = page.locator(".map-scale")
    return scale.bounding_box()["width"] / float(scale.inner_text().removesuffix(" m"))


def test_the_table_counts_trips_as_they_end_and_filters_the_map(server, tab):
    page = opened(tab, server.url)
    expect(page.locator("#notice")).to_contain_text("Waiting for the first fix")
    north, south = class_row(page, "north of Isle"), class_row(page, "south of Isle")

    def colour_of(row):
        return row.locator(".swatch").evaluate("(swatch) => getComputedStyle(swatch).backgroundColor")

    server.post(fixes("barge", SOUTH))
    expect(south.locator(".share")).to_have_text("100.0%")
    south_colour = colour_of(south)
    server.post([fix for number in range(3) for fix in fixes(f"ferry {number}", NORTH)])
    expect(page.locator(".class .count")).to_have_text(["3", "1"])
    expect(page.locator(".class .share")).to_have_text(["75.0%", "25.0%"])
    expect(page.locator(".pair h3")).to_contain_text("West → East")
    assert colour_of(south) == south_colour != colour_of(north)

    def wait_for_drawn(*wanted):
        wait_until(lambda: tuple(page.evaluate(SHOWS_COLOUR, colour_of(row)) for row in (north, south)) == wanted, 20)

    wait_for_drawn(True, True)
    north.click()
    expect(north).to_have_attribute("aria-pressed", "true")
    wait_for_drawn(True, False)
    south.press("Enter")
    wait_for_drawn(False, True)
    expect(page.locator("#trips strong")).to_have_text(["barge"])
    page.keyboard.press("Escape")
    wait_for_drawn(True, True)

    assert any("map/now?class=" in url for url in tab.requests)
    assert [url for url in tab.requests if not url.startswith(server.url.rstrip("/") + "/")] == []
    assert tab.errors == []


def test_names_stay_text(server, tab):
    names = ["<img src=x onerror=alert(1)>", "<script>", "<script>alert(1)</script>"]
    server.post([fix for name in names for fix in fixes(name, NORTH)])
    page = opened(tab, server.url)
    for rows in (page.locator("#targets strong"), page.locator("#trips strong")):
        expect(rows).to_have_count(3)
        assert sorted(rows.all_text_contents()) == names

    page.locator("#targets").get_by_text("<script>", exact=True).click()  # which brings it to the centre
    page.get_by_role("application").hover()
    expect(page.locator(".map-tip")).to_be_visible()
    assert page.locator(".map-tip strong").inner_text() in names
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)
    assert (tab.dialogs, tab.errors) == ([], [])


def test_it_pans_and_zooms_by_mouse_buttons_and_keys(server, tab):
    page = opened(tab, server.url)
    whole, grabbed = pixels_per_metre(page), place_at(page, 300, 400)
    page.mouse.down()
    page.mouse.move(500, 550, steps=3)
    page.mouse.up()
    assert place_at(page, 500, 550) == pytest.approx(grabbed, abs=0.02)

    page.mouse.wheel(0, -300)
    wait_until(lambda: pixels_per_metre(page) > 1.5 * whole, 20)
    assert place_at(page, 500, 550) == pytest.approx(grabbed, abs=0.02)
    page.keyboard.press("ArrowRight")
    assert place_at(page, 500, 550)[0] > grabbed[0] + 0.2

    page.get_by_role("button", name="Show the whole domain").click()
    assert place_at(page, 300, 400) == grabbed
    page.get_by_role("button", name="Zoom out").click()
    assert pixels_per_metre(page) < 0.8 * whole
    assert tab.errors == []


def test_it_fits_a_phone_and_zooms_by_pinching(server):
    server.post(fixes("a very long name " * 5 + "x", NORTH))
    with browser_tab(PHONE) as tab:
        page = opened(tab, server.url)
        expect(class_row(page, "north of Isle")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

        before, fingers = pixels_per_metre(page), page.context.new_cdp_session(page)
        for kind, offsets in (("touchStart", (-40, 40)), ("touchMove", (-80, 80)), ("touchEnd", ())):
            points = [{"x": 180 + offset, "y": 350} for offset in offsets]
            fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        assert pixels_per_metre(page) == pytest.approx(2 * before, rel=0.02)
        assert tab.errors == []


def test_it_reconnects_and_counts_no_trip_twice(server, tab):
    server.post(fixes("before", NORTH))
    page = opened(tab, server.url)
    expect(page.locator("#drawn")).to_have_text("1 trip drawn")
    server.stop()
    expect(page.locator("#connection")).to_have_text("Reconnecting…")
    server.start()
    server.post(fixes("after", NORTH))
    expect(page.locator("#connection")).to_have_text("Live")
    expect(class_row(page, "north of Isle").locator(".count")).to_have_text("2")
    expect(page.locator("#trips strong")).to_have_text(["after", "before"])
    assert [error for error in tab.errors if not error.startswith("Failed to load resource")] == []


def test_it_sends_its_token_and_says_when_that_is_refused(network, tab, tmp_path):
    with Server(network, tmp_path / "state", "--token", "the+right+token+1234") as server:
        page = opened(tab, f"{server.url.rstrip('/')}/?token=the+right+token+1234")
        with page.expect_request("**/map/now*") as poll:
            pass
        assert poll.value.headers["authorization"] == "Bearer the+right+token+1234"
        assert "token" not in poll.value.url

        # As if the server had been started again with another token.
        page.route("**/map/now*", lambda route: route.continue_(headers={"authorization": "Bearer an-old-token"}))
        expect(page.locator("#connection")).to_have_text("Token needed")
        expect(page.locator("#notice")).to_contain_text("?token=")


def test_likely_routes_straying_and_a_correction(network, tab, tmp_path):
    (known := tmp_path / "known.csv").write_text("track,time,x,y\na,0,0,0\na,1,10,8\na,2,20,0\n")
    with Server(network, tmp_path / "state", "--expect", known) as server:
        page = opened(tab, server.url)
        server.post(
            fixes("tug", [(0, 0), (5, 4)]) + fixes("stray", [(0, 0), (3, -5), (6, -7)]) + fixes("van", NORTH)[::2]
        )
        expect(page.locator("#alerts")).to_contain_text("stray has left every known route from West")
        expect(page.locator("#alerts")).to_contain_text("van passed Isle on the wrong side")
        expect(page.locator("#targets")).to_contain_text("straying, from West")
        page.locator("#targets").get_by_role("button", name="tug").click()
        expect(page.locator("#targets")).to_contain_text("100% to East: north of Isle")
        server.post(fixes("van", NORTH))
        expect(page.locator("#alerts")).not_to_contain_text("van")
        expect(class_row(page, "north of Isle")).to_be_visible()
        expect(class_row(page, "south of Isle")).to_have_count(0)
        page.screenshot(path=tmp_path / "map.png")
