"""Lends the names of a user's named shapes, from --names, to the gates, zones and holes that were found."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.plan import Gate, Plan

# How far from its centre a gate or a hole looks for a name, in its own radii.
_GATE_REACH = 3
_HOLE_REACH = 2
_DISTRICT_WIDTHS = 10  # a shape that is so many times as wide as a gate is only the district that it lies in


class _Match(NamedTuple):
    """A named place from --names, whose name a discovered gate, zone or obstacle could take.

    Nearer matches sort first.
    """

    distance: float
    shape: int


class Gazetteer:
    """Names discovered gates, zones and obstacles after the user's named shapes near them, if the user gave any."""

    def __init__(self, layer: Layer | None, frame: Frame) -> None:
        features = layer.features_in_crs(frame.crs) if layer else []
        geometries = np.array([feature.geometry for feature in features], object)
        self._origin = layer.origin if layer else None
        self._names = [str(feature.name) for feature in features]
        self._shapes = shapely.transform(geometries, frame.to_plane)
        self._widths = np.sqrt(shapely.area(self._shapes))  # 0 for a point or a line
        self._tree = shapely.STRtree(self._shapes)
        self._lent_distances: dict[int, float] = {}  # by shape: its distance from the first thing that took its name

    def rename_ends(self, found: Sequence[Feature], plan: Plan, others: Sequence[Feature]) -> list[Feature]:
        """Rename found gates and zones after the named shapes near them.

        Of several that take one name, all but the nearest add a number. The names of `others` are taken already.
        """
        if not self._names:
            return list(found)
        matches = self._match_ends(plan.with_gates(found).gates)
        nearest_first = sorted((match, number) for number, match in enumerate(matches) if match)

        taken = {str(feature.name) for feature in (*found, *others)}
        renamed = list(found)
        for match, number in nearest_first:
            name = self._lend(match, taken)
            taken.add(name)
            renamed[number] = replace(found[number], name=name)
        return renamed

    def name_of_hole(self, centre: Floats, radius: float, taken: Collection[str]) -> str | None:
        """Name an obstacle inferred from traffic (a hole) after a named shape at or near it, or return None."""
        point = shapely.Point(centre)
        near = self._tree.query(point, "dwithin", _HOLE_REACH * radius)

        # A hole in a river is not the land beside it.
        is_wide = self._widths[near] > _DISTRICT_WIDTHS * radius
        is_shore = is_wide & ~shapely.intersects(self._shapes[near], point)
        match = self._best_match(near[~is_shore], point, np.inf)
        if not match:
            return None

        # A shape with no area belongs to whatever nearer thing has its name, as a station does to its gate.
        is_lent_to_nearer = self._lent_distances.get(match.shape, np.inf) < match.distance
        if is_lent_to_nearer and not self._widths[match.shape]:
            return None
        return self._lend(match, taken)

    def warn_if_unused(self) -> None:
        """Warn the user if --names gave named places, but no discovered gate, zone or obstacle was named after any."""
        if self._origin and not self._lent_distances:
            log.warning(
                f"{self._origin}: none of its places is at or near one that was found, so --names changed nothing"
            )

    def _match_ends(self, ends: Sequence[Gate]) -> list[_Match | None]:
        """Find the named shape that best names each gate or zone."""
        matches = [None if end.is_zone else self._match_gate(end) for end in ends]

        # A station that names a gate does not also name the zone round that gate.
        shapes_of_gates = [match.shape for match in matches if match]
        points_of_gates = [shape for shape in shapes_of_gates if self._widths[shape] == 0]
        for number, end in enumerate(ends):
            if end.is_zone:
                matches[number] = self._match_zone(end, points_of_gates)
        return matches

    def _match_zone(self, zone: Gate, barred: list[int]) -> _Match | None:
        """Find the named shape within a zone that best names it, passing over the barred shapes."""
        within = self._tree.query(zone.geometry, "intersects")
        allowed = within[~np.isin(within, barred)]
        return self._best_match(allowed, shapely.Point(zone.anchor), np.inf)

    def _match_gate(self, gate: Gate) -> _Match | None:
        """Find the named shape near a gate that best names it."""
        anchor = shapely.Point(gate.anchor)
        radius = float(shapely.minimum_bounding_radius(gate.geometry))
        near = self._tree.query(anchor, "dwithin", _GATE_REACH * radius)
        return self._best_match(near, anchor, 2 * _DISTRICT_WIDTHS * radius)

    def _best_match(self, shapes: Ints, point: shapely.Point, max_width: float) -> _Match | None:
        """Choose the named shape that is nearest to a point, or the smallest of those that hold it.

        A shape that is wider than `max_width` is taken only if there is no other.
        """
        if not len(shapes):
            return None
        distances = shapely.distance(self._shapes[shapes], point)
        widths = self._widths[shapes]
        is_too_wide = widths > max_width
        best = np.lexsort([shapes, widths, distances, is_too_wide])[0]  # the last key counts most
        return _Match(float(distances[best]), int(shapes[best]))

    def _lend(self, match: _Match, taken: Collection[str]) -> str:
        """Take a named shape's name for a discovered place, adding a number if it is taken, and record its use."""
        self._lent_distances.setdefault(match.shape, match.distance)
        name = self._names[match.shape]
        if name not in taken:
            return name

        number = 2
        while f"{name} ({number})" in taken:
            number += 1
        return f"{name} ({number})"
