"""A city of 40 by 25 blocks, and drives across it. No two drives take the same streets."""

import numpy as np
import polars as pl
import shapely

import ray_hodge

COLUMNS, ROWS, BLOCK = 40, 25, 100.0  # metres from street to street
FIXES = 455  # of a drive
MIDDLE = BLOCK * (ROWS // 2)
GATES = {"West": (-BLOCK, MIDDLE, 20), "East": (BLOCK * (COLUMNS + 1), MIDDLE, 20)}


def centres(count):
    """Of so many of the blocks, spread over the city."""
    every = BLOCK * (np.array(list(np.ndindex(COLUMNS, ROWS))) + 0.5)
    return every[np.random.default_rng(0).permutation(len(every))[:count]]


def network(folder, count, **options):
    blocks = {f"block {n}": shapely.box(x - 30, y - 30, x + 30, y + 30) for n, (x, y) in enumerate(centres(count))}
    with ray_hodge.build(blocks, gates=GATES, engine="local", **options) as built:
        built.save(path := folder / f"city-{count}")
    return path


def drives(first, stop):
    """Each goes east, and at every corner may go a block north or south."""
    dice, count = np.random.default_rng(first), stop - first
    street = np.clip(ROWS // 2 + dice.integers(-1, 2, (count, COLUMNS)).cumsum(axis=1), 0, ROWS)
    y = BLOCK * np.pad(street, ((0, 0), (1, 1)), constant_values=ROWS // 2).repeat(2, axis=1)
    x = BLOCK * np.arange(-1, COLUMNS + 2).repeat(2)[1:-1]
    # Every corner is a fix, so that none is cut.
    at = np.sort(np.concatenate([np.arange(len(x)), dice.uniform(0, len(x) - 1, FIXES - len(x))]))
    before = np.minimum(at.astype(int), len(x) - 2)
    y = y[:, before] + (at - before) * (y[:, before + 1] - y[:, before])
    x, y = (values + dice.uniform(-5, 5, y.shape) for values in (np.interp(at, np.arange(len(x)), x), y))
    drive = np.arange(first, stop)
    time = 1_700_000_000 + 7 * drive[:, None] + 2 * np.arange(FIXES)
    table = pl.DataFrame({"track": drive.repeat(FIXES), "time": time.ravel(), "x": x.ravel(), "y": y.ravel()})
    return table.with_columns(pl.col("x", "y").round(2), track=pl.format("drive {}", "track"))


def write_drives(path, count):
    with path.open("wb") as file:
        for first in range(0, count, 5000):
            drives(first, min(first + 5000, count)).write_csv(file, include_header=not first)
    return path


def write_days(folder, count):
    """The drives of `write_drives`, in a file for each day."""
    folder.mkdir()
    for first in range(0, count, 5000):
        fixes = drives(first, min(first + 5000, count))
        for (day,), own in fixes.group_by(pl.col("time") // 86_400):
            with (folder / f"{day}.csv").open("ab") as file:
                own.write_csv(file, include_header=not file.tell())
    return folder
