"""Labels that tell the classes of one pair of gates apart, by as few landmarks as will do.

A decision tree parts the main routes. A rare class is the main route that it is most like, "but" for some landmarks.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain

import numpy as np
import shapely
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.describing.labels import DirectWay, Labeller
from ray_hodge.trips.describing.wording import NOT_BY, is_made_up, rightwards, with_order
from ray_hodge.trips.records import RouteClass

_DEEPEST = 6  # landmarks that part main routes
_MOST_EXCEPTIONS = 2
_EXAMPLES = 5  # classes whose typical trips show where a side is
# What is added to labels that are still alike, in turn: the order of turns, a part of the id, and the rest of it.
_DISTINCTIONS: list[Callable[[str, RouteClass], str]] = [
    lambda label, each: with_order(label, each.word or []) or "no turn",
    lambda label, each: f"{label} ({each.class_id[:4]})",
    lambda label, each: f"{label[:-1]}{each.class_id[4:]})",
]


def labels_of_pair(classes: Sequence[RouteClass], labeller: Labeller, direct: DirectWay) -> tuple[list[str], set[int]]:
    """The label of each class, and the numbers of the landmarks that they name. The largest class comes first."""
    if len(classes) == 1:
        (only,) = classes
        return [labeller.label_in_brief(only.class_id, only.winding, only.word, direct)], set()
    pair = _Pair(classes, labeller, direct)
    pair.part(np.arange(len(classes)), [])
    labels = pair.labels
    for make_distinct in _DISTINCTIONS:
        uses = Counter(labels)
        labels = [
            label if uses[label] == 1 and label else make_distinct(label, each)
            for label, each in zip(labels, classes, strict=True)
        ]
    return labels, pair.named


class _Pair:
    def __init__(self, classes: Sequence[RouteClass], labeller: Labeller, direct: DirectWay) -> None:
        self._classes, self._labeller, self._direct, self._wording = classes, labeller, direct, labeller.wording
        number, windings = self._wording.number, [each.winding for each in classes]
        entries = (
            np.fromiter(chain.from_iterable(map(dict.values, windings)), np.int64),
            np.fromiter(map(number.__getitem__, chain.from_iterable(windings)), np.int64),
            offsets_of(list(map(len, windings))),
        )
        self._turns = sparse.csr_array(entries, (len(classes), len(number)))
        self._by_landmark = self._turns.tocsc()
        self._counts = np.array([each.count for each in classes])
        self._is_main = np.array([not each.rare for each in classes])
        self._sides = cache(self._find_sides)
        self.labels, self.named = [""] * len(classes), set[int]()

    def part(self, rows: Ints, path: list[int]) -> None:
        """Label some classes, which pass the landmarks of `path` alike."""
        mains = rows[self._is_main[rows]]
        is_settled = len(rows) == 1 or len(path) == _DEEPEST or (len(mains) == 1 and bool(path))
        if is_settled or (landmark := self._best_split(mains if len(mains) > 1 else rows)) is None:
            self._label(rows, path, mains[0] if len(mains) else None)
            return
        turns = self._column(landmark)[rows]
        for value in np.unique(turns):
            self.part(rows[turns == value], [*path, landmark])

    def _best_split(self, rows: Ints) -> int | None:
        """The landmark that parts the trips most evenly. Of equals it is a named one, and then the largest."""
        entries, weights = self._turns[rows].tocoo(), self._counts[rows]
        lowest, span = entries.data.min(initial=0), np.ptp(np.append(entries.data, 0)) + 1
        taking = np.bincount(entries.col * span + entries.data - lowest, weights[entries.row])
        balance = np.minimum(taking, weights.sum() - taking)
        if not balance.any():
            return None
        best = (np.flatnonzero(balance == balance.max()) // span).tolist()
        return int(min(best, key=lambda number: is_made_up(self._wording.names[number])))

    def _label(self, rows: Ints, path: list[int], main: int | None) -> None:
        number, usual = self._wording.number, self._classes[rows[0] if main is None else main].winding
        label = self._described(rows[0], path)
        for row in rows.tolist():
            own = self._classes[row].winding
            if main is None or row == main or own == usual:
                self.labels[row] = label
            else:
                differing = sorted({number[name] for name, _ in own.items() ^ usual.items()})
                self.labels[row] = f"{label}, but {self._described(row, differing[:_MOST_EXCEPTIONS])}"

    def _described(self, row: int, landmarks: list[int]) -> str:
        winding, wording = self._classes[row].winding, self._wording

        def clauses(numbers: Iterable[int]) -> dict[int, str]:
            return {number: self._phrase(number, winding.get(wording.domain.names[number], 0)) for number in numbers}

        said = clauses(landmarks)
        if NOT_BY in said.values():  # the ladders that it took say more than one that it did not
            ladders = np.flatnonzero(np.diff(self._by_landmark.indptr)[wording.holes :]) + wording.holes
            said = {n: phrase for n, phrase in (said | clauses(ladders.tolist())).items() if phrase != NOT_BY} or said
        self.named.update(said)
        return wording.joined(said.items(), _DEEPEST)

    def _phrase(self, landmark: int, turns: int) -> str:
        if sides := self._sides(landmark):
            return sides.get(turns) or self._wording.turning(landmark, turns)
        return self._labeller.phrase(landmark, turns, self._direct)

    def _find_sides(self, landmark: int) -> dict[int, str]:
        """Name the two commonest ways past an obstacle by where the trips are, unless the direct way tells as well."""
        plan, ends, first = self._wording.domain, self._direct.ends, self._classes[0]
        if not isinstance(plan, Plan) or landmark >= self._wording.holes or first.source == first.target:
            return {}
        values, value = np.unique(turns := self._column(landmark), return_inverse=True)
        low, high = sorted(values[np.argsort(-np.bincount(value, self._counts), kind="stable")[:2]].tolist())
        left, right = (self._bearing(plan, landmark, np.flatnonzero(turns == each)) for each in (low, high))
        if high - low != 1 or (length := np.hypot(*(across := right - left))) < 1:
            return {}
        if ends is not None and across @ (usual := rightwards(ends[1] - ends[0])) > 0.6 * length * np.hypot(*usual):
            across = usual
        at = self._labeller.inside[landmark]
        return {high: self._wording.side(across, at), low: self._wording.side(-across, at)}

    def _bearing(self, plan: Plan, landmark: int, rows: Ints) -> Floats:
        """The mean direction from an obstacle to where the typical trips of some classes pass it on its floor."""
        at, rows, total = self._labeller.inside[landmark], rows[:_EXAMPLES], np.zeros(2)
        for row in rows:
            line = self._classes[row].typical.line
            line = line[line[:, 2] == plan.obstacles[landmark].floor] if plan.floors else line
            if len(line) > 1:
                link = shapely.shortest_line(shapely.linestrings(plan.frame.to_plane(line[:, :2])), shapely.points(at))
                total += self._counts[row] * (link.coords[0] - at) / (link.length or 1)
        return total / self._counts[rows].sum()

    def _column(self, landmark: int) -> Ints:
        matrix, turns = self._by_landmark, np.zeros(len(self._classes), np.int64)
        entries = slice(matrix.indptr[landmark], matrix.indptr[landmark + 1])
        turns[matrix.indices[entries]] = matrix.data[entries]
        return turns
