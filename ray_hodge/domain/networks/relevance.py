"""Decides which obstacles count, as landmarks, when the trips between each pair of gates are classified.

A hole in one pair's traffic may lie in the stream of another's, where it would split one route in two. So an obstacle
may have the property `counts_for`, which lists the only pairs for which it is a landmark.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ray_hodge.base.arrays import Bools
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import NO_PAIRS, Pairs


def parse_gate_pairs(text: str, where: str) -> Pairs:
    """Parse `counts_for`, the property that lists the pairs of gates whose trips an obstacle helps to classify.

    It is "none", or a text such as "1>2; 2>1" with the keys or the names of gates.
    """
    if text.lower() == NO_PAIRS:
        return ()

    pair_texts = [pair for pair in text.split(";") if pair.strip()]
    pairs = [[end.strip() for end in pair.split(">")] for pair in pair_texts]
    if not pairs or not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise InputError(f'{where}: counts_for is {text[:40]!r}. Write pairs of gates, such as "A>B; B>A", or "none".')
    return tuple((source, target) for source, target in pairs)


def format_gate_pairs(pairs: Iterable[tuple[str, str]]) -> str:
    """Write the pairs of gates whose trips an obstacle helps to classify as its `counts_for`: "A>B; B>A", or "none"."""
    return "; ".join(">".join(pair) for pair in pairs) or NO_PAIRS


class Relevance:
    """Tells which obstacles count in classifying the trips between two gates.

    Those that the user names always count.
    """

    def __init__(self, layout: Layout) -> None:
        domain = layout.domain
        self.is_uniform = True  # whether the same landmarks count for all pairs
        self._counts_everywhere = np.isin(np.arange(len(domain.names)), layout.landmark_numbers)
        self._landmarks_of_pair: dict[tuple[str, str], list[int]] = defaultdict(list)  # by the gates' names
        if layout.landmarks is not None:
            return

        # A gate may be called by its name or by its key, and a key goes first.
        gate_names = {gate.name: gate.name for gate in domain.gates}
        gate_names |= {gate.key: gate.name for gate in domain.gates if gate.key}

        unknown: set[str] = set()
        for number, obstacle in enumerate(domain.obstacles):
            if not obstacle.counts_for:
                continue
            self.is_uniform = False
            self._counts_everywhere[number] = False
            for source, target in obstacle.counts_for:
                unknown |= {source, target} - gate_names.keys()
                pair = gate_names.get(source, ""), gate_names.get(target, "")
                self._landmarks_of_pair[pair].append(number)

        if unknown:
            log.warning(
                f"counts_for names {join_with_and(sorted(unknown))}, but no gate has that name or gate_key, "
                "so those pairs "
                "are passed over. A landmark without counts_for, or named in --landmarks, counts for all"
            )

    def between(self, source: str, target: str) -> Bools:
        """Tell for each obstacle, hole or stairway whether it counts in classifying trips from one gate to another."""
        if self.is_uniform:
            return self._counts_everywhere
        counts = self._counts_everywhere.copy()
        counts[self._landmarks_of_pair.get((source, target), [])] = True
        return counts
