"""The rules that turn legs and their sums into trips and classes, in batch and live. docs/concepts.md states them."""

import json
from collections.abc import Callable, Collection
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, rows_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.domain.meshes.mesh import AREA
from ray_hodge.domain.networks.relevance import Relevance
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.classifying.classes import Rules, grouped_by_threshold, loop_words, tip_letters
from ray_hodge.trips.describing.labels import DirectWay, Labeller
from ray_hodge.trips.records import LONG_WAY_ROUND, LONG_WORD, TripColumns, winding_texts
from ray_hodge.trips.segmenting.legs import Legs, Segmenter
from ray_hodge.trips.segmenting.on_graph import GraphSegmenter
from ray_hodge.trips.segmenting.on_plan import PlanSegmenter
from ray_hodge.walking.queries import Query
from ray_hodge.walking.sums import DETOUR, DOUBT, Sums

_MOST_LABELS = 10_000
_NO_LENGTH = 1e-7  # of a plan's size: far more than the hair between two gates that touch


class Classifier:
    """Turns legs and their sums into trips. `rules.mu` is set if the forms are real-valued."""

    def __init__(self, solved: SolvedNetwork, rules: Rules) -> None:
        self.solved, self.rules, layout, domain = solved, rules, solved.layout, solved.layout.domain
        self.segmenter: Segmenter = (
            PlanSegmenter(domain, layout) if isinstance(domain, Plan) else GraphSegmenter(domain, layout.meshing)
        )
        self.letters = tip_letters(solved.layout) if rules.by == "homotopy" else None
        self.labeller, self.relevance = Labeller(solved.layout), Relevance(solved.layout)
        self.counted_between: Callable[[str, str], Bools] = self.relevance.between  # which names tell classes apart
        self.class_ids = ClassIds(domain)
        self.direct_ways: dict[tuple[str, str], DirectWay] = {}  # by the source and target of each trip so far
        self._labels: dict[str, str] = {}  # by class
        names = np.array(solved.layout.domain.names, object)
        self._sorted_names, self._rank = np.sort(names), np.argsort(np.argsort(names))

    def for_one_job(self) -> Self:
        """A copy that shares all that is costly, but has its own counts and end nodes."""
        own = copy(self)
        own.segmenter = copy(self.segmenter)
        return own

    def labelling_by(self, landmarks_of: Callable[[tuple[str, str]], Collection[str]]) -> Self:
        """A copy whose labels name fewer landmarks. `landmarks_of` gives those of a source and a target."""
        names = self.solved.layout.domain.names
        own = copy(self)
        own.counted_between = lambda source, target: np.isin(names, list(landmarks_of((source, target))))
        own.direct_ways = {
            pair: self.labeller.direct_way(way.ends, way.detours, way.crossings, own.counted_between(*pair))
            for pair, way in self.direct_ways.items()
        }
        return own

    def query(self, legs: Legs, along: Query | None = None) -> Query:
        """The legs, then the direct way of each pair. `along` is the query of the legs, if there is one already."""
        along = along or self.segmenter.along(legs)
        return Query.stacked(along, self.segmenter.direct(legs.pairs[0])) if legs.ended.any() else along

    def named(self, legs: Legs, sums: Sums, lines: Lines, lengths: Floats, label: bool) -> TripColumns:
        """The trips among legs that have ended, from the sums of their `query`.

        Each track's are numbered from 1. Without `label`, labels are left for a summary to make.
        """
        count, (pairs, pair) = len(legs.track), legs.pairs
        sums, direct = sums.take(np.arange(count)), sums.take(count + np.arange(len(pairs)))
        classes: dict[str, tuple[int, dict[str, Any]]] = {}
        kinds, (windings, each_legs) = np.full(count, -1), self._classes(sums, direct, pairs, pair, label)
        is_direct = np.array([is_direct for is_direct, _ in each_legs], bool)
        is_trip = self._are_trips(legs, lines, lengths, is_direct)
        for leg, (_, fields) in enumerate(each_legs):
            if is_trip[leg]:
                kinds[leg] = classes.setdefault(fields["class_id"], (len(classes), fields))[0]
        rows, doubts = np.flatnonzero(kinds >= 0), self._uncertain(sums, pairs[pair])
        track = legs.track[rows]
        return TripColumns(
            track=track,
            trip=1 + np.arange(len(rows)) - np.searchsorted(track, track),
            figures=np.array([legs.start, legs.end, lengths.round(6), legs.longest_gap.round(6)])[:, rows],
            h=self.solved.h(sums)[rows].round(12) + 0.0,
            lines=lines if len(rows) == count else lines.take(rows),
            windings=windings.take(rows),
            landmarks=self._sorted_names.tolist() if len(rows) else [],
            doubts=[doubts[row] for row in rows.tolist()],
            needs_winding=((legs.source == legs.target) & ~legs.has_gone_far)[rows].tolist(),
            kinds=kinds[rows],
            classes=[fields for _, fields in classes.values()],
        )

    def _are_trips(self, legs: Legs, lines: Lines, lengths: Floats, is_direct: Bools) -> Bools:
        """Whether each leg is a trip. One that returns to its gate must go round something, or far enough."""
        if self.rules.ends == "nodes":
            return np.ones(len(lengths), bool)
        is_trip = (legs.source != legs.target) | ~is_direct | legs.has_gone_far
        plan = self.solved.layout.domain
        if isinstance(plan, Plan):  # from a gate into one that it touches, there is no way to go
            is_on_one_floor = lines.first[:, 2] == lines.last[:, 2] if plan.floors else True
            is_trip &= ~(is_on_one_floor & (lengths < _NO_LENGTH * plan.size * plan.frame.metres_per_unit))
        return is_trip

    def _classes(
        self, sums: Sums, direct: Sums, pairs: Ints, pair: Ints, label: bool
    ) -> tuple[SparseRows, list[tuple[bool, dict[str, Any]]]]:
        """The legs' windings; and for each, whether its class is the direct way's, and the fields that it decides."""
        solved, rules, against = self.solved, self.rules, direct.take(pair)
        ends = [
            (self.segmenter.end_names[source], self.segmenter.end_names[target]) for source, target in pairs.tolist()
        ]
        self._learn_direct_ways(ends, pairs, direct)
        turns, counted = solved.windings(sums, against), None
        columns = self._rank[turns.columns]
        if not self.relevance.is_uniform:
            counted = np.array([self.relevance.between(*each) for each in ends])[pair]
            columns[~counted[rows_of(turns.offsets), turns.columns]] = -1
        windings, found = turns.moved(columns), []
        texts = winding_texts(windings, self._sorted_names)
        names = list(solved.layout.domain.names)
        words = loop_words(sums.words, against.words, names, counted) if rules.by == "homotopy" else None
        offsets = None if rules.mu is None else grouped_by_threshold(sums.values - against.values, pair, rules.mu)

        labels = self._labels = self._labels if len(self._labels) < _MOST_LABELS else {}
        for leg, number in enumerate(pair.tolist()):
            source, target = ends[number]
            word, too_long = (words[leg], words[leg] is None) if words else (None, False)
            way = texts[leg]
            if way != "[]" and not self.class_ids.uses_landmark_names:
                way = self.class_ids.winding_text(dict(json.loads(way)))
            if too_long:
                way = json.dumps({LONG_WORD: json.loads(way)})
            elif offsets is not None and rules.mu and offsets[leg].any():
                way = json.dumps({"offsets": np.trunc(2 * offsets[leg] / rules.mu).tolist()})
            key = self.class_ids.of(source, target, {}, word) if word else self.class_ids.of_text(source, target, way)
            is_direct = way == "[]" and not word
            if offsets is not None:
                shown = ", ".join(f"{value:+.3f}" for value in offsets[leg][:6]) + ", …" * (offsets.shape[1] > 6)
                labels[key] = f"the direct way's h plus ({shown})" if not is_direct else "the direct way's h"
            elif label and key not in labels:
                winding = dict(json.loads(texts[leg]))
                labels[key] = self.labeller.label(key, winding, word, self.direct_ways[source, target])
            fields = {"source": source, "target": target, "class_id": key, "label": labels.get(key, "")}
            found.append((is_direct, fields | {"word": word, "uncertain": [LONG_WORD] * too_long}))
        return windings, found

    def _learn_direct_ways(self, ends: list[tuple[str, str]], pairs: Ints, direct: Sums) -> None:
        if not (new := [number for number, each in enumerate(ends) if each not in self.direct_ways]):
            return
        solved = self.solved
        detours = solved.by_landmark(direct.of_kind(DETOUR), solved.layout.facts.ring_name).dicts()
        crossings = solved.windings(direct).dicts(kind=int)
        for number in new:
            line, counted = self.segmenter.straight(*pairs[number]), self.relevance.between(*ends[number])
            self.direct_ways[ends[number]] = self.labeller.direct_way(line, detours[number], crossings[number], counted)

    def _uncertain(self, sums: Sums, gates: Ints) -> list[list[str]]:
        """The names that each leg's detours put in doubt. `gates` has each leg's source and target."""
        names = self._doubtful_names
        doubts = [sorted({name for ring in row if (name := names[ring])}) for row in sums.of_kind(DOUBT).dicts()]
        number = self.labeller.wording.number
        for leg in () if self.relevance.is_uniform else np.flatnonzero(list(map(len, doubts))):
            counted = self.relevance.between(*(self.segmenter.end_names[gate] for gate in gates[leg]))
            doubts[leg] = [name for name in doubts[leg] if name not in number or counted[number[name]]]
        return doubts

    @cached_property
    def _doubtful_names(self) -> list[str | None]:
        """The name that a detour along each ring puts in doubt. An area's always counts: it changes every winding."""
        layout = self.solved.layout
        if not isinstance(plan := layout.domain, Plan):
            return [LONG_WAY_ROUND]
        landmarks, areas = set(layout.landmark_numbers.tolist()), {area.floor: area.name for area in plan.areas}

        def name_of(number: int, floor: int) -> str | None:
            if number == AREA:
                return areas.get(floor)
            obstacle = plan.obstacles[number]
            return obstacle.name if number in landmarks and obstacle.geometry.geom_type != "Point" else None

        return list(map(name_of, layout.facts.ring_name.tolist(), layout.facts.ring_places[:, 2].astype(int).tolist()))
