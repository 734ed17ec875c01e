"""Classes by homotopy."""

import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import Point, box
from support.domains import classify, scattered_stars
from support.effort import examples
from support.plane import Outline, exact
from support.surfaces import ring_doughnut

import ray_hodge
from ray_hodge import InputError
from ray_hodge.topology import words

PAIR = {"A": box(4, 4, 6, 6), "B": box(14, 4, 16, 6)}
GATES = {"West": (0, 0, 0.5), "East": (20, 0, 0.5)}
ROUND_A, ROUND_B = ([(10, 1), (x + 3, 2), (x + 3, 8), (x - 3, 8), (x - 3, 2), (10, 1)] for x in (5, 15))


def partition(labels):
    first = {}
    return [first.setdefault(label, len(first)) for label in labels]


def test_two_obstacles_in_either_order_are_one_homology_class_and_two_homotopy_classes():
    tracks = [[(0, 0), *one, *other, (20, 0)] for one, other in ((ROUND_A, ROUND_B), (ROUND_B, ROUND_A))]
    assert [each.winding for each in classify(PAIR, tracks, gates=GATES).classes] == [{"A": 1, "B": 1}]
    one, other = classify(PAIR, tracks, gates=GATES, by="homotopy").classes
    assert one.winding == other.winding
    assert one.word != other.word
    assert one.label != other.label
    assert len(classify(PAIR, tracks, gates=GATES, by="homotopy", landmarks=["A"]).classes) == 1


def test_a_round_trip_that_only_homotopy_sees(tmp_path):
    commutator = [[(0, 0), *ROUND_A, *ROUND_B, *ROUND_A[::-1], *ROUND_B[::-1], (0, 0)]]
    assert not classify(PAIR, commutator, gates=GATES).trips
    classify(PAIR, commutator, gates=GATES, by="homotopy").save(tmp_path / "trips.jsonl")
    record = json.loads((tmp_path / "trips.jsonl").read_text())
    assert record["winding"] == {}
    assert {tuple(letter) for letter in record["word"]} == {("A", 1), ("A", -1), ("B", 1), ("B", -1)}


def word_by_rays(line, centres):
    """The reduced word of crossings of a ray that goes up from each centre."""
    word = []
    for (x0, y0), (x1, y1) in pairwise(line):
        for name, (x, y) in sorted(centres.items(), key=lambda item: item[1][0], reverse=bool(x1 < x0)):
            if (x0 < x) != (x1 < x) and y0 + (y1 - y0) * (x - x0) / (x1 - x0) > y:
                sign = 1 if x1 < x0 else -1
                word = word[:-1] if word[-1:] == [(name, -sign)] else [*word, (name, sign)]
    return tuple(word)


@given(st.integers(0, 2**32))
@examples(8)
def test_classes_refine_homology_and_agree_with_an_independent_reduction(seed):
    dice = np.random.default_rng(seed)
    stars = (
        scattered_stars(dice, 3, side=2)
        if dice.random() < 0.5
        else {str(i): Point(dice.uniform(2, 18, 2)) for i in range(3)}
    )
    lines = [np.vstack([(-9, -9), dice.uniform(-3, 23, (dice.integers(1, 9), 2)), (30, 29)]) for _ in range(50)]
    lines.append(np.linspace(lines[0][:-1], lines[0][1:], 300, axis=1).reshape(-1, 2))  # in several pieces
    gates = {"A": (-9, -9, 0.01), "B": (30, 29, 0.01)}
    trips = classify(stars, lines, gates=gates, by="homotopy", regions=5).trips

    expected = []
    for line in lines[:-1]:
        for star in stars.values():
            line = Outline(star).reroute(exact(line))[0] if star.area else line
        expected.append(
            word_by_rays(np.array(line, float), {n: s.point_on_surface().coords[0] for n, s in stars.items()})
        )
    assert partition(trip.class_id for trip in trips) == partition([*expected, expected[0]])
    for trip in trips:
        net = {name: sum(sign for letter, sign in trip.word if letter == name) for name in stars}
        assert trip.winding == {name: turns for name, turns in net.items() if turns}


def test_on_a_torus_with_a_hole_the_two_ways_round_do_not_commute():
    axis, tube = [0, 1, 2, 3, 4, 5, 6, 0], [0, 8, 16, 24, 32, 40, 0]
    tracks, options = [axis + tube, tube + axis, [0, 9, 2, *axis[2:], *tube]], {"ends": "nodes", "engine": "local"}
    assert len(ray_hodge.classify(ring_doughnut([(3, 3)]), tracks, **options).classes) == 1
    trips = ray_hodge.classify(ring_doughnut([(3, 3)]), tracks, by="homotopy", **options).trips
    assert partition(trip.class_id for trip in trips) == [0, 1, 0]
    with pytest.raises(InputError, match="not offered on a closed surface"):
        ray_hodge.classify(ring_doughnut(), tracks, by="homotopy", **options)


def test_a_word_past_the_cap_is_flagged(caplog):
    tracks = [[(0, 0), *ROUND_A * turns, (20, 0)] for turns in (words.MAX_LETTERS - 9, words.MAX_LETTERS + 1)]
    within, past = classify(PAIR, tracks, gates=GATES, by="homotopy").trips
    assert (len(within.word) >= words.MAX_LETTERS - 9, within.uncertain) == (True, [])
    assert (past.record()["word"], past.uncertain, past.winding) == (
        None,
        ["word too long"],
        {"A": words.MAX_LETTERS + 1},
    )
    assert "the words of 1 trip pass 1,000 letters" in caplog.text


def test_words_need_cuts():
    with pytest.raises(InputError, match='Use `basis="cuts"`'):
        classify(by="homotopy", basis="random")
