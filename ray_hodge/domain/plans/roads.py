"""--roads: the blocks between a network of lines become the obstacles."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import parts_of

ROAD_WIDTH = 20  # metres: a street, and the error of a fix on it
_SAMPLE = 2000  # lines


def with_blocks(layer: Layer, frame: Frame, width: float | None) -> Layer:
    """Replace the lines by the blocks that they enclose, less half a road's width all round."""
    roads, others = [f for f in layer.features if _is_line(f)], [f for f in layer.features if not _is_line(f)]
    lines = parts_of(
        shapely.union_all(shapely.transform(shapely.force_2d([f.geometry for f in roads]), frame.to_plane))
    )
    faces, half = parts_of(shapely.polygonize(lines)), (width or ROAD_WIDTH) / 2 / frame.metres_per_unit
    face, line = shapely.STRtree(lines).query(faces, "covers")
    blocks = shapely.buffer(faces, -half, join_style="mitre")
    is_dead_end = ~shapely.covers(shapely.boundary(faces)[face], lines[line])
    for each, dead_end in zip(
        face[is_dead_end], shapely.buffer(lines[line[is_dead_end]], half, quad_segs=2), strict=True
    ):
        blocks[each] = blocks[each].difference(dead_end)
    blocks = np.array([max(parts_of(block), key=shapely.area) for block in blocks if not block.is_empty], object)
    if not len(blocks):
        raise InputError(
            f"{layer.origin} has no lines that enclose a block. Give roads that meet, or leave --roads out."
        )
    log.info(
        f"{layer.origin}: took the {counted(len(blocks), 'block')} between {counted(len(roads), 'road')} "
        f"{width or ROAD_WIDTH:g} m wide for obstacles. --wall-width changes that"
    )
    blocks = shapely.transform(blocks[np.argsort(-shapely.area(blocks), kind="stable")], frame.from_plane)
    named = [
        Feature(f"{layer.origin}, block {n}", block, f"block {n}", "obstacle") for n, block in enumerate(blocks, 1)
    ]
    return replace(layer, features=[*others, *named])


def blocks_in(layer: Layer) -> int:
    """How many blocks the first of a layer's lines enclose."""
    lines = [feature.geometry for feature in layer.features if _is_line(feature)][:_SAMPLE]
    return len(parts_of(shapely.polygonize(parts_of(shapely.union_all(lines)))))


def _is_line(feature: Feature) -> bool:
    return feature.role == "obstacle" and shapely.get_dimensions(feature.geometry) == 1
