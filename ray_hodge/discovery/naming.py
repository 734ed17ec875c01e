"""Lending the names of a user's places to the gates, zones and holes that were found."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.plan import Gate, Plan

_GATE_REACH = 3  # times its radius, from its centre
_HOLE_REACH = 2
_DISTRICT = 10  # a shape that is so many times as wide as a gate is only the district that it lies in


class Gazetteer:
    """The named places of --names, in the plane. Without a layer, it lends nothing."""

    def __init__(self, layer: Layer | None, frame: Frame) -> None:
        features = layer.converted(frame.crs) if layer else []
        self._origin = layer.origin if layer else None
        self._names = [str(feature.name) for feature in features]
        self._shapes = shapely.transform(np.array([each.geometry for each in features], object), frame.to_plane)
        self._widths = np.sqrt(shapely.area(self._shapes))
        self._tree = shapely.STRtree(self._shapes)
        self._lent: dict[int, float] = {}  # by place: its distance from the first thing that took its name

    def lent_to_ends(self, found: Sequence[Feature], plan: Plan, others: Sequence[Feature]) -> list[Feature]:
        """Rename found gates and zones. Of several that take one name, all but the nearest add a number."""
        if not self._names:
            return list(found)
        matches = [self._match(gate) for gate in plan.with_gates(found).gates]
        taken = {str(each.name) for each in (*found, *others)}
        named = list(found)
        for match, at in sorted((match, at) for at, match in enumerate(matches) if match):
            name = self._lend(*match, taken)
            taken.add(name)
            named[at] = replace(found[at], name=name)
        return named

    def name_of_hole(self, centre: Floats, radius: float, taken: Collection[str]) -> str | None:
        point = shapely.Point(centre)
        near = self._tree.query(point, "dwithin", _HOLE_REACH * radius)
        is_shore = (self._widths[near] > _DISTRICT * radius) & ~shapely.intersects(self._shapes[near], point)
        match = self._best(near[~is_shore], point, np.inf)  # a hole in a river is not the land beside it
        if not match:
            return None
        distance, place = match
        is_anothers = not self._widths[place] and self._lent.get(place, np.inf) < distance  # as a station is its gate's
        return None if is_anothers else self._lend(distance, place, taken)

    def tell_of_use(self) -> None:
        if self._origin and not self._lent:
            log.warning(
                f"{self._origin}: none of its places is at or near one that was found, so --names changed nothing"
            )

    def _match(self, gate: Gate) -> tuple[float, int] | None:
        anchor = shapely.Point(gate.anchor)
        if gate.is_zone:
            return self._best(self._tree.query(gate.geometry, "intersects"), anchor, np.inf)
        radius = float(shapely.minimum_bounding_radius(gate.geometry))
        return self._best(self._tree.query(anchor, "dwithin", _GATE_REACH * radius), anchor, 2 * _DISTRICT * radius)

    def _best(self, near: np.ndarray, point: shapely.Point, widest: float) -> tuple[float, int] | None:
        """The nearest of some places with its distance, or of those that hold the point the smallest.

        One that is wider than `widest` is taken only if there is no other.
        """
        if not len(near):
            return None
        distances = shapely.distance(self._shapes[near], point)
        best = np.lexsort([near, self._widths[near], distances, self._widths[near] > widest])[0]
        return float(distances[best]), int(near[best])

    def _lend(self, distance: float, place: int, taken: Collection[str]) -> str:
        self._lent.setdefault(place, distance)
        name = self._names[place]
        numbered = (f"{name} ({number})" for number in count(2))
        return name if name not in taken else next(each for each in numbered if each not in taken)
