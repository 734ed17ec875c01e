"""Cuts and forms on surfaces that no plane holds."""

import numpy as np
import pytest
from support.surfaces import connected_sum, grid, side_by_side, torus

from ray_hodge.base.errors import InputError
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.cuts import find_cuts
from ray_hodge.topology.forms import edge_ends, gradient, inner_product_weights
from ray_hodge.topology.surface import find_twins, make_surface

TETRAHEDRON = np.array([(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)])
SURFACES = {  # with the first Betti number: 2 for each handle, and 1 for each boundary loop but one
    "triangle": (np.array([(0, 1, 2)]), 0),
    "sphere": (TETRAHEDRON, 0),
    "disc": (grid(4, 4), 0),
    "cylinder": (grid(5, 4, wrap_rows=True), 1),
    "disc with 3 holes": (grid(7, 7, without=[(1, 1), (3, 4), (5, 2)]), 3),
    "two holes that meet at a node": (grid(5, 5, without=[(1, 1), (2, 2)]), 1),
    "torus": (torus(), 2),
    "torus with 3 holes": (torus([(0, 0), (2, 2), (4, 4)]), 4),
    "three handles": (connected_sum(connected_sum(torus(), torus()), torus()), 6),
    "two handles and a hole": (connected_sum(torus([(2, 2)]), torus()), 4),
    "torus beside a ring": (side_by_side(torus(), grid(3, 3, without=[(1, 1)])), 3),
}


def surface_and_cuts(faces):
    surface, _ = make_surface(faces, find_twins(faces))
    outer = np.unique(surface.face_component[surface.rings.seams // 3], return_index=True)[1]
    return surface, find_cuts(surface, outer)


@pytest.mark.parametrize("name", SURFACES)
def test_forms_are_a_basis_of_the_harmonic_forms(name):
    faces, betti = SURFACES[name]
    surface, cuts = surface_and_cuts(np.random.default_rng(1).permutation(faces))
    assert len(cuts) == betti
    at_marks = cuts.at_marks(np.arange(betti))
    z, d = at_marks[cuts.marks[:, 1]] - at_marks[cuts.marks[:, 0]], gradient(surface.faces).toarray()
    forms = (z - d @ np.linalg.pinv(d) @ z)[surface.edges]

    along = {}
    net_flow = np.zeros((surface.node_count, betti))
    for (a, b), form, weight in zip(edge_ends(surface), forms, inner_product_weights(surface), strict=True):
        along[a, b], along[b, a] = form, -form
        net_flow[a] += weight * form
        net_flow[b] -= weight * form
    assert np.allclose([along[a, b] + along[b, c] + along[c, a] for a, b, c in surface.faces], 0, atol=1e-9)
    assert np.allclose(net_flow, 0, atol=1e-9)
    assert betti == 0 or np.linalg.matrix_rank(forms, tol=1e-6) == betti


@pytest.mark.parametrize("name", [name for name, (_, betti) in SURFACES.items() if betti])
def test_counting_marks_equals_adding_crossings_edge_by_edge(name):
    _, cuts = surface_and_cuts(SURFACES[name][0])
    paths = np.random.default_rng(2).integers(len(cuts.marks), size=(20, 60))
    counts = np.zeros((20, len(cuts.tip_cut) + 1))
    for row, (before, after) in enumerate(cuts.marks[paths].transpose(0, 2, 1)):
        np.add.at(counts[row], before, -1)
        np.add.at(counts[row], after, 1)
    table = cuts.at_marks(np.arange(len(cuts)))
    plain = (table[cuts.marks[paths, 1]] - table[cuts.marks[paths, 0]]).sum(axis=1)
    assert plain.any()
    crossed = cuts.net_crossings(SparseRows.summed(len(counts), (*counts.nonzero(), counts[counts != 0])))
    assert crossed.dicts() == [{cut: row[cut] for cut in row.nonzero()[0]} for row in plain]


def test_three_faces_on_one_edge_are_refused():
    with pytest.raises(InputError, match="from node 0 to node 1"):
        find_twins(np.array([(0, 1, 2), (1, 0, 3), (0, 1, 4)]))
