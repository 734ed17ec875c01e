"""The names and phrases from which the labels of classes are made, such as "north of" and "clockwise round"."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import join_with_and
from ray_hodge.domain.coordinates.compass import Compass
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.trips.records import Word

NOT_BY = "not by"  # the phrase for a ladder that was not taken
_MAX_LETTERS = 8  # of a word, that a label spells out
_GENERATED_NAME = re.compile(r"obstacle \d+( \d+)*|.* hole( \d+)?")


class Wording:
    """Gives short names to a layout's landmarks, and phrases for how a trip passed them.

    Landmarks are known by their numbers. The first `holes` of them are obstacles, and the rest are ladders or the
    handles of a surface.
    """

    def __init__(self, layout: Layout) -> None:
        self.domain: Domain = layout.domain
        user_names = {str(feature.name) for feature in layout.source.features}
        self.names = short_names(self.domain.names, user_names)
        self.number = {name: number for number, name in enumerate(self.domain.names)}  # by full name
        self.holes = self.domain.holes
        self._is_mirrored = Compass(self.domain.frame, layout.facts.centre).is_mirrored

    def side(self, direction: Floats, at: Floats) -> str:
        """Give the phrase, such as "north of", for passing a landmark on the side that lies in a certain direction.

        The compass is read at the position `at`.
        """
        compass_point = Compass(self.domain.frame, at).name_of(direction)
        return f"{compass_point} of"

    def turning(self, number: int, turns: int, climbs: int = 0) -> str:
        """Give the phrase for a trip's turns about a landmark where no side applies, such as "twice clockwise round".

        For a ladder, `climbs` is how often the direct way goes up it.
        """
        if number < self.holes:
            if not turns:
                return "not round"
            is_counter_clockwise = (turns > 0) != self._is_mirrored
            return _repeated(turns, "counter-clockwise round" if is_counter_clockwise else "clockwise round")

        if self.domain.ladders:
            net_climbs = turns + climbs
            if not net_climbs:
                return NOT_BY
            return _repeated(net_climbs, "up" if net_climbs > 0 else "down")

        if not turns:
            return "not over"
        return _repeated(turns, "forwards over" if turns > 0 else "backwards over")

    def join_clauses(self, clauses: Iterable[tuple[int, str]], max_names: int) -> str:
        """Join pairs of a landmark's number and its phrase into one label, such as "north of A and B; south of C".

        Each phrase names only its `max_names` largest landmarks, and counts the rest.
        """
        numbers_by_phrase = defaultdict(list)
        for number, phrase in sorted(clauses):
            numbers_by_phrase[phrase].append(number)

        parts = []
        for phrase, numbers in numbers_by_phrase.items():
            names = [self.names[number] for number in numbers[:max_names]]
            names.sort(key=_natural_order)
            only_counted = [""] * (len(numbers) - len(names))
            parts.append(f"{phrase} {join_with_and(names + only_counted, max_names)}")
        return "; ".join(parts)


def short_names(names: Iterable[str], user_names: set[str]) -> list[str]:
    """Shorten the name of each merged obstacle, such as "A+B+C", to that of one member, preferring a real name.

    A name stays whole if the user gave it so, with a + or not, or if its short form would not be unique.
    """
    names = list(names)
    shortened = [name if name in user_names or "+" not in name else _best_member(name) for name in names]
    uses = Counter(shortened)
    return [short if uses[short] == 1 else full for full, short in zip(names, shortened, strict=True)]


def is_generated_name(name: str) -> bool:
    """Tell whether a landmark's name looks generated, such as "obstacle 7", and so means little to the user."""
    return bool(_GENERATED_NAME.fullmatch(name))


def with_cut_order(label: str, word: Word) -> str:
    """Add to a route's label the order of its turns round obstacles, if it has at least two.

    They are given as the cuts that it crosses.
    """
    if len(word) < 2:
        return label

    letters = []
    for name, sign in word[:_MAX_LETTERS]:
        prefix = "+" if sign > 0 else "-"
        letters.append(prefix + join_with_and([name]))  # which clips a long name
    more = f" and {len(word) - _MAX_LETTERS:,} more" if len(word) > _MAX_LETTERS else ""
    return f"{label or 'no net turn'}; cuts crossed: {', '.join(letters)}{more}"


def rightwards(way: Floats) -> Floats:
    """Turn a direction of travel by a right angle, so that it points to the traveller's right.

    A trip that passes a landmark on this side has the landmark on its left, and so has one turn more about it.
    """
    return np.array([way[1], -way[0]])


def _best_member(merged_name: str) -> str:
    """Choose one member's name from a merged obstacle's name: the first real one, or else the first."""
    members = merged_name.split("+")
    if not all(members):
        return merged_name
    return min(members, key=is_generated_name)


def _natural_order(name: str) -> list[object]:
    """Make a sort key by which the numbers within names count by value, so that "pier 9" comes before "pier 10"."""
    parts = re.split(r"(\d+)", name)  # text and digits in turn
    return [(len(part), part) if index % 2 else part for index, part in enumerate(parts)]


def _repeated(turns: int, phrase: str) -> str:
    """Put "twice" or "3 times" before a phrase such as "clockwise round", if a trip circled a landmark repeatedly."""
    count = abs(turns)
    if count == 1:
        return phrase
    if count == 2:
        return f"twice {phrase}"
    return f"{count} times {phrase}"
