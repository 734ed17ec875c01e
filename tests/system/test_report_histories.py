"""The report after seeded histories of steps and choices, compared with a fresh one and with the saved files."""

import json
import random
import re
from collections import Counter
from functools import cache

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect
from support import results
from support.browser import DESKTOP, PHONE
from support.ferries import DAY, HOUR, MONDAY, classified, crossing
from support.report import find, opened

import ray_hodge
from benchmarks import traffic

SHOWN = """() => ({
  texts: [...document.querySelectorAll("header, .card")].map((node) => node.innerText),
  colours: [...document.querySelectorAll(".swatch")].map((node) => node.style.background),
})"""
CLASS_COLOURS = """() => Object.fromEntries([...document.querySelectorAll(".class")].map((row) =>
  [row.querySelector("code").textContent, row.querySelector(".swatch").style.background]))"""


@cache
def drives(detail):
    """Cars on a street grid. Each of 30 goes there and back, and there again."""
    made = list(traffic.street_grid(90, 2)[0].values())
    tracks = {}
    for car in range(30):
        legs = [made[3 * car + leg].copy() for leg in range(3)]
        legs[1][:, :2] = legs[1][::-1, :2]
        for number, leg in enumerate(legs):
            leg[:, 2] += MONDAY + HOUR * (car + number) - leg[0, 2]
        tracks[f"car {car}"] = np.vstack(legs)
    gates = {"Depot": (0, 0, 60), "Market": (2000, 2000, 60)}
    return ray_hodge.routes(tracks, gates=gates, detail=detail, engine="local")


def numbers_in(locator):
    return [int(re.match(r"[\d,]+", text)[0].replace(",", "")) for text in locator.all_inner_texts()]


def check_counts(page, result, folder):
    """The page's counts are those of the files of a run at its detail, and each pair's rows add up."""
    result.save(folder / "trips.jsonl")
    trips = list(map(json.loads, (folder / "trips.jsonl").read_text().splitlines()))
    counts = Counter(trip["class"] for trip in trips)
    assert numbers_in(page.locator("header dd")) == [
        len(trips),
        len(counts),
        len({trip["track"] for trip in trips}) + len(result.no_trip),
        *(sum(bool(trip[field]) for trip in trips) for field in ("unusual_because", "rare", "uncertain")),
    ]
    for pair in page.locator(".pair").all():
        ids = pair.locator("code").all_inner_texts()
        assert numbers_in(pair.locator(".class .count")) == [counts[each] for each in ids]
        rows = numbers_in(pair.locator(".class .count")) + numbers_in(pair.locator(".more:visible"))
        assert [sum(rows)] == numbers_in(pair.locator("h3 .total"))


@pytest.mark.parametrize(("device", "seed"), [(DESKTOP, 0), (PHONE, 1)])
def test_after_any_history_it_shows_what_a_fresh_page_does(device, seed, tmp_path):
    dice = random.Random(seed)
    with opened(drives(None), tmp_path, device) as page:
        slider = page.locator("#detail")
        press = (lambda row: row.tap()) if device is PHONE else (lambda row: row.click())
        steps = [
            lambda: slider.fill(str(dice.randint(0, int(slider.get_attribute("max"))))),
            lambda: press(dice.choice(page.locator(".class, .pair h3 button").all())),
            lambda: press(dice.choice(page.locator("#by-track .row, #places .row, #landmarks .row").all())),
            lambda: press(dice.choice(page.locator("#rare .row, #chosen-trips .row:visible, #places .row").all())),
        ]
        for _ in range(4):
            for step in dice.choices(steps, [3, 1, 1, 1], k=6):
                step()
            name = dice.choice(["Depot → Market", "market depot", "car 7", "Depot"])
            find(page, name)
            level = slider.input_value()
            detail = page.locator("#detail-name").inner_text().partition(":")[0]
            check_counts(page, drives(int(detail) if detail.isdigit() else {"all": "all"}.get(detail)), tmp_path)

            fresh = page.context.browser.new_page(**device)
            fresh.goto(page.url)
            fresh.locator("#detail").fill(level)
            find(fresh, name)
            assert page.evaluate(SHOWN) == fresh.evaluate(SHOWN)
            fresh.close()


def test_the_choice_and_the_colours_survive_a_step(tmp_path):
    with opened(drives(None), tmp_path) as page:
        page.locator(".class").nth(1).click()
        label = page.locator("#filter-label").inner_text()
        first = page.locator("#detail").input_value()
        colours = page.evaluate(CLASS_COLOURS)
        for level in [*range(int(page.locator("#detail").get_attribute("max")) + 1), first]:
            page.locator("#detail").fill(str(level))
            expect(page.locator(".class[aria-pressed=true]")).to_have_count(1)
            now = page.evaluate(CLASS_COLOURS)
            assert all(colours.setdefault(key, colour) == colour for key, colour in now.items())
            for pair in page.locator(".pair").all():
                own = [now[each] for each in pair.locator("code").all_inner_texts()[:8]]
                assert len(set(own)) == len(own)
        expect(page.locator("#filter-label")).to_have_text(label)


def test_a_track_lists_all_its_trips_on_the_users_clock(tmp_path):
    dice = np.random.default_rng(0)
    legs = [crossing(dice, MONDAY + HOUR * n, is_eastbound=n % 2 == 0) for n in range(7)]
    result = classified({"Måken": np.vstack(legs), "moored": [(5, 900), (6, 900)]}, timezone="Asia/Tokyo")
    with opened(result, tmp_path) as page:
        find(page, "maken")
        expect(page.locator("#chosen-trips strong")).to_have_text([f"Måken #{n}" for n in range(1, 8)])
        expect(page.locator("#chosen-trips .aside").first).to_contain_text("2024-01-01 09:00")
        expect(page.locator("#period")).to_contain_text("Asia/Tokyo")
        find(page, "moor")
        expect(page.locator("#chosen-about")).to_have_text("no trip: never at a gate")


@pytest.mark.parametrize("device", [DESKTOP, PHONE])
def test_lines_and_places_can_be_clicked_and_nothing_covers_the_map(device, tmp_path):
    tracks = {f"{n}": [(0, 0), (1000, 1000 if n < 6 else -1000), (2000, 0)] for n in range(10)}
    with opened(classified(tracks), tmp_path, device) as page:
        surface = page.locator(".map-surface")

        def press_at(x, y):
            """After "Zoom to" on the pair, its square of 2 km fills the map but for a margin."""
            find(page, "West East")
            surface.scroll_into_view_if_needed()
            page.wait_for_timeout(300)
            box = surface.bounding_box()
            scale = (min(box["width"], box["height"]) - 88) / 2000
            pixel = {"x": box["width"] / 2 + (x - 1000) * scale, "y": box["height"] / 2 - y * scale}
            surface.tap(position=pixel) if device is PHONE else surface.click(position=pixel)

        for point, label in ((500, -500), "West → East: south of Isle"), ((2000, 0), "East"), ((1000, 0), "Isle"):
            press_at(*point)
            expect(page.locator("#filter-label")).to_have_text(label)
        expect(page.locator("#chosen-about")).to_contain_text("eastbound 6 north of it, 4 south")
        bar = page.locator("#filter").bounding_box()
        assert bar["y"] + bar["height"] <= surface.bounding_box()["y"]
        expect(page.locator(".chart .figures").first).to_have_text("60%40%of 10")


def test_a_building_opens_on_the_floor_of_the_chosen_trips(tmp_path):
    gates = {"A": (1, 5, 2, 0.5), "B": (19, 5, 2, 0.5)}
    result = ray_hodge.classify(results.building(), [[(1, 5, 2), (10, 8, 2), (19, 5, 2)]], gates=gates, engine="local")
    with opened(result, tmp_path, PHONE) as page:
        expect(page.locator(".map-floors [aria-pressed=true]")).to_have_text("2")
        floors = page.locator(".map-floors").bounding_box()
        assert floors["y"] + floors["height"] <= page.locator(".map-surface").bounding_box()["y"]


def test_charts_have_even_axes_and_the_page_has_no_path(tmp_path):
    dice = np.random.default_rng(0)
    days = [0] * 15 + [9] * 15
    tracks = {f"{n}": crossing(dice, MONDAY + DAY * day + n, 500 if day else -500) for n, day in enumerate(days)}
    fixes = traffic.table(tracks).with_columns(hour=pl.col("track").cast(int).replace_strict({0: 11, 1: 4}, default=5))
    (folder := tmp_path / "private files").mkdir()
    pl.concat([fixes, fixes.head(1).with_columns(x=None)], how="vertical_relaxed").write_csv(folder / "ferries.csv")
    result = classified(folder / "ferries.csv", carry=["hour"], split="2024-01-05")
    assert any("private files" in note for note in result.notes)
    with opened(result, tmp_path) as page:
        by_time, by_hour = page.locator(".chart").all()
        expect(by_time.locator(".name")).to_have_text([f"2024-01-{day:02}" for day in range(1, 11)])
        assert numbers_in(by_time.locator(".total")) == [15, *[0] * 8, 15]
        expect(by_hour.locator(".name")).to_have_text(["4", "5", "11"])
        assert sorted(page.locator("#changes .aside").all_inner_texts()) == ["gone", "new"]
        expect(page.locator("#notes")).to_contain_text("ferries.csv")
    assert "private files" not in (tmp_path / "report.html").read_text()
