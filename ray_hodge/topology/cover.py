"""The double cover of a mesh: two copies sewn together along the boundary, to give a surface with no boundary."""

from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.topology.forms import edge_ends
from ray_hodge.topology.surface import Surface, make_surface


class DoubleCover(NamedTuple):
    """A closed surface, made of two copies of a mesh.

    Attributes:
        faces: The given faces, then their mirror images.
        edges: The ends of each edge. An inner edge between boundary nodes gets a twin with the same ends.
        face_edges: For each face, the edge from each corner to the next.
        origin: The given node that each node is, or mirrors.
    """

    faces: Ints
    edges: Ints
    face_edges: Ints
    origin: Ints

    def __repr__(self) -> str:
        return f"<DoubleCover: {len(self.origin):,} nodes, {len(self.edges):,} edges, {len(self.faces):,} faces>"


def make_double_cover(surface: Surface) -> DoubleCover:
    """Build the double cover of a surface, by sewing a mirror image to it along its boundary."""
    twins = _sewn_twins(surface)
    mirrored_faces = surface.faces[:, ::-1]
    cover, origin = make_surface(np.vstack([surface.faces, mirrored_faces]), twins)

    # The surface's own nodes keep their numbers, and the mirror images follow them.
    new_number = np.full(len(origin), -1)
    new_number[cover.faces[: len(surface.faces)]] = surface.faces
    mirrored_nodes = np.flatnonzero(new_number < 0)
    new_number[mirrored_nodes] = surface.node_count + np.arange(len(mirrored_nodes))

    edge_numbers = np.arange(len(cover.edges))
    edge_of_half_edge = np.empty(len(twins), np.int64)
    edge_of_half_edge[cover.edges] = edge_numbers
    edge_of_half_edge[twins[cover.edges]] = edge_numbers

    return DoubleCover(
        faces=new_number[cover.faces],
        edges=new_number[edge_ends(cover)],
        face_edges=edge_of_half_edge.reshape(-1, 3),
        origin=np.concatenate([np.arange(surface.node_count), origin[mirrored_nodes]]),
    )


def _sewn_twins(surface: Surface) -> Ints:
    """Find the twin of each half-edge of a surface and of its mirror image, once the two are sewn together."""
    count = len(surface.twins)
    half_edges = np.arange(count)
    # Reversing a face's corners swaps its first two half-edges, and leaves the third where it is.
    mirror = count + half_edges + np.choose(half_edges % 3, [1, -1, 0])
    is_boundary = surface.twins < 0

    twins = np.empty(2 * count, np.int64)
    twins[half_edges] = np.where(is_boundary, mirror, surface.twins)
    twins[mirror] = np.where(is_boundary, half_edges, mirror[surface.twins])
    return twins
