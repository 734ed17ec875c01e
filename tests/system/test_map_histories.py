"""The live page after seeded histories, compared with a fresh one and with the server's own lists."""

import random

import pytest
from playwright.sync_api import expect
from support.browser import DESKTOP, PHONE, SHOWS_COLOUR, browser_tab
from support.domains import NORTH, SOUTH
from support.programs import wait_until
from support.server import EPOCH, Server, fixes, island_network

expect.set_options(timeout=20_000)
STRAYING = [(0, 0), (3, -5), (6, -7)]

SHOWN = """() => {
  const rows = (selector) => [...document.querySelectorAll(selector)];
  const texts = (selector) => rows(selector).map((node) => node.textContent);
  const lines = [...document.querySelectorAll("canvas")][1].toDataURL();
  return {
    totals: texts("header dd, #drawn, #total-alerts"),
    classes: texts(".class"),
    colours: [...document.querySelectorAll("aside .swatch")].map((node) => node.style.background),
    alerts: rows("#alerts .row").map((row) => [row.querySelector("time").dateTime, row.lastChild.textContent]),
    trips: rows("#trips .row").map((row) => [row.querySelector("time").dateTime, row.firstChild.textContent]),
    targets: texts("#targets strong"),
    lines,
  };
}"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@pytest.fixture
def expecting(tmp_path):
    (known := tmp_path / "known.csv").write_text("track,time,x,y\na,0,0,0\na,1,10,8\na,2,20,0\n")
    return "--expect", known


def opened(page, server):
    page.goto(server.url)
    expect(page.locator("#connection")).to_have_text("Live")
    return page


def check_against_fresh_page_and_server(page, server, device=DESKTOP):
    wait_until(lambda: not server.status()["pending"])
    fresh = opened(page.context.browser.new_page(**device), server)

    def agrees():
        shown = page.evaluate(SHOWN)
        alerts = server.lines("/alerts?kinds=off-route,straying&corrected=true")
        wanted_alerts = sorted([alert.get("end") or alert["time"], alert["message"]] for alert in alerts)
        wanted_trips = sorted([trip["end"], trip["track"]] for trip in server.lines("/trips?corrected=true"))
        times = [time for time, _ in shown["alerts"]]
        assert times == sorted(times, reverse=True)
        is_complete = len(wanted_trips) > 50 or sorted(shown["trips"]) == wanted_trips
        return shown == fresh.evaluate(SHOWN) and sorted(shown["alerts"]) == wanted_alerts and is_complete

    wait_until(agrees, 20)
    fresh.close()


@pytest.mark.parametrize(("device", "seed"), [(DESKTOP, 0), (PHONE, 1)])
def test_after_any_history(device, seed, network, expecting, tmp_path):
    dice = random.Random(seed)
    with Server(network, tmp_path / "state", *expecting) as server, browser_tab(device) as tab:
        page = opened(tab.page, server)
        backlogs = []
        names = []
        for number in range(12):
            names.append(name := f"boat {number}")
            whole = fixes(name, [(0, 0), (10, dice.uniform(7, 9)), (20, 0)], dice.randrange(3000))
            start = (whole[0]["time"] - EPOCH) // 60
            match number % 4:
                case 0:  # passes south, until its backlog says otherwise
                    server.post(whole[::2])
                    backlogs.append(whole)
                case 1:  # its backlog changes only its line
                    server.post(whole)
                    backlogs.append([whole[0] | {"time": whole[0]["time"] + 30, "x": 2, "y": 6}])
                case 2:  # strays, until its backlog shows that it came from the other gate
                    server.post(fixes(name, STRAYING, start))
                    backlogs.append([whole[0] | {"time": whole[0]["time"] + 30, "x": 20, "y": 0}])
                case 3:
                    server.post(fixes(name, SOUTH, start))
            page.wait_for_timeout(dice.choice([0, 700]))
            if dice.random() < 0.5 and backlogs:
                server.post(backlogs.pop(dice.randrange(len(backlogs))))
            if number % 5 == 4:
                server.request(f"/targets/{dice.choice(names).replace(' ', '%20')}", method="DELETE")
            if number % 4 == 3:
                check_against_fresh_page_and_server(page, server, device)
        for backlog in backlogs:
            server.post(backlog)
        check_against_fresh_page_and_server(page, server, device)
        status = server.status()
        assert min(status["corrections"], status["straying_withdrawn"], status["erased"]) > 0
        assert tab.errors == []


def test_it_forgets_what_keep_deletes_and_the_rows_of_another_state(network, expecting, tmp_path):
    with browser_tab() as tab:
        with Server(network, tmp_path / "first", *expecting) as server:
            server.post(fixes("barge", SOUTH))
            page = opened(tab.page, server)
            expect(page.locator("#alerts strong")).to_have_text(["barge"])
        second = Server(network, tmp_path / "second", *expecting, "--keep", "12")
        second.port = server.port
        with second:
            second.post(fixes("barge", SOUTH, 5000))
            expect(page.locator("#alerts time")).to_have_text(["2023-11-18 09:35:15 UTC"])  # as it enters the gate
            wait_until(lambda: not second.lines("/trips"), 120)
            check_against_fresh_page_and_server(page, second)
            expect(page.locator("#trips .row, #alerts .row")).to_have_count(0)


def test_old_alerts_stay_and_each_leads_to_its_own_trip_or_place(network, expecting, tmp_path):
    with Server(network, tmp_path / "state", *expecting) as server, browser_tab() as tab:
        server.post(fixes("barge", SOUTH) + fixes("tug", [(0, 0), (10, -3), (20, 0)]) + fixes("zebra", STRAYING))
        server.trips()
        server.post([fix for number in range(6000) for fix in fixes(f"ferry {number}", NORTH)])
        page = opened(tab.page, server)
        check_against_fresh_page_and_server(page, server)
        expect(page.locator("#targets strong").first).to_have_text("zebra")

        page.locator("#alerts").get_by_role("button", name="barge passed").click()
        expect(page.locator("#drawn")).to_have_text("1 trip drawn")
        expect(page.locator("#trips strong")).to_have_text(["barge"])
        page.locator("#alerts").get_by_role("button", name="zebra has left").click()
        wait_until(lambda: page.evaluate(SHOWS_COLOUR, "rgb(194, 42, 42)"))
        page.get_by_role("application").hover()
        expect(page.locator(".map-tip strong")).to_have_text("zebra")

        assert "tug" not in [target["track"] for target in server.request("/map/now").json()["targets"]]
        page.locator("#find").fill("TUG")
        expect(page.locator("#targets strong")).to_have_text(["tug"])
        assert tab.errors == []


def test_a_page_that_is_loaded_while_a_region_is_down_catches_up(network, expecting, tmp_path):
    with Server(network, tmp_path / "state", *expecting, "--engine", "ray") as server, browser_tab() as tab:
        server.post([fix for number in range(12) for fix in fixes(f"barge {number}", SOUTH)])
        server.trips()
        (region,) = [each for each in server.process.children(True) if each.pid == server.status()["regions"][1]["pid"]]
        region.suspend()
        try:
            wait_until(lambda: not server.status()["regions"][1]["up"])
            page = opened(tab.page, server)
            assert 0 < page.locator("#alerts .row").count() < 12
        finally:
            region.kill()
        expect(page.locator("#alerts .row")).to_have_count(12, timeout=60_000)
        check_against_fresh_page_and_server(page, server)
