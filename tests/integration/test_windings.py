"""Random domains and tracks, against exact plane geometry."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support.domains import classify, collection, feature, scattered_stars, star
from support.effort import examples
from support.plane import winding_and_doubts

seeds = st.integers(0, 2**32)
TINY = 1e-3  # a gate's radius, so that a line seldom passes through one by chance


def check(obstacles, lines, dice, area=None):
    first, last = lines[0][0], lines[0][-1]
    gates = {"A": (*first, TINY), "B": (*last, TINY)}
    near_gate = shapely.multipoints([first, last]).buffer(2 * TINY)
    lines = [line for line in lines if not near_gate.intersects(shapely.LineString(line[1:-1]))]
    assert lines
    options = {"nodes": int(dice.choice([1, 200, 900])), "regions": int(dice.integers(1, 9))}
    options["basis"] = str(dice.choice(["cuts", "random"]))
    domain = collection(*(feature(shape, name=name, role="obstacle") for name, shape in obstacles.items()))
    result = classify(domain, lines, gates=gates, area=area, crs="local", **options)
    assert [(trip.winding, trip.uncertain) for trip in result.trips] == [
        winding_and_doubts(line.tolist(), obstacles, area) for line in lines
    ]


@given(seeds)
@examples(25)
def test_random_lines_through_random_obstacles(seed):
    dice = np.random.default_rng(seed)
    reach = dice.choice([30, 60, 1e4])
    lines = [np.vstack([(0, 10), 25 + dice.uniform(-reach, reach, (6, 2)), (50, 30)]) for _ in range(8)]
    check(scattered_stars(dice, dice.integers(0, 8)), lines, dice)


@given(seeds)
@examples(25)
def test_lines_that_leave_a_random_area(seed):
    dice = np.random.default_rng(seed)
    area = shapely.union(star(dice, (25, 25), 90), shapely.box(-1, -1, 51, 51))
    lines = [np.vstack([(0, 10), dice.uniform(-80, 130, (5, 2)), (50, 30)]) for _ in range(6)]
    check(scattered_stars(dice, 4), lines, dice, shapely.Polygon(area.exterior))


@given(seeds)
@examples(40)
def test_lines_on_a_grid_that_run_along_sides_and_through_corners(seed):
    dice = np.random.default_rng(seed)
    shapes = [
        shapely.box(0, 0, 2, 2),
        shapely.box(0, 0, 3, 1),
        shapely.Polygon([(0, 0), (3, 0), (0, 3)]),
        shapely.Polygon([(1, 0), (2, 1), (1, 2), (0, 1)]),
        shapely.Polygon([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]),
    ]
    obstacles = {
        f"{x},{y}": shapely.affinity.translate(shapes[dice.integers(len(shapes))], x, y) for x in (1, 5) for y in (1, 5)
    }
    area = shapely.box(0, 0, 9, 9) if dice.random() < 0.5 else None
    lines = [np.vstack([(0.5, 0.5), dice.integers(-1, 11, (5, 2)), (8.5, 4.5)]) for _ in range(12)]
    check(obstacles, lines, dice, area)


@given(seeds)
@examples(20)
def test_adding_fixes_along_a_track_never_changes_its_class(seed):
    dice = np.random.default_rng(seed)
    tracks = {}
    for number in range(6):
        line = np.vstack([(0, 10), dice.uniform(-10, 60, (6, 2)), (50, 30)])
        for added in (0, 5, 1500):
            steps = np.sort(np.append(np.arange(8), dice.uniform(0, 7, added)))
            tracks[f"{number} with {added}"] = np.column_stack([np.interp(steps, range(8), along) for along in line.T])
    gates = {"A": (0, 10, TINY), "B": (50, 30, TINY)}
    trips = classify(scattered_stars(dice, 12), tracks, gates=gates, regions=4).trips
    assert len(trips) == 18
    for plain, *denser in zip(trips[::3], trips[1::3], trips[2::3], strict=True):
        for trip in denser:
            assert (trip.class_id, trip.uncertain, trip.h) == (plain.class_id, plain.uncertain, pytest.approx(plain.h))


@pytest.mark.parametrize("nodes", [1, 500, 1000, 2000])
def test_a_line_through_the_point_where_two_obstacles_touch(nodes):
    """The fix at that point is in the obstacle, which the line enters from the south-east and leaves by the east."""
    domain = {"a": shapely.box(4, 5, 6, 7), "b": shapely.box(2, 4, 4, 5)}
    gates = {"A": (3, 10, 1), "B": (7, 7, 0.5)}
    through, just_inside = ([(3, 10), (10, 8), (10, 2), (4 + by, 5 + by), (7, 7)] for by in (0, 0.01))
    one, other = classify(domain, [through, just_inside], gates=gates, nodes=nodes).trips
    assert (one.winding, one.uncertain) == (other.winding, other.uncertain) == ({}, [])


@given(seeds)
@examples(20)
def test_neither_the_mesh_nor_more_fixes_matter_among_obstacles_that_touch(seed):
    dice = np.random.default_rng(seed)
    cells = {f"{x},{y}": shapely.box(x, y, x + 1, y + 1) for x, y in dice.integers(1, 6, (9, 2)).tolist()}
    domain = collection(*(feature(cell, name=name, role="obstacle") for name, cell in cells.items()))
    lines = np.array([[(-2, -2), *dice.integers(0, 8, (5, 2)), (9, 9)] for _ in range(12)])
    halved = np.insert(lines * 1.0, range(1, 7), (lines[:, 1:] + lines[:, :-1]) / 2, axis=1)
    gates = {"A": (-2, -2, 0.1), "B": (9, 9, 0.1)}
    results = [
        classify(domain, each, gates=gates, crs="local", nodes=n)
        for each, n in ((lines, 1), (lines, 700), (halved, 300))
    ]
    assert len({tuple((trip.class_id, *trip.uncertain) for trip in result.trips) for result in results}) == 1
