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


def flat_grid(rows, columns, without=()):
    """A domain in which node `row * (columns + 1) + column` is at (column, row)."""
    return {
        "points": np.indices((rows + 1, columns + 1)).reshape(2, -1).T[:, ::-1],
        "faces": grid(rows, columns, without=without),
    }


def ring_doughnut(without=()):
    """A domain whose node `8 * row + column` is row / 6 of the way round the tube, and column / 7 round the axis."""
    tube, axis = np.indices((6, 8)).reshape(2, -1) * 2 * np.pi / [[6], [7]]
    radius = 3 + np.cos(tube)
    return {
        "points": np.column_stack([radius * np.cos(axis), radius * np.sin(axis), np.sin(tube)]),
        "faces": torus(without),
    }
