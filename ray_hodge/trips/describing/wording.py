"""The words that labels are made of."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import listed
from ray_hodge.domain.coordinates.compass import Compass
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.trips.records import Word

NOT_BY = "not by"  # a ladder
_MOST_LETTERS = 8
_MADE_UP = re.compile(r"obstacle \d+( \d+)*|.* hole( \d+)?")


class Wording:
    """Names a layout's landmarks, and says how a trip passed them."""

    def __init__(self, layout: Layout) -> None:
        self.domain: Domain = layout.domain
        self.names = short_names(layout.domain.names, {str(feature.name) for feature in layout.source.features})
        self.number = {name: number for number, name in enumerate(layout.domain.names)}
        self.holes = self.domain.holes
        self._is_mirrored = Compass(self.domain.frame, layout.facts.centre).is_mirrored

    def side(self, direction: Floats, at: Floats) -> str:
        """The phrase for passing in this direction from a landmark."""
        return f"{Compass(self.domain.frame, at).name_of(direction)} of"

    def turning(self, number: int, turns: int, climbs: int = 0) -> str:
        """The phrase for a winding that is no matter of sides. `climbs` are the direct way's, of a ladder."""
        if number < self.holes:
            way = "counter-clockwise round" if (turns > 0) != self._is_mirrored else "clockwise round"
            return f"{_times(turns)}{way}" if turns else "not round"
        if self.domain.ladders:
            turns += climbs
            return f"{_times(turns)}{'up' if turns > 0 else 'down'}" if turns else NOT_BY
        return f"{_times(turns)}{'forwards' if turns > 0 else 'backwards'} over" if turns else "not over"

    def joined(self, clauses: Iterable[tuple[int, str]], most: int) -> str:
        """Put landmarks with their phrases in one label. Beyond the `most` largest, a phrase only counts them."""
        by_phrase = defaultdict(list)
        for number, phrase in sorted(clauses):
            by_phrase[phrase].append(number)
        parts = []
        for phrase, numbers in by_phrase.items():
            names = sorted((self.names[number] for number in numbers[:most]), key=_by_number)
            parts.append(f"{phrase} {listed(names + [''] * (len(numbers) - len(names)), most)}")
        return "; ".join(parts)


def short_names(names: Iterable[str], given: set[str]) -> list[str]:
    """Call each merged obstacle by one member, a named one if it has any. The `given` names stay, + or not."""
    names = list(names)
    short = [name if name in given or "+" not in name else _member(name) for name in names]
    uses = Counter(short)
    return [new if uses[new] == 1 else old for old, new in zip(names, short, strict=True)]


def is_made_up(name: str) -> bool:
    return bool(_MADE_UP.fullmatch(name))


def with_order(label: str, word: Word) -> str:
    if len(word) < 2:
        return label
    letters = [f"{'+' if sign > 0 else '-'}{listed([name])}" for name, sign in word[:_MOST_LETTERS]]
    more = f" and {len(word) - _MOST_LETTERS:,} more" if len(word) > _MOST_LETTERS else ""
    return f"{label or 'no net turn'}; cuts crossed: {', '.join(letters)}{more}"


def rightwards(way: Floats) -> Floats:
    """The direction from a landmark to a trip along `way` that has it on its left, and so turns more about it."""
    return np.array([way[1], -way[0]])


def _member(name: str) -> str:
    members = name.split("+")
    return min(members, key=is_made_up) if all(members) else name


def _by_number(name: str) -> list[object]:
    return [(len(part), part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def _times(turns: int) -> str:
    return {1: "", 2: "twice "}.get(abs(turns), f"{abs(turns)} times ")
