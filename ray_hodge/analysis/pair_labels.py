"""Labels the classes of one pair of gates so that they are told apart, by as few landmarks as will do.

A decision tree parts the main routes. At each node it takes the landmark that divides the trips most evenly, and a
class is labelled by the landmarks on its way down the tree: "north of A, east of B". A rare class that ends at the same
leaf as a main route takes that route's label, "but" for a landmark or two: "north of A, east of B, but south of C".
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain

import numpy as np
import shapely
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.describing.labels import DirectWay, Labeller
from ray_hodge.trips.describing.wording import NOT_BY, is_generated_name, rightwards, with_cut_order
from ray_hodge.trips.records import RouteClass

_MAX_DEPTH = 6  # landmarks that part main routes
_MAX_EXCEPTIONS = 2  # landmarks after "but"
_MAX_EXAMPLES = 5  # classes whose typical trips show where a side is
_SHORT_ID_DIGITS = 4
_AGREEMENT_COSINE = 0.6  # above this, the sides of the direct way are near enough to where the trips are


def labels_of_pair(classes: Sequence[RouteClass], labeller: Labeller, direct: DirectWay) -> tuple[list[str], set[int]]:
    """Give each class of trips between two gates a distinct label. Returns the labels, and the landmarks they name.

    The largest class must come first.
    """
    if len(classes) == 1:
        (only,) = classes
        return [labeller.label_in_brief(only.class_id, only.winding, only.word, direct)], set()

    tree = _LabelTree(classes, labeller, direct)
    tree.split(np.arange(len(classes)), [])

    # Labels that are empty or still alike get more added to them, in three steps.
    labels = tree.labels
    for make_distinct in (_with_order_of_turns, _with_short_id, _with_whole_id):
        uses = Counter(labels)
        labels = [
            label if label and uses[label] == 1 else make_distinct(label, route)
            for label, route in zip(labels, classes, strict=True)
        ]
    return labels, tree.named_landmarks


def _with_order_of_turns(label: str, route: RouteClass) -> str:
    return with_cut_order(label, route.word or []) or "no turn"


def _with_short_id(label: str, route: RouteClass) -> str:
    return f"{label} ({route.class_id[:_SHORT_ID_DIGITS]})"


def _with_whole_id(label: str, route: RouteClass) -> str:
    """Lengthen the short class id at the end of a route's label to the whole id, to tell equal labels apart."""
    return f"{label[:-1]}{route.class_id[_SHORT_ID_DIGITS:]})"


class _LabelTree:
    """A decision tree that labels the routes between two gates by the few landmarks whose sides tell them apart.

    Classes are known by their rows in a matrix of turns, and landmarks by its columns.
    """

    def __init__(self, classes: Sequence[RouteClass], labeller: Labeller, direct: DirectWay) -> None:
        self.labels = [""] * len(classes)
        self.named_landmarks: set[int] = set()

        self._classes = classes
        self._labeller = labeller
        self._direct = direct
        self._wording = labeller.wording
        self._turns_by_class = self._matrix_of_turns()
        self._turns_by_landmark = self._turns_by_class.tocsc()
        self._counts = np.array([route.count for route in classes])
        self._is_main = np.array([not route.rare for route in classes])
        self._side_phrases = cache(self._find_side_phrases)

    def split(self, rows: Ints, path: list[int]) -> None:
        """Label some routes that pass the landmarks in `path` alike, first splitting them by others if needed."""
        mains = rows[self._is_main[rows]]
        has_one_main_route = len(mains) == 1 and len(path) > 0  # at the root, it has nothing to be labelled by yet
        is_leaf = len(rows) == 1 or len(path) == _MAX_DEPTH or has_one_main_route

        landmark = None
        if not is_leaf:
            landmark = self._best_landmark(mains if len(mains) > 1 else rows)
        if landmark is None:
            self._label_leaf(rows, path, mains[0] if len(mains) else None)
            return

        turns = self._turns_about(landmark)[rows]
        for value in np.unique(turns):
            self.split(rows[turns == value], [*path, landmark])

    def _matrix_of_turns(self) -> sparse.csr_array:
        """Tabulate how often each class of trips turns round each landmark, as a sparse matrix.

        It has a row for each class, and a column for each landmark.
        """
        number_of = self._wording.number
        windings = [route.winding for route in self._classes]
        all_turns = chain.from_iterable(winding.values() for winding in windings)
        all_names = chain.from_iterable(windings)

        values = np.fromiter(all_turns, np.int64)
        columns = np.fromiter(map(number_of.__getitem__, all_names), np.int64)
        row_offsets = offsets_of([len(winding) for winding in windings])
        return sparse.csr_array((values, columns, row_offsets), (len(windings), len(number_of)))

    def _best_landmark(self, rows: Ints) -> int | None:
        """Find the landmark whose sides divide some routes' trips most evenly, to label them by, or None if none does.

        Of equals it is a named one, and then the largest.
        """
        entries = self._turns_by_class[rows].tocoo()
        counts = self._counts[rows]

        # Each way past a landmark, with one count of turns other than 0, gets a key. Trips are counted by that.
        min_turns = entries.data.min(initial=0)
        keys_per_landmark = entries.data.max(initial=0) - min_turns + 1
        keys = entries.col * keys_per_landmark + entries.data - min_turns
        trips_by_key = np.bincount(keys, counts[entries.row])

        smaller_parts = np.minimum(trips_by_key, counts.sum() - trips_by_key)
        if not smaller_parts.any():
            return None
        best_keys = np.flatnonzero(smaller_parts == smaller_parts.max())
        best_landmarks = (best_keys // keys_per_landmark).tolist()
        return int(min(best_landmarks, key=lambda number: is_generated_name(self._wording.names[number])))

    def _label_leaf(self, rows: Ints, path: list[int], main: int | None) -> None:
        """Label the routes at one leaf of the decision tree by how they pass the landmarks in `path`, which led there.

        Any that differs from the `main` route among them says where.
        """
        label = self._describe(rows[0], path)
        for row in rows.tolist():
            exceptions = [] if main is None else self._differing_landmarks(row, main)
            if exceptions:
                self.labels[row] = f"{label}, but {self._describe(row, exceptions[:_MAX_EXCEPTIONS])}"
            else:
                self.labels[row] = label

    def _differing_landmarks(self, row: int, other: int) -> list[int]:
        """List in order the landmarks that two classes of trips pass differently."""
        differences = self._classes[row].winding.items() ^ self._classes[other].winding.items()
        return sorted({self._wording.number[name] for name, _ in differences})

    def _describe(self, row: int, landmarks: list[int]) -> str:
        """Say in words how a class of trips passes some landmarks, and record that those have been named."""
        phrases = self._phrases(row, landmarks)

        if NOT_BY in phrases.values():  # the ladders that it took say more than one that it did not
            with_ladders = phrases | self._phrases(row, self._ladders_in_use())
            positive = {landmark: phrase for landmark, phrase in with_ladders.items() if phrase != NOT_BY}
            if positive:
                phrases = positive

        self.named_landmarks.update(phrases)
        return self._wording.join_clauses(phrases.items(), _MAX_DEPTH)

    def _ladders_in_use(self) -> list[int]:
        """List the staircases and lifts (ladders) whose use tells some route from the direct way, to name in labels.

        As landmarks, they are numbered after the holes.
        """
        first_ladder = self._wording.holes
        class_counts = np.diff(self._turns_by_landmark.indptr)
        return (np.flatnonzero(class_counts[first_ladder:]) + first_ladder).tolist()

    def _phrases(self, row: int, landmarks: Iterable[int]) -> dict[int, str]:
        """Give a phrase such as "north of" for how a class of trips passes each of some landmarks."""
        winding = self._classes[row].winding
        names = self._wording.domain.names
        return {landmark: self._phrase(landmark, winding.get(names[landmark], 0)) for landmark in landmarks}

    def _phrase(self, landmark: int, turns: int) -> str:
        """Give a phrase such as "north of" for passing a landmark with so many turns round it, for a route's label.

        It goes by where the trips are if that is known, and otherwise by the direct way.
        """
        sides = self._side_phrases(landmark)
        if not sides:
            return self._labeller.phrase(landmark, turns, self._direct)
        return sides.get(turns) or self._wording.turning(landmark, turns)

    def _find_side_phrases(self, landmark: int) -> dict[int, str]:
        """Name the two commonest ways past an obstacle by the compass, from where their trips pass it.

        The result is by turns. It is empty if those ways are not two clearly opposite sides.
        """
        plan = self._wording.domain
        is_round_trip = self._classes[0].source == self._classes[0].target
        if not isinstance(plan, Plan) or landmark >= self._wording.holes or is_round_trip:
            return {}

        turns = self._turns_about(landmark)
        values, value_of_class = np.unique(turns, return_inverse=True)
        trips_by_value = np.bincount(value_of_class, self._counts)
        commonest = np.argsort(-trips_by_value, kind="stable")[:2]
        low, high = sorted(values[commonest].tolist())
        if high - low != 1:
            return {}

        # Each bearing is at most 1 long, so two opposite ones lie up to 2 apart.
        left = self._bearing(plan, landmark, np.flatnonzero(turns == low))
        right = self._bearing(plan, landmark, np.flatnonzero(turns == high))
        across = right - left
        length = np.hypot(*across)
        if length < 1:
            return {}

        # If the direct way tells the sides as well, its words are used.
        ends = self._direct.ends
        if ends is not None:
            right_of_direct = rightwards(ends[1] - ends[0])
            if across @ right_of_direct > _AGREEMENT_COSINE * length * np.hypot(*right_of_direct):
                across = right_of_direct

        position = self._labeller.inside[landmark]
        return {high: self._wording.side(across, position), low: self._wording.side(-across, position)}

    def _bearing(self, plan: Plan, landmark: int, rows: Ints) -> Floats:
        """Find the mean direction from an obstacle to where the typical trips of some classes pass it on its floor."""
        position = self._labeller.inside[landmark]
        examples = rows[:_MAX_EXAMPLES]

        total = np.zeros(2)
        for row in examples:
            line = self._classes[row].typical.line
            if plan.floors:
                line = line[line[:, 2] == plan.obstacles[landmark].floor]
            if len(line) > 1:
                line_in_plane = shapely.linestrings(plan.frame.to_plane(line[:, :2]))
                link = shapely.shortest_line(line_in_plane, shapely.points(position))
                to_line = link.coords[0] - position
                total += self._counts[row] * to_line / (link.length or 1)
        return total / self._counts[examples].sum()

    def _turns_about(self, landmark: int) -> Ints:
        """Return how often each class of trips turns round one landmark, which tells the side on which it passes."""
        matrix = self._turns_by_landmark
        entries = slice(matrix.indptr[landmark], matrix.indptr[landmark + 1])
        turns = np.zeros(len(self._classes), np.int64)
        turns[matrix.indices[entries]] = matrix.data[entries]
        return turns
