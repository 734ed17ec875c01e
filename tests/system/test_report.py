"""The report, opened from its file in headless Chromium."""

import io
import re
import threading
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import polars as pl
import pyproj
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect
from support import needs, results
from support.browser import DESKTOP, PHONE, SHOWS_COLOUR, browser_tab
from support.domains import ISLAND, NORTH, SOUTH, classify
from support.report import find, is_drawn, opened

import ray_hodge
from benchmarks import traffic

expect.set_options(timeout=20_000)


def test_the_table_filters_the_map_and_the_lists_find_their_trips(tmp_path):
    tracks = {f"ferry {n}": NORTH for n in range(24)} | {"stray": SOUTH, "idle": [(0, 5), (1, 6)]}
    tracks["cutter"] = [(0, 0), (7, 1.1), (13, 1.1), (20, 0)]
    with opened(classify(tracks=tracks), tmp_path) as page:
        north, south = page.locator(".class").all()
        expect(north).to_contain_text("median 0:00:02, 23.6 m")
        assert (is_drawn(page, north), is_drawn(page, south)) == (True, True)
        north.click()
        expect(page.locator("#drawn")).to_have_text("25 trips drawn")
        assert (is_drawn(page, north), is_drawn(page, south)) == (True, False)
        expect(page.locator("#rare strong")).to_have_count(0)
        page.keyboard.press("Escape")

        expect(page.locator("#uncertain strong")).to_have_text(["cutter #1"])
        expect(page.locator("#rare strong")).to_have_text(["stray #1"])
        page.locator("#rare button").click()
        assert (is_drawn(page, north), is_drawn(page, south)) == (False, True)
        expect(page.locator("#filter-label")).to_contain_text("rare side: 1 of 26 trips go this way")
        page.get_by_role("button", name="Show all").click()
        expect(page.locator("#drawn")).to_have_text("26 trips drawn")
        expect(page.locator("#tracks .row")).to_have_text(
            ["made a trip26 · 96.3%", "no trip: never at a gate1 · 3.7%idle"]
        )


def test_it_says_what_was_dropped_and_repaired(files, tmp_path):
    with files[1].open("a") as tracks:
        tracks.write("north,60,11,8\n")
    result = classify({"Tie": shapely.Polygon([(8, -2), (12, 4), (12, -2), (8, 4)])}, files[1])
    with opened(result, tmp_path) as page:
        expect(page.locator("#fixes-read")).to_have_text("7 fixes read")
        expect(page.locator("#fixes .aside")).to_have_text(["6 · 85.7%", "1 · 14.3%"])
        expect(page.locator("#notes")).to_contain_text("repaired a polygon (self-intersection)")


def test_names_stay_text(tmp_path):
    title = "</title>$script" + results.AWKWARD[1]
    with opened(results.awkward(), tmp_path, PHONE, title=title) as page:
        assert page.title() == page.locator("h1").text_content() == title
        expect(page.locator(".gates")).to_have_text(f"=1+1 → {results.AWKWARD[1]}")
        expect(page.locator(".class").filter(has_text="north of $x$")).to_have_count(1)
        find(page, "<b>&amp;")
        expect(page.locator("#chosen-trips strong")).to_have_text(["<!-- <b>&amp; #1"])
        assert (page.locator("script").count(), page.locator("b").count()) == (2, 0)


@pytest.mark.parametrize("kind", results.EVERY_KIND[1:])
def test_every_kind_of_domain(kind, tmp_path):
    result = kind()
    with opened(result, tmp_path) as page:
        assert [is_drawn(page, row) for row in page.locator(".class").all()] == [True] * len(result.classes)


def test_packed_lines_come_back_where_they_were(tmp_path):
    result = results.antimeridian()
    with opened(result, tmp_path) as page:
        line = page.evaluate("""() => {
          const { lines, unit, scene } = JSON.parse(document.getElementById("data").textContent);
          return unpacked(lines[0], unit, scene.x_scale);
        }""")
    assert np.array(line)[:, :2] == pytest.approx(result.trips[0].line, abs=2e-5)


def test_classes_that_are_left_out_still_count_in_the_shares(monkeypatch, tmp_path):
    monkeypatch.setattr("ray_hodge.report.level_contents.MAX_CLASSES", 1)
    with opened(classify(ISLAND, [NORTH, NORTH, NORTH, SOUTH]), tmp_path) as page:
        expect(page.locator(".share")).to_have_text(["75.0%"])
        expect(page.locator(".pair .more")).to_have_text("1 trip in 1 more class")
        expect(page.locator("#thinning")).to_contain_text("The table has 1 of the classes")


def test_the_detail_the_shares_and_the_tracks_with_no_trip(tmp_path):
    tracks, truth = traffic.street_grid(150, 1)
    fixes = traffic.table(tracks | {"idle": np.array([(100, 1500, 0), (900, 1900, 90.0)])})
    fixes = fixes.with_columns(kind=pl.col("track").is_in([name for name in truth if truth[name] == 0]).cast(str))
    options = {"gates": {"A": (0, 0, 60), "B": (2000, 2000, 60)}, "carry": ["kind"], "engine": "local"}
    levels = [ray_hodge.routes(fixes, detail=detail, **options) for detail in (None, 1, "all")]
    with opened(levels[0], tmp_path) as page:
        for result, key in zip(levels, ("Shift", "Home", "End"), strict=True):
            page.locator("#detail").press(key)
            expect(page.locator("#total-classes")).to_have_text(str(len(result.classes)))
            expect(page.locator(".class code").first).to_have_text(result.classes[0].class_id)
            expect(page.locator("#drawn")).to_have_text("150 trips drawn")

        by_time, by_kind = page.locator(".chart").all()
        assert sum(map(int, by_time.locator(".total").all_inner_texts())) == 150
        count = list(truth.values()).count(0)
        expect(by_kind.locator(".total")).to_have_text([str(150 - count), str(count)])

        def shows_idle():
            page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
            return page.evaluate(SHOWS_COLOUR, "rgb(179, 166, 204)")

        page.locator(".class").first.click()
        assert not shows_idle()
        page.get_by_label("1 track with no trip").check()
        assert shows_idle()


@contextmanager
def tile_server(asked):
    """Serves a black tile at every address but those under /missing, and yields its own."""
    picture = io.BytesIO()
    Image.new("RGB", (256, 256), (0, 0, 0)).save(picture, "png")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(404 if self.path.startswith("/missing") else 200)
            self.end_headers()
            self.wfile.write(b"" if self.path.startswith("/missing") else picture.getvalue())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_the_page_says_why_tiles_may_be_missing(tmp_path):
    path = tmp_path / "report.html"
    with tile_server([]) as origin, browser_tab() as tab:
        results.projected().save_report(path, tiles=origin + "/missing/{z}/{x}/{y}.png")
        tab.page.goto(path.as_uri())
        expect(tab.page.locator("#tiles-notice")).to_contain_text("did not come")

        tab.page.route("https://**", lambda route: route.abort())
        results.projected().save_report(path, tiles="osm")
        tab.page.goto(path.as_uri())
        expect(tab.page.locator("#tiles-notice")).to_contain_text("sends no Referer")


@pytest.mark.parametrize("make", [results.antimeridian, results.projected])
def test_tiles_are_asked_for_only_when_told_and_lie_where_the_trips_do(make, tmp_path):
    result = make()
    asked = []
    path = tmp_path / "report.html"
    with tile_server(asked) as origin, browser_tab(DESKTOP) as tab:
        result.save_report(path, tiles=origin + "/{s}/{z}/{x}/{y}{r}.png")
        tab.page.goto(path.as_uri())
        for _ in range(100):
            if washed := (np.asarray(Image.open(io.BytesIO(tab.page.screenshot())))[..., 0] == 140).mean() > 0.2:
                break
            tab.page.wait_for_timeout(100)
        assert (washed, tab.errors) == (True, [])
    tiles = [tuple(map(int, re.fullmatch(r"/a/(\d+)/(\d+)/(\d+)\.png", url).groups())) for url in asked]
    crs, zoom = result._domain.frame.crs, tiles[-1][0]
    x, y = (
        np.array(pyproj.Transformer.from_crs(crs, 3857, always_xy=True).transform(*result.trips[0].line[1]))
        / 40_075_016.7
    )
    assert (zoom, int((0.5 + x) * 2**zoom), int((0.5 - y) * 2**zoom)) in tiles
    with pytest.raises(ray_hodge.InputError, match="where on Earth"):
        classify().save_report(path, tiles="osm")


@pytest.fixture(scope="module", params=[None, ["Roosevelt Island"]])
def new_york(request):
    folder = needs.shared_folder() / "data" / "new-york"
    return ray_hodge.classify(
        folder / "harbour.geojson", folder / "ships.csv.gz", landmarks=request.param, engine="local"
    )


@pytest.mark.parametrize("device", [DESKTOP, PHONE])
def test_new_york(new_york, device, tmp_path):
    with opened(new_york, tmp_path, device) as page:
        expect(page.locator("#total-tracks")).to_have_text("513")
        expect(page.locator("#drawn")).to_have_text(f"{len(new_york.trips):,} trips drawn")
        row = page.locator(".class").filter(has_text="east of Roosevelt Island").first
        row.click()
        expect(page.locator("#drawn")).to_have_text(f"{row.locator('.count').inner_text()} trips drawn")
        expect(page.locator("#map")).to_be_in_viewport(ratio=0.9)
        assert is_drawn(page, row)


def test_forty_times_new_york_is_thinned_and_says_so(new_york, tmp_path):
    dice = np.random.default_rng(0)
    trips = new_york.trips + [
        replace(trip, track=f"{trip.track} {n}", line=trip.line + dice.normal(0, 1e-4, trip.line.shape))
        for n in range(39)
        for trip in new_york.trips
    ]
    many = ray_hodge.Result(replace(new_york._findings, unlabelled=trips))
    with opened(many, tmp_path) as page:
        expect(page.locator("#thinning")).to_contain_text(f"The page has 20,000 of {len(many.trips):,} trips")
