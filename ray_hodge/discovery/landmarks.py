"""From holes to landmarks: obstacles of the map where they fit, and points elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats
from ray_hodge.base.notes import counted, log
from ray_hodge.base.progress import progress
from ray_hodge.discovery.found import identified, rounded_point
from ray_hodge.discovery.gates import unused_names
from ray_hodge.discovery.grid import sides_and_distances
from ray_hodge.discovery.holes import LEAST_SIDE, Hole, Kind, Partition, holes_between
from ray_hodge.discovery.naming import Gazetteer
from ray_hodge.discovery.pairs import PairTraffic, traffic_by_pair
from ray_hodge.discovery.ranking import Detail, PairLandmarks, Ranking
from ray_hodge.discovery.sharing import Candidate, shared_holes
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.describing.wording import is_made_up, short_names
from ray_hodge.trips.fixes.tracks import Tracks

MOST_PAIRS = 150  # that are searched
_REACH = 3  # times a hole's radius, within which an obstacle may stand for it
_MISFIT = 0.1  # of the smaller side: the trips that it may part otherwise than the hole does


class FoundDomain:
    """A plan's places and obstacles with the landmarks that its traffic shows, as a layer at any level of detail."""

    def __init__(self, source: Layer, plan: Plan, tracks: Tracks, fixed: Sequence[str], gazetteer: Gazetteer) -> None:
        """Find the landmarks. Those named in `fixed` count whatever is found."""
        self._source = source
        self._plan = plan
        self._gazetteer = gazetteer
        self._names = short_names(plan.names, {str(feature.name) for feature in source.features})
        self._fixed = [number for number, name in enumerate(plan.names) if set(fixed) & {name, *name.split("+")}]
        self._tree = shapely.STRtree(plan.solids)
        shapely.prepare([*plan.solids, *(area.geometry for area in plan.areas)])
        self._inside = shapely.get_coordinates(shapely.point_on_surface(plan.solids))
        self._points: dict[str, Candidate] = {}  # the holes that are no obstacles, by name

        traffic = traffic_by_pair(plan, tracks)
        self.most_trips = traffic[0].count if traffic else 0  # between any two places
        landmarks = self._ranked(traffic, self._search(traffic))
        both_ways = {
            way: own for pair, own in zip(traffic, landmarks, strict=True) for way in (pair.names, pair.names[::-1])
        }
        self.ranking = Ranking(both_ways, frozenset(self._names[number] for number in self._fixed))

    def layer(self, detail: Detail) -> Layer:
        """The domain in which just the landmarks of this level count. The map's other obstacles still block."""
        plan = self._plan
        origin = self._source.origin
        key = {gate.name: str(number) for number, gate in enumerate(plan.gates, 1)}
        pairs = {
            name: tuple((key[source], key[target]) for source, target in own)
            for name, own in self.ranking.pairs_by_landmark(detail).items()
        }

        def drawn(geometry: shapely.Geometry) -> shapely.Geometry:
            return shapely.transform(geometry, plan.frame.from_plane)

        gates = zip(self._source.having("gate"), plan.gates, strict=True)
        features = [replace(feature, name=gate.name, key=key[gate.name], floors=()) for feature, gate in gates]
        for name, hole in self._points.items():
            if name in pairs:
                point = rounded_point(hole.point, hole.radius, plan.frame)
                features.append(identified(Feature(origin, point, name, "obstacle", counts_for=pairs[name])))
        for obstacle, name in zip(plan.obstacles, self._names, strict=True):
            own = None if name in self.ranking.fixed else pairs.get(name, ())
            shape = drawn(obstacle.geometry)
            features.append(Feature(origin, shape, name, "obstacle", counts_for=own, identity=obstacle.identity))
        features += [Feature(origin, drawn(area.geometry), area.name, "area") for area in plan.areas]
        return Layer(origin, features, plan.frame.crs)

    def _search(self, traffic: list[PairTraffic]) -> list[list[Candidate]]:
        """The holes that each of the busiest pairs shows by itself."""
        searched = [pair for pair in traffic if pair.count >= LEAST_SIDE]
        if len(searched) > MOST_PAIRS:
            more = len(searched) - MOST_PAIRS
            log.info(f"The {MOST_PAIRS} busiest pairs are searched for holes. {more:,} more only share those")
        searched = searched[:MOST_PAIRS]
        log.info(f"Looking for holes in the traffic between {counted(len(searched), 'pair')} of places")
        found = []
        with progress("Finding holes", len(searched)) as reach:
            for done, pair in enumerate(searched):
                holes = holes_between(pair, partial(self._ground, pair), self._inside[self._fixed])
                found.append([self._candidate(hole, pair) for hole in holes])
                reach(done)
        return found

    def _ranked(self, traffic: list[PairTraffic], found: list[list[Candidate]]) -> list[PairLandmarks]:
        """Each pair's landmarks. The shared holes are named first, so that they get the low numbers."""
        landmarks = [PairLandmarks() for _ in traffic]
        counted_points = [list(self._inside[self._fixed]) for _ in traffic]
        candidates = [each for own in found for each in own if each.kind in (Kind.FORK, Kind.VERGE)]
        for shared in shared_holes(traffic, candidates, self._inside[self._fixed]):
            candidate = candidates[shared.candidate]
            name = self._name_of(candidate)
            for pair in shared.counts_for.tolist():
                tier = landmarks[pair].choices if pair in shared.parts else landmarks[pair].passed
                if name not in landmarks[pair].choices + landmarks[pair].passed:
                    tier.append(name)
                    counted_points[pair].append(candidate.point)

        for pair, own, tiers, points in zip(traffic, found, landmarks, counted_points, strict=False):
            for candidate in _still_parting(pair, own, points):
                tier = tiers.gaps if candidate.kind is Kind.GAP else tiers.proven
                tier.append(self._name_of(candidate))
        return landmarks

    def _ground(self, pair: PairTraffic, points: Floats) -> tuple[Bools, Bools]:
        """Which points lie in an obstacle, and which can be no hole: in the pair's own ends, or outside the area."""
        plan = self._plan
        is_solid = np.zeros(len(points), bool)
        is_barred = shapely.intersects_xy(pair.own_ground, points)
        for number in self._tree.query(shapely.box(*points.min(axis=0), *points.max(axis=0))):
            west, south, east, north = plan.solids[number].bounds
            rows = np.arange(*np.searchsorted(points[:, 1], [south, north]))  # the points come in rows from the south
            rows = rows[(west <= points[rows, 0]) & (points[rows, 0] <= east)]
            rows = rows[shapely.contains_xy(plan.solids[number], points[rows])]
            (is_solid if self._can_be_rounded(number) else is_barred)[rows] = True
        for area in plan.areas:
            is_barred |= ~shapely.contains_xy(area.geometry, points)
        return is_solid, is_barred

    def _candidate(self, hole: Hole, pair: PairTraffic) -> Candidate:
        """A hole; or in its place, the obstacle that parts the trips alike or lies under it."""
        centre = shapely.Point(hole.centre)
        near = self._tree.query(centre, "dwithin", _REACH * hole.radius).tolist()
        near.sort(key=lambda number: (is_made_up(self._names[number]), number))
        fitting = (each for each in near if self._can_be_rounded(each) and _parts_alike(self._inside[each], hole, pair))
        under = self._tree.query(centre, "intersects").tolist()
        obstacle = next(fitting, under[0] if under else None)
        point = hole.centre if obstacle is None else self._inside[obstacle]
        return Candidate(point, hole.radius, hole.kind, obstacle)

    def _name_of(self, candidate: Candidate) -> str:
        """The name of a candidate's obstacle, or a new one for its point."""
        if candidate.obstacle is not None:
            return self._names[candidate.obstacle]
        taken = {*self._points, *self._names}
        name = self._gazetteer.name_of_hole(candidate.point, candidate.radius, taken)
        name = name or unused_names("hole", 1, taken)[0]
        self._points[name] = candidate
        return name

    def _can_be_rounded(self, number: int) -> bool:
        """Whether one can go round an obstacle: not if it touches the area's edge."""
        return all(area.geometry.contains_properly(self._plan.solids[number]) for area in self._plan.areas)


def _still_parting(pair: PairTraffic, candidates: list[Candidate], counted_points: list[Floats]) -> list[Candidate]:
    """Those of a pair's own holes that part its trips further than the points that count for it already."""
    points = np.reshape([*counted_points, *(each.point for each in candidates)], (-1, 2))
    turns, distances = sides_and_distances(points, pair.trips)
    partition = Partition(len(pair.trips), pair.is_loop)
    for row in range(len(counted_points)):
        partition.part(turns[row])

    parting = []
    for row, candidate in enumerate(candidates, len(counted_points)):
        keeps_out = distances[row] >= (0 if candidate.kind is Kind.LANE else candidate.radius / 2)
        least = 1 if candidate.kind is Kind.GAP else LEAST_SIDE
        if partition.gains(turns[row][None], keeps_out[None])[0] >= least:
            parting.append(candidate)
            partition.part(turns[row])
    return parting


def _parts_alike(point: Floats, hole: Hole, pair: PairTraffic) -> bool:
    """Whether the trips that keep out of a hole pass a point as they pass it."""
    own = hole.turns[hole.is_clear]
    other = sides_and_distances(point[None], pair.trips)[0][0, hole.is_clear]
    smaller_side = len(own) - np.unique(own, return_counts=True)[1].max() or len(own)
    shift = 0 if pair.is_loop else np.median(other - own)  # the direct way may run between the two
    return bool((other - own != shift).sum() <= _MISFIT * smaller_side)
