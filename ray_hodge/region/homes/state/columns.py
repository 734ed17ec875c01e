"""The tables in which a home holds its movers' state, with a row for each mover and an array for each column.

Each table is a subclass of `Part`, which declares its columns as typed attributes:

    class Numbering(Part):
        trips: Ints = stored(0)

On an instance, `trips` is then an array with a value for each row, and 0 in a blank row. The name of a stored column is
its key in the journal. So it must never change, and no two parts may share it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ray_hodge.base.arrays import Bools, Ints, Lines, offsets_of, ranges
from ray_hodge.region.homes.journal import Snapshot


class InvariantError(AssertionError):
    """Raised when the state of live movers breaks one of its own invariants, which is always a fault in the code."""


def require(holds: Bools | bool, invariant: str) -> None:
    """Raise InvariantError, naming the invariant, unless a condition holds for every element."""
    if not np.all(holds):
        raise InvariantError(f"it should hold that {invariant}")


class RaggedColumn:
    """A table's column that holds a sequence of any length in each row, and can rewrite some rows cheaply.

    Each row has room in one shared buffer, and writing it leaves the others where they are. A row that outgrows its
    room moves to the end, and a full buffer is packed into a new one.
    """

    def __init__(self, dtype: DTypeLike, item_shape: tuple[int, ...]) -> None:
        self.sizes = np.zeros(0, np.int64)  # the count of items in each row
        self._starts = np.zeros(0, np.int64)  # where each row begins in the buffer
        self._rooms = np.zeros(0, np.int64)  # how many items each row has room for, which is never less than its size
        self._items = np.zeros((0, *item_shape), dtype)  # the buffer
        self._used = 0  # no row has room beyond this index of the buffer

    def __getitem__(self, rows: Ints) -> Lines:
        sizes = self.sizes[rows]
        items = self._items.take(ranges(self._starts[rows], sizes), axis=0)
        return Lines(items, offsets_of(sizes))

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
        """Make room for rows of a variable-length column that have outgrown their places in its buffer.

        They are emptied, and get room at the end of the buffer: their sizes, rounded up to powers of 2.
        """
        self.clear(rows)
        rooms = 2 ** np.ceil(np.log2(sizes)).astype(np.int64)
        offsets = offsets_of(rooms)
        if self._used + offsets[-1] > len(self._items):
            self._pack(spare=int(offsets[-1]))

        self._starts[rows] = self._used + offsets[:-1]
        self._rooms[rows] = rooms
        self._used += int(offsets[-1])

    def _pack(self, spare: int) -> None:
        """Copy all rows to a new buffer without gaps, leaving room for at least `spare` more items.

        The new buffer is so large that, as with a list's growth, the cost averages out.
        """
        kept = self[np.arange(len(self.sizes))]
        offsets = offsets_of(self._rooms)
        self._starts = offsets[:-1]
        self._used = int(offsets[-1])

        capacity = 2 * (self._used + spare) + len(self.sizes)
        self._items = np.zeros((capacity, *self._items.shape[1:]), self._items.dtype)
        self._items[ranges(self._starts, self.sizes)] = kept.points


@dataclass(frozen=True)
class _Column:
    """The declaration of one column in a table of movers: its blank value, and whether it is saved or ragged."""

    blank: NDArray[Any]  # a new mover's value. For a ragged column, it gives only the type
    is_stored: bool = True
    is_ragged: bool = False


def stored(blank: Any) -> Any:
    """Declare a column of movers' state that is saved under its attribute's name, which must therefore never change."""
    return _Column(np.asarray(blank))


def stored_ragged(dtype: DTypeLike) -> Any:
    """Declare a column with a sequence of any length for each mover, which is saved under its attribute's name."""
    return _Column(np.zeros((), dtype), is_ragged=True)


def transient(blank: Any) -> Any:
    """Declare a column of movers' state that is never saved, and so is blank again after a restart."""
    return _Column(np.asarray(blank), is_stored=False)


class Part:
    """A table that holds one aspect of the state of all movers, with a row for each. A row with no mover is blank."""

    def __init__(self, **item_shapes: tuple[int, ...]) -> None:
        """Make the columns, with no rows yet. A column that has more than one number for a mover needs its shape."""
        attributes = vars(type(self))
        self._columns = {name: value for name, value in attributes.items() if isinstance(value, _Column)}

        for name, column in self._columns.items():
            shape = item_shapes.get(name, ())
            dtype = column.blank.dtype
            values = RaggedColumn(dtype, shape) if column.is_ragged else np.empty((0, *shape), dtype)
            setattr(self, name, values)

    def grow(self, capacity: int) -> None:
        """Add blank rows to every column of the table, until it has `capacity` rows."""
        for name, column in self._columns.items():
            values = getattr(self, name)
            if column.is_ragged:
                values.grow(capacity)
            else:
                added = np.full((capacity - len(values), *values.shape[1:]), column.blank)
                setattr(self, name, np.concatenate([values, added]))

    def clear(self, rows: Ints) -> None:
        """Reset some rows of the table to their blank values."""
        for name, column in self._columns.items():
            if column.is_ragged:
                getattr(self, name).clear(rows)
            else:
                getattr(self, name)[rows] = column.blank

    def snapshot(self, rows: Ints) -> Snapshot:
        """Copy some movers' rows of the columns that are saved to disk, by column name."""
        return {name: values[rows] for name, values in self._stored_columns().items()}

    def restore(self, rows: Ints, snapshot: Snapshot) -> None:
        """Set some rows of the table from a snapshot. A column that the snapshot lacks stays as it is."""
        for name, values in self._stored_columns().items():
            if name in snapshot:
                values[rows] = snapshot[name]

    def _stored_columns(self) -> dict[str, Any]:
        """Return the columns of movers' state that are saved to disk, by name.

        Each field of a column of records counts as a column.
        """
        by_name: dict[str, Any] = {}
        for name, column in self._columns.items():
            if not column.is_stored:
                continue

            values = getattr(self, name)
            fields = column.blank.dtype.names
            if fields:
                by_name |= {field: values[field] for field in fields}
            else:
                by_name[name] = values
        return by_name
