"""Implements --roads, which takes a domain's lines for roads, and the blocks between them for its obstacles."""

from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import parts_of

ROAD_WIDTH = 20  # metres: a street, and the error of a fix on it
_SAMPLE_LINES = 2000


def with_blocks(layer: Layer, frame: Frame, width: float | None) -> Layer:
    """Turn a map's road lines into obstacles: the city blocks that they enclose, less half a road's width all round."""
    roads = [feature.geometry for feature in layer.features if _is_line(feature)]
    others = [feature for feature in layer.features if not _is_line(feature)]
    road_width = width or ROAD_WIDTH

    roads_in_plane = shapely.transform(shapely.force_2d(roads), frame.to_plane)
    lines = parts_of(shapely.union_all(roads_in_plane))  # the union splits roads where they cross
    blocks = _blocks_between(lines, road_width / 2 / frame.metres_per_unit)
    if not len(blocks):
        raise InputError(
            f"{layer.origin} has no lines that enclose a block. Give roads that meet, or leave --roads out."
        )
    log.info(
        f"{layer.origin}: took the {count_with_noun(len(blocks), 'block')} between "
        f"{count_with_noun(len(roads), 'road')} "
        f"{road_width:g} m wide for obstacles. --wall-width changes that"
    )

    largest_first = np.argsort(-shapely.area(blocks), kind="stable")
    blocks = shapely.transform(blocks[largest_first], frame.from_plane)
    obstacles = [
        Feature(f"{layer.origin}, block {number}", block, f"block {number}", "obstacle")
        for number, block in enumerate(blocks, 1)
    ]
    return replace(layer, features=[*others, *obstacles])


def _blocks_between(lines: NDArray[np.object_], half_width: float) -> NDArray[np.object_]:
    """Find the polygons that roads enclose, and cut the roads' own width out of them.

    If that leaves a block in several parts, only the largest is kept.
    """
    faces = parts_of(shapely.polygonize(lines))
    blocks = shapely.buffer(faces, -half_width, join_style="mitre")

    # A road that lies in a face, and not on its outline, is a dead end.
    face, line = shapely.STRtree(lines).query(faces, "covers")
    is_dead_end = ~shapely.covers(shapely.boundary(faces)[face], lines[line])
    dead_ends = shapely.buffer(lines[line[is_dead_end]], half_width, quad_segs=2)
    for number, dead_end in zip(face[is_dead_end], dead_ends, strict=True):
        blocks[number] = blocks[number].difference(dead_end)

    return np.array([max(parts_of(block), key=shapely.area) for block in blocks if not block.is_empty], object)


def count_blocks(layer: Layer) -> int:
    """Count the city blocks that a map's lines would enclose as roads.

    In a large map, only the first lines are used.
    """
    lines = [feature.geometry for feature in layer.features if _is_line(feature)]
    split_at_crossings = parts_of(shapely.union_all(lines[:_SAMPLE_LINES]))
    return len(parts_of(shapely.polygonize(split_at_crossings)))


def _is_line(feature: Feature) -> bool:
    return feature.role == "obstacle" and shapely.get_dimensions(feature.geometry) == 1
