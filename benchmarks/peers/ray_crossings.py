"""Each track's turns about each obstacle, beyond those of the straight way. Usage: CENTRES.npy TRACKS.csv OUT.npy

It knows no gates, no outlines and no dirty rows: each track must be one trip, in order, that cuts no obstacle.
"""

import sys

import numpy as np
import polars as pl

centres, table = np.load(sys.argv[1]), pl.read_csv(sys.argv[2])
x, y = table["x"].to_numpy(), table["y"].to_numpy()
bounds = np.append(0, table["track"].rle().struct.field("len").cum_sum())
turns = np.empty((len(bounds) - 1, len(centres)), np.int8)
for track in range(len(turns)):  # a little at a time, which keeps the work in the cache
    loop = np.append(np.arange(bounds[track], bounds[track + 1]), bounds[track])
    for first in range(0, len(centres), 32):
        some = centres[first : first + 32]
        steps = np.diff(np.arctan2(y[loop] - some[:, 1:], x[loop] - some[:, :1]))
        turns[track, first : first + 32] = -np.rint(steps / (2 * np.pi)).sum(axis=1)
np.save(sys.argv[3], turns)
