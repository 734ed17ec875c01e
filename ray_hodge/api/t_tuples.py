"""The paper's T-tuples."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from ray_hodge.base.errors import InputError


@dataclass(frozen=True, eq=False)
class TTuple:
    """A path's end nodes, and the sum of each form along it. Get one from `Network.t_tuple`.

    Two from one network are equal if their class is. Subtracting them gives the turns of the loop that they make.

    Attributes:
        source: The id of the first node.
        target: The id of the last node.
        h: The sum of each form, by its name.
    """

    source: str
    target: str
    h: dict[str, float]
    _winding: dict[str, int] = field(repr=False)
    _mu: float | None = field(repr=False)  # if the forms are real-valued

    def __sub__(self, other: Self) -> dict[str, float]:
        """The counter-clockwise turns of going out by this path and back by the other. Whole, if the forms allow."""
        if (self.source, self.target) != (other.source, other.target):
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
        same_ends = (self.source, self.target) == (other.source, other.target)
        return same_ends and all(abs(turns) < (self._mu or 1) for turns in (self - other).values())

    def __hash__(self) -> int:
        return hash((self.source, self.target, *sorted(self._winding.items())))


def class_numbers(t_tuples: Iterable[TTuple]) -> list[int]:
    """Number the classes between each pair of ends from 0, as they come. This is the paper's compact form.

    Args:
        t_tuples: From one network.

    Returns:
        The number of each one's class.

    Example:
        >>> north, south = (network.t_tuple([(0, 0), (10, y), (20, 0)]) for y in (8, -8))
        >>> ray_hodge.class_numbers([south, north, south])
        [0, 1, 0]
    """
    seen: dict[tuple[str, str], dict[TTuple, int]] = defaultdict(dict)
    return [(known := seen[each.source, each.target]).setdefault(each, len(known)) for each in t_tuples]
