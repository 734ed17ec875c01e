"""The double cover of a surface: two copies, sewn together along the boundary."""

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


def cover_of(surface: Surface) -> DoubleCover:
    half_edges = np.arange(len(surface.twins))
    mirror = len(half_edges) + half_edges + np.choose(half_edges % 3, [1, -1, 0])  # in the face with corners reversed
    twins = np.empty(2 * len(half_edges), np.int64)
    twins[half_edges] = np.where(surface.twins < 0, mirror, surface.twins)
    twins[mirror] = np.where(surface.twins < 0, half_edges, mirror[surface.twins])
    cover, origin = make_surface(np.vstack([surface.faces, surface.faces[:, ::-1]]), twins)

    # The given nodes keep their numbers.
    number = np.full(len(origin), -1)
    number[cover.faces[: len(surface.faces)]] = surface.faces
    mirrored = np.flatnonzero(number < 0)
    number[mirrored] = surface.node_count + np.arange(len(mirrored))
    face_edges = np.empty(len(twins), np.int64)
    face_edges[cover.edges] = face_edges[twins[cover.edges]] = np.arange(len(cover.edges))
    origin = np.concatenate([np.arange(surface.node_count), origin[mirrored]])
    return DoubleCover(number[cover.faces], number[edge_ends(cover)], face_edges.reshape(-1, 3), origin)
