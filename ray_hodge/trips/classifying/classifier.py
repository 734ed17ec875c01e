"""Turning gate-to-gate stretches of tracks (legs) into trips, classed by how they passed obstacles, in batch and live.

docs/concepts.md states the rules.

The regions walk each leg, and also the direct way between its two gates. A leg's class is how its sums differ from the
direct way's. That difference gives the class its id and its label.
"""

import json
from collections.abc import Callable, Collection
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, rows_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.domain.meshes.mesh import AREA
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.relevance import Relevance
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.classifying.classes import Rules, group_by_threshold, loop_words, tip_letters
from ray_hodge.trips.describing.labels import DirectWay, Labeller
from ray_hodge.trips.records import LONG_WAY_ROUND, LONG_WORD, TripColumns, Word, winding_texts
from ray_hodge.trips.segmenting.legs import Legs, Segmenter
from ray_hodge.trips.segmenting.on_graph import GraphSegmenter
from ray_hodge.trips.segmenting.on_plan import PlanSegmenter
from ray_hodge.walking.queries import Query
from ray_hodge.walking.sums import DETOUR, UNCERTAIN_DETOURS, Sums

_MAX_CACHED_LABELS = 10_000
_MAX_VALUES_IN_LABEL = 6
_MIN_TRIP_LENGTH = 1e-7  # of a plan's size: far more than the margin between two gates that touch
_NO_WINDING = "[]"  # as JSON


class _Way(NamedTuple):
    """How one trip passed the obstacles, compared with the direct way between its gates. It decides the class."""

    winding_text: str  # JSON of its turns, as pairs of a landmark's name and a count
    word: Word | None  # None unless classes are by homotopy, or if it is too long
    is_word_too_long: bool
    h_difference: Floats | None  # of its class's sums from the direct way's, if the forms are real-valued


class _LegClass(NamedTuple):
    """The route class that was found for one leg, or gate-to-gate stretch of a track, with its id and its label."""

    is_direct: bool  # whether it is the class of the direct way
    fields: dict[str, Any]  # those of a trip that its class decides, but for the winding


class Classifier:
    """Classes trips by how they passed the obstacles, from the sums of edge weights along each gate-to-gate leg.

    It serves one solved network and one set of rules.

    `rules.mu` is set if the forms are real-valued.
    """

    def __init__(self, solved: SolvedNetwork, rules: Rules) -> None:
        layout = solved.layout
        self.solved = solved
        self.rules = rules
        self.segmenter = _segmenter_for(layout)
        self.letters = tip_letters(layout) if rules.by == "homotopy" else None
        self.labeller = Labeller(layout)
        self.relevance = Relevance(layout)
        self.counted_between: Callable[[str, str], Bools] = self.relevance.between  # which names tell classes apart
        self.class_ids = ClassIds(layout.domain)
        self.direct_ways: dict[tuple[str, str], DirectWay] = {}  # by the source and target of each trip so far
        self._labels: dict[str, str] = {}  # a cache, by class id

        # Windings list their landmarks in the order of their names, as class ids need.
        names = np.array(layout.domain.names, object)
        self._sorted_names = np.sort(names)
        self._name_rank = np.argsort(np.argsort(names))

    def for_one_job(self) -> Self:
        """Copy the classifier so that one job's counts and end nodes stay apart from others'.

        All that is costly is shared.
        """
        classifier = copy(self)
        classifier.segmenter = copy(self.segmenter)
        return classifier

    def labelling_by(self, landmarks_of: Callable[[tuple[str, str]], Collection[str]]) -> Self:
        """Make a copy of the classifier whose labels of routes name fewer landmarks, for a less detailed view.

        `landmarks_of` gives the landmarks to name between a source and a target.
        """
        names = self.solved.layout.domain.names

        def counted_between(source: str, target: str) -> Bools:
            return np.isin(names, list(landmarks_of((source, target))))

        classifier = copy(self)
        classifier.counted_between = counted_between
        classifier.direct_ways = {
            pair: self.labeller.direct_way(way.ends, way.detours, way.crossings, counted_between(*pair))
            for pair, way in self.direct_ways.items()
        }
        return classifier

    def query(self, legs: Legs, along: Query | None = None) -> Query:
        """Make the request for regions to sum edge weights along some legs of tracks, so that those can be classified.

        After the legs comes the direct way of each pair of gates that they join, with which they are compared.

        `along` is the query of the legs alone, if the caller has one already.
        """
        along = along or self.segmenter.along(legs)
        if not legs.ended.any():
            return along
        pairs, _ = legs.pairs
        return Query.stacked(along, self.segmenter.direct(pairs))

    def make_trips(self, legs: Legs, sums: Sums, lines: Lines, lengths: Floats, label: bool) -> TripColumns:
        """Make classified trips of finished gate-to-gate legs, given the sums of edge weights along their `query`.

        A leg that is no trip is left out, and each track's trips are numbered from 1. Without `label`, labels are left
        for a summary to make.
        """
        leg_count = len(legs.track)
        pairs, pair_of_leg = legs.pairs
        leg_sums = sums.take(np.arange(leg_count))
        direct_sums = sums.take(leg_count + np.arange(len(pairs)))
        windings, leg_classes = self._classify(leg_sums, direct_sums, pairs, pair_of_leg, label)

        is_direct = np.array([leg_class.is_direct for leg_class in leg_classes], bool)
        rows = np.flatnonzero(self._are_trips(legs, lines, lengths, is_direct))
        classes, class_index = _distinct_classes([leg_classes[row] for row in rows.tolist()])
        uncertain_names = self._uncertain_names(leg_sums, pairs[pair_of_leg])

        track = legs.track[rows]
        first_trip_of_track = np.searchsorted(track, track)
        figures = np.array([legs.start, legs.end, lengths.round(6), legs.longest_gap.round(6)])
        needs_winding = (legs.source == legs.target) & ~legs.has_gone_far
        return TripColumns(
            track=track,
            trip=1 + np.arange(len(rows)) - first_trip_of_track,
            figures=figures[:, rows],
            h=self.solved.h(leg_sums)[rows].round(12) + 0.0,  # adding 0 turns -0.0 into 0.0
            lines=lines if len(rows) == leg_count else lines.take(rows),
            windings=windings.take(rows),
            landmarks=self._sorted_names.tolist() if len(rows) else [],
            uncertain=[uncertain_names[row] for row in rows.tolist()],
            needs_winding=needs_winding[rows].tolist(),
            class_index=class_index,
            classes=classes,
        )

    def _are_trips(self, legs: Legs, lines: Lines, lengths: Floats, is_direct: Bools) -> Bools:
        """Tell whether each gate-to-gate leg counts as a trip. One back to its gate must go round something, or far."""
        if self.rules.ends == "nodes":
            return np.ones(len(lengths), bool)
        is_trip = (legs.source != legs.target) | ~is_direct | legs.has_gone_far

        plan = self.solved.layout.domain
        if isinstance(plan, Plan):  # from a gate into one that it touches, there is no way to go
            stays_put = lengths < _MIN_TRIP_LENGTH * plan.size * plan.frame.metres_per_unit
            if plan.floors:
                stays_put &= lines.first[:, 2] == lines.last[:, 2]
            is_trip &= ~stays_put
        return is_trip

    def _classify(
        self, sums: Sums, direct_sums: Sums, pairs: Ints, pair_of_leg: Ints, wants_labels: bool
    ) -> tuple[SparseRows, list[_LegClass]]:
        """Find each candidate trip's turns round the obstacles and its class, from the sums of edge weights along it.

        They are compared with the sums along the direct way between its gates.
        """
        end_names = self.segmenter.end_names
        pair_names = [(end_names[source], end_names[target]) for source, target in pairs.tolist()]
        self._learn_direct_ways(pair_names, pairs, direct_sums)

        counted = None  # for each leg, which names count. None if that is the same for all
        if not self.relevance.is_uniform:
            counted_by_pair = np.array([self.relevance.between(source, target) for source, target in pair_names])
            counted = counted_by_pair[pair_of_leg]

        direct = direct_sums.take(pair_of_leg)
        windings = self._windings(sums, direct, counted)
        words = None
        if self.rules.by == "homotopy":
            words = loop_words(sums.words, direct.words, list(self.solved.layout.domain.names), counted)
        h_differences = None
        if self.rules.mu is not None:
            h_differences = group_by_threshold(sums.values - direct.values, pair_of_leg, self.rules.mu)

        if len(self._labels) >= _MAX_CACHED_LABELS:
            self._labels = {}

        texts = winding_texts(windings, self._sorted_names)
        leg_classes = []
        for leg, pair in enumerate(pair_of_leg.tolist()):
            source, target = pair_names[pair]
            word = None if words is None else words[leg]
            is_word_too_long = words is not None and word is None
            h_difference = None if h_differences is None else h_differences[leg]
            way = _Way(texts[leg], word, is_word_too_long, h_difference)
            leg_classes.append(self._class_of(source, target, way, wants_labels))
        return windings, leg_classes

    def _windings(self, sums: Sums, direct: Sums, counted: Bools | None) -> SparseRows:
        """Count how often each candidate trip turns round each landmark that matters to it, beyond the direct way.

        The columns are in the order of the landmarks' names.
        """
        turns = self.solved.windings(sums, direct)
        columns = self._name_rank[turns.columns]
        if counted is not None:
            is_counted = counted[rows_of(turns.offsets), turns.columns]
            columns[~is_counted] = -1
        return turns.move_columns(columns)

    def _class_of(self, source: str, target: str, way: _Way, wants_label: bool) -> _LegClass:
        """Make the id and the label of a trip's class, from its two gates and the way that it passed the obstacles."""
        way_text = self._way_text(way)
        is_direct = way_text == _NO_WINDING and not way.word
        if way.word:
            class_id = self.class_ids.of(source, target, {}, way.word)
        else:
            class_id = self.class_ids.of_text(source, target, way_text)

        labels = self._labels
        if way.h_difference is not None:
            labels[class_id] = _real_valued_label(way.h_difference, is_direct)
        elif wants_label and class_id not in labels:
            winding = dict(json.loads(way.winding_text))
            labels[class_id] = self.labeller.label(class_id, winding, way.word, self.direct_ways[source, target])

        fields = {
            "source": source,
            "target": target,
            "class_id": class_id,
            "label": labels.get(class_id, ""),
            "word": way.word,
            "uncertain": [LONG_WORD] if way.is_word_too_long else [],
        }
        return _LegClass(is_direct, fields)

    def _way_text(self, way: _Way) -> str:
        """Write how a trip passed the obstacles as the JSON that is hashed into its class id, unless it has a `word`.

        This is part of the recipe of class ids, and so must never change.
        """
        text = way.winding_text
        if text != _NO_WINDING and not self.class_ids.uses_landmark_names:
            text = self.class_ids.winding_text(dict(json.loads(text)))
        if way.is_word_too_long:
            return json.dumps({LONG_WORD: json.loads(text)})

        mu = self.rules.mu
        if way.h_difference is not None and mu and way.h_difference.any():
            half_thresholds = np.trunc(2 * way.h_difference / mu)
            return json.dumps({"offsets": half_thresholds.tolist()})
        return text

    def _learn_direct_ways(self, pair_names: list[tuple[str, str]], pairs: Ints, direct_sums: Sums) -> None:
        """Note where the landmarks lie about the direct way between each new pair of gates, for labelling its trips."""
        new_pairs = [pair for pair, names in enumerate(pair_names) if names not in self.direct_ways]
        if not new_pairs:
            return

        solved = self.solved
        detours = solved.by_landmark(direct_sums.of_kind(DETOUR), solved.layout.facts.ring_name).dicts()
        crossings = solved.windings(direct_sums).dicts(kind=int)
        for pair in new_pairs:
            line = self.segmenter.direct_line(*pairs[pair])
            counted = self.relevance.between(*pair_names[pair])
            self.direct_ways[pair_names[pair]] = self.labeller.direct_way(line, detours[pair], crossings[pair], counted)

    def _uncertain_names(self, sums: Sums, gates: Ints) -> list[list[str]]:
        """List the obstacles that each candidate trip cut straight through, so that the side it passed on is a guess.

        `gates` has each leg's source and target.
        """
        name_of_ring = self._uncertain_name_of_ring
        uncertain = []
        for rings in sums.of_kind(UNCERTAIN_DETOURS).dicts():
            names = {name_of_ring[ring] for ring in rings}
            uncertain.append(sorted(name for name in names if name))
        if self.relevance.is_uniform:
            return uncertain

        # Leave out the landmarks that do not count between the leg's gates. Other names, such as an area's, stay.
        end_names = self.segmenter.end_names
        number_of = self.labeller.wording.number
        for leg, leg_names in enumerate(uncertain):
            if leg_names:
                source, target = gates[leg]
                counted = self.relevance.between(end_names[source], end_names[target])
                uncertain[leg] = [name for name in leg_names if name not in number_of or counted[number_of[name]]]
        return uncertain

    @cached_property
    def _uncertain_name_of_ring(self) -> list[str | None]:
        """For each boundary loop (ring) of the mesh, the obstacle to report as uncertain if a trip cuts through it.

        It is None where nothing is to be reported.

        An area's name always counts, as a detour along its outline changes every winding.
        """
        layout = self.solved.layout
        plan = layout.domain
        if not isinstance(plan, Plan):
            return [LONG_WAY_ROUND]  # which is filed under the first ring

        landmarks = set(layout.landmark_numbers.tolist())
        area_of_floor = {area.floor: area.name for area in plan.areas}

        def name_of(number: int, floor: int) -> str | None:
            if number == AREA:
                return area_of_floor.get(floor)
            obstacle = plan.obstacles[number]
            is_solid_landmark = number in landmarks and obstacle.geometry.geom_type != "Point"
            return obstacle.name if is_solid_landmark else None

        numbers = layout.facts.ring_name.tolist()
        floors = layout.facts.ring_places[:, 2].astype(int).tolist()
        return list(map(name_of, numbers, floors))


def _segmenter_for(layout: Layout) -> Segmenter:
    domain = layout.domain
    if isinstance(domain, Plan):
        return PlanSegmenter(domain, layout)
    return GraphSegmenter(domain, layout.meshing)


def _distinct_classes(leg_classes: list[_LegClass]) -> tuple[list[dict[str, Any]], Ints]:
    """List the distinct classes among some trips, as their fields, and give each trip's index into that list."""
    classes: list[dict[str, Any]] = []
    index_of_id: dict[str, int] = {}
    indices = []
    for leg_class in leg_classes:
        class_id = leg_class.fields["class_id"]
        if class_id not in index_of_id:
            index_of_id[class_id] = len(classes)
            classes.append(leg_class.fields)
        indices.append(index_of_id[class_id])
    return classes, np.array(indices, np.int64)


def _real_valued_label(h_difference: Floats, is_direct: bool) -> str:
    """Label a class of trips by numbers, where the edge weights give no whole turns and so no sides to name.

    The label says how its first few sums differ from those of the direct way.
    """
    if is_direct:
        return "the direct way's h"
    values = ", ".join(f"{value:+.3f}" for value in h_difference[:_MAX_VALUES_IN_LABEL])
    ellipsis = ", …" if len(h_difference) > _MAX_VALUES_IN_LABEL else ""
    return f"the direct way's h plus ({values}{ellipsis})"
