"""Which landmarks count between which gates. A hole in one pair's traffic may lie in the stream of another's."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ray_hodge.base.arrays import Bools
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import NO_PAIRS, Pairs


def pairs_in(text: str, where: str) -> Pairs:
    """Parse the property `counts_for`: "1>2; 2>1", with the keys or the names of gates, or "none"."""
    if text.lower() == NO_PAIRS:
        return ()
    pairs = [[end.strip() for end in pair.split(">")] for pair in text.split(";") if pair.strip()]
    if not pairs or not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise InputError(f'{where}: counts_for is {text[:40]!r}. Write pairs of gates, such as "A>B; B>A", or "none".')
    return tuple((source, target) for source, target in pairs)


def pairs_text(pairs: Iterable[tuple[str, str]]) -> str:
    return "; ".join(map(">".join, pairs)) or NO_PAIRS


class Relevance:
    """Tells which of a layout's names count between two gates. Landmarks that the user names count everywhere."""

    def __init__(self, layout: Layout) -> None:
        self._everywhere = np.isin(np.arange(len(layout.domain.names)), layout.landmark_numbers)
        self._own: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.is_uniform = True  # whether the same landmarks count for all pairs
        if layout.landmarks is not None:
            return
        plan = layout.domain
        name_of = {gate.name: gate.name for gate in plan.gates} | {g.key: g.name for g in plan.gates if g.key}
        unknown: set[str] = set()
        for number, obstacle in enumerate(plan.obstacles):
            for source, target in obstacle.counts_for or ():
                self._everywhere[number] = self.is_uniform = False
                unknown |= {source, target} - name_of.keys()
                self._own[name_of.get(source, ""), name_of.get(target, "")].append(number)
        if unknown:
            log.warning(
                f"counts_for names {listed(sorted(unknown))}, but no gate has that name or gate_key, so those pairs "
                "are passed over. A landmark without counts_for, or named in --landmarks, counts for all"
            )

    def between(self, source: str, target: str) -> Bools:
        if self.is_uniform:
            return self._everywhere
        counted = self._everywhere.copy()
        counted[self._own.get((source, target), [])] = True
        return counted
