"""Generates a city of 40 by 25 blocks, and drives across it. No two drives take the same streets."""

import numpy as np
import polars as pl
import shapely

import ray_hodge

COLUMNS = 40
ROWS = 25
BLOCK = 100.0  # metres from street to street
FIXES = 455  # of a drive
_DRIVES_AT_A_TIME = 5000
MIDDLE = BLOCK * (ROWS // 2)
GATES = {"West": (-BLOCK, MIDDLE, 20), "East": (BLOCK * (COLUMNS + 1), MIDDLE, 20)}


def centres(count):
    """Pick the centres of `count` blocks, spread at random over the city."""
    every = BLOCK * (np.array(list(np.ndindex(COLUMNS, ROWS))) + 0.5)
    return every[np.random.default_rng(0).permutation(len(every))[:count]]


def network(folder, count, **options):
    """Build and store a network with `count` of the city's blocks as obstacles, and return its path."""
    blocks = {f"block {n}": shapely.box(x - 30, y - 30, x + 30, y + 30) for n, (x, y) in enumerate(centres(count))}
    path = folder / f"city-{count}"
    with ray_hodge.build(blocks, gates=GATES, engine="local", **options) as built:
        built.save(path)
    return path


def drives(first, stop):
    """Generate a table of the drives numbered from `first` up to `stop`.

    Each goes east, and at every corner may go a block north or south.
    """
    dice = np.random.default_rng(first)
    turns = dice.integers(-1, 2, (stop - first, COLUMNS))
    street = np.clip(ROWS // 2 + turns.cumsum(axis=1), 0, ROWS)
    corner_y = BLOCK * np.pad(street, ((0, 0), (1, 1)), constant_values=ROWS // 2).repeat(2, axis=1)
    corner_x = BLOCK * np.arange(-1, COLUMNS + 2).repeat(2)[1:-1]

    # A fix's progress is counted in corners. Every corner is a fix, so that none is cut.
    corners = np.arange(len(corner_x))
    between_corners = dice.uniform(0, len(corners) - 1, FIXES - len(corners))
    progress = np.sort(np.concatenate([corners, between_corners]))
    before = np.minimum(progress.astype(int), len(corners) - 2)
    y = corner_y[:, before] + (progress - before) * (corner_y[:, before + 1] - corner_y[:, before])
    x = np.interp(progress, corners, corner_x) + dice.uniform(-5, 5, y.shape)
    y += dice.uniform(-5, 5, y.shape)

    drive = np.arange(first, stop)
    time = 1_700_000_000 + 7 * drive[:, None] + 2 * np.arange(FIXES)
    table = pl.DataFrame({"track": drive.repeat(FIXES), "time": time.ravel(), "x": x.ravel(), "y": y.ravel()})
    return table.with_columns(pl.col("x", "y").round(2), track=pl.format("drive {}", "track"))


def write_drives(path, count):
    """Write `count` drives to one CSV file, and return its path."""
    with path.open("wb") as file:
        for first in range(0, count, _DRIVES_AT_A_TIME):
            drives(first, min(first + _DRIVES_AT_A_TIME, count)).write_csv(file, include_header=first == 0)
    return path


def write_days(folder, count):
    """Write `count` drives to a new folder, in a CSV file for each day. They are the drives of `write_drives`."""
    folder.mkdir()
    for first in range(0, count, _DRIVES_AT_A_TIME):
        fixes = drives(first, min(first + _DRIVES_AT_A_TIME, count))
        for (day,), day_fixes in fixes.group_by(pl.col("time") // 86_400):
            with (folder / f"{day}.csv").open("ab") as file:
                day_fixes.write_csv(file, include_header=file.tell() == 0)
    return folder
