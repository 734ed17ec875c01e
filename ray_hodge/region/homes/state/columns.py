"""Parts: tables with a row for each mover, whose columns are declared as typed attributes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ray_hodge.base.arrays import Bools, Ints, Lines, offsets_of, ranges
from ray_hodge.region.homes.journal import Snapshot


class InvariantError(AssertionError):
    """A home's state is not as its own rules say. This is always a fault in the code."""


def require(holds: Bools | bool, invariant: str) -> None:
    if not np.all(holds):
        raise InvariantError(f"it should hold that {invariant}")


class RaggedColumn:
    """A sequence of any length for each row. Writing some rows leaves the others where they are.

    Each row has room in one buffer. One that outgrows its room moves to the end, and a full buffer is packed.
    """

    def __init__(self, dtype: DTypeLike, item_shape: tuple[int, ...]) -> None:
        self.sizes = np.zeros(0, np.int64)
        self._starts = np.zeros(0, np.int64)
        self._rooms = np.zeros(0, np.int64)  # never less than the sizes
        self._items = np.zeros((0, *item_shape), dtype)
        self._used = 0  # items of the buffer. No row has room beyond this

    def __getitem__(self, rows: Ints) -> Lines:
        sizes = self.sizes[rows]
        return Lines(self._items.take(ranges(self._starts[rows], sizes), axis=0), offsets_of(sizes))

    def __setitem__(self, rows: Ints, lines: Lines) -> None:
        sizes = lines.sizes
        is_too_long = sizes > self._rooms[rows]
        if is_too_long.any():
            self._move_to_end(rows[is_too_long], sizes[is_too_long])
        self.sizes[rows] = sizes
        if len(lines.points):
            self._items[ranges(self._starts[rows], sizes)] = lines.points

    def clear(self, rows: Ints) -> None:
        self.sizes[rows] = 0
        self._rooms[rows] = 0

    def grow(self, capacity: int) -> None:
        added = (0, capacity - len(self.sizes))
        self.sizes = np.pad(self.sizes, added)
        self._starts = np.pad(self._starts, added)
        self._rooms = np.pad(self._rooms, added)

    def _move_to_end(self, rows: Ints, sizes: Ints) -> None:
        self.clear(rows)
        rooms = 2 ** np.ceil(np.log2(sizes)).astype(np.int64)
        offsets = offsets_of(rooms)
        if self._used + offsets[-1] > len(self._items):
            self._pack(spare=int(offsets[-1]))
        self._starts[rows] = self._used + offsets[:-1]
        self._rooms[rows] = rooms
        self._used += int(offsets[-1])

    def _pack(self, spare: int) -> None:
        """Copy the rows to a new buffer. It is so large that, as with a list's growth, the cost averages out."""
        kept = self[np.arange(len(self.sizes))]
        offsets = offsets_of(self._rooms)
        self._starts = offsets[:-1]
        self._used = int(offsets[-1])
        capacity = 2 * (self._used + spare) + len(self.sizes)
        self._items = np.zeros((capacity, *self._items.shape[1:]), self._items.dtype)
        self._items[ranges(self._starts, self.sizes)] = kept.points


@dataclass(frozen=True)
class _Column:
    blank: NDArray[Any]  # a new mover's value. For a ragged column, it gives only the type
    is_stored: bool = True
    is_ragged: bool = False


def stored(blank: Any) -> Any:
    """Declare a column that is saved under its attribute's name. Saved states rest on that name."""
    return _Column(np.asarray(blank))


def stored_ragged(dtype: DTypeLike) -> Any:
    """Declare a `RaggedColumn` that is saved under its attribute's name."""
    return _Column(np.zeros((), dtype), is_ragged=True)


def transient(blank: Any) -> Any:
    """Declare a column that is blank again after a restart."""
    return _Column(np.asarray(blank), is_stored=False)


class Part:
    """One concern's state of all movers. A row that no mover has is blank."""

    def __init__(self, **item_shapes: tuple[int, ...]) -> None:
        """Make the columns, with no rows yet. A column that has more than one number for a mover needs its shape."""
        self._columns = {name: each for name, each in vars(type(self)).items() if isinstance(each, _Column)}
        for name, column in self._columns.items():
            shape = item_shapes.get(name, ())
            dtype = column.blank.dtype
            setattr(self, name, RaggedColumn(dtype, shape) if column.is_ragged else np.empty((0, *shape), dtype))

    def grow(self, capacity: int) -> None:
        for name, column in self._columns.items():
            values = getattr(self, name)
            if column.is_ragged:
                values.grow(capacity)
            else:
                added = np.full((capacity - len(values), *values.shape[1:]), column.blank)
                setattr(self, name, np.concatenate([values, added]))

    def clear(self, rows: Ints) -> None:
        """Make some rows blank."""
        for name, column in self._columns.items():
            if column.is_ragged:
                getattr(self, name).clear(rows)
            else:
                getattr(self, name)[rows] = column.blank

    def snapshot(self, rows: Ints) -> Snapshot:
        return {name: values[rows] for name, values in self._stored_columns().items()}

    def restore(self, rows: Ints, snapshot: Snapshot) -> None:
        """Set some rows as a snapshot has them. A column that it lacks stays as it is."""
        for name, values in self._stored_columns().items():
            if name in snapshot:
                values[rows] = snapshot[name]

    def _stored_columns(self) -> dict[str, Any]:
        """The stored columns by name. Each field of a column of records counts as a column."""
        found: dict[str, Any] = {}
        for name, column in self._columns.items():
            values = getattr(self, name)
            fields = column.blank.dtype.names
            if column.is_stored:
                found |= {field: values[field] for field in fields} if fields else {name: values}
        return found
