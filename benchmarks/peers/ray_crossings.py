"""Counts each track's turns about each obstacle, beyond those of the straight way.

Usage: CENTRES.npy TRACKS.csv OUT.npy

It counts the crossings of a ray that runs north from each obstacle. It knows no gates, no outlines and no dirty
rows: each track must be one trip, in order, that cuts no obstacle.
"""

import sys

import numpy as np
import polars as pl

BLOCK = 200  # tracks at a time, which keeps the work in the cache

centres = np.load(sys.argv[1])
table = pl.read_csv(sys.argv[2], schema_overrides={"track": pl.Categorical})
by_x = np.argsort(centres[:, 0])
centre_x, centre_y = centres[by_x].T.copy()
track_lengths = table["track"].to_physical().rle().struct.field("len")
bounds = np.append(0, track_lengths.cum_sum()).astype(int)
all_x = table["x"].to_numpy()
all_y = table["y"].to_numpy()

turns = np.empty((len(bounds) - 1, len(centres)), np.int8)
for first in range(0, len(turns), BLOCK):
    starts = bounds[first : first + BLOCK + 1]
    x = all_x[starts[0] : starts[-1]]
    y = all_y[starts[0] : starts[-1]]
    starts = starts - starts[0]
    following = np.arange(1, len(x) + 1)
    following[starts[1:] - 1] = starts[:-1]  # the straight way back closes each track

    # Find the steps that pass the x of any obstacle, and list the obstacles that each passes.
    passed = np.searchsorted(centre_x, x)
    tail = np.flatnonzero(passed != passed[following])
    head = following[tail]
    low = np.minimum(passed[tail], passed[head])
    counts = np.abs(passed[head] - passed[tail])
    obstacle = np.arange(counts.sum()) + (low - counts.cumsum() + counts).repeat(counts)

    # A step crosses an obstacle's ray if it passes north of the centre.
    slope = (y[head] - y[tail]) / (x[head] - x[tail])
    intercept = y[tail] - slope * x[tail]
    is_north = intercept.repeat(counts) + slope.repeat(counts) * centre_x[obstacle] > centre_y[obstacle]

    # Sum the signed crossings for each track and obstacle.
    row = (np.searchsorted(starts, tail, "right") - 1) * len(centres)
    signs = np.sign(x[tail] - x[head]).repeat(counts) * is_north
    sums = np.bincount(row.repeat(counts) + obstacle, signs, (len(starts) - 1) * len(centres))
    turns[first : first + BLOCK, by_x] = sums.reshape(-1, len(centres))
np.save(sys.argv[3], turns)
