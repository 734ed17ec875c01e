"""Surfaces of known topology, as faces."""

import numpy as np


def grid(rows, columns, wrap_rows=False, wrap_columns=False, without=()):
    """Squares cut in two, but for those in `without`. Wrapping both ways makes a torus."""

    def node(row, column):
        return (row % rows if wrap_rows else row) * (columns + 1) + (column % columns if wrap_columns else column)

    faces = []
    for row, column in np.ndindex(rows, columns):
        if (row, column) not in without:
            a, b, c, d = node(row, column), node(row, column + 1), node(row + 1, column + 1), node(row + 1, column)
            faces += [(a, b, c), (a, c, d)]
    return np.array(faces)


def torus(without=()):
    return grid(6, 7, True, True, without)


def side_by_side(first, second):
    return np.vstack([first, second + first.max() + 1])


def connected_sum(first, second):
    """Each loses a face, and the two holes are sewn together."""
    second = second + first.max() + 1
    renamed = np.arange(second.max() + 1)
    renamed[second[0]] = first[-1][::-1]
    return np.vstack([first[:-1], renamed[second[1:]]])
