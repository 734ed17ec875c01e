"""Turns the patches that traffic goes round (holes) into named landmarks, and writes a map of them with the gates.

Where the user's map has an obstacle that parts the trips as a hole does, the obstacle takes the hole's place. Every
other hole becomes a point.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.base.progress import progress
from ray_hodge.discovery.forks import MIN_SIDE_TRIPS
from ray_hodge.discovery.found import rounded_point, with_identity
from ray_hodge.discovery.gates import unused_names
from ray_hodge.discovery.grid import sides_and_distances
from ray_hodge.discovery.holes import Hole, Kind, find_holes
from ray_hodge.discovery.naming import Gazetteer
from ray_hodge.discovery.pairs import PairTraffic, traffic_by_pair
from ray_hodge.discovery.partition import Partition
from ray_hodge.discovery.ranking import Detail, PairLandmarks, Ranking
from ray_hodge.discovery.sharing import Candidate, pick_shared_holes
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.describing.wording import is_generated_name, short_names
from ray_hodge.trips.fixes.tracks import Tracks

_MAX_SEARCHED_PAIRS = 150
_REACH_RADII = 3  # times a hole's radius, within which an obstacle may stand for it
_MAX_MISFIT_SHARE = 0.1  # of the smaller side: the trips that the obstacle may part otherwise than the hole does


class FoundDomain:
    """A map discovered from tracks: its gates, zones and obstacles, and the landmarks that tell its routes apart.

    It can be written at any level of detail.
    """

    def __init__(self, source: Layer, plan: Plan, tracks: Tracks, fixed: Sequence[str], gazetteer: Gazetteer) -> None:
        """Search the traffic on a map for landmarks that tell routes apart.

        The obstacles named in `fixed` always count.
        """
        self._source = source
        self._plan = plan
        self._gazetteer = gazetteer
        self._holes_by_name: dict[str, Candidate] = {}  # the landmarks that are points, and no obstacles

        self._obstacle_names = short_names(plan.names, {str(feature.name) for feature in source.features})
        self._obstacle_tree = shapely.STRtree(plan.solids)
        shapely.prepare([*plan.solids, *(area.geometry for area in plan.areas)])
        self._obstacle_points = shapely.get_coordinates(shapely.point_on_surface(plan.solids))  # one inside each

        # Obstacles that were merged have their names joined by "+".
        fixed_numbers = [number for number, name in enumerate(plan.names) if set(fixed) & {name, *name.split("+")}]
        self._fixed_points = self._obstacle_points[fixed_numbers]
        fixed_names = frozenset(self._obstacle_names[number] for number in fixed_numbers)

        traffic = traffic_by_pair(plan, tracks)
        self.max_pair_trips = traffic[0].count if traffic else 0  # between any two places
        ranked = self._rank_landmarks(traffic, self._search_pairs(traffic))

        landmarks_by_pair = {}
        for pair, landmarks in zip(traffic, ranked, strict=True):
            first, second = pair.names
            landmarks_by_pair[first, second] = landmarks
            landmarks_by_pair[second, first] = landmarks
        self.ranking = Ranking(landmarks_by_pair, fixed_names)

    def layer(self, detail: Detail) -> Layer:
        """Write the discovered map, in which only one level of detail's landmarks classify trips.

        Other obstacles still block.
        """
        plan = self._plan
        origin = self._source.origin
        key_of = {gate.name: str(number) for number, gate in enumerate(plan.gates, 1)}
        pairs_by_landmark = {}
        for name, pairs in self.ranking.pairs_by_landmark(detail).items():
            pairs_by_landmark[name] = tuple((key_of[source], key_of[target]) for source, target in pairs)

        features = []
        for feature, gate in zip(self._source.features_with_role("gate"), plan.gates, strict=True):
            features.append(replace(feature, name=gate.name, key=key_of[gate.name], floors=()))

        for name, hole in self._holes_by_name.items():
            if name in pairs_by_landmark:
                point = rounded_point(hole.point, hole.radius, plan.frame)
                feature = Feature(origin, point, name, "obstacle", counts_for=pairs_by_landmark[name])
                features.append(with_identity(feature))

        for obstacle, name in zip(plan.obstacles, self._obstacle_names, strict=True):
            counts_for = None if name in self.ranking.fixed else pairs_by_landmark.get(name, ())  # None is all pairs
            shape = shapely.transform(obstacle.geometry, plan.frame.from_plane)
            features.append(Feature(origin, shape, name, "obstacle", counts_for=counts_for, identity=obstacle.identity))

        for area in plan.areas:
            shape = shapely.transform(area.geometry, plan.frame.from_plane)
            features.append(Feature(origin, shape, area.name, "area"))
        return Layer(origin, features, plan.frame.crs)

    def _search_pairs(self, traffic: list[PairTraffic]) -> list[list[Candidate]]:
        """Find the patches (holes) that trips go round, for each of the busiest pairs of places.

        Quieter pairs get no list.
        """
        searched = [pair for pair in traffic if pair.count >= MIN_SIDE_TRIPS]
        if len(searched) > _MAX_SEARCHED_PAIRS:
            more = len(searched) - _MAX_SEARCHED_PAIRS
            log.info(f"The {_MAX_SEARCHED_PAIRS} busiest pairs are searched for holes. {more:,} more only share those")
        searched = searched[:_MAX_SEARCHED_PAIRS]
        log.info(f"Looking for holes in the traffic between {count_with_noun(len(searched), 'pair')} of places")

        candidates_by_pair = []
        with progress("Finding holes", len(searched)) as report_progress:
            for done, pair in enumerate(searched):
                holes = find_holes(pair, partial(self._survey_ground, pair), self._fixed_points)
                candidates_by_pair.append([self._candidate_for(hole, pair) for hole in holes])
                report_progress(done)
        return candidates_by_pair

    def _rank_landmarks(
        self, traffic: list[PairTraffic], candidates_by_pair: list[list[Candidate]]
    ) -> list[PairLandmarks]:
        """Name the obstacles inferred from traffic (holes), and rank them by importance for each pair of places.

        Those that are shared among pairs are named first, to get the low numbers.
        """
        landmarks_by_pair = [PairLandmarks() for _ in traffic]
        points_by_pair = [list(self._fixed_points) for _ in traffic]  # of the landmarks that count so far

        all_candidates = chain.from_iterable(candidates_by_pair)
        shareable = [candidate for candidate in all_candidates if candidate.kind in (Kind.FORK, Kind.VERGE)]
        for shared in pick_shared_holes(traffic, shareable, self._fixed_points):
            candidate = shareable[shared.candidate]
            name = self._assign_name(candidate)
            for number in shared.counts_for.tolist():
                landmarks = landmarks_by_pair[number]
                if name in landmarks.choices or name in landmarks.passed:
                    continue
                tier = landmarks.choices if number in shared.choice_for else landmarks.passed
                tier.append(name)
                points_by_pair[number].append(candidate.point)

        for number, candidates in enumerate(candidates_by_pair):
            landmarks = landmarks_by_pair[number]
            for candidate in _still_useful(traffic[number], candidates, points_by_pair[number]):
                tier = landmarks.gaps if candidate.kind is Kind.GAP else landmarks.proven
                tier.append(self._assign_name(candidate))
        return landmarks_by_pair

    def _survey_ground(self, pair: PairTraffic, points: Floats) -> tuple[Bools, Bools]:
        """Say which grid cells lie in a mapped obstacle that trips can go round, and in which none may be inferred.

        No hole can lie at the pair's own ends, outside the area, or in an obstacle that touches the area's edge.
        """
        plan = self._plan
        is_solid = np.zeros(len(points), bool)
        is_barred = shapely.intersects_xy(pair.end_ground, points)

        box = shapely.box(*points.min(axis=0), *points.max(axis=0))
        for number in self._obstacle_tree.query(box):
            cells = _cells_within(plan.solids[number], points)
            if self._can_go_round(number):
                is_solid[cells] = True
            else:
                is_barred[cells] = True

        for area in plan.areas:
            is_barred |= ~shapely.contains_xy(area.geometry, points)
        return is_solid, is_barred

    def _candidate_for(self, hole: Hole, pair: PairTraffic) -> Candidate:
        """Make a possible landmark of a patch that traffic avoids (a hole).

        It lies in the mapped obstacle that stands for the hole, if there is one.
        """
        obstacle = self._obstacle_for(hole, pair)
        point = hole.centre if obstacle is None else self._obstacle_points[obstacle]
        return Candidate(point, hole.radius, hole.kind, obstacle)

    def _obstacle_for(self, hole: Hole, pair: PairTraffic) -> int | None:
        """Find the mapped obstacle that explains a patch which traffic avoids (a hole), if there is one.

        That is one nearby that divides the trips alike, named if possible, or else one under the hole.
        """
        centre = shapely.Point(hole.centre)
        near = self._obstacle_tree.query(centre, "dwithin", _REACH_RADII * hole.radius).tolist()
        near.sort(key=lambda number: (is_generated_name(self._obstacle_names[number]), number))
        for number in near:
            if self._can_go_round(number) and _parts_alike(self._obstacle_points[number], hole, pair):
                return number

        under = self._obstacle_tree.query(centre, "intersects").tolist()
        return under[0] if under else None

    def _assign_name(self, candidate: Candidate) -> str:
        """Name a discovered landmark: after the mapped obstacle that stands for it, or else by a new, recorded name."""
        if candidate.obstacle is not None:
            return self._obstacle_names[candidate.obstacle]

        taken = {*self._holes_by_name, *self._obstacle_names}
        name = self._gazetteer.name_of_hole(candidate.point, candidate.radius, taken)
        if not name:
            name = unused_names("hole", 1, taken)[0]
        self._holes_by_name[name] = candidate
        return name

    def _can_go_round(self, obstacle: int) -> bool:
        """Say whether a trip can go round an obstacle, which it cannot if that touches the edge of the area."""
        return all(area.geometry.contains_properly(self._plan.solids[obstacle]) for area in self._plan.areas)


def _cells_within(shape: shapely.Geometry, centres: Floats) -> Ints:
    """Find the cells of a grid whose centres lie in a shape. The centres must come in rows from the south."""
    west, south, east, north = shape.bounds
    first, stop = np.searchsorted(centres[:, 1], [south, north])
    cells = np.arange(first, stop)

    x = centres[cells, 0]
    cells = cells[(west <= x) & (x <= east)]
    return cells[shapely.contains_xy(shape, centres[cells])]


def _still_useful(pair: PairTraffic, candidates: list[Candidate], counted_points: list[Floats]) -> list[Candidate]:
    """Keep the obstacles inferred between two places that tell their trips apart beyond the landmarks so far."""
    candidate_points = [candidate.point for candidate in candidates]
    points = np.reshape([*counted_points, *candidate_points], (-1, 2))
    turns, distances = sides_and_distances(points, pair.trips)

    partition = Partition(len(pair.trips), pair.is_loop)
    for row in range(len(counted_points)):
        partition.split(turns[row])

    useful = []
    for row, candidate in enumerate(candidates, len(counted_points)):
        core_radius = 0 if candidate.kind is Kind.LANE else candidate.radius / 2
        keeps_out = distances[row] >= core_radius
        gain = partition.gains(turns[row][None], keeps_out[None])[0]

        min_gain = 1 if candidate.kind is Kind.GAP else MIN_SIDE_TRIPS
        if gain >= min_gain:
            useful.append(candidate)
            partition.split(turns[row])
    return useful


def _parts_alike(point: Floats, hole: Hole, pair: PairTraffic) -> bool:
    """Say whether a point could stand for an inferred obstacle (hole), as nearly all trips pass the two alike."""
    hole_turns = hole.turns[hole.keeps_out]
    all_point_turns, _ = sides_and_distances(point[None], pair.trips)
    differences = all_point_turns[0, hole.keeps_out] - hole_turns

    # If the direct way runs between the two, all turns differ by the same count.
    shift = 0 if pair.is_loop else np.median(differences)
    misfits = (differences != shift).sum()

    _, side_sizes = np.unique(hole_turns, return_counts=True)
    smaller_side = len(hole_turns) - side_sizes.max()
    if not smaller_side:  # all are on one side, as round trips may be
        smaller_side = len(hole_turns)
    return bool(misfits <= _MAX_MISFIT_SHARE * smaller_side)
