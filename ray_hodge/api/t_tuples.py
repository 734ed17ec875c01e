"""Defines T-tuples, which identify a path's way round the obstacles by its end nodes and each form's sum along it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from ray_hodge.base.errors import InputError


@dataclass(frozen=True, eq=False)
class TTuple:
    """Identifies the way that one path takes round the obstacles, by its end nodes and the sum of each form along it.

    Get one from `Network.t_tuple`. Two T-tuples from one network are equal if their paths are in the same class.
    Subtracting one from another gives the turns of the loop that the two paths make.

    Attributes:
        source: The id of the first node.
        target: The id of the last node.
        h: The sum of each form along the path, by the form's name.
    """

    source: str
    target: str
    h: dict[str, float]
    _winding: dict[str, int] = field(repr=False)
    _mu: float | None = field(repr=False)  # the threshold between classes, or None unless the forms are real-valued

    def __sub__(self, other: Self) -> dict[str, float]:
        """Compare two paths: return the counter-clockwise turns round each obstacle, out by one and back by the other.

        The turns are whole numbers, unless the forms are real-valued.
        """
        if not self._has_ends_of(other):
            raise InputError(
                f"a path from {self.source} to {self.target} and one from {other.source} to {other.target} make no "
                "loop. Subtract only T-tuples with the same ends."
            )
        if self._mu is not None:
            return {name: value - other.h[name] for name, value in self.h.items()}
        names = [*self.h, *self._winding, *other._winding]
        return {name: self._winding.get(name, 0) - other._winding.get(name, 0) for name in names}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        if not self._has_ends_of(other):
            return False
        threshold = self._mu or 1  # whole turns are below 1 only if they are 0
        return all(abs(turns) < threshold for turns in (self - other).values())

    def __hash__(self) -> int:
        return hash((self.source, self.target, *sorted(self._winding.items())))

    def _has_ends_of(self, other: Self) -> bool:
        return self.source == other.source and self.target == other.target


def class_numbers(t_tuples: Iterable[TTuple]) -> list[int]:
    """Number paths by their T-tuples, so that those which take the same way round the obstacles get the same number.

    That is the paper's compact form. The classes between each pair of end nodes are numbered from 0, in the order in
    which they first come.

    Args:
        t_tuples: T-tuples that all come from one network.

    Returns:
        The number of each T-tuple's class.

    Example:
        >>> north, south = (network.t_tuple([(0, 0), (10, y), (20, 0)]) for y in (8, -8))
        >>> ray_hodge.class_numbers([south, north, south])
        [0, 1, 0]
    """
    classes_by_ends: dict[tuple[str, str], dict[TTuple, int]] = defaultdict(dict)
    numbers = []
    for t_tuple in t_tuples:
        number_by_class = classes_by_ends[t_tuple.source, t_tuple.target]
        next_number = len(number_by_class)
        numbers.append(number_by_class.setdefault(t_tuple, next_number))
    return numbers
