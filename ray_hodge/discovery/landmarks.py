"""From the holes of each pair of gates to landmarks: obstacles of the map where they fit, and points elsewhere."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import shapely

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines, groups_of, rows_of
from ray_hodge.base.notes import counted, log
from ray_hodge.base.progress import progress
from ray_hodge.discovery.gates import rounded_point
from ray_hodge.discovery.grid import turns_about
from ray_hodge.discovery.holes import LEAST_SIDE, Hole, holes_between
from ray_hodge.discovery.journeys import diagonals, usual
from ray_hodge.discovery.ranking import Detail, Pair, Ranking
from ray_hodge.domain.features import Feature, Layer
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.crossings import legs_between_gates, outlines_of
from ray_hodge.trips.legs import LineContext
from ray_hodge.trips.tracks import Tracks
from ray_hodge.trips.wording import is_made_up, short_names

MOST_PAIRS = 200
_SAMPLE = 500  # trips of one pair. More would cost time, and find ever slighter holes
_LOOP, _LOOP_SHARE = 6, 0.35  # times its gate's radius and the usual trip's size, for a return to be a round trip
_REACH = 3  # times a hole's radius, within which an obstacle may stand for it
_REUSE = 15  # and within which an earlier hole may, as along an island
_MISFIT = 0.1  # of the smaller side: the trips that either may part otherwise


class FoundDomain:
    """A plan's gates and obstacles with the landmarks that its traffic shows, as a layer at any level of detail."""

    def __init__(self, source: Layer, plan: Plan, tracks: Tracks, fixed: Sequence[str]) -> None:
        """Find the landmarks. Those named in `fixed` count whatever is found."""
        self._source, self._plan = source, plan
        self._names = short_names(plan.names, {str(feature.name) for feature in source.features})
        self._fixed = [number for number, name in enumerate(plan.names) if set(fixed) & {name, *name.split("+")}]
        self._tree = shapely.STRtree(plan.solids)
        shapely.prepare([*plan.solids, *(shape.geometry for shape in plan.areas), *(g.geometry for g in plan.gates)])
        self._inside = shapely.get_coordinates(shapely.point_on_surface(plan.solids))
        self._points: dict[str, tuple[Floats, float]] = {}  # the centre and the radius of each hole, by name
        self.most_trips = 0  # between any two gates
        pairs = self._sampled_pairs(tracks)
        holes = {}
        with progress("Finding holes", len(pairs)) as reach:
            for done, (pair, trips) in enumerate(pairs.items()):
                holes[pair] = holes_between(trips, partial(self._ground, pair), self._inside[self._fixed])
                reach(done)
        landmarks, mains = {pair: list[str]() for pair in pairs}, dict[Pair, int]()
        for is_main in True, False:  # so that the main holes get the low numbers
            for pair, trips in pairs.items():
                names = [self._landmark(hole, trips) for hole in holes[pair] if hole.is_main == is_main]
                landmarks[pair] = list(dict.fromkeys(landmarks[pair] + names))
                mains.setdefault(pair, len(landmarks[pair]))
        self.ranking = Ranking(landmarks, mains, frozenset(self._names[number] for number in self._fixed))

    def layer(self, detail: Detail) -> Layer:
        """The domain in which just the landmarks of this level count. The map's other obstacles still block."""
        plan, origin = self._plan, self._source.origin
        key = {gate.name: str(number) for number, gate in enumerate(plan.gates, 1)}
        pairs = {
            name: tuple((key[source], key[target]) for source, target in own)
            for name, own in self.ranking.pairs_by_landmark(detail).items()
        }

        def drawn(geometry: shapely.Geometry) -> shapely.Geometry:
            return shapely.transform(geometry, plan.frame.from_plane)

        gates = zip(self._source.having("gate"), plan.gates, strict=True)
        features = [replace(feature, name=gate.name, key=key[gate.name], floors=()) for feature, gate in gates]
        features += [
            Feature(origin, rounded_point(*disc, plan.frame), name, "obstacle", counts_for=pairs[name])
            for name, disc in self._points.items()
            if name in pairs
        ]
        for obstacle, name in zip(plan.obstacles, self._names, strict=True):
            own = None if name in self.ranking.fixed else pairs.get(name, ())
            features.append(Feature(origin, drawn(obstacle.geometry), name, "obstacle", counts_for=own))
        features += [Feature(origin, drawn(area.geometry), area.name, "area") for area in plan.areas]
        return Layer(origin, features, plan.frame.crs)

    def _sampled_pairs(self, tracks: Tracks) -> dict[Pair, Lines]:
        """An even sample of each busy pair's trips, from anchor to anchor. The busiest pair comes first."""
        gates = self._plan.gates
        if not gates:
            return {}
        outlines, anchors = outlines_of(self._plan), np.array([(*gate.anchor, 0) for gate in gates])
        radii = np.sqrt(shapely.area([gate.geometry for gate in gates]) / np.pi)
        parts, keys = [], []
        for block in tracks.in_blocks(BLOCK):
            legs = legs_between_gates(outlines, block, LineContext.of_whole_tracks(len(block.lines)))[0]
            lines = legs.anchored(anchors)
            parts.append(Lines(lines.points[:, :2].copy(), lines.offsets))
            keys.append(np.column_stack([legs.source, legs.target]))
        lines, (source, target) = Lines.stacked(parts), np.vstack(keys).T
        sizes = diagonals(lines)
        rows = np.flatnonzero(
            (source != target) | (sizes > np.maximum(_LOOP * radii[source], _LOOP_SHARE * usual(sizes)))
        )
        ends, pair = np.unique((source * len(gates) + target)[rows], return_inverse=True)
        groups = sorted(
            zip(ends.tolist(), map(rows.take, groups_of(pair, len(ends))), strict=True), key=lambda each: -len(each[1])
        )
        self.most_trips = len(groups[0][1]) if groups else 0
        groups = [(key, rows) for key, rows in groups if len(rows) >= LEAST_SIDE]
        if rest := groups[MOST_PAIRS:]:
            log.warning(f"looked for holes between the {MOST_PAIRS} busiest pairs of gates, and not {len(rest):,} more")
        log.info(f"Looking for holes in the traffic between {counted(len(groups[:MOST_PAIRS]), 'pair')} of gates")
        return {
            (gates[key // len(gates)].name, gates[key % len(gates)].name): lines.take(_sample(rows))
            for key, rows in groups[:MOST_PAIRS]
        }

    def _ground(self, pair: Pair, points: Floats) -> tuple[Bools, Bools]:
        """Which points lie in an obstacle, and which can be no hole: in a gate of the pair, or outside the area."""
        plan, is_solid, is_barred = self._plan, np.zeros(len(points), bool), np.zeros(len(points), bool)
        for number in self._tree.query(shapely.box(*points.min(axis=0), *points.max(axis=0))):
            x0, y0, x1, y1 = plan.solids[number].bounds
            rows = np.arange(*np.searchsorted(points[:, 1], [y0, y1]))  # the points come in rows from the south
            rows = rows[(x0 <= points[rows, 0]) & (points[rows, 0] <= x1)]
            rows = rows[shapely.contains_xy(plan.solids[number], points[rows])]
            (is_solid if self._is_hole(number) else is_barred)[rows] = True
        for gate in plan.gates:
            is_barred |= gate.name in pair and shapely.contains_xy(gate.geometry, points)
        for area in plan.areas:
            is_barred |= ~shapely.contains_xy(area.geometry, points)
        return is_solid, is_barred

    def _landmark(self, hole: Hole, trips: Lines) -> str:
        """Name what stands for a hole: an obstacle or an earlier hole that parts the trips alike, or a new point."""
        centre = shapely.Point(hole.centre)
        near = self._tree.query(centre, "dwithin", _REACH * hole.radius).tolist()
        for number in sorted(near, key=lambda number: (is_made_up(self._names[number]), number)):
            if self._is_hole(number) and _parts_alike(self._inside[number], hole, trips):
                return self._names[number]
        if len(under := self._tree.query(centre, "intersects")):
            return self._names[under[0]]
        for name, (point, _) in self._points.items():
            if math.dist(point, hole.centre) <= _REUSE * hole.radius and _does_as_well(point, hole, trips):
                return name
        name = next(name for name in _hole_names() if name not in self._points and name not in self._names)
        self._points[name] = hole.centre, hole.radius
        return name

    def _is_hole(self, number: int) -> bool:
        """Whether one can go round an obstacle: not if it touches the area's edge."""
        return all(area.geometry.contains_properly(self._plan.solids[number]) for area in self._plan.areas)


def _sample(rows: Ints) -> Ints:
    """At random but always the same, as every nth trip might fall in step with a timetable."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:_SAMPLE])


def _hole_names() -> Iterator[str]:
    return (f"hole {number}" for number in count(1))


def _parts_alike(point: Floats, hole: Hole, trips: Lines) -> bool:
    """Whether the trips that keep out of a hole pass a point as they pass it."""
    own, other = hole.turns[hole.is_clear], turns_about(point, trips)[hole.is_clear]
    smaller = len(own) - np.unique(own, return_counts=True)[1].max() or len(own)
    shift = 0 if (trips.first[0] == trips.last[0]).all() else np.median(other - own)  # the direct way may part the two
    return bool((other - own != shift).sum() <= _MISFIT * smaller)


def _does_as_well(point: Floats, hole: Hole, trips: Lines) -> bool:
    """Whether a point parts the trips alike, and no more of them come near it than enter the hole."""
    if not _parts_alike(point, hole, trips):
        return False
    lines = shapely.linestrings(trips.points, indices=rows_of(trips.offsets))
    return bool(shapely.dwithin(lines, shapely.Point(point), hole.radius / 2).sum() <= (~hole.is_clear).sum())
